//! Taking the local file into the state, or its last good version.

use tracing::{error, info, warn};

use super::Engine;
use super::phase::Phase;
use crate::authority::LocalFile;
use crate::cluster::protocol::Interest;
use crate::state::{FileError, LastGood, PolicyFile};
use crate::util::clock;

impl Engine {
    pub(super) fn last_good(&self) -> Option<LastGood> {
        self.state.settings.policy.as_deref().map(|path| LastGood::new(&self.dir, path))
    }

    /// If the file changed while nothing ran, notes what the old one read, so that it can be let go.
    pub(super) fn resume_from_last_good(&mut self, file: &Result<PolicyFile, FileError>) {
        if let Some(old) = file.as_ref().ok().and_then(|file| self.last_good()?.replaced_by(file)) {
            self.state.set_file(old);
            self.state.refresh();
            self.interest = Some(Interest { targets: Default::default(), ..self.state.interest() });
        }
    }

    pub(super) fn adopt(&mut self, file: Result<PolicyFile, FileError>) {
        let (Some(record), Some(path)) = (self.last_good(), self.state.settings.policy.clone()) else { return };
        self.is_dirty = true;
        let file = match file {
            Ok(file) => file,
            Err(error) => {
                let last_good = self.state.local.file.clone().or_else(|| record.recall().map(|(file, _)| file));
                let outcome = if last_good.is_some() {
                    "the last good one stays in force"
                } else {
                    "there is no earlier one to go by"
                };
                error!("cannot load the policy file {path:?}, and {outcome}: {error}");
                return last_good.into_iter().for_each(|file| self.state.set_file(file));
            }
        };
        let now = self.state.change_date(&file.policy, clock::now());
        let changed_at = record.record(&file, now).unwrap_or_else(|error| {
            warn!("cannot keep a copy of the policy file in {:?}: {error}", self.dir.path());
            match &self.state.local.file {
                Some(current) if current.policy == file.policy => current.changed_at,
                Some(_) => now,
                None => record.date(&file, now).0,
            }
        });
        self.state.set_file(LocalFile { policy: file.policy, changed_at });
        if self.phase != Phase::Loading {
            info!("reloaded the policy file {path:?}");
            self.change_logger.repeat();
        }
    }
}
