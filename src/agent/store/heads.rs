//! The newest event of each slot that can ban someone, noted outside the store.
//!
//! After damage it tells exactly which bans were lost. Follow lists only grant, and are too many.

use std::collections::BTreeSet;
use std::{fs, io};

use serde::{Deserialize, Serialize};

use super::RecordKey;
use crate::agent::state_dir::{self, StateDir};
use crate::authority::{Slot, Stamp, kind};

#[derive(Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Heads(BTreeSet<RecordKey>);

impl Heads {
    pub fn cover(key: &RecordKey) -> bool {
        !matches!(key.kind(), kind::FOLLOWS | kind::RELAYS)
    }

    pub fn among(keys: impl IntoIterator<Item = RecordKey>) -> Self {
        let mut keys: Vec<_> = keys.into_iter().filter(Self::cover).collect();
        keys.sort();
        Self(keys.chunk_by(RecordKey::shares_slot).filter_map(|history| history.last().copied()).collect())
    }

    pub fn merged(self, other: Self) -> Self {
        Self::among(self.0.into_iter().chain(other.0))
    }

    pub fn of(&self, slot: &Slot) -> Option<Stamp> {
        self.0.range(RecordKey::all_of(slot)).next_back().map(RecordKey::stamp)
    }

    /// The latest date on any policy.
    pub fn newest_policy(&self) -> u64 {
        let policies = self.0.iter().filter(|key| key.kind() == kind::POLICY);
        policies.map(|key| key.stamp().created_at).max().unwrap_or(0)
    }

    pub fn read(dir: &StateDir) -> Option<Self> {
        serde_json::from_slice(&fs::read(dir.heads()).ok()?).ok()
    }

    pub fn write(&self, dir: &StateDir) -> io::Result<()> {
        if Self::read(dir).as_ref() == Some(self) {
            return Ok(());
        }
        state_dir::replace(&dir.heads(), &[&serde_json::to_vec(self)?])
    }
}
