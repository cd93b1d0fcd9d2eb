//! The record that a store was damaged, and of whose policy has been recovered since.
//!
//! It is never deleted for the operator: a copy with other owners may not have run yet.

use std::collections::BTreeSet;
use std::{fs, io};

use serde::{Deserialize, Serialize};

use super::state_dir::{self, StateDir};
use super::view::View;
use crate::authority::Authority;
use crate::event::Key;
use crate::url::RelayUrl;

const MAX_RECOVERIES: usize = 200;

#[derive(Default, Serialize, Deserialize)]
pub struct Damage {
    /// The date of the newest policy that was lost.
    newest_policy: u64,
    recovered: Vec<Recovery>,
}

/// That the events of copies with certain settings are in the store again.
#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Recovery {
    /// The keys that the machine names, from whom all other authority comes.
    anchors: BTreeSet<Key>,
    /// The relays that have been heard, or `None` if an owner or the operator has settled it.
    relays: Option<BTreeSet<RelayUrl>>,
}

impl Recovery {
    pub fn outright(view: &View) -> Self {
        let staff = &view.authority.staff;
        let anchors = match staff.everyone() {
            _ if !staff.roots.is_empty() => staff.roots.iter().collect(),
            admins if !admins.is_empty() => admins.iter().collect(),
            _ => view.slots.iter().map(|slot| slot.author).collect(),
        };
        Self { anchors, relays: None }
    }

    pub fn from_relays(view: &View) -> Self {
        Self { relays: Some(view.settings.relays.iter().cloned().collect()), ..Self::outright(view) }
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

    /// The damage, unless the view reads no events, or has them again.
    pub fn to(dir: &StateDir, view: &View) -> Option<Self> {
        let damage = Self::read(dir).filter(|_| !view.slots.is_empty())?;
        let needed = Recovery::from_relays(view);
        (!damage.recovered.iter().any(|recovery| recovery.covers(&needed))).then_some(damage)
    }

    pub fn record(dir: &StateDir, newest_policy: u64) -> io::Result<()> {
        // A store can be lost again before it has caught up.
        let earlier = Self::read(dir).map_or(0, |damage| damage.newest_policy);
        Self { newest_policy: newest_policy.max(earlier), recovered: Vec::new() }.write(dir)
    }

    pub fn recover(dir: &StateDir, recovery: Recovery) -> io::Result<()> {
        let Some(mut damage) = Self::read(dir).filter(|damage| !damage.recovered.contains(&recovery)) else {
            return Ok(());
        };
        damage.recovered.insert(0, recovery);
        damage.recovered.truncate(MAX_RECOVERIES);
        damage.write(dir)
    }

    /// Whether an owner has published since. Anyone can send a lost policy again, without the bans
    /// that were lost with it.
    pub fn is_superseded_by(&self, authority: &Authority) -> bool {
        authority.chain.last().is_some_and(|base| base.stamp.created_at > self.newest_policy)
    }

    /// Whether what an operator has imported is a backup: an owner's policy, or all that was lost.
    pub fn is_restored_by(&self, view: &View) -> bool {
        let newest = view.ledger.policies.iter().map(|event| event.stamp.created_at).max();
        !view.authority.chain.is_empty() || newest.unwrap_or(0) >= self.newest_policy
    }

    fn write(&self, dir: &StateDir) -> io::Result<()> {
        state_dir::replace(&dir.damage(), &[&serde_json::to_vec(self)?, b"\n"])
    }
}
