//! What a write must meet beside access: the requirements and the checks, for each tier and kind.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::requirements::Requirements;
use super::stateless_checks::StatelessChecks;
use super::{Action, Cause, StatefulChecks, Verdict};
use crate::authority::Authority;
use crate::policy::{Messages, Place, Policy, ReasonName, Rule, Scope};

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

/// Rules for kinds and for ranges cut the kinds into spans. All the kinds of one span have the same conditions.
#[derive(Debug)]
pub(super) struct ConditionTable {
    /// The first kind of each span, from 0 up.
    starts: Vec<u16>,
    /// For authors in no tier, and then for each tier.
    by_tier: Vec<TierConditions>,
}

#[derive(Debug)]
struct TierConditions {
    global: Arc<Conditions>,
    by_span: Vec<Arc<Conditions>>,
}

impl ConditionTable {
    pub fn compile(authority: &Authority) -> Self {
        let places = authority.layers().flat_map(|(_, policy)| policy.rules_with_tiers());
        let ruled = BTreeSet::from_iter(places.filter_map(|(place, _)| match place.scope {
            Scope::Global => None,
            Scope::Kind(kind) => Some((kind, kind)),
            Scope::Range(range) => Some((range.first, range.last)),
        }));
        let edges = ruled.iter().flat_map(|(first, last)| [*first, last.wrapping_add(1)]);
        let starts = Vec::from_iter(BTreeSet::from_iter(edges.chain([0])));
        let is_ruled = |kind: &u16| ruled.range(..=(*kind, u16::MAX)).rev().any(|(_, last)| kind <= last);
        let ruled_starts = Vec::from_iter(starts.iter().map(|kind| Some(*kind).filter(is_ruled)));

        let of_tier = |inherited: Inherited<'_>| {
            let global = Arc::new(Conditions::compile(inherited));
            let of_span = |start: &Option<u16>| match start {
                Some(kind) => Arc::new(Conditions::compile(inherited.for_scope(Scope::Kind(*kind)))),
                None => Arc::clone(&global),
            };
            TierConditions { by_span: ruled_starts.iter().map(of_span).collect(), global }
        };
        let by_tier = Inherited::outside_tiers(authority, Scope::Global).in_every_tier().map(of_tier).collect();
        Self { starts, by_tier }
    }

    /// Without a kind, those of the global rules.
    #[inline]
    pub fn get(&self, tier: Option<u8>, kind: Option<u16>) -> &Conditions {
        let column = tier.map_or(0, |index| usize::from(index) + 1);
        let of_tier = self.by_tier.get(column).unwrap_or(&self.by_tier[0]);
        match kind {
            Some(kind) => &of_tier.by_span[self.starts.partition_point(|start| *start <= kind) - 1],
            None => &of_tier.global,
        }
    }

    /// Some come more than once.
    pub fn all(&self) -> impl Iterator<Item = &Conditions> {
        self.by_tier.iter().flat_map(|of_tier| of_tier.by_span.iter().chain([&of_tier.global])).map(Arc::as_ref)
    }
}
