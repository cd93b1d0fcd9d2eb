//! A line of JSON for each decision, written by a thread that no decision waits for.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::Duration;

use crossbeam_queue::ArrayQueue;
use parking_lot::Mutex;
use serde::Serialize;

use super::activity::FrontEnd;
use super::counters::Counters;
use crate::decide::WhyInTier;
use crate::decide::{Action, Cause, Request, Verdict};
use crate::event::{Event, EventId, Key};
use crate::policy::TierName;
use crate::telemetry::metric::Metric;
use crate::util::threads::supervise;

const QUEUED: usize = 1 << 15;
const PAUSE: Duration = Duration::from_millis(100);

/// No message either, since one may quote a tag or a script.
#[derive(Serialize)]
struct LoggedDecision {
    at: u64,
    front_end: &'static str,
    id: Option<EventId>,
    author: Option<Key>,
    kind: Option<u16>,
    action: Action,
    reason: &'static str,
    #[serde(serialize_with = "path")]
    field: Option<Cause>,
    #[serde(skip_serializing_if = "Option::is_none")]
    tier: Option<TierName>,
    #[serde(skip_serializing_if = "Option::is_none")]
    why_in_tier: Option<WhyInTier>,
}

fn path<S: serde::Serializer>(cause: &Option<Cause>, serializer: S) -> Result<S::Ok, S::Error> {
    cause.as_ref().map(Cause::path).serialize(serializer)
}

pub struct DecisionLog {
    path: PathBuf,
    queue: ArrayQueue<LoggedDecision>,
    counters: Arc<Counters>,
    /// Held while writing. It says whether the last write failed.
    is_failing: Mutex<bool>,
}

impl DecisionLog {
    pub fn start(path: &Path, counters: &Arc<Counters>) -> io::Result<Arc<Self>> {
        let log = Arc::new(Self {
            path: path.to_owned(),
            queue: ArrayQueue::new(QUEUED),
            counters: Arc::clone(counters),
            is_failing: Mutex::new(false),
        });
        let weak: Weak<Self> = Arc::downgrade(&log);
        supervise("decision log", move || {
            while weak.upgrade().inspect(|log| log.flush()).is_some() {
                std::thread::sleep(PAUSE);
            }
        })?;
        Ok(log)
    }

    /// There is no `request` if it could not be read.
    pub fn record(&self, front_end: FrontEnd, request: Option<&Request<'_>>, verdict: &Verdict) {
        let event = request.map(|request| &request.event);
        let entry = LoggedDecision {
            at: request.map_or_else(crate::util::clock::now, |request| request.received_at),
            front_end: front_end.name(),
            id: event.map(Event::id),
            author: event.map(Event::author),
            kind: event.map(Event::kind),
            action: verdict.action,
            reason: verdict.reason(),
            field: verdict.cause,
            tier: verdict.tier.map(|tier| tier.name),
            why_in_tier: verdict.tier.map(|tier| tier.why),
        };
        if self.queue.push(entry).is_err() {
            self.dropped(1);
        }
    }

    fn dropped(&self, entries: u64) {
        self.counters.add(Metric::DecisionLogDropped, entries);
    }

    /// Opens the file for each batch, so that it can be rotated, and appends whole lines in one
    /// write, so that several replicas can share it.
    pub fn flush(&self) {
        let mut is_failing = self.is_failing.lock();
        let lines =
            std::iter::from_fn(|| self.queue.pop()).take(QUEUED).filter_map(|entry| serde_json::to_string(&entry).ok());
        let lines: Vec<String> = lines.map(|line| line + "\n").collect();
        if lines.is_empty() {
            return;
        }
        let written = OpenOptions::new().append(true).create(true).open(&self.path).and_then(|mut file| {
            let start = if *is_failing && ends_mid_line(&self.path) { "\n" } else { "" };
            file.write_all((start.to_owned() + &lines.concat()).as_bytes())
        });
        if let Err(error) = &written {
            self.dropped(lines.len() as u64);
            if !*is_failing {
                tracing::error!("cannot write the decision log {:?}: {error}", self.path);
            }
        }
        *is_failing = written.is_err();
    }
}

/// As a write that ran out of room leaves it.
fn ends_mid_line(path: &Path) -> bool {
    let last = || {
        let end = path.metadata().ok()?.len().checked_sub(1)?;
        let mut byte = [0];
        File::open(path).ok()?.read_exact_at(&mut byte, end).ok().map(|()| byte)
    };
    last().is_some_and(|byte| byte != *b"\n")
}
