//! The record that a store was damaged, and of whose policy has been recovered since.
//!
//! It is never deleted for the operator: a replica with other owners may not have run yet.

use std::collections::BTreeSet;
use std::io;

use serde::{Deserialize, Serialize};

use super::state_dir::StateDir;
use super::{Inventory, JsonRecord, Record};
use crate::event::Key;
use crate::net::url::RelayUrl;
use crate::util::clock;

const MAX_RECOVERIES: usize = 200;

#[derive(Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Damage {
    /// The date of the newest policy that was lost.
    pub newest_policy: u64,
    /// `None` if the inventory was lost with it.
    pub lost: Option<Inventory>,
    pub recovered: Vec<Recovery>,
}

/// That the events of replicas with certain settings are in the store again.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Recovery {
    /// The keys that the machine names, from whom all other authority comes.
    pub anchors: BTreeSet<Key>,
    /// The relays that have been heard, or `None` if an owner or the operator has settled it.
    pub relays: Option<BTreeSet<RelayUrl>>,
}

impl JsonRecord for Damage {
    const RECORD: Record = Record::cache("damage");
}

impl Damage {
    /// `None` if there has been none.
    pub fn on_record(dir: &StateDir) -> Option<Self> {
        let unreadable = Self { newest_policy: u64::MAX, ..Self::default() };
        Self::RECORD.exists(dir).then(|| Self::load(dir).unwrap_or(unreadable))
    }

    pub fn recoveries(dir: &StateDir) -> Vec<Recovery> {
        Self::on_record(dir).map(|damage| damage.recovered).unwrap_or_default()
    }

    pub fn record(dir: &StateDir, mut lost: Option<Inventory>) -> io::Result<()> {
        let latest = |lost: &Inventory| lost.policies().map(|key| key.stamp().created_at).max().unwrap_or(0);
        let mut newest_policy = lost.as_ref().map_or_else(clock::now, latest);
        // A store can be lost again before it has caught up.
        if let Some(earlier) = Self::on_record(dir) {
            newest_policy = newest_policy.max(earlier.newest_policy);
            lost = lost.zip(earlier.lost).map(|(lost, earlier)| lost.merged(earlier));
        }
        Self { newest_policy, lost, recovered: Vec::new() }.save(dir)
    }

    pub fn recover(dir: &StateDir, recovery: Recovery) -> io::Result<()> {
        let Some(mut damage) = Self::on_record(dir).filter(|damage| !damage.recovered.contains(&recovery)) else {
            return Ok(());
        };
        damage.recovered.insert(0, recovery);
        damage.recovered.truncate(MAX_RECOVERIES);
        damage.save(dir)
    }
}
