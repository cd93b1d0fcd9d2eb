//! What one version of a policy says about keeping events.

use serde::{Deserialize, Serialize};

use crate::event::{KindGroup, fingerprint, first_kinds_of_rows, is_present_state};
use crate::policy::{Place, Policy, Scope};
use crate::util::clock::DAY;

/// A new or shorter `keep_for` waits this long, so that there is time to undo it.
pub const START_AFTER: u64 = 3 * DAY;
/// As a number of seconds to keep an event for.
pub const FOR_GOOD: u64 = u64::MAX;

/// It stands for a tier's name, so it is the same in every version of the policy.
pub type TierId = u32;

/// A value for every kind. Each holds from its kind up to the next.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ByKind<T>(Vec<(u16, T)>);

impl<T: Copy + PartialEq> ByKind<T> {
    fn of(policy: &Policy, value: impl Fn(u16) -> T) -> Self {
        let mut values = Vec::from_iter(policy.first_kinds_of_spans().into_iter().map(|kind| (kind, value(kind))));
        values.dedup_by_key(|(_, value)| *value);
        Self(values)
    }

    fn get(&self, kind: u16) -> Option<T> {
        let after = self.0.partition_point(|(first, _)| *first <= kind);
        self.0[..after].last().map(|(_, value)| *value)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TierTerms {
    pub id: TierId,
    min_pow: Option<u64>,
    keep_for: ByKind<u64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RetentionTerms {
    /// Those that name whom they take, in the policy's order.
    pub tiers: Vec<TierTerms>,
    /// For everyone else.
    rest: ByKind<u64>,
    by_recipient: ByKind<bool>,
}

/// What is present state is only reached by a rule that is for nothing else.
fn keep_for(policy: &Policy, tier: Option<u8>, kind: u16) -> u64 {
    let mut rules = policy.rules_for(Place { tier, scope: Scope::Kind(kind) });
    let Some((place, time)) = rules.find_map(|(place, rule)| Some((place, rule.keep_for.as_ref()?))) else {
        return FOR_GOOD;
    };
    let is_spared = match place.scope {
        _ if !is_present_state(kind) => false,
        Scope::Global => true,
        Scope::Kind(_) => false,
        Scope::Range(range) => !(range.first..=range.last).all(is_present_state),
        Scope::Group(group) => {
            first_kinds_of_rows().any(|kind| KindGroup::of(kind) == group && !is_present_state(kind))
        }
    };
    time.seconds.filter(|seconds| *seconds > 0 && !is_spared).unwrap_or(FOR_GOOD)
}

impl RetentionTerms {
    pub fn of(policy: &Policy) -> Self {
        let table = |tier| ByKind::of(policy, |kind| keep_for(policy, tier, kind));
        let named = policy.numbered_tiers().map_while(|(index, tier)| {
            let id = fingerprint(tier.name.as_str()) as TierId;
            Some(TierTerms { id, min_pow: tier.who.as_ref()?.work(), keep_for: table(Some(index)) })
        });
        let last_tier = policy.numbered_tiers().find(|(_, tier)| tier.who.is_none()).map(|(index, _)| index);
        let by_recipient =
            |kind| policy.inherited(Scope::Kind(kind), |rule| rule.tier_by_recipient).is_some_and(|(_, is_on)| is_on);
        Self { tiers: named.collect(), rest: table(last_tier), by_recipient: ByKind::of(policy, by_recipient) }
    }

    pub fn keeping_everything() -> Self {
        Self { tiers: Vec::new(), rest: ByKind(Vec::new()), by_recipient: ByKind(Vec::new()) }
    }

    /// In seconds. `None` stands for everyone else, and is returned if there is no such tier.
    pub fn keep_for(&self, tier: Option<TierId>, kind: u16) -> Option<u64> {
        let table = match tier {
            Some(id) => &self.tiers.iter().find(|tier| tier.id == id)?.keep_for,
            None => &self.rest,
        };
        Some(table.get(kind).unwrap_or(FOR_GOOD))
    }

    pub fn goes_by_recipient(&self, kind: u16) -> bool {
        self.by_recipient.get(kind).unwrap_or(false)
    }

    /// The place of the first tier that takes an event with this much proof of work.
    pub fn tier_for_work(&self, bits: u64) -> Option<usize> {
        self.tiers.iter().position(|tier| tier.min_pow.is_some_and(|least| least <= bits))
    }

    /// Whether some event is kept for less time than under `earlier`.
    pub fn are_shorter_than(&self, earlier: &Self) -> bool {
        let tables = self.tiers.iter().map(|tier| (Some(tier.id), &tier.keep_for)).chain([(None, &self.rest)]);
        let earlier_tables = earlier.tiers.iter().map(|tier| &tier.keep_for).chain([&earlier.rest]);
        let earlier_kinds = Vec::from_iter(earlier_tables.flat_map(|table| &table.0).map(|(kind, _)| *kind));
        tables.into_iter().any(|(tier, table)| {
            let mut kinds = table.0.iter().map(|(kind, _)| *kind).chain(earlier_kinds.iter().copied());
            kinds.any(|kind| table.get(kind).unwrap_or(FOR_GOOD) < earlier.keep_for(tier, kind).unwrap_or(FOR_GOOD))
        })
    }
}
