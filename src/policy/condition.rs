//! The ways into a tier.
//!
//! Match on a [`Condition`] with no `_` arm, so that a new one does not compile until it is decided, worded, fetched
//! and known to retention.

use std::collections::BTreeSet;

use super::{ListName, Policy, Who};
use crate::event::KeySet;

/// A field of [`Who`] that is in use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Condition<'a> {
    Members,
    Keys(&'a KeySet),
    Lists(&'a BTreeSet<ListName>),
    /// These have the least number that is enough.
    Followers(u64),
    ActiveDays(u64),
    Work(u64),
}

impl Who {
    /// In the order in which they are tried. The first that holds is given as the reason.
    #[inline]
    pub(crate) fn conditions(&self) -> impl Iterator<Item = Condition<'_>> {
        let Self { members, keys, lists, min_followers, active_days, min_pow } = self;
        let all = [
            (*members == Some(true)).then_some(Condition::Members),
            (!keys.is_empty()).then_some(Condition::Keys(keys)),
            (!lists.is_empty()).then_some(Condition::Lists(lists)),
            min_followers.map(Condition::Followers),
            active_days.map(Condition::ActiveDays),
            min_pow.and_then(|bits| bits.get()).map(Condition::Work),
        ];
        all.into_iter().flatten()
    }
}

impl Policy {
    /// Those of every tier.
    pub(crate) fn conditions(&self) -> impl Iterator<Item = Condition<'_>> {
        self.tier_conditions().flat_map(Who::conditions)
    }

    /// The lists that the tiers name. They are fetched, and retention waits for them.
    pub(crate) fn lists_of_tiers(&self) -> impl Iterator<Item = &ListName> {
        let lists = self.conditions().filter_map(|condition| match condition {
            Condition::Lists(lists) => Some(lists),
            Condition::Members | Condition::Followers(_) => None,
            Condition::Keys(_) | Condition::ActiveDays(_) | Condition::Work(_) => None,
        });
        lists.flatten()
    }
}

impl Condition<'_> {
    pub(crate) fn needs_admins_follows(self) -> bool {
        match self {
            Self::Members | Self::Followers(_) => true,
            Self::Keys(_) | Self::Lists(_) | Self::ActiveDays(_) | Self::Work(_) => false,
        }
    }

    pub(crate) fn needs_web_of_trust(self) -> bool {
        match self {
            Self::Followers(_) => true,
            Self::Members | Self::Keys(_) | Self::Lists(_) | Self::ActiveDays(_) | Self::Work(_) => false,
        }
    }

    pub(crate) fn needs_active_days(self) -> bool {
        match self {
            Self::ActiveDays(_) => true,
            Self::Members | Self::Keys(_) | Self::Lists(_) | Self::Followers(_) | Self::Work(_) => false,
        }
    }
}
