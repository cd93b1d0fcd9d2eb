//! The stored events that can ban someone, listed outside the store so that a loss can be measured.
//!
//! Follow lists are left out: they only grant, and a web of trust has too many.

use std::collections::BTreeSet;
use std::{fs, io};

use serde::{Deserialize, Serialize};

use super::RecordKey;
use super::state_dir::{self, StateDir};
use crate::authority::{Slot, kind};

#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Inventory(BTreeSet<RecordKey>);

impl Inventory {
    pub fn takes(key: &RecordKey) -> bool {
        !matches!(key.kind(), kind::FOLLOWS | kind::RELAYS)
    }

    pub fn of(keys: impl IntoIterator<Item = RecordKey>) -> Self {
        Self(keys.into_iter().filter(Self::takes).collect())
    }

    pub fn merged(self, other: Self) -> Self {
        Self(&self.0 | &other.0)
    }

    /// How many of these are not in `other`.
    pub fn count_beyond(&self, other: &Self) -> usize {
        self.0.difference(&other.0).count()
    }

    pub fn of_slot(&self, slot: &Slot) -> impl Iterator<Item = &RecordKey> + use<'_> {
        self.0.range(RecordKey::all_of(slot))
    }

    pub fn policies(&self) -> impl Iterator<Item = &RecordKey> {
        self.0.iter().filter(|key| key.kind() == kind::POLICY)
    }

    pub fn read(dir: &StateDir) -> Option<Self> {
        serde_json::from_slice(&fs::read(dir.inventory()).ok()?).ok()
    }

    pub fn write(&self, dir: &StateDir) -> io::Result<()> {
        state_dir::replace(&dir.inventory(), &[&serde_json::to_vec(self)?])
            .map_err(|error| io::Error::new(error.kind(), format!("its inventory cannot be written: {error}")))
    }
}
