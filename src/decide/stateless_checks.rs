//! The checks that need no state, and so belong in the pure core.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::ops::RangeInclusive;

use super::conditions::Inherited;
use super::content_checks::{ContentCheck, ContentForms};
use super::work::work;
use super::{Cause, Reason, Request, Source, Verdict};
use crate::event::KeySet;
use crate::event::Tag;
use crate::policy::{Cidr, Field, KeyList, fold};
use crate::util::text::excerpt;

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
    /// The values are in lower case.
    TagValuesNotIn(BTreeMap<String, BTreeSet<String>>),
    Content(ContentCheck),
    /// It spares the staff, whom a common letter would otherwise silence.
    ContentByAdmin(ContentCheck),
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
    pub(super) fn compile(inherited: Inherited<'_>) -> Self {
        let mut all = Vec::new();
        macro_rules! inherit {
            ($field:ident, $check:expr) => {
                all.extend(setting!(inherited, $field).map(|(value, cause)| ($check(value), cause)))
            };
        }
        inherit!(ip_deny, |ranges| StatelessCheck::AddressNotIn(Ranges::new(ranges)));
        inherit!(ip_allow, |ranges| StatelessCheck::AddressIn(Ranges::new(ranges)));
        inherit!(auth_required, |_| StatelessCheck::Authenticated);
        let allowed = inherited.find("auth_allow", |rule| Some(&rule.auth_allow).filter(|allowed| !allowed.is_off()));
        if let Some((allowed, cause)) = allowed.filter(|(allowed, _)| !allowed.everyone) {
            all.push((StatelessCheck::AuthenticatedAs(allowed.keys.clone()), cause));
        }
        inherit!(min_pow, |bits: crate::policy::ZeroIsOff| StatelessCheck::Work(bits.0));
        inherit!(max_tags, StatelessCheck::Tags);
        inherit!(max_mentions, StatelessCheck::Mentions);
        inherit!(deny_tags, |tags: BTreeMap<String, BTreeSet<String>>| {
            let folded =
                tags.into_iter().map(|(name, values)| (name, values.iter().map(|value| tag_word(value)).collect()));
            StatelessCheck::TagValuesNotIn(folded.collect())
        });
        all.extend(ContentCheck::of_owners(inherited).map(|(check, cause)| (StatelessCheck::Content(check), cause)));
        all.extend(
            ContentCheck::of_admins(inherited).map(|(check, cause)| (StatelessCheck::ContentByAdmin(check), cause)),
        );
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

    pub fn refuse_content(&self, request: &Request<'_>) -> bool {
        let text = ContentForms::of(&request.event);
        self.0.iter().any(|(check, _)| match check {
            StatelessCheck::Content(check) | StatelessCheck::ContentByAdmin(check) => {
                check.refusal(request, &text).is_some()
            }
            _ => false,
        })
    }

    /// The entry for which the check with that cause refuses the request.
    pub fn entry_behind(&self, refusal: Cause, request: &Request<'_>) -> Option<String> {
        match self.0.iter().find(|(_, cause)| *cause == refusal)? {
            (StatelessCheck::Content(check) | StatelessCheck::ContentByAdmin(check), _) => {
                check.entry_behind_refusal(&ContentForms::of(&request.event))
            }
            _ => None,
        }
    }

    #[inline]
    pub fn refusal(&self, request: &Request<'_>, staff: &KeySet) -> Option<Verdict> {
        if self.0.is_empty() {
            return None;
        }
        let text = ContentForms::of(&request.event);
        self.0.iter().find_map(|(check, cause)| Some(check.refusal(request, staff, &text)?.because(*cause)))
    }
}

/// People write a hashtag with its `#`, and clients without.
fn tag_word(value: &str) -> String {
    fold(value.trim().trim_start_matches('#'))
}

impl StatelessCheck {
    fn refusal(&self, request: &Request<'_>, staff: &KeySet, text: &ContentForms<'_, '_>) -> Option<Verdict> {
        const BAD_ADDRESS: &str = "your address may not write here; contact the relay's admins";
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
            Self::TagValuesNotIn(denied) => {
                let is_denied = |tag: &Tag<'_>| {
                    denied.get(&*tag.name()).is_some_and(|values| values.contains(&tag_word(&tag.value())))
                };
                let tag = event.tags().find(is_denied)?;
                let detail = format!("this relay does not allow the tag \"{}\"; remove it", excerpt(&tag.value()));
                Some(Verdict::reject(Reason::Content, detail))
            }
            Self::ContentByAdmin(_) if staff.contains(&event.author()) => None,
            Self::Content(check) | Self::ContentByAdmin(check) => check.refusal(request, text),
        }
    }
}
