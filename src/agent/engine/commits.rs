//! Inline updates on their way to the leader's disk.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use crossbeam_channel::Sender;
use serde_json::value::RawValue;

use crate::authority::Control;
use crate::cluster::protocol::{Outbox, ToLeader};
use crate::decide::{Reason, Verdict};
use crate::util::clock;

/// The leader must begin a write within this time. The rest of [`TIMEOUT`] is for the write.
const START_WITHIN: Duration = Duration::from_secs(2);
pub const TIMEOUT: Duration = Duration::from_secs(3);
const MAX_PENDING: usize = 64;

/// A verified event that came as a write.
pub struct Submission {
    pub event: Control,
    pub json: Box<RawValue>,
    pub made_at: Instant,
    pub reply: Sender<Verdict>,
}

impl Submission {
    pub fn answer(self, verdict: Verdict) {
        drop(self.reply.try_send(verdict));
    }

    fn commit(&self, ticket: u64) -> ToLeader {
        let not_after = (clock::since_epoch() + START_WITHIN).saturating_sub(self.made_at.elapsed());
        ToLeader::Commit { ticket, not_after: not_after.as_millis() as u64, event: self.json.clone() }
    }
}

pub fn unsaved(why: &str) -> Verdict {
    Verdict::reject(
        Reason::Unavailable,
        format!("the update could not be saved ({why}); try again, or tell the operator"),
    )
}

pub fn unanswered() -> Verdict {
    unsaved("the process that holds the store is not answering")
}

#[derive(Default)]
pub struct Commits {
    pending: BTreeMap<u64, Submission>,
    tickets: u64,
}

impl Commits {
    pub fn submit(&mut self, submission: Submission, leader: Option<&Outbox<ToLeader>>) {
        // Each wait blocks the relay's writer, so once the leader is known to be frozen, nobody waits.
        let is_stalled = self.pending.values().next().is_some_and(|oldest| oldest.made_at.elapsed() >= TIMEOUT);
        if is_stalled || self.pending.len() >= MAX_PENDING {
            return submission.answer(unanswered());
        }
        self.tickets += 1;
        leader.iter().for_each(|leader| leader.send(submission.commit(self.tickets)));
        self.pending.insert(self.tickets, submission);
    }

    /// Hands a new leader what the old one left unanswered.
    pub fn resend(&self, leader: &Outbox<ToLeader>) {
        self.pending.iter().for_each(|(ticket, submission)| leader.send(submission.commit(*ticket)));
    }

    pub fn take(&mut self, ticket: u64) -> Option<Submission> {
        self.pending.remove(&ticket)
    }

    pub fn fail_all(&mut self, why: &str) {
        std::mem::take(&mut self.pending).into_values().for_each(|submission| submission.answer(unsaved(why)));
    }
}
