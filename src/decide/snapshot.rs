//! The compiled policy, and the steps of deciding a write against it.

use std::collections::BTreeSet;

use foldhash::HashMap;
use serde_json::{Value, json};

use super::Placement;
use super::audience::{Grant, Grantee};
use super::blocked::Blocked;
use super::conditions::{ConditionTable, Conditions};
use super::outside_bans::OutsideBans;
use super::tiers::CompiledTier;
use super::{Action, Cause, Reason, Request, Script, Source, StatefulChecks, Verdict};
use crate::authority::Ban;
use crate::authority::Trusted;
use crate::authority::{Origin, Refusal, Slot, applies_at, kind};
use crate::event::Prefix;
use crate::event::{Event, EventId, INVITE, JOIN, Key, KeySet, LEAVE};
use crate::net::url::RelayUrl;
use crate::policy::KindRange;
use crate::policy::{ListedEvent, Scope, Terms};

/// Everything that a decision reads. It is never changed, only replaced.
#[derive(Debug)]
pub struct Snapshot {
    pub(super) base: Origin,
    pub(super) urls: Vec<RelayUrl>,
    /// When it was compiled. A new one is, whenever an entry ends.
    pub(super) now: u64,
    pub(super) banned_events: HashMap<EventId, (ListedEvent, Origin)>,
    pub(super) bans_addresses: bool,
    pub blocked: Blocked,
    pub(super) outside_bans: OutsideBans,
    pub(super) reads_outside_lists: bool,
    pub(super) counts_reports: bool,
    pub(super) shares_bans: bool,
    pub(super) staff: KeySet,
    pub(super) relay_keys: KeySet,
    pub(super) notifies: bool,
    pub(super) asks_for_retention: bool,
    pub(super) invites_per_member: Option<u64>,
    /// Those whose chain of inviters holds, even if they are banned themselves.
    pub(super) invited: KeySet,
    pub(super) invited_without_chain: KeySet,
    pub(super) slots: BTreeSet<Slot>,
    pub(super) web_members: KeySet,
    pub(super) blacklist: HashMap<u16, Origin>,
    /// `None` if kinds outside the whitelist pass, or there is none.
    pub(super) whitelist: Option<HashMap<u16, Origin>>,
    pub(super) global: CompiledRule,
    pub(super) kinds: HashMap<u16, CompiledRule>,
    /// In order.
    pub(super) ranges: Vec<(KindRange, CompiledRule)>,
    pub(super) conditions: ConditionTable,
    pub(super) tiers: Vec<CompiledTier>,
    pub(super) favours_members: bool,
    /// Empty unless it does.
    pub(super) favoured: Vec<Grant>,
    pub(super) trusted: Trusted,
    pub(super) counts_active_days: bool,
    /// Why everyone may write a kind that has no audience: any kind, or single ones.
    pub(super) all_open: Option<Cause>,
    pub(super) open: HashMap<Scope, Cause>,
    /// The size of event up to which the patterns are sure to be quick.
    pub(super) quick_bytes: usize,
    pub(super) trusted_sources: Vec<Source>,
    pub(super) reading: super::reading::Reading,
    pub(super) limitation: super::limitation::Limitation,
    pub(super) members: std::sync::OnceLock<usize>,
    pub(super) uses_addresses: bool,
}

/// Who may write the kinds of one scope, by the base's rule and the admins' rules.
#[derive(Debug)]
pub(super) struct CompiledRule {
    pub bans: Vec<Ban>,
    pub read_scripts: Vec<Script>,
    pub goes_by_recipient: bool,
    pub grants: Vec<Grant>,
    /// Set if the base gives this scope an audience of its own. An admin's grants never do.
    pub audience: Option<Cause>,
    /// Set if the audience takes in the global one, and mail for it.
    pub mail: Option<Mail>,
    pub skips_global_bans: bool,
    pub is_for_clients_only: bool,
    pub falls_back: bool,
}

/// A grant to anyone who writes to a member.
#[derive(Clone, Copy, Debug)]
pub(super) struct Mail {
    pub takes_several_recipients: bool,
    pub cause: Cause,
}

/// Which way an event is decided.
#[derive(Debug, PartialEq, Eq)]
pub enum EventClass {
    Ordinary,
    /// An update to the policy, which skips the rules.
    Control,
    /// An ordinary write which, if accepted, also feeds the web of trust.
    MemberList,
    /// A policy by someone who is not staff.
    NonStaffPolicy,
    /// A request to join or to leave, which is answered and never stored.
    Membership,
    /// A list in which our own relay key shares bans. It skips the rules, and changes nothing here.
    SharedBans,
}

impl EventClass {
    /// The verdict as far as the class settles it, taking any control event to be a good one.
    pub fn verdict(&self, by_the_rules: impl FnOnce() -> Verdict) -> Verdict {
        match self {
            Self::Ordinary | Self::MemberList => by_the_rules(),
            Self::NonStaffPolicy => (&Refusal::NotStaff).into(),
            Self::Control | Self::SharedBans => Verdict::accept(Reason::Control),
            Self::Membership => {
                Verdict::answer(Prefix::Info, "the running relay answers this itself, and does not store it")
            }
        }
    }
}

impl Snapshot {
    /// The time for which it was compiled.
    pub fn now(&self) -> u64 {
        self.now
    }

    #[inline]
    pub fn classify(&self, event: &Event<'_>) -> EventClass {
        let slot = Slot::of(event).filter(|_| applies_at(event, &self.urls));
        match slot {
            Some(slot) => self.classify_slot(&slot.whole()),
            None if matches!(event.kind(), JOIN | INVITE | LEAVE) && self.invites_per_member.is_some() => {
                EventClass::Membership
            }
            None => EventClass::Ordinary,
        }
    }

    pub fn classify_slot(&self, slot: &Slot) -> EventClass {
        match slot.kind {
            _ if self.slots.contains(slot) => EventClass::Control,
            kind::POLICY => EventClass::NonStaffPolicy,
            kind::FOLLOWS if self.web_members.contains(&slot.author) => EventClass::MemberList,
            _ if self.relay_keys.contains(&slot.author) && slot.place_in_shared_bans().is_some() => {
                EventClass::SharedBans
            }
            _ => EventClass::Ordinary,
        }
    }

    /// Whether [`decide`](Self::decide) could take a noticeable part of a second.
    #[inline]
    pub fn may_be_slow(&self, event: &Event<'_>) -> bool {
        event.bytes_as_sent() > self.quick_bytes
    }

    /// Whether any rule depends on a client's address.
    #[inline]
    pub fn uses_addresses(&self) -> bool {
        self.uses_addresses
    }

    pub fn relay_keys(&self) -> &KeySet {
        &self.relay_keys
    }

    /// Whether anyone is to be told when something needs a look.
    pub fn notifies(&self) -> bool {
        self.notifies
    }

    pub fn asks_for_retention(&self) -> bool {
        self.asks_for_retention
    }

    pub fn staff(&self) -> &KeySet {
        &self.staff
    }

    pub fn is_staff(&self, key: &Key) -> bool {
        self.staff.contains(key)
    }

    /// How many keys the staff and the grants name. Counted once, and only if asked.
    pub fn members(&self) -> usize {
        *self.members.get_or_init(|| {
            let mut members: foldhash::HashSet<Key> = self.granted_keys().collect();
            for grant in self.rules().flat_map(|compiled| &compiled.grants) {
                if let Grantee::Trusted(trusted, min_followers) = &grant.to {
                    members.extend(trusted.keys(*min_followers));
                }
            }
            members.len()
        })
    }

    pub(super) fn rules(&self) -> impl Iterator<Item = &CompiledRule> {
        self.kinds.values().chain(self.ranges.iter().map(|(_, rule)| rule)).chain([&self.global])
    }

    /// The staff, and the keys that grants and their lists name. Some come more than once.
    pub fn granted_keys(&self) -> impl Iterator<Item = Key> {
        let grants = self.rules().flat_map(|compiled| &compiled.grants).chain(&self.favoured);
        let named = grants.filter_map(|grant| if let Grantee::Keys(keys) = &grant.to { Some(keys) } else { None });
        named.flat_map(|keys| keys.current(self.now)).chain(self.staff.iter())
    }

    /// The keys that the global grants and their lists name, each with the grant. Some come more than once.
    pub fn global_grants(&self) -> impl Iterator<Item = (Key, &Terms, Cause)> {
        let lists = self.global.grants.iter().chain(&self.favoured).filter_map(|grant| match &grant.to {
            Grantee::Keys(keys) => Some((keys, grant.cause)),
            _ => None,
        });
        lists.flat_map(|(keys, cause)| keys.current(self.now).map(move |key| (key, keys.terms(&key), cause)))
    }

    /// The staff, and then the keys with a global grant, without the banned. Some come more than once.
    pub fn named_members(&self) -> impl Iterator<Item = Key> {
        self.staff.iter().chain(self.global_grants().map(|(key, ..)| key)).filter(|key| !self.is_banned_everywhere(key))
    }

    /// The global grant that names the key, unless it is banned. A grant to everyone names nobody.
    pub fn membership(&self, key: &Key) -> Option<Cause> {
        let grant = self.global.grants.iter().chain(&self.favoured).find(|grant| grant.singles_out(key, self.now));
        grant.filter(|_| !self.is_banned_everywhere(key)).map(|grant| grant.cause)
    }

    #[inline]
    pub(super) fn range_with(&self, kind: u16) -> Option<&(KindRange, CompiledRule)> {
        let after = self.ranges.partition_point(|(range, _)| range.first <= kind);
        self.ranges[..after].last().filter(|(range, _)| range.contains(kind))
    }

    /// The kind's own rule, or else its range's.
    #[inline]
    pub(super) fn rule_for(&self, kind: u16) -> Option<&CompiledRule> {
        self.kinds.get(&kind).or_else(|| Some(&self.range_with(kind)?.1))
    }

    pub(super) fn rule_at(&self, scope: Scope) -> Option<&CompiledRule> {
        match scope {
            Scope::Global | Scope::Group(_) => None,
            Scope::Kind(kind) => self.rule_for(kind),
            Scope::Range(range) => Some(&self.range_with(range.first)?.1),
        }
    }

    /// Whether the write is judged as if its kind had no rule.
    #[inline]
    fn passes_over_rule(&self, request: &Request<'_>) -> bool {
        let is_for_clients_only = || self.rule_for(request.event.kind()).is_some_and(|rule| rule.is_for_clients_only);
        request.has_fallen_back || (request.source != Source::Client && is_for_clients_only())
    }

    /// The verdict of `judge`, which is asked a second time if the kind's rule refuses and falls back to the global one.
    #[inline]
    pub fn with_fallback(&self, request: &Request<'_>, judge: impl Fn(&Request<'_>) -> Verdict) -> Verdict {
        let verdict = judge(request);
        let falls_back = || self.rule_for(request.event.kind()).is_some_and(|rule| rule.falls_back);
        if verdict.action == Action::Accept || !falls_back() || self.passes_over_rule(request) {
            return verdict;
        }
        let second = judge(&Request { has_fallen_back: true, ..request.clone() });
        // Whoever the global rule shuts out is better told of the limit that they have met.
        let is_shut_out = matches!(
            second.reason,
            Reason::Banned | Reason::OutsideBan | Reason::Audience | Reason::Closed | Reason::Gate
        );
        if is_shut_out { verdict } else { second }
    }

    #[inline]
    pub fn goes_by_recipient(&self, request: &Request<'_>) -> bool {
        let own = self.rule_for(request.event.kind()).filter(|_| !self.passes_over_rule(request));
        own.unwrap_or(&self.global).goes_by_recipient
    }

    #[inline]
    fn conditions(&self, request: &Request<'_>, tier: Option<Placement>) -> &Conditions {
        let tier = tier.map(|tier| tier.index);
        match self.passes_over_rule(request) {
            true => self.conditions.without_own_rule(tier, request.event.kind()),
            false => self.conditions.get(tier, request.event.kind()),
        }
    }

    /// Outside any tier.
    fn conditions_of_scope(&self, scope: Scope) -> &Conditions {
        match scope.kind() {
            Some(kind) => self.conditions.get(None, kind),
            None => self.conditions.without_own_rule(None, 1),
        }
    }

    /// The stateful checks that the write must also pass in this tier.
    #[inline]
    pub fn stateful_checks(&self, request: &Request<'_>, tier: Option<Placement>) -> Option<&StatefulChecks> {
        self.conditions(request, tier).stateful_checks.as_ref()
    }

    /// The same, for any write of this kind by a client.
    pub fn stateful_checks_of_kind(&self, kind: u16, tier: Option<Placement>) -> Option<&StatefulChecks> {
        self.conditions.get(tier.map(|tier| tier.index), kind).stateful_checks.as_ref()
    }

    /// Whether a client's writes of this kind by these keys are taken only if they tag one of the staff.
    pub fn asks_for_staff_tag(&self, writers: &[Key], kind: u16, tier: Option<Placement>) -> bool {
        self.conditions.get(tier.map(|tier| tier.index), kind).requirements.ask_for_staff_tag(writers, kind)
    }

    /// Whether a write may have to pass a stateful check, whatever its tier.
    pub fn may_have_stateful_checks(&self, request: &Request<'_>) -> bool {
        let falls_back = self.rule_for(request.event.kind()).is_some_and(|rule| rule.falls_back);
        !self.tiers.is_empty() || falls_back || self.stateful_checks(request, None).is_some()
    }

    /// Whether the operator copies events in that way, and has had the policy trust them.
    pub fn trusts_source(&self, source: Source) -> bool {
        self.trusted_sources.contains(&source)
    }

    pub fn scripts(&self) -> impl Iterator<Item = &Script> {
        self.conditions.all().flat_map(|conditions| &conditions.stateful_checks).flat_map(|checks| &checks.scripts)
    }

    /// The steps from the bans to the default, and the checks that need no state. The first refusal ends the decision.
    ///
    /// `tier` is what [`place`](Self::place) gave for the request.
    #[inline]
    pub fn decide(&self, request: &Request<'_>, tier: Option<Placement>) -> Verdict {
        let kind = request.event.kind();
        let rule = self.rule_for(kind);
        // A rule that is passed over still bans, but does not open its kind.
        let is_passed_over = self.passes_over_rule(request);
        let own = rule.filter(|_| !is_passed_over);
        let scope = if is_passed_over { Scope::Global } else { Scope::Kind(kind) };
        let conditions = self.conditions(request, tier);
        let is_trusted = self.trusts_source(request.source);
        let trusted = || Verdict::accept(Reason::Trusted).because(Cause::top(self.base, "trusted_sources"));

        let verdict = (self.key_ban(request, own))
            .or_else(|| self.key_ban(request, Some(rule.filter(|_| is_passed_over)?)))
            .or_else(|| self.zap_sender_ban(request, own))
            .or_else(|| self.event_refusal(&request.event))
            .or_else(|| self.outside_ban(request, own, conditions))
            .or_else(|| self.kind_refusal(kind))
            .or_else(|| conditions.requirements.refusal(request, is_trusted))
            .unwrap_or_else(|| if is_trusted { trusted() } else { self.audience(request, own, scope) });
        if verdict.action != Action::Accept {
            return self.present(request, tier, verdict);
        }
        match conditions.stateless_checks.refusal(request, &self.staff) {
            Some(refusal) => self.present(request, tier, refusal),
            None => Verdict { tier, ..verdict },
        }
    }

    /// Whether the checks on content refuse the event, whatever else would.
    pub fn refuses_content(&self, request: &Request<'_>, tier: Option<Placement>) -> bool {
        self.conditions(request, tier).stateless_checks.refuse_content(request)
    }

    /// The entry of a list in the policy that a refusal comes from: a rate limit, or a blocked word, site or text.
    pub fn entry_behind(&self, refusal: &Verdict, request: &Request<'_>) -> Option<Value> {
        let conditions = self.conditions(request, refusal.tier);
        let Some(place) = refusal.limit else {
            return conditions.stateless_checks.entry_behind(refusal.cause?, request).map(Value::from);
        };
        let (limits, _) = conditions.stateful_checks.as_ref()?.rate_limits.as_ref()?;
        limits.0.get(usize::from(place)).map(|limit| json!(limit))
    }

    /// A refusal with its tier, reworded or hidden as the policy asks.
    #[inline]
    pub fn present(&self, request: &Request<'_>, tier: Option<Placement>, refusal: Verdict) -> Verdict {
        let refusal = if tier.is_some() { self.name_tier(Verdict { tier, ..refusal }) } else { refusal };
        self.conditions(request, tier).present(refusal)
    }

    /// Whether `key` may write at all in `scope`: every step but what an event must look like.
    /// The global scope stands for the kinds that nothing names.
    pub fn access(&self, key: Key, authenticated: &[Key], scope: Scope) -> Verdict {
        let request = Request { authenticated: authenticated.into(), ..Request::new(Event::blank(key), self.now) };
        let own = self.rule_at(scope);
        self.key_ban(&request, own)
            .or_else(|| self.outside_ban(&request, own, self.conditions_of_scope(scope)))
            .or_else(|| self.kind_refusal(scope.kind()?))
            .unwrap_or_else(|| self.audience(&request, own, scope))
    }

    /// Why everyone may write the kinds of `scope`, where there is no audience.
    #[inline]
    fn opening(&self, scope: Scope) -> Option<&Cause> {
        let by_range = || self.open.get(&Scope::Range(self.range_with(scope.kind()?)?.0));
        self.all_open.as_ref().or_else(|| self.open.get(&scope)).or_else(by_range)
    }

    fn kind_refusal(&self, kind: u16) -> Option<Verdict> {
        let cause = match (self.blacklist.get(&kind), &self.whitelist) {
            (Some(origin), _) => Cause::top(*origin, "kind.blacklist"),
            (None, Some(whitelist)) if !whitelist.contains_key(&kind) => Cause::top(self.base, "kind.whitelist"),
            (None, _) => return None,
        };
        Some(
            Verdict::reject(Reason::Kind, format!("this relay does not take kind {kind}; publish it elsewhere"))
                .because(cause),
        )
    }

    fn audience(&self, request: &Request<'_>, own: Option<&CompiledRule>, scope: Scope) -> Verdict {
        let ruling = own.filter(|compiled| compiled.audience.is_some()).unwrap_or(&self.global);
        if ruling.audience.is_none()
            && let Some(cause) = self.opening(scope)
        {
            return Verdict::accept(Reason::Open).because(*cause);
        }
        let uses_global = ruling.mail.is_some() || std::ptr::eq(ruling, &self.global);
        let granting =
            |compiled: &'_ CompiledRule| Some(compiled.grants.iter().find(|grant| grant.admits(request))?.cause);
        let granted = (own.and_then(granting))
            .or_else(|| granting(uses_global.then_some(&self.global)?))
            .or_else(|| Some(ruling.mail.filter(|mail| self.is_mail_for_member(request, *mail))?.cause));
        if let Some(cause) = granted {
            return Verdict::accept(Reason::Granted).because(cause);
        }
        if request.any_key(|key| self.staff.contains(key)) {
            return Verdict::accept(Reason::Staff);
        }
        match ruling.audience {
            Some(cause) => {
                Verdict::reject(Reason::Audience, "only members may write this here; ask an admin to add you")
                    .because(cause)
            }
            None => Verdict::reject(Reason::Closed, "this relay is not open to this event; ask its owner for access")
                .because(Cause::top(self.base, "default_policy")),
        }
    }

    /// Whether the event is addressed to someone in the global audience.
    fn is_mail_for_member(&self, request: &Request<'_>, mail: Mail) -> bool {
        let event = &request.event;
        let now = request.received_at;
        if self.global.audience.is_none() && self.all_open.is_some() {
            return true; // The global audience is everyone, the author included.
        }
        let is_member = |key: Key| {
            (self.staff.contains(&key) || self.global.grants.iter().any(|grant| grant.names(&key, now)))
                && !self.bans(&key, event.kind(), now)
        };
        if mail.takes_several_recipients {
            event.tagged_keys().any(is_member)
        } else {
            event.recipient().is_some_and(is_member)
        }
    }
}
