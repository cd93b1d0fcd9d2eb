//! What the merge notes about the events that it looks at.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::{PolicyEvent, Refusal, Stamp};
use crate::event::{EventId, Key};
use crate::policy::Policy;

#[derive(Debug, Default)]
pub struct Findings {
    pub refusals: BTreeMap<EventId, Refusal>,
    /// The events on whose content the result depends.
    pub read: BTreeSet<EventId>,
    /// For each author, the first archived event that the merge would have read.
    pub lacking: BTreeMap<Key, Stamp>,
}

impl Findings {
    pub fn read<'e>(&mut self, event: &'e PolicyEvent) -> Result<&'e Arc<Policy>, Refusal> {
        self.read.insert(event.stamp.id);
        if event.is_archived() {
            self.lacking.entry(event.author).or_insert(event.stamp);
        }
        event.document()
    }

    pub fn refuse(&mut self, event: &PolicyEvent, refusal: Refusal) {
        self.refusals.insert(event.stamp.id, refusal);
    }

    /// Runs `look` at the past, whose refusals say nothing about today.
    pub fn aside<T>(&mut self, look: impl FnOnce(&mut Self) -> T) -> T {
        let refusals = std::mem::take(&mut self.refusals);
        let seen = look(self);
        self.refusals = refusals;
        seen
    }
}
