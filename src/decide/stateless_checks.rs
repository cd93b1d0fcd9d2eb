//! The checks of step 6 that need no state, and so belong in the pure core.

use std::borrow::Cow;
use std::cell::LazyCell;
use std::collections::BTreeSet;
use std::net::IpAddr;
use std::ops::{Deref, RangeInclusive};

use aho_corasick::AhoCorasick;

use super::{Cause, Reason, Request, Source, Verdict};
use crate::authority::Authority;
use crate::event::{Event, KeySet};
use crate::policy::{Cidr, Field, KeyList, Pattern, Rule, Scope, Words, fold, skeletons};

#[derive(Debug)]
pub struct StatelessChecks(Vec<(StatelessCheck, Cause)>);

#[derive(Debug)]
enum StatelessCheck {
    AddressNotIn(Ranges),
    AddressIn(Ranges),
    Authenticated,
    AuthenticatedAs(KeyList),
    Work(u64),
    Mentions(u64),
    Tags(u64),
    /// An admin's words spare the staff, whom a common letter would otherwise silence.
    Words {
        words: Words,
        /// Set if look-alikes count too.
        skeletons: Option<AhoCorasick>,
        spares_staff: bool,
    },
    Patterns(Vec<Pattern>),
}

/// Sorted ranges that do not overlap, so that a long block list costs a binary search.
#[derive(Debug)]
struct Ranges(Vec<RangeInclusive<(bool, u128)>>);

/// An address as a number, with IPv4 first.
fn ordered(address: IpAddr) -> (bool, u128) {
    match address {
        IpAddr::V4(address) => (false, address.to_bits().into()),
        IpAddr::V6(address) => (true, address.to_bits()),
    }
}

impl Ranges {
    fn new(ranges: BTreeSet<Cidr>) -> Self {
        let mut disjoint: Vec<_> = ranges.into_iter().map(|range| range.0).collect();
        disjoint.dedup_by(|later, earlier| earlier.contains(&*later));
        Self(disjoint.into_iter().map(|range| ordered(range.network())..=ordered(range.broadcast())).collect())
    }

    fn contains(&self, address: IpAddr) -> bool {
        let address = ordered(address);
        let after = self.0.partition_point(|range| *range.start() <= address);
        self.0[..after].last().is_some_and(|range| range.contains(&address))
    }
}

impl StatelessChecks {
    pub fn compile(authority: &Authority, scope: Scope) -> Self {
        let base = &authority.base;
        let mut all = Vec::new();
        macro_rules! inherit {
            ($field:ident, $check:expr) => {
                all.extend(setting!(base, scope, $field).map(|(value, cause)| ($check(value), cause)))
            };
        }
        inherit!(ip_deny, |ranges| StatelessCheck::AddressNotIn(Ranges::new(ranges)));
        inherit!(ip_allow, |ranges| StatelessCheck::AddressIn(Ranges::new(ranges)));
        inherit!(auth_required, |_| StatelessCheck::Authenticated);
        let allowed = base.policy.inherited(scope, |rule| Some(&rule.auth_allow).filter(|allowed| !allowed.is_off()));
        if let Some((at, allowed)) = allowed.filter(|(_, allowed)| !allowed.everyone) {
            all.push((
                StatelessCheck::AuthenticatedAs(allowed.keys.clone()),
                Cause::rule(base.origin, at, "auth_allow"),
            ));
        }
        inherit!(min_pow, |bits: crate::policy::ZeroIsOff| StatelessCheck::Work(bits.0));
        inherit!(max_tags, StatelessCheck::Tags);
        inherit!(max_mentions, StatelessCheck::Mentions);
        let denies_lookalikes = setting!(base, scope, deny_lookalikes).is_some();
        let of_words = |words: Words, spares_staff| {
            let skeletons = denies_lookalikes.then(|| words.skeleton_finder()).flatten();
            StatelessCheck::Words { words, skeletons, spares_staff }
        };
        inherit!(deny_words, |words| of_words(words, false));
        inherit!(deny_patterns, StatelessCheck::Patterns);

        // As with limits, an admin's global words do not reach past the owners' words for a kind.
        let inherits = scope != Scope::Global && base.policy.rule(scope).is_none_or(|rule| rule.deny_words.is_none());
        for (origin, added) in authority.layers().skip(1) {
            for at in [scope].into_iter().chain(inherits.then_some(Scope::Global)) {
                let words = added.rule(at).and_then(|rule: &Rule| rule.deny_words.clone());
                all.extend(words.map(|words| (of_words(words, true), Cause::rule(origin, at, "deny_words"))));
            }
        }
        Self(all)
    }

    pub fn need_authentication(&self) -> bool {
        self.0
            .iter()
            .any(|(check, _)| matches!(check, StatelessCheck::Authenticated | StatelessCheck::AuthenticatedAs(_)))
    }

    pub fn use_addresses(&self) -> bool {
        self.0.iter().any(|(check, _)| matches!(check, StatelessCheck::AddressIn(_) | StatelessCheck::AddressNotIn(_)))
    }

    #[inline]
    pub fn refusal(&self, request: &Request<'_>, staff: &KeySet) -> Option<Verdict> {
        if self.0.is_empty() {
            return None;
        }
        let content = LazyCell::new(|| request.event.content());
        let folded = LazyCell::new(|| fold(&content));
        let shapes = LazyCell::new(|| skeletons(&content));
        self.0
            .iter()
            .find_map(|(check, cause)| Some(check.refusal(request, staff, &content, &folded, &shapes)?.because(*cause)))
    }
}

impl StatelessCheck {
    fn refusal<'e>(
        &self,
        request: &Request<'e>,
        staff: &KeySet,
        content: &impl Deref<Target = Cow<'e, str>>,
        folded: &impl Deref<Target = String>,
        shapes: &impl Deref<Target = [String; 2]>,
    ) -> Option<Verdict> {
        const BAD_ADDRESS: &str = "your address may not write here; contact the relay's admins";
        const BAD_CONTENT: &str = "the content has something that this relay does not allow; reword it";
        let event = &request.event;
        let is_client = request.source == Source::Client;
        let refuse_if = |is_bad: bool, reason, detail: &'static str| is_bad.then(|| Verdict::reject(reason, detail));
        let at_most = |count: usize, most: u64, reason, what| {
            (count as u64 > most)
                .then(|| Verdict::reject(reason, format!("the event has {count} {what}; keep it to {most} or fewer")))
        };
        match self {
            // Only a client has an address. One whose address is unknown is in no range.
            Self::AddressNotIn(ranges) => {
                refuse_if(request.address().is_some_and(|address| ranges.contains(address)), Reason::Ip, BAD_ADDRESS)
            }
            Self::AddressIn(ranges) => refuse_if(
                is_client && !request.address().is_some_and(|address| ranges.contains(address)),
                Reason::Ip,
                BAD_ADDRESS,
            ),
            Self::Authenticated | Self::AuthenticatedAs(_) if request.authenticated.is_empty() => {
                Some(Verdict::unauthenticated())
            }
            Self::Authenticated => None,
            Self::AuthenticatedAs(keys) => {
                let is_stranger = !request.authenticated.iter().any(|key| keys.covers(key, request.received_at));
                refuse_if(
                    is_stranger,
                    Reason::AuthAllow,
                    "the key that you authenticated with may not write here; ask an owner to add it",
                )
            }
            Self::Work(bits) => (work(event) < *bits).then(|| {
                Verdict::reject(
                    Reason::Pow,
                    format!("mine the event to difficulty {bits}, and commit to that in its nonce tag (NIP-13)"),
                )
            }),
            // Counting is slow, and few events have room for so many.
            Self::Mentions(most) | Self::Tags(most) if event.most_tags() as u64 <= *most => None,
            Self::Mentions(most) => at_most(event.tag_values("p").count(), *most, Reason::MaxMentions, "p tags"),
            Self::Tags(most) => at_most(event.tags().count(), *most, Reason::MaxTags, "tags"),
            Self::Words { spares_staff: true, .. } if staff.contains(&event.author()) => None,
            Self::Words { words, skeletons, .. } => {
                let is_disguised = |finder: &AhoCorasick| shapes.iter().any(|text| finder.is_match(text));
                refuse_if(
                    words.occur_in(content, folded) || skeletons.as_ref().is_some_and(is_disguised),
                    Reason::Content,
                    BAD_CONTENT,
                )
            }
            Self::Patterns(patterns) => refuse_if(
                patterns
                    .iter()
                    .any(|pattern| request.is_abandoned() || (!pattern.is_off() && pattern.matches(content))),
                Reason::Content,
                BAD_CONTENT,
            ),
        }
    }
}

/// The id's leading zero bits, up to the target that was aimed at: luck does not count (NIP-13).
fn work(event: &Event<'_>) -> u64 {
    let id = event.id().0;
    let zeros =
        id.iter().position(|byte| *byte != 0).map_or(256, |at| at as u64 * 8 + u64::from(id[at].leading_zeros()));
    let targets = event
        .tags()
        .filter(|tag| tag.name() == "nonce")
        .map(|tag| tag.fields().nth(2).and_then(|target| target.parse().ok()));
    zeros.min(targets.min().flatten().unwrap_or(0))
}
