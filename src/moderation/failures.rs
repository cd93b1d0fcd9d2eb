//! What the background work has failed at, kept where `status` finds it from any process.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Moderation, ModerationError};
use crate::net::url::RelayUrl;
use crate::store::JsonFile;
use crate::store::state_dir::StateDir;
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

fn file(dir: &StateDir) -> JsonFile<Vec<FailedTask>> {
    JsonFile::new(dir, "failures.json")
}

impl FailedTask {
    pub fn all(dir: &StateDir) -> Vec<Self> {
        file(dir).read().unwrap_or_default()
    }
}

impl Moderation {
    pub fn note_success(&self, task: &Task) {
        self.change_failures(|failures| failures.retain(|failure| failure.task != *task));
    }

    pub fn note_failure(&self, task: Task, error: &ModerationError) {
        self.change_failures(|failures| {
            let earlier = failures.extract_if(.., |failure| failure.task == task).next();
            let since = earlier.as_ref().map_or_else(clock::now, |earlier| earlier.since);
            let failure = FailedTask { task, error: error.to_string(), since, is_waiting: error.is_waiting() };
            if earlier.is_none_or(|earlier| earlier.is_waiting != failure.is_waiting) {
                tracing::warn!("{failure}");
            }
            failures.push(failure);
        });
    }

    pub(super) fn change_failures(&self, change: impl FnOnce(&mut Vec<FailedTask>)) {
        if let Err(error) = file(&self.dir).update(change) {
            tracing::warn!("cannot record how moderation is doing: {error}");
        }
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
