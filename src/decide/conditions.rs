//! What a write must meet beside access: the requirements and the checks, for each tier and kind.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::requirements::Requirements;
use super::stateless_checks::StatelessChecks;
use super::{Action, Cause, StatefulChecks, Verdict};
use crate::authority::Authority;
use crate::event::KindGroup;
use crate::policy::{KindRange, Messages, Place, Policy, ReasonName, Rule, Scope};

/// The base's rules as one place in it sees them.
#[derive(Clone, Copy)]
pub(super) struct Inherited<'a> {
    pub authority: &'a Authority,
    pub place: Place,
}

impl<'a> Inherited<'a> {
    pub fn outside_tiers(authority: &'a Authority, scope: Scope) -> Self {
        Self { authority, place: Place { tier: None, scope } }
    }

    pub fn policy(self) -> &'a Policy {
        &self.authority.base.policy
    }

    /// The value from the first rule that has one.
    pub fn find<T>(self, field: &'static str, value_in: impl Fn(&'a Rule) -> Option<T>) -> Option<(T, Cause)> {
        let origin = self.authority.base.origin;
        self.policy().rules_for(self.place).find_map(|(at, rule)| Some((value_in(rule)?, Cause::at(origin, at, field))))
    }

    /// The same scope outside the tiers, and then in each.
    pub fn in_every_tier(self) -> impl Iterator<Item = Self> {
        let tiers = [None].into_iter().chain(self.policy().numbered_tiers().map(|(index, _)| Some(index)));
        tiers.map(move |tier| Self { place: Place { tier, ..self.place }, ..self })
    }

    pub fn for_scope(self, scope: Scope) -> Self {
        Self { place: Place { scope, ..self.place }, ..self }
    }
}

#[derive(Debug)]
pub(super) struct Conditions {
    pub requirements: Requirements,
    pub stateless_checks: StatelessChecks,
    pub stateful_checks: Option<StatefulChecks>,
    messages: Messages,
    shadow: BTreeSet<ReasonName>,
}

impl Conditions {
    fn compile(inherited: Inherited<'_>) -> Self {
        Self {
            requirements: Requirements::compile(inherited),
            stateless_checks: StatelessChecks::compile(inherited),
            stateful_checks: StatefulChecks::compile(inherited),
            messages: setting!(inherited, messages).map(|(messages, _)| messages).unwrap_or_default(),
            shadow: setting!(inherited, shadow).map(|(reasons, _)| reasons).unwrap_or_default(),
        }
    }

    pub fn use_addresses(&self) -> bool {
        self.stateless_checks.use_addresses()
            || self.stateful_checks.as_ref().is_some_and(StatefulChecks::use_addresses)
    }

    /// Rewords or hides a refusal, as the policy asks.
    #[inline]
    pub fn present(&self, mut refusal: Verdict) -> Verdict {
        let reason = ReasonName(refusal.reason);
        if self.shadow.contains(&reason) {
            refusal.action = Action::ShadowReject;
        }
        match self.messages.get(&reason) {
            Some(message) => refusal.reworded(message),
            None => refusal,
        }
    }
}

/// All the kinds of one [span](Policy::first_kinds_of_spans) have the same conditions.
#[derive(Debug)]
pub(super) struct ConditionTable {
    /// The first kind of each span, from 0 up.
    starts: Vec<u16>,
    /// For authors in no tier, and then for each tier.
    by_tier: Vec<TierConditions>,
}

#[derive(Debug)]
struct TierConditions {
    /// For the kinds that no rule names by number, in the order of [`KindGroup::ALL`].
    by_group: [Arc<Conditions>; KindGroup::ALL.len()],
    by_span: Vec<Arc<Conditions>>,
}

impl ConditionTable {
    pub fn compile(authority: &Authority) -> Self {
        let policies = || authority.layers().map(|(_, policy)| policy);
        let places = policies().flat_map(Policy::rules_with_tiers);
        let ruled = BTreeSet::from_iter(places.filter_map(|(place, _)| place.scope.range()));
        let starts = Vec::from_iter(BTreeSet::from_iter(policies().flat_map(Policy::first_kinds_of_spans)));
        let is_ruled = |kind: u16| {
            ruled.range(..=KindRange { first: kind, last: u16::MAX }).rev().any(|range| range.contains(kind))
        };
        let spans = Vec::from_iter(starts.iter().map(|kind| (*kind, is_ruled(*kind))));

        let of_tier = |inherited: Inherited<'_>| {
            let compile = |scope| Arc::new(Conditions::compile(inherited.for_scope(scope)));
            let global = compile(Scope::Global);
            let has_rule = |group| inherited.policy().tiers.iter().any(|tier| tier.groups.contains_key(&group));
            let by_group = KindGroup::ALL
                .map(|group| if has_rule(group) { compile(Scope::Group(group)) } else { Arc::clone(&global) });
            let of_span = |(kind, is_ruled): &(u16, bool)| match is_ruled {
                true => compile(Scope::Kind(*kind)),
                false => Arc::clone(&by_group[KindGroup::of(*kind) as usize]),
            };
            TierConditions { by_span: spans.iter().map(of_span).collect(), by_group }
        };
        let by_tier = Inherited::outside_tiers(authority, Scope::Global).in_every_tier().map(of_tier).collect();
        Self { starts, by_tier }
    }

    #[inline]
    fn of_tier(&self, tier: Option<u8>) -> &TierConditions {
        self.by_tier.get(tier.map_or(0, |index| usize::from(index) + 1)).unwrap_or(&self.by_tier[0])
    }

    #[inline]
    pub fn get(&self, tier: Option<u8>, kind: u16) -> &Conditions {
        &self.of_tier(tier).by_span[self.starts.partition_point(|start| *start <= kind) - 1]
    }

    /// As if no rule named the kind by its number.
    pub fn without_own_rule(&self, tier: Option<u8>, kind: u16) -> &Conditions {
        &self.of_tier(tier).by_group[KindGroup::of(kind) as usize]
    }

    /// Some come more than once.
    pub fn all(&self) -> impl Iterator<Item = &Conditions> {
        self.by_tier.iter().flat_map(|of_tier| of_tier.by_span.iter().chain(&of_tier.by_group)).map(Arc::as_ref)
    }
}
