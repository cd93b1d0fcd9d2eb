//! What the relays are asked for: the union of every replica's interest.

use std::collections::BTreeSet;

use super::Interest;
use crate::authority::{Slot, applies_at, kind};
use crate::event::{Event, Key};
use crate::net::target::RelayTarget;
use crate::net::url::RelayUrl;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SubscriptionPlan {
    /// Rises whenever `slots` change, so that a relay can say which it has delivered.
    pub generation: u64,
    pub slots: BTreeSet<Slot>,
    /// Fetched last, and never waited for.
    pub members: BTreeSet<Key>,
    pub targets: BTreeSet<RelayTarget>,
    /// The addresses that a scoped policy may name. Empty for any.
    urls: BTreeSet<Vec<RelayUrl>>,
}

impl SubscriptionPlan {
    /// A plan that also takes policies scoped to other relays, since a new one would replace them.
    pub fn for_any_relay(Interest { slots, members, targets, .. }: Interest) -> Self {
        Self { slots, members, targets, ..Self::default() }
    }

    /// The plan that serves these interests, unless it is this one.
    pub fn updated<'i>(&self, interests: impl IntoIterator<Item = &'i Interest>) -> Option<Self> {
        let mut plan = Self { generation: self.generation, ..Self::default() };
        let mut previous = None;
        // Replicas nearly always agree, and comparing is much cheaper than merging.
        for interest in interests.into_iter().filter(|interest| previous.replace(*interest) != Some(*interest)) {
            plan.slots.extend(interest.slots.iter().cloned());
            plan.members.extend(&interest.members);
            plan.targets.extend(interest.targets.iter().cloned());
            plan.urls.extend(
                (!interest.slots.is_empty())
                    .then(|| interest.url.iter().chain(&interest.other_urls).cloned().collect()),
            );
        }
        plan.generation += u64::from(plan.slots != self.slots || plan.urls != self.urls);
        (plan != *self).then_some(plan)
    }

    pub fn has(&self, slot: &Slot) -> bool {
        self.slots.contains(slot) || (slot.kind == kind::FOLLOWS && self.members.contains(&slot.author))
    }

    /// The event's slot, if anyone asked for it. Relays send what they like.
    pub fn slot_for(&self, event: &Event<'_>) -> Option<Slot> {
        let applies = || self.urls.is_empty() || self.urls.iter().any(|urls| applies_at(event, urls));
        Slot::of(event).filter(|slot| self.has(&slot.clone().whole()) && applies())
    }

    pub fn member_slots(&self) -> impl Iterator<Item = Slot> {
        self.members.iter().map(|member| Slot::new(kind::FOLLOWS, *member))
    }
}
