//! Large events, each in a file of its own, for which sled holds a [`Stub`].
//!
//! sled keeps sixteen values to a page, so it would read and rewrite a large one with all its
//! neighbours. It also moves large pages to files that it never syncs, and hangs for good if one
//! cannot be created. Small values never take that path.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::state_dir::{ignore_missing, sync};
use super::{StoreError, StoreKey};
use crate::event::{EventId, digest};

/// Keeps a full page under a quarter of sled's segment, which is where its own files begin.
pub const ABOVE_BYTES: usize = 4096;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Stub {
    pub len: usize,
    crc: u32,
}

impl Stub {
    pub fn of(bytes: &[u8]) -> Self {
        Self { len: bytes.len(), crc: crc32fast::hash(bytes) }
    }

    /// `None` for a value that is the event itself.
    pub fn decode(value: &[u8]) -> Option<Self> {
        let (len, crc) = str::from_utf8(value.strip_prefix(b"@")?).ok()?.split_once(' ')?;
        Some(Self { len: len.parse().ok()?, crc: crc.parse().ok()? })
    }

    pub fn encode(self) -> String {
        format!("@{} {}", self.len, self.crc)
    }
}

pub struct Large(PathBuf);

impl Large {
    pub const FOLDER: &str = "large";

    pub fn in_store(store: &Path) -> Self {
        Self(store.join(Self::FOLDER))
    }

    fn path(&self, key: &StoreKey) -> PathBuf {
        self.0.join(EventId(digest(&key.0)).to_string())
    }

    /// Returns once the files are on disk. Each counts only when its stub is, too.
    pub fn write(&self, events: &[(StoreKey, &str)]) -> io::Result<()> {
        let write = || {
            for (key, json) in events {
                let mut file = File::create(self.path(key))?;
                file.write_all(json.as_bytes())?;
                // This starts the writing, so that the first sync does most of the work of all.
                #[cfg(target_os = "linux")]
                let _ = rustix::fs::fadvise(&file, 0, None, rustix::fs::Advice::DontNeed);
            }
            events.iter().try_for_each(|(key, _)| sync(&self.path(key)))?;
            if events.is_empty() { Ok(()) } else { sync(&self.0) }
        };
        write().inspect_err(|_| {
            for (key, _) in events {
                self.remove(key);
            }
        })
    }

    pub fn check(&self, key: &StoreKey, stub: Stub) -> Result<(), StoreError> {
        let len = fs::metadata(self.path(key)).map_err(lost)?.len();
        if len == stub.len as u64 { Ok(()) } else { Err(altered()) }
    }

    pub fn read(&self, key: &StoreKey, stub: Stub) -> Result<Vec<u8>, StoreError> {
        let bytes = fs::read(self.path(key)).map_err(lost)?;
        if Stub::of(&bytes) == stub { Ok(bytes) } else { Err(altered()) }
    }

    /// Makes the next opening see damage that only reading has shown.
    pub fn mark_damaged(&self, key: &StoreKey) {
        drop(fs::rename(self.path(key), self.path(key).with_extension("damaged")));
    }

    pub fn remove(&self, key: &StoreKey) {
        drop(fs::remove_file(self.path(key)));
    }

    /// Makes the folder, and clears it of what a crash left without a stub.
    pub fn keep_only<'k>(&self, keys: impl Iterator<Item = &'k StoreKey>) -> io::Result<()> {
        fs::create_dir_all(&self.0)?;
        let held: HashSet<PathBuf> = keys.map(|key| self.path(key)).collect();
        fs::read_dir(&self.0)?.try_for_each(|entry| match entry?.path() {
            path if held.contains(&path) => Ok(()),
            path => fs::remove_file(path).or_else(ignore_missing),
        })
    }
}

fn altered() -> StoreError {
    StoreError::Damaged("an event in it has been altered".into())
}

fn lost(error: io::Error) -> StoreError {
    if error.kind() == io::ErrorKind::NotFound {
        StoreError::Damaged("an event in it is gone".into())
    } else {
        error.into()
    }
}
