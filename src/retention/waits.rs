//! What keeps a pass from running. In each case, people could be taken for less trusted than they are.

use serde::{Serialize, Serializer};

use crate::authority::{Slot, kind};
use crate::net::url::RelayUrl;
use crate::policy::{Condition, ListName, Policy};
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
    #[error("the {0} is missing; an empty one will do")]
    MissingList(String),
    #[error("the {0} has been wiped; unless it is restored, passes go on 30 days after that")]
    WipedList(String),
    #[error("{list} cannot be relied on: {why}")]
    OutsideList { list: String, why: String },
    #[error("this server does not know who has lately been in which tier, so everyone keeps their events until {}", day(*.0))]
    LostTiers(u64),
    #[error("the clock is before {}, which it has shown before", date(*.0))]
    Clock(u64),
}

/// The published lists by which people get into a tier.
pub fn lists_behind_tiers(policy: &Policy) -> Vec<Slot> {
    let by_follows = policy.conditions().any(Condition::needs_admins_follows);
    let named = policy.lists_of_tiers().filter_map(ListName::address).map(Slot::from);
    let follows = policy.policy_admins.iter().filter(|_| by_follows).map(|admin| Slot::new(kind::FOLLOWS, admin));
    follows.chain(named).collect()
}

impl Wait {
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
