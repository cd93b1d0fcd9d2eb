//! What a replica has decided lately. Deciding only counts; the engine reports to the leader.

use std::array::from_fn;
use std::cell::Cell;
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use crossbeam_queue::ArrayQueue;
use serde::{Deserialize, Serialize};

use super::counters::{Counters, Histogram};
use super::metric::Metric;
use super::recent::{Sample, Sampler};
use super::series::{Counts, Series};
use super::tier_counts::TierCounts;
use crate::decide::Snapshot;
use crate::decide::{Action, Reason, Request, Verdict};
use crate::event::{EventId, Key};
use crate::policy::TierName;
use crate::util::named::named_enum;

/// Refusals remembered, of writes and likewise of updates.
const REFUSALS: usize = 20;
const TIMED_ONE_IN: u32 = 16;
const MAX_SERIES: usize = 2000;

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

/// What has happened since a replica's last report.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Report {
    pub refusals: Vec<Refused>,
    pub counts: Counts,
    /// Present levels, which replace those of the last report.
    pub gauges: Counts,
    /// `None` unless a console wants them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub samples: Option<Vec<Sample>>,
}

impl Report {
    pub fn is_empty(&self) -> bool {
        self.refusals.is_empty()
            && self.counts.is_empty()
            && self.gauges.is_empty()
            && self.samples.iter().all(Vec::is_empty)
    }
}

named_enum! {
    /// Which way a write came.
    pub enum FrontEnd {
        Strfry = "strfry",
        Grpc = "grpc",
        Gateway = "gateway",
        Library = "library",
        JoinPage = "join_page",
    }
}

named_enum! {
    /// An [`Action`] as the metrics name it.
    pub enum ActionLabel {
        Accept = "accept",
        Reject = "reject",
        ShadowReject = "shadow_reject",
    }
}

impl From<Action> for ActionLabel {
    #[inline]
    fn from(action: Action) -> Self {
        match action {
            Action::Accept => Self::Accept,
            Action::Reject => Self::Reject,
            Action::ShadowReject => Self::ShadowReject,
        }
    }
}

/// In the order in which [`Activity`] counts them.
fn decisions() -> impl Iterator<Item = (FrontEnd, ActionLabel, Reason)> {
    let pairs = FrontEnd::ALL.into_iter().flat_map(|front_end| ActionLabel::ALL.map(|action| (front_end, action)));
    pairs.flat_map(|(front_end, action)| Reason::ALL.map(|reason| (front_end, action, reason)))
}

fn series_of((front_end, action, reason): (FrontEnd, ActionLabel, Reason)) -> Series {
    Metric::Decisions.with(&[("front_end", front_end.name()), ("action", action.name()), ("reason", reason.name())])
}

pub struct Activity {
    /// By front end, action and reason.
    decisions: [[[AtomicU64; Reason::ALL.len()]; ActionLabel::ALL.len()]; FrontEnd::ALL.len()],
    tiers: TierCounts,
    latency: Histogram,
    pub counters: Arc<Counters>,
    pub sampler: Sampler,
    /// Apart, so that spam cannot push an admin's refused update out.
    refused_writes: ArrayQueue<Refused>,
    refused_updates: ArrayQueue<Refused>,
}

impl Default for Activity {
    fn default() -> Self {
        Self {
            decisions: from_fn(|_| from_fn(|_| from_fn(|_| AtomicU64::new(0)))),
            tiers: TierCounts::default(),
            latency: Histogram::default(),
            counters: Arc::default(),
            sampler: Sampler::default(),
            refused_writes: ArrayQueue::new(REFUSALS),
            refused_updates: ArrayQueue::new(REFUSALS),
        }
    }
}

impl Activity {
    /// Starts timing one decision in [`TIMED_ONE_IN`], as the clock costs as much as deciding does.
    #[inline]
    pub fn stopwatch(&self) -> Option<Instant> {
        thread_local!(static DECISIONS: Cell<u32> = const { Cell::new(0) });
        (DECISIONS.replace((DECISIONS.get() + 1) % TIMED_ONE_IN) == 0).then(Instant::now)
    }

    #[inline]
    pub fn count(&self, front_end: FrontEnd, verdict: &Verdict, began: Option<Instant>) {
        self.decisions[front_end as usize][ActionLabel::from(verdict.action) as usize][verdict.reason as usize]
            .fetch_add(1, Ordering::Relaxed);
        if let Some(tier) = verdict.tier {
            self.tiers.count(tier, verdict.action.into(), verdict.reason);
        }
        if let Some(began) = began {
            self.latency.observe(began.elapsed());
        }
    }

    /// The names of the tiers that come into force.
    pub fn set_tiers(&self, names: Vec<TierName>) {
        for (series, count) in self.tiers.set_names(names) {
            self.counters.add(series, count);
        }
    }

    /// Under a flood this keeps a sample, and costs the rest one comparison.
    #[inline]
    pub fn refused(&self, request: &Request<'_>, verdict: &Verdict, snapshot: &Snapshot, is_update: bool) {
        let queue = if is_update { &self.refused_updates } else { &self.refused_writes };
        if !queue.is_full() {
            let event = &request.event;
            let id = event.id();
            let author = event.author();
            let kind = event.kind();
            drop(queue.push(Refused {
                at: request.received_at,
                id,
                author,
                kind,
                is_update,
                message: snapshot.refusal_for_staff(event, verdict),
            }));
        }
    }

    pub fn take_report(&self) -> Report {
        let drain = |queue: &ArrayQueue<Refused>| std::iter::from_fn(|| queue.pop()).take(REFUSALS).collect::<Vec<_>>();
        let mut counts = self.counters.take();
        let dropped_lines = super::log::take_dropped();
        if dropped_lines > 0 {
            counts.insert(Metric::LogDropped.into(), dropped_lines);
        }
        for (series, count) in self.tiers.take() {
            *counts.entry(series).or_default() += count;
        }
        counts.extend(self.latency.take(Metric::DecisionTime));
        for (cell, count) in decisions().zip(self.decisions.as_flattened().as_flattened()) {
            if count.load(Ordering::Relaxed) > 0 {
                counts.insert(series_of(cell), count.swap(0, Ordering::Relaxed));
            }
        }
        Report {
            refusals: [drain(&self.refused_updates), drain(&self.refused_writes)].concat(),
            counts,
            gauges: self.counters.gauges(),
            samples: self.sampler.take(),
        }
    }
}

/// Every replica's reports, as the leader keeps them.
#[derive(Default)]
pub struct Totals {
    refusals: BTreeMap<bool, VecDeque<Refused>>,
    counts: Counts,
}

impl Totals {
    pub fn add(&mut self, report: Report) {
        for (series, count) in report.counts {
            if self.counts.len() < MAX_SERIES || self.counts.contains_key(&series) {
                let total = self.counts.entry(series).or_default();
                *total = total.saturating_add(count);
            }
        }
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
        Report { refusals, counts: self.counts.clone(), ..Report::default() }
    }
}
