//! The policy in force, written out as one document that decides writes alike.

use std::collections::BTreeSet;

use super::Authority;
use crate::policy::{Blocklist, Field, Kinds, Limit, Passages, Place, Policy, Rule, Samples, Scope, Sites, Words};

impl Authority {
    /// The base as its next version should start: with the root owners named.
    pub fn base_document(&self) -> Policy {
        Policy { owners: self.staff.owners.clone(), ..Policy::clone(&self.base.policy) }.with_copies_marked()
    }

    /// An admin's grant widens an audience, where an owner's makes one. So each audience that the
    /// admins touch is spelt out in full.
    pub fn flatten(&self) -> Policy {
        let base = &*self.base.policy;
        let mut flat = self.base_document();
        let additions = || self.contributions.iter().map(|contribution| &contribution.additions);
        if additions().flat_map(Policy::all_rules).any(|(_, rule)| rule.has_write_grant()) {
            flat.spell_out_follows();
        }
        let mut kinds: Kinds = self
            .layers()
            .flat_map(|(_, policy)| policy.rules.single.keys().chain(&policy.kind.whitelist))
            .copied()
            .collect();
        let opened: Kinds = self.contributions.iter().flat_map(|contribution| &contribution.opens).copied().collect();
        kinds.extend(&opened);
        for added in additions() {
            flat.kind.blacklist.extend(&added.kind.blacklist);
            flat.kind.whitelist.extend(added.kind.whitelist.iter().filter(|_| !base.kind.whitelist.is_empty()));
        }

        // A kind that an admin names no longer follows its range.
        for kind in kinds.iter().filter(|kind| base.rules.of_range_with(**kind).is_some()) {
            flat.rules.own_mut(*kind);
        }

        let ranges = base.rules.ranges.keys().copied().map(Scope::Range);
        for scope in [Scope::Global].into_iter().chain(kinds.iter().copied().map(Scope::Kind)).chain(ranges) {
            let has_audience = base.has_global_audience() || base.rule(scope).is_some_and(Rule::has_write_grant);
            let is_reserved = self.is_for_admins_grants(scope);
            let is_open = (base.admits_everyone(scope) && !is_reserved)
                || (!has_audience && matches!(scope, Scope::Kind(kind) if opened.contains(&kind)));
            if is_reserved {
                let rule = flat.rule_mut(scope);
                *rule = rule.without_write_grants();
                rule.write_allow.keys = self.staff.owners.clone().into();
                for (.., added) in self.admins_rules(scope) {
                    rule.add_write_grants(added);
                }
            }
            for added in additions().filter_map(|policy| policy.rule(scope)) {
                if added.has_write_grant() && !is_open {
                    flat.own_audience(scope).add_write_grants(added);
                } else if scope == Scope::Global && base.favours_members() && !added.write_allow.is_off() {
                    let allowed = &mut flat.global.write_allow;
                    allowed.everyone = true;
                    allowed.keys = allowed.keys.union(&added.write_allow.keys);
                }
                flat.rule_mut(scope).add_bans_and_reads(added);
            }
            self.spell_out_additions(&mut flat, Place { tier: None, scope });
            match (is_open, flat.admits_everyone(scope)) {
                (true, false) => flat.rule_mut(scope).write_allow.everyone = true,
                // Staff are in every audience, so naming them makes one and adds nobody.
                (false, true) if !flat.global.write_allow.everyone && !has_audience => {
                    flat.rule_mut(scope).write_allow.keys = self.staff.owners.clone().into()
                }
                _ => {}
            }
        }
        for (index, tier) in base.numbered_tiers() {
            let scopes = tier.all_rules().map(|(scope, _)| scope).chain(kinds.iter().copied().map(Scope::Kind));
            // Single kinds come before ranges, from which they are copied.
            for scope in BTreeSet::from_iter(scopes) {
                self.spell_out_additions(&mut flat, Place { tier: Some(index), scope });
            }
        }
        flat
    }

    /// Writes the limits and the blocklists that hold at a place into its rule, unless it inherits just those.
    fn spell_out_additions(&self, flat: &mut Policy, place: Place) {
        for limit in Limit::ALL {
            let highest = self.limit(place, limit).map(|(value, _)| value);
            if highest != flat.rules_for(place).find_map(|(_, rule)| limit.of(rule)) {
                limit.set(flat.rule_at_mut(place), highest.unwrap_or(Limit::NONE));
            }
        }
        self.spell_out_blocklist::<Words>(flat, place);
        self.spell_out_blocklist::<Samples>(flat, place);
        self.spell_out_blocklist::<Passages>(flat, place);
        self.spell_out_blocklist::<Sites>(flat, place);
    }

    fn spell_out_blocklist<List: Blocklist>(&self, flat: &mut Policy, place: Place) {
        let by_owners = self.base.policy.rules_for(place).find_map(|(_, rule)| List::of(rule));
        let lists = by_owners.into_iter().chain(self.added_blocklists(place.scope).map(|(list, _)| list));
        let all = lists.cloned().reduce(|all, more| all.union(&more).unwrap_or(all));
        if all.as_ref() != flat.rules_for(place).find_map(|(_, rule)| List::of(rule)) {
            *List::of_mut(flat.rule_at_mut(place)) = all;
        }
    }
}

impl Policy {
    /// Says in `global` what the follow flag implies, as any rule that names the follows ends that.
    pub(crate) fn spell_out_follows(&mut self) {
        if self.follows_join_by_themselves() && self.has_global_audience() {
            self.global.write_allow_follows = Some(true);
        }
    }

    /// The rule of `scope`, ready to take grants without shutting out those it inherited.
    fn own_audience(&mut self, scope: Scope) -> &mut Rule {
        if scope != Scope::Global && !self.rule(scope).is_some_and(Rule::has_write_grant) {
            self.spell_out_follows();
            let global = self.global.clone();
            self.rule_mut(scope).add_write_grants(&global);
        }
        self.rule_mut(scope)
    }
}

impl Rule {
    pub(crate) fn add_write_grants(&mut self, more: &Self) {
        self.write_allow.everyone |= more.write_allow.everyone;
        self.write_allow.keys = self.write_allow.keys.union(&more.write_allow.keys);
        self.follows_whitelist_admins = self.follows_whitelist_admins.union(&more.follows_whitelist_admins);
        self.write_follows_whitelist = self.write_follows_whitelist.union(&more.write_follows_whitelist);
        self.write_allow_if_tagged = self.write_allow_if_tagged.union(&more.write_allow_if_tagged);
        self.write_allow_lists.extend(more.write_allow_lists.iter().cloned());
        if !more.write_allow_follows.is_off() {
            self.write_allow_follows = Some(true);
        }
        if !more.write_allow_if_member_tagged.is_off() {
            self.write_allow_if_member_tagged = Some(true);
        }
        if !more.write_allow_if_any_member_tagged.is_off() {
            self.write_allow_if_any_member_tagged = Some(true);
        }
    }

    pub(crate) fn without_write_grants(&self) -> Self {
        Self {
            write_allow: Default::default(),
            follows_whitelist_admins: Default::default(),
            write_follows_whitelist: Default::default(),
            write_allow_if_tagged: Default::default(),
            write_allow_lists: Default::default(),
            write_allow_follows: None,
            write_allow_if_member_tagged: None,
            write_allow_if_any_member_tagged: None,
            ..self.clone()
        }
    }

    fn add_bans_and_reads(&mut self, more: &Self) {
        self.write_deny = self.write_deny.union(&more.write_deny);
        for entry in more.event_deny.values() {
            self.event_deny.set(entry.clone());
        }
        self.write_deny_lists.extend(more.write_deny_lists.iter().cloned());
        self.read_deny = self.read_deny.union(&more.read_deny);
        self.read_allow.keys = self.read_allow.keys.union(&more.read_allow.keys);
        self.read_follows_whitelist = self.read_follows_whitelist.union(&more.read_follows_whitelist);
    }
}
