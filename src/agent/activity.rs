//! What a copy has decided lately. Deciding only counts; the engine reports to the leader.

use std::collections::{BTreeMap, VecDeque};

use crossbeam_queue::ArrayQueue;
use serde::{Deserialize, Serialize};

use crate::decide::{Request, Verdict};
use crate::event::{EventId, Key};

/// Refusals remembered, of writes and likewise of updates.
const REFUSALS: usize = 20;

/// A refused event. Nothing of its content is kept.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Refused {
    pub at: u64,
    pub id: EventId,
    pub author: Key,
    pub kind: u16,
    pub is_update: bool,
    pub message: String,
}

/// What has happened since a copy's last report.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Report {
    pub refusals: Vec<Refused>,
}

impl Report {
    pub fn is_empty(&self) -> bool {
        self.refusals.is_empty()
    }
}

pub struct Activity {
    /// Apart, so that spam cannot push an admin's refused update out.
    refused_writes: ArrayQueue<Refused>,
    refused_updates: ArrayQueue<Refused>,
}

impl Default for Activity {
    fn default() -> Self {
        Self { refused_writes: ArrayQueue::new(REFUSALS), refused_updates: ArrayQueue::new(REFUSALS) }
    }
}

impl Activity {
    /// Under a flood this keeps a sample, and costs the rest one comparison.
    #[inline]
    pub fn refused(&self, request: &Request<'_>, verdict: &Verdict, is_update: bool) {
        let queue = if is_update { &self.refused_updates } else { &self.refused_writes };
        if !queue.is_full() {
            let event = &request.event;
            let (id, author, kind) = (event.id(), event.author(), event.kind());
            drop(queue.push(Refused {
                at: request.received_at,
                id,
                author,
                kind,
                is_update,
                message: verdict.explanation(),
            }));
        }
    }

    pub fn take_report(&self) -> Report {
        let drain = |queue: &ArrayQueue<Refused>| std::iter::from_fn(|| queue.pop()).take(REFUSALS).collect::<Vec<_>>();
        Report { refusals: [drain(&self.refused_updates), drain(&self.refused_writes)].concat() }
    }
}

/// Every copy's reports, as the leader keeps them.
#[derive(Default)]
pub struct Totals {
    refusals: BTreeMap<bool, VecDeque<Refused>>,
}

impl Totals {
    pub fn add(&mut self, report: Report) {
        for refused in report.refusals {
            let recent = self.refusals.entry(refused.is_update).or_default();
            recent.push_front(refused);
            recent.truncate(REFUSALS);
        }
    }

    /// Refusals come newest first.
    pub fn report(&self) -> Report {
        let mut refusals: Vec<Refused> = self.refusals.values().flatten().cloned().collect();
        refusals.sort_by_key(|refused| std::cmp::Reverse(refused.at));
        Report { refusals }
    }
}
