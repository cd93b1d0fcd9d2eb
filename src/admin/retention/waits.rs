//! What keeps a pass from running. In each case, people could be taken for less trusted than they are.

use serde::{Serialize, Serializer};

use super::Judge;
use super::standings::GRACE;
use crate::admin::{LoadedState, names};
use crate::authority::{Loss, Origin, Slot, kind};
use crate::moderation::PolicyStore;
use crate::net::url::RelayUrl;
use crate::policy::Policy;
use crate::util::format::{date, day};

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Wait {
    #[error("no policy is known")]
    NoPolicy,
    #[error("the store is being rebuilt")]
    Rebuilding,
    #[error("the process that holds the store does not answer")]
    FrozenLeader,
    #[error("the policy file is broken")]
    BrokenFile,
    #[error("{url} has not answered, and may have a newer policy or list")]
    Relay { url: RelayUrl, is_down: bool },
    #[error("the {} is missing; an empty one will do", names::list(.0))]
    MissingList(Slot),
    #[error("the {} has been wiped; unless it is restored, passes go on 30 days after that", names::list(.0))]
    WipedList(Slot),
    #[error("the record of active days is missing; run `strfry export | charter seed`")]
    MissingDays,
    #[error("the record of active days has been wiped; restore a backup, or run `strfry export | charter seed`")]
    WipedDays,
    #[error("this server does not know who has lately been in which tier, so everyone keeps their events until {}", day(*.0))]
    LostTiers(u64),
    #[error("the clock is before {}, which it has shown before", date(*.0))]
    Clock(u64),
}

/// The lists by which people get into a tier.
pub(super) fn lists_behind_tiers(policy: &Policy) -> Vec<Slot> {
    let by_follows = policy.tier_conditions().any(|who| who.takes_members() || who.min_followers.is_some());
    let follows = policy.policy_admins.iter().filter(|_| by_follows).map(|admin| Slot::new(kind::FOLLOWS, admin));
    follows.chain(policy.tier_conditions().flat_map(|who| &who.lists).map(Slot::from)).collect()
}

impl Wait {
    pub fn of(loaded: &LoadedState, judge: &Judge) -> Option<Self> {
        Self::for_policy(loaded).or_else(|| Self::for_lists(loaded, judge.now)).or_else(|| Self::for_records(judge))
    }

    fn for_policy(loaded: &LoadedState) -> Option<Self> {
        if loaded.unrepaired().is_some() {
            Some(Self::Rebuilding)
        } else if loaded.frozen_leader.is_some() {
            Some(Self::FrozenLeader)
        } else if let Some(relay) = loaded.unanswered().unwrap_or_default().pop() {
            Some(Self::Relay { url: relay.url, is_down: relay.is_down })
        } else if loaded.state.authority.base.origin == Origin::Default {
            Some(Self::NoPolicy)
        } else {
            // The edit that broke it may have been meant to keep more.
            let is_broken = loaded.file.as_ref().is_some_and(|file| file.1.is_some());
            (is_broken && loaded.state.authority.base.origin == Origin::File).then_some(Self::BrokenFile)
        }
    }

    fn for_lists(loaded: &LoadedState, now: u64) -> Option<Self> {
        lists_behind_tiers(&loaded.state.authority.base.policy).into_iter().find_map(|slot| {
            if loaded.state.ledger.list(&slot).is_none() {
                return Some(Self::MissingList(slot));
            }
            Loss::in_history(&loaded.lists_of(&slot), now).iter().any(Loss::is_wipe).then_some(Self::WipedList(slot))
        })
    }

    pub(super) fn for_records(judge: &Judge) -> Option<Self> {
        let record = &judge.record;
        let tiers_known_at = record.lost_at.map(|at| at.saturating_add(GRACE)).filter(|at| *at > judge.now);
        if judge.is_clock_behind() {
            Some(Self::Clock(record.changed_at))
        } else if judge.counts_active_days() && judge.days_summary.total == 0 {
            Some(Self::MissingDays)
        } else if judge.counts_active_days() && record.are_days_wiped(&judge.days_summary) {
            Some(Self::WipedDays)
        } else {
            tiers_known_at.map(Self::LostTiers)
        }
    }

    /// Whether it is usual for a moment after a start.
    pub fn is_passing(&self) -> bool {
        matches!(self, Self::Relay { is_down: false, .. })
    }
}

impl Serialize for Wait {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
