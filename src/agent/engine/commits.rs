//! Updates that came as writes, on their way to the leader's disk.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use serde_json::value::RawValue;

use crate::authority::Control;
use crate::cluster::protocol::ToLeader;
use crate::decide::{Reason, Verdict};

/// The leader must begin a write within this time. The rest of [`TIMEOUT`] is for the write.
pub const START_WITHIN: Duration = Duration::from_secs(2);
pub const TIMEOUT: Duration = Duration::from_secs(3);
const MAX_PENDING: usize = 64;

/// A verified event that came as a write.
pub struct Submission {
    pub event: Control,
    pub json: Box<RawValue>,
    pub made_at: Instant,
    /// [`START_WITHIN`] after that, in Unix milliseconds.
    pub not_after: u64,
}

impl Submission {
    pub fn commit(&self, ticket: u64) -> ToLeader {
        ToLeader::Commit { ticket, not_after: self.not_after, event: self.json.clone() }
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

/// By ticket.
#[derive(Default)]
pub struct Commits {
    /// Not yet answered by a leader.
    pub pending: BTreeMap<u64, Submission>,
    /// On disk, and waiting until they are in force here too.
    pub stored: Vec<(u64, Control)>,
}

impl Commits {
    /// Each wait blocks the relay's writer, so once the leader is known to be frozen, nobody waits.
    pub fn has_room(&self, now: Instant) -> bool {
        self.pending.len() < MAX_PENDING
            && self.pending.values().next().is_none_or(|oldest| now < oldest.made_at + TIMEOUT)
    }
}
