//! Which events a remembered text names in its tags.
//!
//! Someone who sees a note elsewhere can answer it here with a copy, before the note itself arrives. That copy must not
//! shut the note out as a duplicate.

use super::table::ExpiringTable;
use crate::event::{Event, EventId};

/// Of each event's tags, this many are remembered.
pub const MAX_NAMED: usize = 256;
/// A copy comes only moments before its original.
const KEPT_SECONDS: u64 = 3_600;

#[derive(Default)]
pub struct NamedEvents(ExpiringTable<()>);

impl NamedEvents {
    /// `copy` is the caller's own name for the event.
    pub fn add(&mut self, copy: u64, event: &Event<'_>, now: u64) {
        for named in event.named_events().take(MAX_NAMED) {
            self.0.insert(self.0.fingerprint((copy, named)), now.saturating_add(KEPT_SECONDS), (), now);
        }
    }

    pub fn has(&self, copy: u64, named: EventId) -> bool {
        self.0.get(self.0.fingerprint((copy, named))).is_some()
    }
}
