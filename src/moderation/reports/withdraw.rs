//! A report leaves the queue when its author deletes it (NIP-09) or vanishes (NIP-62).

use super::{Queue, QueueChange, Report};
use crate::decide::{Request, Source};
use crate::event::{EventId, Key, REPORT};
use crate::moderation::{Moderation, ModerationError};
use crate::store::JsonRecord;

/// The most ids that are read from one deletion.
const MAX_IDS: usize = 2000;

/// An author's request to delete these events of theirs.
pub struct Withdrawal {
    author: Key,
    ids: Vec<EventId>,
}

impl Withdrawal {
    fn covers(&self, report: &Report) -> bool {
        report.reporter == self.author && self.ids.contains(&report.id)
    }
}

impl Moderation {
    /// For an accepted event of kind 5. It does not wait.
    pub fn take_deletion(&self, request: &Request<'_>) {
        let event = &request.event;
        let mut kinds = event.tag_values("k").peekable();
        let may_name_a_report = kinds.peek().is_none() || kinds.any(|kind| kind.parse() == Ok(REPORT));
        if may_name_a_report && (request.source == Source::Client || event.verify().is_ok()) {
            let ids = event.tag_values("e").filter_map(|hex| EventId::from_hex(&hex)).take(MAX_IDS).collect();
            self.send_if_there_is_room(QueueChange::Withdraw(Withdrawal { author: event.author(), ids }));
        }
    }

    /// Takes out what these deletions name, and the reports of everyone who has vanished.
    pub fn withdraw_reports(&self, deletions: &[Withdrawal]) -> Result<(), ModerationError> {
        let is_withdrawn = |report: &Report| {
            self.vanished.covers_report(report) || deletions.iter().any(|deletion| deletion.covers(report))
        };
        if Queue::read(&self.dir)?.has_any(is_withdrawn) {
            Queue::update(&self.dir, |queue| queue.dismiss(is_withdrawn))?;
        }
        Ok(())
    }
}
