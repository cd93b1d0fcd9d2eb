//! Keeping the relay key's record whole, in a process that has the key.

use super::runner::{Job, JobError, JobResult, Next, Runner};
use crate::moderation::{KeptVersions, ModerationError, Task, relay_key};
use crate::settings::Settings;

#[derive(Default)]
pub struct MergeParts {
    kept: Option<KeptVersions>,
    are_invites_current: bool,
}

impl Job for MergeParts {
    const PURPOSE: &'static str = "merge the relay key's parts";

    /// A key that is there and cannot be read is a failure to report.
    fn is_wanted(&self, runner: &Runner) -> bool {
        let named = runner.snapshots.relay_keys();
        let key = || relay_key::named(runner.settings(), &named);
        !named.is_empty() && matches!(key(), Ok(_) | Err(ModerationError::RelayKeyUnreadable { .. }))
    }

    fn task(&self, _: &Settings) -> Option<Task> {
        Some(Task::UseRelayKey)
    }

    fn inputs(&self, runner: &Runner) -> impl PartialEq + Send + 'static {
        (runner.snapshots.version(), self.kept.as_ref().map(KeptVersions::version))
    }

    async fn run(&mut self, runner: &Runner) -> JobResult {
        let moderation = &runner.moderation;
        let keys = relay_key::named_in(&runner.state().await?)?;
        let kept = self.kept.insert(KeptVersions::of(keys.public_key().into(), &moderation.dir));
        if kept.version().is_none() {
            drop(kept.create());
            drop(moderation.reports_begin());
        }
        let put_off = |error: ModerationError| if error.is_temporary() { JobError::NotYet(None) } else { error.into() };
        moderation.merge_all_parts().map_err(put_off)?;
        // A join checks its own invite, so this only mends the lists that people see.
        if !self.are_invites_current {
            let have_answered = moderation.still_answering().is_ok_and(|relay| relay.is_none());
            self.are_invites_current = have_answered && moderation.catch_up_invites().is_ok();
        }
        Ok(if self.are_invites_current { Next::OnChange } else { Next::After(super::runner::TICK) })
    }
}
