//! Telling a client of the gateway's own events in a negentropy exchange (NIP-77). Messages are in hex.
//!
//! A list of ids is a right answer to any message, and these events are few. So nothing needs to be read.

use crate::event::EventId;

const VERSION: &str = "61";
/// The bound of a range that reaches to the end: no date, and no part of an id.
const TO_THE_END: &str = "0000";
const SKIP: &str = "00";
const LIST_OF_IDS: &str = "02";

/// Seven bits to a byte, the highest first.
fn varint(mut number: usize) -> String {
    let mut hex = format!("{:02x}", number & 0x7f);
    while number > 0x7f {
        number >>= 7;
        hex.insert_str(0, &format!("{:02x}", number & 0x7f | 0x80));
    }
    hex
}

fn range_with(ids: &[EventId]) -> String {
    let listed = String::from_iter(ids.iter().map(EventId::to_string));
    format!("{TO_THE_END}{LIST_OF_IDS}{}{listed}", varint(ids.len()))
}

/// The answer of a relay that has just these events.
pub fn answer(ids: &[EventId]) -> String {
    format!("{VERSION}{}", range_with(ids))
}

/// Adds the ids to the upstream's answer, in a range past all of its own. The client then fetches them.
pub fn add_to(answer: &str, ids: &[EventId]) -> String {
    if answer.starts_with(VERSION) { format!("{answer}{TO_THE_END}{SKIP}{}", range_with(ids)) } else { answer.into() }
}

#[test]
fn numbers_are_written_as_the_protocol_has_them() {
    assert_eq!([0, 127, 128, 300, 16_384].map(varint), ["00", "7f", "8100", "822c", "818000"]);
}
