//! Proof of work (NIP-13).

use crate::event::Event;

/// The id's leading zero bits, up to the target that was aimed at: luck does not count.
pub fn work(event: &Event<'_>) -> u64 {
    let id = event.id().0;
    let zeros =
        id.iter().position(|byte| *byte != 0).map_or(256, |at| at as u64 * 8 + u64::from(id[at].leading_zeros()));
    let targets = event
        .tags()
        .filter(|tag| tag.name() == "nonce")
        .map(|tag| tag.fields().nth(2).and_then(|target| target.parse().ok()));
    zeros.min(targets.min().flatten().unwrap_or(0))
}
