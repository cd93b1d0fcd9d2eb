//! The stored events that can ban someone, listed outside the store so that a loss can be measured.
//!
//! Follow lists are left out: they only grant, and a web of trust has too many.

use std::collections::BTreeSet;
use std::io;

use serde::{Deserialize, Serialize};

use super::state_dir::StateDir;
use super::{JsonRecord, Record, StoreKey};
use crate::authority::{Slot, kind};

#[derive(Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Inventory(BTreeSet<StoreKey>);

impl JsonRecord for Inventory {
    const RECORD: Record = Record::cache("inventory");
}

impl Inventory {
    pub fn takes(key: &StoreKey) -> bool {
        !matches!(key.kind(), kind::FOLLOWS | kind::RELAYS)
    }

    pub fn of(keys: impl IntoIterator<Item = StoreKey>) -> Self {
        Self(keys.into_iter().filter(Self::takes).collect())
    }

    pub fn merged(self, other: Self) -> Self {
        Self(&self.0 | &other.0)
    }

    /// How many of these are not in `other`.
    pub fn count_beyond(&self, other: &Self) -> usize {
        self.0.difference(&other.0).count()
    }

    pub fn of_slot(&self, slot: &Slot) -> impl Iterator<Item = &StoreKey> + use<'_> {
        self.0.range(StoreKey::all_of(slot))
    }

    pub fn policies(&self) -> impl Iterator<Item = &StoreKey> {
        self.0.iter().filter(|key| key.kind() == kind::POLICY)
    }

    pub fn write(&self, dir: &StateDir) -> io::Result<()> {
        self.save(dir)
            .map_err(|error| io::Error::new(error.kind(), format!("its inventory cannot be written: {error}")))
    }
}
