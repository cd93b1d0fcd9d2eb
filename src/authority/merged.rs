//! The base and the admins' contributions, taken together.

use super::{Authority, Cause, Origin};
use crate::policy::{Blocklist, Kinds, Limit, Place, Policy, Rule, Scope, Warning};

impl Authority {
    /// The base, then each admin's additions.
    pub fn layers(&self) -> impl Iterator<Item = (Origin, &Policy)> + Clone {
        let additions =
            self.contributions.iter().map(|contribution| (contribution.event.origin(), &contribution.additions));
        std::iter::once((self.base.origin, &*self.base.policy)).chain(additions)
    }

    /// The base's rule for `scope` and each admin's, with the names under which they stand.
    pub fn rules_of(&self, scope: Scope) -> impl Iterator<Item = (Origin, Scope, &Rule)> {
        self.layers()
            .filter_map(move |(origin, policy)| Some((origin, policy.name_of_rule(scope), policy.rule(scope)?)))
    }

    /// Each kind and each range that has a rule.
    pub fn ruled_scopes(&self) -> impl Iterator<Item = Scope> {
        let ranges = self.base.policy.rules.ranges.keys().copied().map(Scope::Range);
        self.ruled_kinds().into_iter().map(Scope::Kind).chain(ranges)
    }

    /// The single kinds that the base or any admin has a rule for, even if all of that rule is skipped.
    pub fn ruled_kinds(&self) -> Kinds {
        let with_rule = self.layers().flat_map(|(_, policy)| policy.rules.single.keys());
        let with_grants = self.contributions.iter().flat_map(|own| own.additions.kind.whitelist.difference(&own.opens));
        with_rule.chain(with_grants).copied().collect()
    }

    /// Whether only those whom the admins name may write the kind.
    ///
    /// The base may admit everyone, but never to a kind that its own whitelist refuses. An admin who
    /// whitelists that kind says who it is for.
    pub fn is_for_admins_grants(&self, scope: Scope) -> bool {
        let base = &self.base.policy;
        let is_opened = |kind| self.contributions.iter().any(|admin| admin.opens.contains(&kind));
        let is_added = |kind| self.contributions.iter().any(|admin| admin.additions.kind.whitelist.contains(&kind));
        scope.kind().is_some_and(|kind| base.whitelist_refuses_writes(kind) && is_added(kind) && !is_opened(kind))
            && base.admits_everyone(scope)
    }

    /// The kinds that the base's whitelist refuses, and that an admin has opened to everyone.
    fn opened_past_whitelist(&self) -> impl Iterator<Item = u16> {
        let base = &self.base.policy;
        let is_open = move |kind: &u16| {
            let has_audience =
                base.has_global_audience() || base.rules.for_kind(*kind).is_some_and(Rule::has_write_grant);
            base.whitelist_refuses_writes(*kind)
                && (!has_audience || base.admits_everyone(Scope::Kind(*kind)))
                && self.contributions.iter().any(|admin| admin.opens.contains(kind))
        };
        self.contributions.iter().flat_map(|admin| &admin.additions.kind.whitelist).copied().filter(is_open)
    }

    /// The admins' rules whose grants reach `scope`, when the base's do not.
    pub fn admins_rules(&self, scope: Scope) -> impl Iterator<Item = (Origin, Scope, &Rule)> {
        let of = move |at| self.layers().skip(1).filter_map(move |(origin, added)| Some((origin, at, added.rule(at)?)));
        of(scope).chain(of(Scope::Global))
    }

    /// What the admins block there. It reaches every tier.
    pub fn added_blocklists<'a, List: Blocklist + 'a>(
        &'a self,
        scope: Scope,
    ) -> impl Iterator<Item = (&'a List, Cause)> {
        // As with limits, an admin's global list does not reach past the owners' list for a kind.
        let inherits = scope != Scope::Global && self.base.policy.rule(scope).and_then(List::of).is_none();
        self.layers().skip(1).flat_map(move |(origin, added)| {
            let scopes = [scope].into_iter().chain(inherits.then_some(Scope::Global));
            scopes.filter_map(move |at| Some((List::of(added.rule(at)?)?, Cause::rule(origin, at, List::FIELD))))
        })
    }

    /// The highest value that the base or any admin gives. No admin raises a limit that a tier sets.
    pub fn limit(&self, place: Place, limit: Limit) -> Option<(u64, Cause)> {
        let scope = place.scope;
        let of = |rule: &Rule| limit.of(rule);
        let by_owners = self.base.policy.rules_for(place).find_map(|(at, rule)| Some((at, of(rule)?)));
        if let Some((at, value)) = by_owners.filter(|(at, _)| at.tier.is_some()) {
            return Some((value, Cause::at(self.base.origin, at, limit.field())));
        }
        // An admin's global limit does not reach past a limit in an owner's rule for the kind.
        let is_overridden = self.base.policy.rule(scope).and_then(of).is_some();
        let given = self.layers().filter_map(|(origin, policy)| {
            let (at, value) = policy
                .inherited(scope, of)
                .filter(|(at, _)| *at != Scope::Global || scope == Scope::Global || !is_overridden)?;
            Some((value, Cause::rule(origin, at, limit.field())))
        });
        given.reduce(|highest, next| if next.0 > highest.0 { next } else { highest })
    }

    /// What the staff should know about the policy in force.
    pub fn warnings(&self) -> Vec<Warning> {
        let base = &self.base.policy;
        let mut warnings = base.warnings(&self.staff.everyone());
        if !self.chain.is_empty() {
            warnings.extend(self.staff.roots.without(&base.owners).map(|root| {
                Warning::new("owners", format!("leaves out root owner {}, who stays an owner", root.to_npub()))
            }));
        }
        let reserved: Vec<Scope> =
            self.ruled_kinds().into_iter().map(Scope::Kind).filter(|scope| self.is_for_admins_grants(*scope)).collect();
        for contribution in &self.contributions {
            let admin = contribution.event.staff().to_npub();
            let skipped = contribution.skipped.iter();
            warnings
                .extend(skipped.map(|entry| Warning::new("", format!("skipped an entry of admin {admin}: {entry}"))));
            for (scope, rule) in contribution.additions.all_rules() {
                let makes_members = scope == Scope::Global && base.favours_members();
                let is_reached = makes_members || reserved.iter().any(|kind| scope == *kind || scope == Scope::Global);
                let opened = self.opened_past_whitelist().filter(|kind| scope.kind().is_none_or(|own| own == *kind));
                if let Some(kind) = opened.min().filter(|_| rule.has_write_grant()) {
                    let message = format!(
                        "admin {admin} names keys, but an admin's update lets everyone write kind {kind}; to keep it to \
                         those keys, whoever whitelists it must name them in rules.{kind}"
                    );
                    warnings.push(Warning::new(scope.path(""), message));
                } else if rule.has_write_grant() && base.admits_everyone(scope) && !is_reached {
                    let message = format!("the grants of admin {admin} change nothing, as the base admits everyone");
                    warnings.push(Warning::new(scope.path(""), message));
                } else if rule.write_allow_follows.is_some() && !base.reads_follows() {
                    let message =
                        format!("set by admin {admin}, it grants nobody while policy_follow_whitelist_enabled is off");
                    warnings.push(Warning::new(scope.path("write_allow_follows"), message));
                }
            }
        }
        warnings
    }
}
