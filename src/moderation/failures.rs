//! What the jobs have failed at, kept where `status` finds it from any process.

use std::{fmt, io};

use serde::{Deserialize, Serialize};

use super::ModerationError;
use crate::net::url::RelayUrl;
use crate::store::state_dir::StateDir;
use crate::store::{JsonRecord, Record};
use crate::util::clock;
use crate::util::format::date;
use crate::util::text::safe;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Task {
    Purge,
    Publish(RelayUrl),
    #[serde(rename = "read_relay_key")]
    UseRelayKey,
    Notify,
    Prune,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FailedTask {
    pub task: Task,
    pub error: String,
    pub since: u64,
    /// Whether the task is held back on purpose.
    #[serde(default)]
    pub is_waiting: bool,
}

pub type Failures = Vec<FailedTask>;

impl JsonRecord for Failures {
    const RECORD: Record = Record::cache("moderation/failures.json");
}

impl FailedTask {
    pub fn all(dir: &StateDir) -> Failures {
        Failures::load(dir).unwrap_or_default()
    }
}

impl Task {
    pub fn note_success(&self, dir: &StateDir) -> io::Result<()> {
        if FailedTask::all(dir).iter().all(|failure| failure.task != *self) {
            return Ok(());
        }
        Failures::update(dir, |failures| failures.retain(|failure| failure.task != *self))
    }

    pub fn note_failure(&self, error: &ModerationError, dir: &StateDir) -> io::Result<()> {
        Failures::update(dir, |failures| {
            let earlier = failures.iter().position(|failure| failure.task == *self);
            let since = earlier.map_or_else(clock::now, |index| failures[index].since);
            let failure =
                FailedTask { task: self.clone(), error: error.to_string(), since, is_waiting: error.is_waiting() };
            if earlier.is_none_or(|index| failures[index].is_waiting != failure.is_waiting) {
                tracing::warn!("{failure}");
            }
            match earlier {
                Some(index) => failures[index] = failure,
                None => failures.push(failure),
            }
        })
    }
}

impl fmt::Display for FailedTask {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.task {
            Task::Purge => out.write_str("deleting events from strfry")?,
            Task::UseRelayKey => out.write_str("using the relay key")?,
            Task::Prune => out.write_str("deleting old events (keep_for)")?,
            Task::Notify => out.write_str("sending the staff a private message")?,
            Task::Publish(url) => write!(out, "sending the relay key's events to {url}")?,
        }
        match self.is_waiting {
            true => write!(out, " has been waiting since {}: {}", date(self.since), safe(&self.error)),
            false => {
                write!(out, " has failed since {}, and is being tried again: {}", date(self.since), safe(&self.error))
            }
        }
    }
}
