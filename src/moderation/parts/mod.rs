//! Events that are split into parts: where a new entry goes, and signing a part.
//!
//! Two versions of one part can come about side by side: after a restore, or on two machines with one key. Relays keep
//! only the newer, so the relay key merges them, and never sends a version over one that it has not merged.

mod kept;
#[cfg(test)]
mod tests;
mod version;

use nostr_sdk::Keys;
use nostr_sdk::secp256k1::rand;

pub use self::kept::KeptVersions;
pub use self::version::{Entries, Version};
use super::ModerationError;
use crate::authority::{Slot, Stamp};
use crate::limits;
use crate::state::PolicyState;

/// A part takes new entries up to this size, so that two full versions of it can still be merged into one event.
const FULL_BYTES: usize = limits::PART_BYTES * 7 / 16;
/// Each version is dated a second after the last, so a burst moves on to another part before it is dated too far ahead.
const AHEAD_SECONDS: u64 = 300;

/// A part as it is held.
pub struct Held {
    pub part: u16,
    pub stamp: Stamp,
    pub bytes: usize,
}

/// The part for a new entry. An unused one is picked at random, so that it seldom has to be merged with one
/// that only the relays have.
pub fn with_room(held: &[Held], now: u64) -> Result<u16, ModerationError> {
    let has_room = |part: &&Held| part.bytes < FULL_BYTES && part.stamp.created_at < now + AHEAD_SECONDS;
    let start = rand::random::<u16>() % limits::PARTS;
    let mut numbers = (0..limits::PARTS).map(|step| (start + step) % limits::PARTS);
    let unused = || numbers.find(|number| held.iter().all(|part| part.part != *number));
    held.iter().find(has_room).map(|part| part.part).or_else(unused).ok_or(ModerationError::Full)
}

/// The version of a part that this process holds.
pub fn current(state: &PolicyState, slot: &Slot) -> Option<Version> {
    Version::read(state.ledger.part(slot)?)
}

/// The JSON of the next version of a part, which has each of `steps` as its entries in turn. `None` if that changes nothing.
pub fn sign(
    state: &PolicyState,
    keys: &Keys,
    slot: &Slot,
    steps: impl IntoIterator<Item = Entries>,
    now: u64,
) -> Result<Option<String>, ModerationError> {
    let current = current(state, slot).unwrap_or_else(|| Version::empty(slot.clone()));
    let next = steps.into_iter().fold(current.clone(), |version, entries| version.followed_by(entries, now));
    (!next.says_the_same_as(&current)).then(|| next.sign(keys, now)).transpose()
}
