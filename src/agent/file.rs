//! Dates and records each version of the policy file, or falls back on the last good one.

use std::path::Path;

use tracing::{error, warn};

use super::engine::FileVersion;
use crate::authority::LocalFile;
use crate::state::{FileError, LastGood, PolicyFile, PolicyState};
use crate::store::state_dir::StateDir;
use crate::util::clock;

pub fn record(path: &Path, read: Result<PolicyFile, FileError>, state: &PolicyState, dir: &StateDir) -> FileVersion {
    let record = LastGood::new(dir, path);
    let in_force = &state.local.file;
    let is_known = record.exists();
    let file = match read {
        Ok(file) => file,
        Err(error) => {
            let last_good = in_force.clone().or_else(|| record.recall().map(|(file, _)| file));
            let outcome = if last_good.is_some() {
                "the last good one stays in force"
            } else {
                "there is no earlier one to go by"
            };
            error!("cannot load the policy file {path:?}, and {outcome}: {error}");
            return FileVersion { file: last_good, is_broken: true, is_known, replaced: None };
        }
    };
    let replaced = in_force.is_none().then(|| record.replaced_by(&file)).flatten();
    let now = state.change_date(&file.policy, clock::now());
    let changed_at = record.record(&file, now).unwrap_or_else(|error| {
        warn!("cannot keep a copy of the policy file in {:?}: {error}", dir.path());
        match in_force.as_ref().or(replaced.as_ref()) {
            Some(current) if current.policy == file.policy => current.changed_at,
            Some(_) => now,
            None => record.date(&file, now).0,
        }
    });
    FileVersion { file: Some(LocalFile { policy: file.policy, changed_at }), is_broken: false, is_known, replaced }
}
