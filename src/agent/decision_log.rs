//! A line of JSON for each decision, written by a thread that no decision waits for.

use std::fs::OpenOptions;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::Duration;

use crossbeam_queue::ArrayQueue;
use parking_lot::Mutex;
use serde::Serialize;

use super::FrontEnd;
use super::background::supervise;
use crate::counters::Counters;
use crate::decide::{Action, Cause, Request, Verdict};
use crate::event::{EventId, Key};

const QUEUED: usize = 1 << 15;
const PAUSE: Duration = Duration::from_millis(100);

/// No message either, since one may quote a tag or a script.
#[derive(Serialize)]
struct Entry {
    at: u64,
    front_end: &'static str,
    id: EventId,
    author: Key,
    kind: u16,
    action: Action,
    reason: &'static str,
    #[serde(serialize_with = "path")]
    field: Option<Cause>,
}

fn path<S: serde::Serializer>(cause: &Option<Cause>, serializer: S) -> Result<S::Ok, S::Error> {
    cause.as_ref().map(Cause::path).serialize(serializer)
}

pub struct DecisionLog {
    path: PathBuf,
    queue: ArrayQueue<Entry>,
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

    pub fn record(&self, front_end: FrontEnd, request: &Request<'_>, verdict: &Verdict) {
        let (event, at, front_end) = (&request.event, request.received_at, front_end.name());
        let (action, reason, field) = (verdict.action, verdict.reason(), verdict.cause);
        if self
            .queue
            .push(Entry {
                at,
                front_end,
                id: event.id(),
                author: event.author(),
                kind: event.kind(),
                action,
                reason,
                field,
            })
            .is_err()
        {
            self.dropped(1);
        }
    }

    fn dropped(&self, entries: u64) {
        self.counters.add("charter_decision_log_dropped_total", entries);
    }

    /// Opens the file for each batch, so that it can be rotated, and appends whole lines in one
    /// write, so that several copies can share it.
    pub fn flush(&self) {
        let mut is_failing = self.is_failing.lock();
        let lines =
            std::iter::from_fn(|| self.queue.pop()).take(QUEUED).filter_map(|entry| serde_json::to_string(&entry).ok());
        let lines: Vec<String> = lines.map(|line| line + "\n").collect();
        if lines.is_empty() {
            return;
        }
        let written = OpenOptions::new()
            .append(true)
            .create(true)
            .open(&self.path)
            .and_then(|mut file| file.write_all(lines.concat().as_bytes()));
        if let Err(error) = &written {
            self.dropped(lines.len() as u64);
            if !*is_failing {
                tracing::error!("cannot write the decision log {:?}: {error}", self.path);
            }
        }
        *is_failing = written.is_err();
    }
}
