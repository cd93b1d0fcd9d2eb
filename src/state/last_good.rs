//! The last good content of a policy file, and when it changed.
//!
//! Each file has its own record, outside sled, so that a replica needs no leader to read it and a
//! replica with another file cannot overwrite it. A record is one line of JSON, then the file's text.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::file_text::{FileText, Hashing};
use super::policy_file::PolicyFile;
use crate::authority::LocalFile;
use crate::event::{EventId, digest};
use crate::store::Record;
use crate::store::state_dir::{self, StateDir};

#[derive(Serialize, Deserialize)]
struct Header {
    /// For people who look into the folder.
    path: String,
    changed_at: u64,
}

/// A record, open at the start of its text.
struct Recorded {
    changed_at: u64,
    file: File,
    start: u64,
}

impl Recorded {
    fn open(path: &Path) -> io::Result<Self> {
        let mut file = File::open(path)?;
        let mut header = String::new();
        let start = BufReader::new(&file).read_line(&mut header)? as u64;
        file.seek(SeekFrom::Start(start))?;
        Ok(Self { changed_at: serde_json::from_str::<Header>(&header)?.changed_at, file, start })
    }

    fn has_text_of(&mut self, other: &PolicyFile) -> bool {
        let digest = Hashing::new(&self.file).copy_to(&mut io::sink());
        self.file.seek(SeekFrom::Start(self.start)).and(digest).is_ok_and(|digest| digest == other.text.digest)
    }

    fn parse(self) -> Option<(LocalFile, FileText)> {
        let PolicyFile { text, policy } = PolicyFile::read_from(self.file, self.start).ok()?;
        Some((LocalFile { policy, changed_at: self.changed_at }, text))
    }

    /// Its date if it means the same as `other`, and whether it has the same text too.
    fn compare(mut self, other: &PolicyFile) -> Option<(u64, bool)> {
        if self.has_text_of(other) {
            return Some((self.changed_at, true));
        }
        self.parse().filter(|(old, _)| old.policy == other.policy).map(|(old, _)| (old.changed_at, false))
    }
}

pub struct LastGood {
    folder: PathBuf,
    record: PathBuf,
    path: PathBuf,
}

impl LastGood {
    pub const RECORD: Record = Record::folder("files", "a policy file that breaks has no earlier content to go by");

    pub fn new(dir: &StateDir, path: &Path) -> Self {
        let path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
        let name = EventId(digest(path.as_os_str().as_encoded_bytes())).to_string();
        let folder = Self::RECORD.path(dir);
        Self { record: folder.join(&name[..32]), folder, path }
    }

    pub fn exists(&self) -> bool {
        self.record.exists()
    }

    /// The recorded policy, with its text.
    pub fn recall(&self) -> Option<(LocalFile, FileText)> {
        Recorded::open(&self.record).ok()?.parse()
    }

    /// The recorded policy, if `file` has other text.
    pub fn replaced_by(&self, file: &PolicyFile) -> Option<LocalFile> {
        let mut record = Recorded::open(&self.record).ok()?;
        (!record.has_text_of(file)).then(|| record.parse()).flatten().map(|(old, _)| old)
    }

    /// When the file's meaning last changed, taking `now` if that is news, and whether it is recorded.
    pub fn date(&self, file: &PolicyFile, now: u64) -> (u64, bool) {
        match Recorded::open(&self.record) {
            Err(_) if !self.exists() => {
                // A new name must not make a file the first, or lapsed copies would come back.
                let records = fs::read_dir(&self.folder).into_iter().flatten().flatten();
                let whole = records.map(|record| record.path()).filter(|path| !state_dir::is_draft(path));
                let others = whole.filter_map(|path| Recorded::open(&path).ok());
                let dates = others.map(|other| other.compare(file).map(|(date, _)| date));
                (dates.max().map_or(0, |date| date.unwrap_or(now)), false)
            }
            record => record.ok().and_then(|record| record.compare(file)).unwrap_or((now, false)),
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
            state_dir::replace_with(&self.record, |record| {
                record.write_all(&[&header[..], b"\n"].concat())?;
                file.text.write_to(record)
            })?;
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
