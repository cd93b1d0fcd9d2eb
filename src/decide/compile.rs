//! Builds a [`Snapshot`]. Key sets are shared, not copied, so the cost follows the number of
//! rules and lists rather than of members.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::audience::{Grant, Grantee};
use super::blocked::Blocked;
use super::conditions::{ConditionTable, Conditions, Inherited};
use super::snapshot::{CompiledRule, Mail, Snapshot};
use super::stateful_checks::scripts;
use super::{Cause, Source};
use crate::authority::{Authority, Ledger, ListEvent, Origin, Slot, WebOfTrust, kind};
use crate::event::KeySet;
use crate::net::url::RelayUrl;
use crate::policy::{Field, Kinds, Policy, Rule, Scope, TrustedSource};

/// Bytes of compiled patterns times bytes of text. The worst patterns get through this in well under a second.
const QUICK_MATCHING: u64 = 2_000_000_000;

impl Snapshot {
    /// `slots` are those of the control events, `urls` are this relay's own addresses, and `now` is the time for
    /// every question that does not bring its own.
    pub fn compile(
        authority: &Authority,
        ledger: &Ledger,
        web: &WebOfTrust,
        mut slots: BTreeSet<Slot>,
        urls: Vec<RelayUrl>,
        now: u64,
    ) -> Self {
        let mut compiler =
            Compiler { authority, base: &authority.base.policy, ledger, web, invited: KeySet::default() };
        compiler.invited = compiler.invited_members(now);
        let base = compiler.base;
        let ruled = authority.ruled_kinds();
        let has_whitelist = !base.kind.whitelist.is_empty() && base.global.write_allow_permissive.is_off();
        let conditions = ConditionTable::compile(authority);
        let ranges = base.rules.ranges.keys();
        let patterns = base.rules_with_tiers().flat_map(|(_, rule)| rule.patterns());
        let pattern_bytes: u64 = patterns.map(|pattern| pattern.compiled_bytes() as u64).sum();
        let uses_addresses = conditions.all().any(Conditions::use_addresses);
        let mut snapshot = Self {
            base: authority.base.origin,
            urls,
            now,
            banned_events: first_wins(
                authority.event_bans().map(|(id, entry, cause)| (id, (entry.clone(), cause.origin))),
            ),
            bans_addresses: authority.event_bans().any(|(_, entry, _)| entry.event.address().is_some()),
            blocked: Blocked::by(authority),
            outside_bans: compiler.outside_bans(),
            reads_outside_lists: base.mutes_that_ban().is_some()
                || authority.named_lists().iter().any(|list| list.address().is_none()),
            counts_reports: base.reports_that_ban().is_some(),
            shares_bans: !base.share_bans.is_off(),
            staff: authority.staff.everyone(),
            relay_keys: base.relay_keys.clone(),
            asks_for_retention: base.asks_for_retention(),
            notifies: !base.notify.is_empty() && !base.relay_keys.is_empty(),
            invites_per_member: base.invites.as_ref().map(|invites| invites.per_member.unwrap_or(0)),
            invited: compiler.invited.clone(),
            invited_without_chain: authority
                .invited(ledger)
                .map(|invited| invited.key)
                .filter(|key| !compiler.invited.contains(key))
                .collect(),
            slots: BTreeSet::new(),
            web_members: web.members.clone(),
            blacklist: compiler.listed(|policy| &policy.kind.blacklist),
            whitelist: has_whitelist.then(|| compiler.listed(|policy| &policy.kind.whitelist)),
            global: compiler.compiled(Scope::Global),
            kinds: ruled.into_iter().map(|kind| (kind, compiler.compiled(Scope::Kind(kind)))).collect(),
            ranges: ranges.map(|range| (*range, compiler.compiled(Scope::Range(*range)))).collect(),
            tiers: compiler.tiers(),
            favours_members: base.favours_members(),
            favoured: compiler.favoured(),
            trusted: web.trusted.clone(),
            counts_active_days: base.tiers_count_days(),
            all_open: compiler.all_open(),
            open: compiler.open_kinds(),
            quick_bytes: QUICK_MATCHING
                .checked_div(pattern_bytes)
                .and_then(|bytes| bytes.try_into().ok())
                .unwrap_or(usize::MAX),
            trusted_sources: base
                .trusted_sources
                .iter()
                .map(|source| match source {
                    TrustedSource::Import => Source::Import,
                    TrustedSource::Stream => Source::Stream,
                    TrustedSource::Sync => Source::Sync,
                    TrustedSource::Stored => Source::Stored,
                })
                .collect(),
            reading: compiler.reading(),
            limitation: compiler.limitation(),
            members: std::sync::OnceLock::new(),
            uses_addresses,
            conditions,
        };
        // Naming a banned key as a curator must not be an admin's way round the ban.
        let owners_slots = std::cell::LazyCell::new(|| authority.owners_slots());
        slots.retain(|slot| {
            snapshot.is_staff(&slot.author)
                || !snapshot.bans(&slot.author, slot.kind, now)
                || owners_slots.contains(slot)
        });
        snapshot.slots = slots;
        snapshot
    }
}

pub(super) struct Compiler<'a> {
    pub authority: &'a Authority,
    pub base: &'a Policy,
    pub ledger: &'a Ledger,
    web: &'a WebOfTrust,
    pub invited: KeySet,
}

/// Where several layers name a kind or an event, the first is the one to cite.
fn first_wins<K: Eq + std::hash::Hash, T>(entries: impl Iterator<Item = (K, T)>) -> HashMap<K, T> {
    entries.fold(HashMap::default(), |mut map, (kind, value)| {
        map.entry(kind).or_insert(value);
        map
    })
}

impl<'a> Compiler<'a> {
    fn listed(&self, list: impl Fn(&Policy) -> &Kinds) -> HashMap<u16, Origin> {
        first_wins(
            self.authority.layers().flat_map(|(origin, policy)| list(policy).iter().map(move |kind| (*kind, origin))),
        )
    }

    fn all_open(&self) -> Option<Cause> {
        let origin = self.authority.base.origin;
        if self.base.denies_by_default() {
            (!self.base.global.script.is_off()).then_some(Cause::rule(origin, Scope::Global, "script"))
        } else {
            Some(Cause::top(origin, "default_policy"))
        }
    }

    fn open_kinds(&self) -> HashMap<Scope, Cause> {
        let cause = |origin, policy: &Policy, kind: &u16| match policy.kind.whitelist.contains(kind) {
            true => (Scope::Kind(*kind), Cause::top(origin, "kind.whitelist")),
            false => (Scope::Kind(*kind), Cause::rule(origin, Scope::Kind(*kind), "")),
        };
        let by_base = self.base.kind.whitelist.iter().chain(self.base.rules.single.keys());
        let by_admins =
            self.authority.contributions.iter().flat_map(|admin| {
                admin.opens.iter().map(move |kind| cause(admin.event.origin(), &admin.additions, kind))
            });
        let origin = self.authority.base.origin;
        let ranges = self.base.rules.ranges.keys().map(|range| Scope::Range(*range));
        let by_ranges = ranges.map(|scope| (scope, Cause::rule(origin, scope, "")));
        first_wins(by_base.map(|kind| cause(origin, self.base, kind)).chain(by_admins).chain(by_ranges))
    }

    pub fn compiled(&self, scope: Scope) -> CompiledRule {
        let inherited = Inherited::outside_tiers(self.authority, scope);
        let origin = self.authority.base.origin;
        let owners_rule = self.base.rule(scope);
        let name = self.base.name_of_rule(scope);
        let mut compiled = CompiledRule {
            bans: self.authority.bans(scope, self.ledger),
            read_scripts: scripts(inherited).into_iter().filter(|script| script.sees_reads).collect(),
            goes_by_recipient: setting!(inherited, tier_by_recipient).is_some(),
            grants: self.grants(scope),
            audience: owners_rule
                .and_then(|rule| rule.write_grants().next())
                .map(|field| Cause::rule(origin, name, field)),
            mail: owners_rule.filter(|rule| rule.admits_mail_to_members()).map(|rule| {
                let is_any = !rule.write_allow_if_any_member_tagged.is_off();
                let field = if is_any { "write_allow_if_any_member_tagged" } else { "write_allow_if_member_tagged" };
                Mail { takes_several_recipients: is_any, cause: Cause::rule(origin, name, field) }
            }),
            falls_back: owners_rule.is_some_and(|rule| !rule.falls_back_to_global.is_off()),
            is_for_clients_only: owners_rule.is_some_and(|rule| !rule.clients_only.is_off()),
            skips_global_bans: scope != Scope::Global
                && owners_rule.is_some_and(|rule| !rule.skip_global_bans.is_off()),
        };
        if scope == Scope::Global {
            self.add_flags(&mut compiled);
        } else if owners_rule.is_some_and(Rule::is_copy) && !self.base.reads_follows() {
            // A copy of the global audience cannot list those who are invited.
            compiled.grants.push(self.invited_grant());
        }
        if self.authority.is_for_admins_grants(scope) {
            compiled.grants = Vec::new();
            compiled.audience = Some(Cause::top(origin, "kind.whitelist"));
            compiled.mail = None;
            for (origin, at, rule) in self.authority.admins_rules(scope) {
                self.add_grants(&mut compiled.grants, rule, |field| Cause::rule(origin, at, field));
            }
        }
        compiled.grants.retain(Grant::can_admit);
        compiled
    }

    /// What the rules of `scope` themselves grant.
    pub fn grants(&self, scope: Scope) -> Vec<Grant> {
        let mut grants = Vec::new();
        for (origin, name, rule) in self.authority.rules_of(scope) {
            self.add_grants(&mut grants, rule, |field| Cause::rule(origin, name, field));
        }
        grants.retain(Grant::can_admit);
        grants
    }

    /// What the top-level flags add to the global rule.
    fn add_flags(&self, global: &mut CompiledRule) {
        let origin = self.authority.base.origin;
        if self.base.follows_join_by_themselves() {
            let cause = Cause::top(origin, "policy_follow_whitelist_enabled");
            self.add_admins_follows(&mut global.grants, cause);
            global.audience = global.audience.or(self.base.denies_by_default().then_some(cause));
        } else if !self.base.reads_follows() {
            global.grants.push(self.invited_grant());
        }
    }

    fn add_grants(&self, grants: &mut Vec<Grant>, rule: &Rule, cause: impl Fn(&'static str) -> Cause) {
        grants.push(Grant { to: Grantee::named(&rule.write_allow), cause: cause("write_allow") });
        if !rule.write_allow_follows.is_off() && self.base.reads_follows() {
            self.add_admins_follows(grants, cause("write_allow_follows"));
        }
        self.add_curators(grants, &rule.follows_whitelist_admins, cause("follows_whitelist_admins"));
        self.add_curators(grants, &rule.write_follows_whitelist, cause("write_follows_whitelist"));
        let lists =
            rule.write_allow_lists.iter().filter_map(|list| self.ledger.named(list, cause("write_allow_lists")));
        grants.extend(lists.map(|(keys, cause)| Grant { to: Grantee::Keys(keys), cause }));
        grants.push(Grant {
            to: Grantee::Tagging(rule.write_allow_if_tagged.clone()),
            cause: cause("write_allow_if_tagged"),
        });
    }

    pub fn add_curators(&self, grants: &mut Vec<Grant>, curators: &KeySet, cause: Cause) {
        grants.push(Grant { to: Grantee::Keys(curators.clone().into()), cause });
        grants.extend(self.lists_of(curators, kind::FOLLOWS).map(|list| list_grant(list, cause)));
    }

    pub fn add_admins_follows(&self, grants: &mut Vec<Grant>, cause: Cause) {
        grants.extend(self.lists_of(&self.authority.staff.admins, kind::FOLLOWS).map(|list| list_grant(list, cause)));
        grants.extend(self.base.min_followers().map(|min_followers| Grant {
            to: Grantee::Trusted(self.web.trusted.clone(), min_followers),
            cause: Cause::top(self.authority.base.origin, "web_of_trust"),
        }));
        grants.push(self.invited_grant());
    }

    pub fn lists_of(&self, authors: &'a KeySet, kind: u16) -> impl Iterator<Item = &'a ListEvent> {
        authors.iter().filter_map(move |author| self.ledger.list(&Slot::new(kind, author)).map(|list| &**list))
    }
}

/// The field asks for the list, but it is the list that names the key.
pub(super) fn list_grant(list: &ListEvent, cause: Cause) -> Grant {
    Grant { to: Grantee::Keys(list.keys.clone()), cause: Cause { origin: list.origin(), ..cause } }
}
