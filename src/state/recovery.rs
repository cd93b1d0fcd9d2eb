//! The record that a store was damaged, and of whose policy has been recovered since.
//!
//! It is never deleted for the operator: a replica with other owners may not have run yet.

use std::collections::BTreeSet;
use std::{fs, io};

use serde::{Deserialize, Serialize};

use super::policy_state::PolicyState;
use crate::authority::{Authority, PolicyEvent, Slot, kind};
use crate::event::Key;
use crate::net::url::RelayUrl;
use crate::store::Inventory;
use crate::store::state_dir::{self, StateDir};
use crate::util::clock;

const MAX_RECOVERIES: usize = 200;

#[derive(Default, Serialize, Deserialize)]
pub struct Damage {
    /// The date of the newest policy that was lost.
    newest_policy: u64,
    /// `None` if the inventory was lost with it.
    lost: Option<Inventory>,
    recovered: Vec<Recovery>,
}

/// That the events of replicas with certain settings are in the store again.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Recovery {
    /// The keys that the machine names, from whom all other authority comes.
    anchors: BTreeSet<Key>,
    /// The relays that have been heard, or `None` if an owner or the operator has settled it.
    relays: Option<BTreeSet<RelayUrl>>,
}

/// Why an import does not end a rebuild.
#[derive(Debug, thiserror::Error)]
pub enum StillMissing {
    #[error("what was lost is not known")]
    Unknown,
    #[error("this has no event that the policy reads")]
    Empty,
    #[error("this lacks {}", describe(.0))]
    Lacks(Slot),
}

fn describe(slot: &Slot) -> String {
    let which = if slot.kind == kind::POLICY { "a" } else { "the newest" };
    format!("{which} {} of {}", slot.noun(), slot.author.to_npub())
}

impl Recovery {
    pub fn outright(state: &PolicyState) -> Self {
        let staff = &state.authority.staff;
        let anchors = match staff.everyone() {
            _ if !staff.roots.is_empty() => staff.roots.iter().collect(),
            admins if !admins.is_empty() => admins.iter().collect(),
            _ => state.slots.iter().map(|slot| slot.author).collect(),
        };
        Self { anchors, relays: None }
    }

    pub fn from_relays(state: &PolicyState) -> Self {
        Self { relays: Some(state.settings.relays.iter().cloned().collect()), ..Self::outright(state) }
    }

    fn covers(&self, needed: &Self) -> bool {
        self.anchors == needed.anchors
            && self.relays.as_ref().zip(needed.relays.as_ref()).is_none_or(|(heard, own)| own.is_subset(heard))
    }
}

impl Damage {
    pub fn read(dir: &StateDir) -> Option<Self> {
        let unreadable = Self { newest_policy: u64::MAX, ..Self::default() };
        let record = || serde_json::from_slice(&fs::read(dir.damage()).ok()?).ok();
        dir.damage().exists().then(|| record().unwrap_or(unreadable))
    }

    pub fn recoveries(dir: &StateDir) -> Vec<Recovery> {
        Self::read(dir).map(|damage| damage.recovered).unwrap_or_default()
    }

    /// Whether the state reads events, and does not have them again.
    ///
    /// `known` are the recoveries that were on record before the state's events were read. The events
    /// of a later one may still be on their way.
    pub fn holds_up(&self, state: &PolicyState, known: &[Recovery]) -> bool {
        let needed = Recovery::from_relays(state);
        !state.slots.is_empty()
            && !self.recovered.iter().any(|recovery| recovery.covers(&needed) && known.contains(recovery))
    }

    pub fn record(dir: &StateDir, mut lost: Option<Inventory>) -> io::Result<()> {
        let latest = |lost: &Inventory| lost.policies().map(|key| key.stamp().created_at).max().unwrap_or(0);
        let mut newest_policy = lost.as_ref().map_or_else(clock::now, latest);
        // A store can be lost again before it has caught up.
        if let Some(earlier) = Self::read(dir) {
            newest_policy = newest_policy.max(earlier.newest_policy);
            lost = lost.zip(earlier.lost).map(|(lost, earlier)| lost.merged(earlier));
        }
        Self { newest_policy, lost, recovered: Vec::new() }.write(dir)
    }

    pub fn recover(dir: &StateDir, recovery: Recovery) -> io::Result<()> {
        let Some(mut damage) = Self::read(dir).filter(|damage| !damage.recovered.contains(&recovery)) else {
            return Ok(());
        };
        damage.recovered.insert(0, recovery);
        damage.recovered.truncate(MAX_RECOVERIES);
        damage.write(dir)
    }

    /// The slots of the lost policies and ban lists that the state would go by, if that can be known.
    fn missing(&self, state: &PolicyState) -> Option<Vec<Slot>> {
        let lost = self.lost.as_ref()?;
        // An author's newest policy need not be the one in force, so the merge says which it needs.
        let mut policies = state.ledger.policies.clone();
        for key in lost.policies() {
            policies.insert(PolicyEvent::archived(key.author(), key.stamp()).into());
        }
        let merged = Authority::resolve(&state.local, &policies);
        let needed = merged
            .lacking()
            .filter(|(slot, stamp)| state.ledger.policies.by(slot.author).iter().all(|held| held.stamp != *stamp));
        let lists = state.slots.iter().filter(|slot| {
            slot.kind != kind::POLICY && state.ledger.list(slot).map(|list| list.stamp) < lost.newest(slot)
        });
        Some(needed.map(|(slot, _)| slot).chain(lists.cloned()).collect())
    }

    /// A line for the operator about each of those.
    pub fn losses(&self, state: &PolicyState) -> Vec<String> {
        match self.missing(state) {
            _ if state.slots.is_empty() => Vec::new(),
            Some(missing) => {
                missing.iter().map(|slot| format!("{} is lost, with any bans in it", describe(slot))).collect()
            }
            None => vec!["what the damaged store held is not known, so bans may be lost".into()],
        }
    }

    /// Whether a new base by this owner ends the rebuild. One who was dismissed can send its
    /// appointment again, so all but a root must wait for the other owners' lost policies.
    pub fn yields_to(&self, owner: Key, state: &PolicyState) -> bool {
        let staff = &state.authority.staff;
        let could_dismiss =
            |slot: &Slot| slot.kind == kind::POLICY && slot.author != owner && staff.owners.contains(&slot.author);
        staff.roots.contains(&owner) || self.missing(state).is_some_and(|missing| !missing.iter().any(could_dismiss))
    }

    /// Whether an owner has published since. Anyone can send a lost policy again, without the bans
    /// that were lost with it.
    pub fn is_superseded_in(&self, state: &PolicyState) -> bool {
        let base = state.authority.chain.last().filter(|_| state.is_settled());
        base.is_some_and(|base| base.stamp.created_at > self.newest_policy && self.yields_to(base.author, state))
    }

    /// Fails unless an import that had events of the slots `imported` has restored the store.
    pub fn check_restored(&self, state: &PolicyState, imported: &BTreeSet<Slot>) -> Result<(), StillMissing> {
        // Follow lists are in no inventory, so one from elsewhere may be a stranger's replay.
        let is_unvouched =
            |slot: &&Slot| slot.kind == kind::FOLLOWS && state.ledger.list(slot).is_some() && !imported.contains(slot);
        let missing = self.missing(state).ok_or(StillMissing::Unknown)?;
        match missing.iter().chain(state.slots.iter().filter(is_unvouched)).next() {
            Some(slot) => Err(StillMissing::Lacks(slot.clone())),
            None if imported.is_empty() => Err(StillMissing::Empty),
            None => Ok(()),
        }
    }

    fn write(&self, dir: &StateDir) -> io::Result<()> {
        state_dir::replace(&dir.damage(), &[&serde_json::to_vec(self)?, b"\n"])
    }
}
