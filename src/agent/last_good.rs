//! The last good content of a policy file, and when it changed.
//!
//! Each file has its own record, outside sled, so that a copy needs no leader to read it and a
//! copy with another file cannot overwrite it. A record is one line of JSON, then the file's text.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::file::PolicyFile;
use super::state_dir::{self, StateDir};
use crate::authority::LocalFile;
use crate::event::{EventId, digest};
use crate::policy::Policy;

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

    fn read(&self) -> io::Result<(u64, String)> {
        let mut record = BufReader::new(File::open(&self.record)?);
        let (mut header, mut text) = (String::new(), String::new());
        record.read_line(&mut header)?;
        record.read_to_string(&mut text)?;
        Ok((serde_json::from_str::<Header>(&header)?.changed_at, text))
    }

    /// The recorded policy, with its text.
    pub fn recall(&self) -> Option<(LocalFile, String)> {
        let (changed_at, text) = self.read().ok()?;
        Some((LocalFile { policy: Arc::new(Policy::parse(&text).ok()?), changed_at }, text))
    }

    /// When the file's meaning last changed, taking `now` if that is news, and whether it is recorded.
    pub fn date(&self, file: &PolicyFile, now: u64) -> (u64, bool) {
        match self.read() {
            Ok((changed_at, text)) if text == file.text => (changed_at, true),
            Ok((changed_at, text)) if Policy::parse(&text).is_ok_and(|policy| policy == *file.policy) => {
                (changed_at, false)
            }
            Err(_) if !self.exists() => (0, false),
            _ => (now, false),
        }
    }

    /// Records the file, and returns its date. Of copies that see one change, the first dates it.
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
