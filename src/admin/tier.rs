//! Someone's tier, why they are in it, and what would raise it.

use std::fmt;

use serde::Serialize;

use crate::checks::ActiveDays;
use crate::decide::tier_words::{self, Progress};
use crate::decide::{Placement, Request, Snapshot, WhyInTier};
use crate::event::Key;
use crate::policy::TierName;
use crate::state::PolicyState;
use crate::store::state_dir::StateDir;

#[derive(Serialize)]
pub struct TierStanding {
    /// `None` if no tier takes them, so that the rules apply as they stand.
    pub name: Option<TierName>,
    pub why: Option<WhyInTier>,
    /// Whether it is the tier of the event's recipient, and not of its author.
    pub is_by_recipient: bool,
    /// How many of the admins' follows follow them, if a tier asks.
    pub followers: Option<u64>,
    /// On how many earlier days they have written here, if a tier asks.
    pub active_days: Option<u64>,
    /// From the nearest up.
    pub higher: Vec<HigherTier>,
    #[serde(skip)]
    pub placement: Option<Placement>,
}

#[derive(Serialize)]
pub struct HigherTier {
    pub name: TierName,
    /// Any one of these would do.
    pub takes: Vec<String>,
}

pub fn active_days(state: &PolicyState, snapshot: &Snapshot) -> ActiveDays {
    ActiveDays::read(&StateDir::new(&state.settings.state), snapshot)
}

impl TierStanding {
    /// `None` if the policy has no tiers.
    pub fn of_key(state: &PolicyState, snapshot: &Snapshot, key: Key) -> Option<Self> {
        let days = active_days(state, snapshot).before(&key, state.now);
        Self::new(state, Some(key), days, snapshot.place_key(&key, days), false)
    }

    pub fn of_write(state: &PolicyState, snapshot: &Snapshot, request: &Request<'_>) -> Option<Self> {
        let all_days = active_days(state, snapshot);
        let is_by_recipient = snapshot.goes_by_recipient(request);
        let key = if is_by_recipient { request.event.recipient() } else { Some(request.event.author()) };
        let days = key.map_or(0, |key| all_days.before(&key, request.received_at));
        Self::new(state, key, days, all_days.place(snapshot, request), is_by_recipient)
    }

    fn new(
        state: &PolicyState,
        key: Option<Key>,
        days: u64,
        placement: Option<Placement>,
        is_by_recipient: bool,
    ) -> Option<Self> {
        let policy = &state.authority.base.policy;
        if policy.tiers.is_empty() {
            return None;
        }
        let followers = key.map_or(0, |key| state.web.trusted.followers(&key));
        let progress = Progress { followers, active_days: days };
        let above = policy.tiers.iter().take(placement.map_or(usize::MAX, |placement| placement.index.into()));
        let higher = above.rev().filter_map(|tier| {
            Some(HigherTier { name: tier.name, takes: tier_words::ways_in(tier.who.as_ref()?, progress) })
        });
        Some(Self {
            name: placement.map(|placement| placement.name),
            why: placement.map(|placement| placement.why),
            is_by_recipient,
            followers: policy.tiers_count_followers().then_some(followers),
            active_days: policy.tiers_count_days().then_some(days),
            higher: higher.filter(|tier| !tier.takes.is_empty()).collect(),
            placement,
        })
    }

    /// It follows "because".
    pub fn reason(&self) -> String {
        let progress = Progress { followers: self.followers.unwrap_or(0), active_days: self.active_days.unwrap_or(0) };
        self.why.map_or_else(|| "no tier takes them".into(), |why| tier_words::reason(why, progress))
    }
}

impl fmt::Display for HigherTier {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "To reach {}, it takes {}.", self.name, self.takes.join("; or "))
    }
}
