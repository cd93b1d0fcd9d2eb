//! The key under which an event is stored.

use std::ops::RangeInclusive;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::authority::{Slot, Stamp, kind};
use crate::event::{EventId, Key, digest};

/// Kind (2 bytes), author (32) and the hash of the slot's name (32).
const SLOT_BYTES: usize = 66;
/// A part's number takes the place of the hash's last two bytes, so that a slot's parts stand together.
const PART_AT: usize = SLOT_BYTES - 2;
/// Then `created_at` (8) and the inverted id (32), so that a slot's keys run from old to new.
const BYTES: usize = SLOT_BYTES + 40;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct StoreKey(pub(super) [u8; BYTES]);

impl StoreKey {
    pub fn new(slot: &Slot, stamp: Stamp) -> Self {
        let mut key = [0; BYTES];
        key[..2].copy_from_slice(&slot.kind.to_be_bytes());
        key[2..34].copy_from_slice(&slot.author.0);
        key[34..SLOT_BYTES].copy_from_slice(&digest(slot.name.as_bytes()));
        if slot.has_parts() {
            key[PART_AT..SLOT_BYTES].copy_from_slice(&slot.part.unwrap_or(0).to_be_bytes());
        }
        key[SLOT_BYTES..SLOT_BYTES + 8].copy_from_slice(&stamp.created_at.to_be_bytes());
        key[SLOT_BYTES + 8..].copy_from_slice(&stamp.id.0.map(|byte| !byte));
        Self(key)
    }

    pub fn kind(&self) -> u16 {
        u16::from_be_bytes([self.0[0], self.0[1]])
    }

    pub fn author(&self) -> Key {
        Key(std::array::from_fn(|index| self.0[2 + index]))
    }

    pub fn part(&self) -> Option<u16> {
        kind::has_parts(self.kind()).then(|| u16::from_be_bytes([self.0[PART_AT], self.0[PART_AT + 1]]))
    }

    pub(super) fn is_in_slot_of(&self, other: &Self) -> bool {
        self.0[..SLOT_BYTES] == other.0[..SLOT_BYTES]
    }

    /// The keys of the same kind and author.
    pub(super) fn all_by_author(&self) -> RangeInclusive<Self> {
        let filled = |byte| Self(std::array::from_fn(|index| if index < 34 { self.0[index] } else { byte }));
        filled(0)..=filled(0xff)
    }

    pub fn stamp(&self) -> Stamp {
        let created_at = u64::from_be_bytes(std::array::from_fn(|index| self.0[SLOT_BYTES + index]));
        Stamp { created_at, id: EventId(std::array::from_fn(|index| !self.0[SLOT_BYTES + 8 + index])) }
    }

    pub(super) fn all_of(slot: &Slot) -> RangeInclusive<Self> {
        Self::new(slot, Stamp::OLDEST)..=Self::new(slot.parts().end(), Stamp::NEWEST)
    }
}

impl Serialize for StoreKey {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&faster_hex::hex_string(&self.0))
    }
}

impl<'de> Deserialize<'de> for StoreKey {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        faster_hex::hex_decode_array(String::deserialize(deserializer)?.as_bytes()).map(Self).map_err(D::Error::custom)
    }
}
