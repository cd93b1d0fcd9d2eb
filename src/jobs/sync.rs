//! Exchanging what the checks have counted with the other processes.

use std::sync::Arc;
use std::time::Duration;

use super::runner::{Job, JobResult, Next, Runner, TICK};
use crate::checks::{ActiveDays, FreeContent};

pub struct SyncActiveDays(pub Arc<ActiveDays>);

impl Job for SyncActiveDays {
    const PURPOSE: &'static str = "save the active days, so a restart would lose the newest";

    fn is_wanted(&self, _: &Runner) -> bool {
        self.0.is_in_use()
    }

    async fn run(&mut self, _: &Runner) -> JobResult {
        self.0.sync_if_in_use()?;
        Ok(Next::After(TICK))
    }
}

pub struct SyncFreeContent(pub Arc<FreeContent>);

impl Job for SyncFreeContent {
    const PURPOSE: &'static str = "save the sites and passages that trusted people use";

    async fn run(&mut self, runner: &Runner) -> JobResult {
        self.0.sync(&runner.moderation.dir)?;
        Ok(Next::After(Duration::from_secs(10)))
    }
}
