//! The record that a store was damaged, and of whose policy has been recovered since.
//!
//! It is never deleted for the operator: a copy with other owners may not have run yet.

use std::{fs, io};

use serde::{Deserialize, Serialize};

use super::state_dir::{self, StateDir};
use crate::authority::{Authority, Staff};
use crate::event::Key;

#[derive(Default, Serialize, Deserialize)]
pub struct Damage {
    /// The date of the newest policy that was lost.
    newest_policy: u64,
    recovered: Vec<Key>,
}

/// The keys that the machine names, from whom all other authority comes.
fn anchors(staff: &Staff) -> impl Iterator<Item = Key> {
    if staff.roots.is_empty() { &staff.admins } else { &staff.roots }.iter()
}

impl Damage {
    pub fn read(dir: &StateDir) -> Option<Self> {
        let unreadable = Self { newest_policy: u64::MAX, ..Self::default() };
        let record = || serde_json::from_slice(&fs::read(dir.damage()).ok()?).ok();
        dir.damage().exists().then(|| record().unwrap_or(unreadable))
    }

    /// The damage, unless the policy of this staff has been recovered from it.
    pub fn to(dir: &StateDir, staff: &Staff) -> Option<Self> {
        anchors(staff).next()?;
        Self::read(dir).filter(|damage| !anchors(staff).any(|key| damage.recovered.contains(&key)))
    }

    pub fn record(dir: &StateDir, newest_policy: u64) -> io::Result<()> {
        // A store can be lost again before it has caught up.
        let earlier = Self::read(dir).map_or(0, |damage| damage.newest_policy);
        Self { newest_policy: newest_policy.max(earlier), recovered: Vec::new() }.write(dir)
    }

    /// Whose policy is known again, once `authority` is believed.
    pub fn recovered_by(authority: &Authority) -> Vec<Key> {
        authority.chain.first().map_or_else(|| anchors(&authority.staff).collect(), |senior| vec![senior.author])
    }

    pub fn recover(dir: &StateDir, keys: Vec<Key>) -> io::Result<()> {
        let Some(mut damage) = Self::read(dir) else { return Ok(()) };
        damage.recovered.extend(keys);
        damage.recovered.sort();
        damage.recovered.dedup();
        damage.write(dir)
    }

    /// Whether the base is as new as anything that was lost. Anyone can send an old, open one again.
    pub fn is_made_good_by(&self, authority: &Authority) -> bool {
        authority.chain.last().is_some_and(|base| base.stamp.created_at >= self.newest_policy)
    }

    fn write(&self, dir: &StateDir) -> io::Result<()> {
        state_dir::replace(&dir.damage(), &[&serde_json::to_vec(self)?, b"\n"])
    }
}
