//! Retention: deleting from strfry the events that are older than their `keep_for`.
//!
//! Nothing here can be undone, so an event goes only if it is due under every set of terms that may still apply to it.
//! For that, a local record remembers the earlier terms, and who has been in which tier.

mod judge;
mod pass;
mod record;
mod source;
mod standings;
mod terms;
#[cfg(test)]
mod tests;
mod usage;
mod waits;
pub mod worker;

use std::time::Duration;

use serde::Serialize;

pub use self::judge::{Candidate, Judge};
pub use self::pass::{Pass, Progress};
pub use self::record::{PassRecord, Record, add_backup, note_restored, note_seeded};
pub use self::source::Source;
pub use self::terms::{START_AFTER, Terms};
pub use self::usage::{Amount, Row, Usage};
pub use self::waits::Wait;
use super::LoadedState;
use crate::util::format::{age, bytes, count, date, day, duration};

const DAY: u64 = 86_400;

/// How retention stands, for a policy that asks for it.
#[derive(Serialize)]
pub struct RetentionStatus {
    pub is_on: bool,
    /// `--min-retention`.
    pub min_seconds: Option<u64>,
    /// When the newest `keep_for` starts, if it has not yet.
    pub starts_at: Option<u64>,
    pub waits_for: Option<Wait>,
    /// Older events are kept, since their authors' active days are not known.
    pub days_known_from: Option<u64>,
    pub last_pass: Option<PassRecord>,
}

impl RetentionStatus {
    pub fn of(loaded: &LoadedState) -> Option<Self> {
        let is_asked_for = loaded.has_store && loaded.state.authority.base.policy.asks_for_retention();
        Self::with(loaded, &is_asked_for.then(|| Judge::without_saving(loaded).ok())??)
    }

    pub fn with(loaded: &LoadedState, judge: &Judge) -> Option<Self> {
        let settings = &loaded.state.settings;
        loaded.state.authority.base.policy.asks_for_retention().then_some(())?;
        Some(Self {
            is_on: settings.min_retention.is_some() && settings.strfry_command.is_some(),
            min_seconds: settings.min_retention.map(|time| time.as_secs()),
            starts_at: judge.starts_at(),
            waits_for: Wait::of(loaded, judge),
            days_known_from: judge.days_known_from(),
            last_pass: judge.record.pass_of(settings).cloned(),
        })
    }

    /// Why less is deleted than the policy asks for.
    pub fn caveats(&self) -> Vec<String> {
        let off = "the policy asks for retention, but nothing is deleted until the operator sets --min-retention";
        let unseeded = |from| {
            format!(
                "events from before {} are kept until `charter seed` has counted their authors' active days",
                day(from)
            )
        };
        let caveats = [
            self.min_seconds.is_none().then(|| off.to_owned()),
            self.waits_for.as_ref().map(|wait| format!("no pass can run, as {wait}")),
            self.starts_at.map(|at| format!("a new or shorter keep_for starts at {}", date(at))),
            self.days_known_from.filter(|_| self.waits_for != Some(Wait::MissingDays)).map(unseeded),
        ];
        caveats.into_iter().flatten().collect()
    }

    /// In words, a sentence to a line.
    pub fn lines(&self) -> Vec<String> {
        let state = self.min_seconds.map(|seconds| match self.is_on {
            true => format!(
                "a pass runs once a day, and deletes nothing younger than {}",
                duration(Duration::from_secs(seconds))
            ),
            false => "without --strfry-command no pass runs, and `charter prune` prints what to delete".into(),
        });
        let last_pass = self.last_pass.as_ref().and_then(|pass| {
            let Amount { events, bytes: size } = pass.deleted;
            Some(format!(
                "the last pass, {}, deleted {} ({})",
                age(pass.finished_at?),
                count(events, "event"),
                bytes(size)
            ))
        });
        state.into_iter().chain(self.caveats()).chain(last_pass).collect()
    }
}
