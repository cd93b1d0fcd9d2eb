//! Events that are split into parts: where a new entry goes, and signing a part.

use nostr_sdk::secp256k1::rand;
use nostr_sdk::{EventBuilder, JsonUtil, Keys, Tag};

use super::ModerationError;
use crate::authority::{Slot, Stamp};
use crate::limits;

/// A part takes new entries up to this size. Half of what relays take leaves room for reasons that grow.
const FULL_BYTES: usize = limits::PART_BYTES / 2;
/// Each version is dated a second after the last, so a burst moves on to another part before it is dated too far ahead.
const AHEAD_SECONDS: u64 = 300;

/// A part as it is held.
pub struct Held {
    pub part: u16,
    pub stamp: Stamp,
    pub bytes: usize,
}

/// The part for a new entry. An unused one is picked at random, so that it is unlikely to replace one that only
/// the relays have.
pub fn with_room(held: &[Held], now: u64) -> Result<u16, ModerationError> {
    let has_room = |part: &&Held| part.bytes < FULL_BYTES && part.stamp.created_at < now + AHEAD_SECONDS;
    let start = rand::random::<u16>() % limits::PARTS;
    let mut numbers = (0..limits::PARTS).map(|step| (start + step) % limits::PARTS);
    let unused = || numbers.find(|number| held.iter().all(|part| part.part != *number));
    held.iter().find(has_room).map(|part| part.part).or_else(unused).ok_or(ModerationError::Full)
}

/// The JSON of the event that takes the place of `replaced` in `slot`.
pub fn sign(
    keys: &Keys,
    slot: &Slot,
    replaced: Option<Stamp>,
    event: EventBuilder,
    now: u64,
) -> Result<String, ModerationError> {
    let created_at = replaced.map_or(now, |old| now.max(old.created_at.saturating_add(1)));
    if created_at > now + limits::FUTURE_SECONDS {
        return Err(ModerationError::TooFast);
    }
    let event = event.tag(Tag::identifier(slot.identifier())).custom_created_at(created_at.into());
    let json = event.sign_with_keys(keys).map_err(std::io::Error::other)?.as_json();
    if json.len() > limits::PART_BYTES { Err(ModerationError::Full) } else { Ok(json) }
}
