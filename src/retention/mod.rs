//! Retention: deleting from strfry the events that are older than their `keep_for`.
//!
//! Nothing here can be undone, so an event goes only if it is due under every set of terms that may still apply to it.
//! For that, a local history remembers the earlier terms, and who has been in which tier.

mod history;
mod judge;
mod pass;
mod source;
mod standings;
mod stored_days;
mod terms;
#[cfg(test)]
mod tests;
mod usage;
mod waits;

use std::time::Duration;

use serde::Serialize;

pub use self::history::{Passes, RetentionHistory};
pub use self::judge::{Candidate, Judge};
pub use self::pass::{LoadState, Pass, PassProgress};
pub use self::source::RelayEvents;
pub use self::standings::Standings;
pub use self::terms::{RetentionTerms, START_AFTER};
pub use self::usage::{Amount, Usage, UsageRow};
pub use self::waits::{Wait, lists_behind_tiers};
use crate::moderation::ModerationError;
use crate::util::format::{age, bytes, count, date, duration};

#[derive(Debug, thiserror::Error)]
pub enum RetentionError {
    #[error("nothing is deleted until the operator sets --min-retention; --dry-run shows what would go")]
    Off,
    #[error("nothing is deleted now, as {0}")]
    Waits(Wait),
    #[error(transparent)]
    Failed(#[from] ModerationError),
}

impl RetentionError {
    pub fn unloaded(error: impl ToString) -> Self {
        ModerationError::Unavailable(error.to_string()).into()
    }
}

/// How retention stands, for a policy that asks for it.
#[derive(Serialize)]
pub struct RetentionStatus {
    pub is_on: bool,
    /// `--min-retention`.
    pub min_seconds: Option<u64>,
    /// When the newest `keep_for` starts, if it has not yet.
    pub starts_at: Option<u64>,
    pub waits_for: Option<Wait>,
    /// Always `None`, since a pass counts the days itself. Programs that read `status --json` may expect it.
    pub days_known_from: Option<u64>,
    pub last_pass: Option<Passes>,
}

impl RetentionStatus {
    /// `None` unless the policy asks for retention. `wait` is for any doubt about the judge's state.
    pub fn of(judge: &Judge, wait: Option<Wait>) -> Option<Self> {
        let settings = &judge.state().settings;
        judge.state().authority.base.policy.asks_for_retention().then(|| Self {
            is_on: settings.min_retention.is_some() && settings.strfry_command.is_some(),
            min_seconds: settings.min_retention.map(|time| time.as_secs()),
            starts_at: judge.starts_at(),
            waits_for: wait.or_else(|| judge.wait()),
            days_known_from: None,
            last_pass: judge.history.pass_of(settings).cloned(),
        })
    }

    /// Why less is deleted than the policy asks for.
    pub fn caveats(&self) -> Vec<String> {
        let off = "the policy asks for retention, but nothing is deleted until the operator sets --min-retention";
        let caveats = [
            self.min_seconds.is_none().then(|| off.to_owned()),
            self.waits_for.as_ref().map(|wait| format!("no pass can run, as {wait}")),
            self.starts_at.map(|at| format!("a new or shorter keep_for starts at {}", date(at))),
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
