//! Removing the half-written files that a killed process has left.

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use super::runner::{Job, JobResult, Next, Runner};
use crate::admin::records;
use crate::store::state_dir::{self, FileVersion};
use crate::util::clock::HOUR;

/// An older charter does not lock its drafts, so one goes only if it is still the same after this long.
const SECOND_LOOK: Duration = Duration::from_secs(3);

#[derive(Default)]
pub struct RemoveDrafts {
    seen: BTreeSet<(PathBuf, Option<FileVersion>)>,
}

impl Job for RemoveDrafts {
    const PURPOSE: &'static str = "remove a half-written file";

    async fn run(&mut self, runner: &Runner) -> JobResult {
        let seen_before = std::mem::take(&mut self.seen);
        for path in records::drafts(&runner.moderation.dir) {
            let Ok(Some(_nobody_writes_it)) = state_dir::try_lock(&path) else { continue };
            let draft = (path.clone(), state_dir::version_of(&path));
            if seen_before.contains(&draft) {
                fs::remove_file(&path).or_else(state_dir::ignore_missing)?;
            } else if path.is_file() {
                self.seen.insert(draft);
            }
        }
        Ok(Next::After(if self.seen.is_empty() { Duration::from_secs(HOUR) } else { SECOND_LOOK }))
    }
}
