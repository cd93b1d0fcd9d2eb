//! The last good content of a policy file, and when it changed.
//!
//! Each file has its own record, outside sled, so that a replica needs no leader to read it and a
//! replica with another file cannot overwrite it. A record is one line of JSON, then the file's text.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::policy_file::PolicyFile;
use crate::authority::LocalFile;
use crate::event::{EventId, digest};
use crate::policy::Policy;
use crate::store::state_dir::{self, StateDir};

#[derive(Serialize, Deserialize)]
struct Header {
    /// For people who look into the folder.
    path: String,
    changed_at: u64,
}

pub struct LastGood {
    folder: PathBuf,
    record: PathBuf,
    path: PathBuf,
}

impl LastGood {
    pub fn new(dir: &StateDir, path: &Path) -> Self {
        let path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
        let name = EventId(digest(path.as_os_str().as_encoded_bytes())).to_string();
        Self { record: dir.files().join(&name[..32]), folder: dir.files(), path }
    }

    pub fn exists(&self) -> bool {
        self.record.exists()
    }

    fn read(record: &Path) -> io::Result<(u64, String)> {
        let mut record = BufReader::new(File::open(record)?);
        let (mut header, mut text) = (String::new(), String::new());
        record.read_line(&mut header)?;
        record.read_to_string(&mut text)?;
        Ok((serde_json::from_str::<Header>(&header)?.changed_at, text))
    }

    /// The recorded policy, with its text.
    pub fn recall(&self) -> Option<(LocalFile, String)> {
        let (changed_at, text) = Self::read(&self.record).ok()?;
        Some((parsed(&text, changed_at)?, text))
    }

    /// The recorded policy, if `file` has other text.
    pub fn replaced_by(&self, file: &PolicyFile) -> Option<LocalFile> {
        let (changed_at, text) = Self::read(&self.record).ok().filter(|(_, text)| *text != file.text)?;
        parsed(&text, changed_at)
    }

    /// When the file's meaning last changed, taking `now` if that is news, and whether it is recorded.
    pub fn date(&self, file: &PolicyFile, now: u64) -> (u64, bool) {
        let means_the_same = |text: &str| text == file.text || Policy::parse(text).is_ok_and(|old| old == *file.policy);
        match Self::read(&self.record) {
            Ok((changed_at, text)) if means_the_same(&text) => (changed_at, text == file.text),
            Err(_) if !self.exists() => {
                // A new name must not make a file the first, or lapsed copies would come back.
                let records = fs::read_dir(&self.folder).into_iter().flatten().flatten();
                let others = records.filter_map(|record| Self::read(&record.path()).ok());
                let dates: Vec<_> = others.map(|(date, text)| means_the_same(&text).then_some(date)).collect();
                (dates.into_iter().max().map_or(0, |date| date.unwrap_or(now)), false)
            }
            _ => (now, false),
        }
    }

    /// Records the file, and returns its date. Of replicas that see one change, the first dates it.
    pub fn record(&self, file: &PolicyFile, now: u64) -> io::Result<u64> {
        if let (changed_at, true) = self.date(file, now) {
            return Ok(changed_at);
        }
        fs::create_dir_all(&self.folder)?;
        let _lock = self.lock()?;
        let (changed_at, is_recorded) = self.date(file, now);
        if !is_recorded {
            let header = serde_json::to_vec(&Header { path: self.path.to_string_lossy().into(), changed_at })?;
            state_dir::replace(&self.record, &[&header, b"\n", file.text.as_bytes()])?;
        }
        Ok(changed_at)
    }

    /// Gives up after a second, since the holder may be frozen.
    fn lock(&self) -> io::Result<File> {
        for _ in 0..200 {
            if let Some(lock) = state_dir::try_lock(&self.folder)? {
                return Ok(lock);
            }
            std::thread::sleep(Duration::from_millis(5));
        }
        Err(io::Error::other("another copy holds its lock"))
    }
}

fn parsed(text: &str, changed_at: u64) -> Option<LocalFile> {
    Some(LocalFile { policy: Arc::new(Policy::parse(text).ok()?), changed_at })
}
