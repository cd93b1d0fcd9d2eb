//! The leader's record of recent writes. Only the counts for the chart go to disk.

use std::path::PathBuf;
use std::{fs, io};

use crate::store::Record;
use crate::store::state_dir::StateDir;
use crate::telemetry::activity::Report;
use crate::telemetry::recent::{RecentActivity, Summary};

pub const VERDICTS: Record = Record::cache("verdicts");
/// Seconds between saves while writes keep coming. A process that is killed loses the counts of that long.
const SAVE_EVERY: u64 = 10;
const EXPIRE_EVERY: u64 = 60;
/// Several times what a day with every reason and tier takes.
const FILE_BYTES: u64 = 4 << 20;

pub struct Recent {
    pub activity: RecentActivity,
    path: PathBuf,
    has_unsaved: bool,
    saved_at: u64,
    expired_at: u64,
}

impl Recent {
    /// A file that cannot be read leaves the chart empty.
    pub fn read(dir: &StateDir) -> Self {
        let path = VERDICTS.path(dir);
        let file = fs::File::open(&path).map(|file| io::BufReader::new(io::Read::take(file, FILE_BYTES)));
        let history = file.ok().and_then(|file| serde_json::from_reader(file).ok()).unwrap_or_default();
        Self { activity: RecentActivity::with_history(history), path, has_unsaved: false, saved_at: 0, expired_at: 0 }
    }

    pub fn add(&mut self, report: &mut Report, now: u64) {
        if let Some(samples) = report.samples.take() {
            self.has_unsaved |= self.activity.history.add(&report.counts, now);
            for sample in samples {
                self.activity.add(sample, now);
            }
        }
        if now.abs_diff(self.saved_at) >= SAVE_EVERY {
            self.save(now);
        }
        self.expire(now);
    }

    pub fn summary(&mut self, is_on: bool, now: u64) -> Summary {
        self.expire(now);
        self.activity.summary(is_on, now)
    }

    fn expire(&mut self, now: u64) {
        if now.abs_diff(self.expired_at) >= EXPIRE_EVERY {
            self.expired_at = now;
            self.activity.expire(now);
        }
    }

    /// It does not wait for the disk, since a chart is not worth holding up an update for.
    pub fn save(&mut self, now: u64) {
        if !std::mem::take(&mut self.has_unsaved) {
            return;
        }
        self.saved_at = now;
        let draft = self.path.with_extension("new");
        let json = serde_json::to_vec(&self.activity.history).unwrap_or_default();
        if let Err(error) = fs::write(&draft, json).and_then(|()| fs::rename(&draft, &self.path)) {
            tracing::debug!("cannot save the counts for the chart: {error}");
        }
    }
}
