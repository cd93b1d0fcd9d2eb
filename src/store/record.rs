//! A record: a file or a folder that the state directory keeps beside the store.
//!
//! Each is declared where it is used, and listed in `admin/records.rs`. Backup, restore, `status` and the removal of
//! drafts go by that list.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::state_dir::{self, FileVersion, StateDir};
use crate::limits;

#[derive(Clone, Copy)]
pub struct Record {
    /// Inside the state directory.
    pub name: &'static str,
    pub worth: Worth,
}

#[derive(Clone, Copy)]
pub enum Worth {
    /// It is made again, or only describes this machine's store. No backup has it, and damage is not reported.
    Cache,
    /// Backups have it. A damaged file is set aside, and `status` reports that.
    Irreplaceable {
        /// What damage means to the operator. It completes "the file is damaged, so …".
        loss: &'static str,
        merge: MergeFile,
        /// For damage that is still in its place, as when only a user who cannot move the file has read it.
        is_damaged: fn(&StateDir) -> bool,
    },
}

/// Adds the content of a backup's file to what the state directory has at that path, which is newer.
pub type MergeFile = fn(&StateDir, &Path, &mut dyn Read) -> io::Result<()>;

impl Record {
    pub const fn cache(name: &'static str) -> Self {
        Self { name, worth: Worth::Cache }
    }

    pub const fn irreplaceable(name: &'static str, loss: &'static str, merge: MergeFile) -> Self {
        Self { name, worth: Worth::Irreplaceable { loss, merge, is_damaged: |_| false } }
    }

    /// A folder whose files never need merging. A restore adds those that are missing.
    pub const fn folder(name: &'static str, loss: &'static str) -> Self {
        Self::irreplaceable(name, loss, |dir, path, content| dir.add_if_missing(path, content))
    }

    /// One file of JSON that cannot be replaced.
    pub const fn json<T: JsonRecord + Merge>(name: &'static str, loss: &'static str) -> Self {
        let is_damaged = |dir: &StateDir| T::read(dir).is_err() && File::open(T::RECORD.path(dir)).is_ok();
        Self { name, worth: Worth::Irreplaceable { loss, merge: merge_json::<T>, is_damaged } }
    }

    pub fn path(&self, dir: &StateDir) -> PathBuf {
        dir.path().join(self.name)
    }

    pub fn exists(&self, dir: &StateDir) -> bool {
        self.path(dir).exists()
    }

    pub fn version(&self, dir: &StateDir) -> Option<FileVersion> {
        state_dir::version_of(&self.path(dir))
    }

    /// The right to change it. The lock has the record's name, in every version of charter.
    pub fn lock(&self, dir: &StateDir) -> io::Result<File> {
        dir.wait_for_lock(self.name.rsplit('/').next().unwrap_or(self.name))
    }

    /// Its files, with the drafts and the damaged ones.
    pub fn files(&self, dir: &StateDir) -> io::Result<Vec<PathBuf>> {
        let path = self.path(dir);
        if path.is_dir() {
            return files_below(&path);
        }
        let mut files = state_dir::files_in(path.parent().unwrap_or(dir.path()))?;
        files.retain(|file| {
            let is_beside = state_dir::is_draft(file) || state_dir::is_set_aside(file);
            *file == path || (is_beside && file.file_stem() == path.file_stem())
        });
        Ok(files)
    }
}

fn files_below(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for path in state_dir::files_in(folder)? {
        if path.is_dir() { files.extend(files_below(&path)?) } else { files.push(path) }
    }
    Ok(files)
}

/// How two copies of a record become one.
pub trait Merge {
    /// Doing it twice must change nothing more, since a restore may be run again.
    fn merge(&mut self, backed_up: Self);
}

fn merge_json<T: JsonRecord + Merge>(dir: &StateDir, path: &Path, content: &mut dyn Read) -> io::Result<()> {
    let mut json = Vec::new();
    content.take(limits::RECORD_BYTES).read_to_end(&mut json)?;
    let backed_up: T = serde_json::from_slice(&json).map_err(state_dir::damage)?;
    T::update(dir, |own| if path.exists() { own.merge(backed_up) } else { *own = backed_up })
}

/// A record that is one file of JSON. A missing file stands for the default value.
pub trait JsonRecord: Default + Serialize + DeserializeOwned {
    const RECORD: Record;

    /// `None` if it is missing or damaged. It changes nothing.
    fn load(dir: &StateDir) -> Option<Self> {
        parse(dir).ok().flatten()
    }

    /// A damaged file is begun again.
    fn read(dir: &StateDir) -> io::Result<Self> {
        match parse(dir) {
            Err(error) if state_dir::is_damage(&error) => {
                dir.check_user()?;
                let _lock = Self::RECORD.lock(dir)?;
                Self::read_with_lock(dir)
            }
            value => value.map(Option::unwrap_or_default),
        }
    }

    /// The same, for a caller who holds the record's lock.
    fn read_with_lock(dir: &StateDir) -> io::Result<Self> {
        match (parse(dir), Self::RECORD.worth) {
            (Err(error), Worth::Cache) if state_dir::is_damage(&error) => Ok(Self::default()),
            (Err(error), _) if state_dir::is_damage(&error) => {
                state_dir::set_aside(&Self::RECORD.path(dir), error).map(|()| Self::default())
            }
            (value, _) => value.map(Option::unwrap_or_default),
        }
    }

    /// Returns once it is on disk. The caller holds the record's lock, or is the leader and writes a record of its own.
    fn save(&self, dir: &StateDir) -> io::Result<()> {
        state_dir::replace(&Self::RECORD.path(dir), &[&serde_json::to_vec(self)?])
    }

    /// Returns once any change is on disk. Meanwhile, no other process changes the file.
    fn update<R>(dir: &StateDir, change: impl FnOnce(&mut Self) -> R) -> io::Result<R> {
        let _lock = Self::RECORD.lock(dir)?;
        let mut value = Self::read_with_lock(dir)?;
        let before = serde_json::to_vec(&value)?;
        let result = change(&mut value);
        if serde_json::to_vec(&value)? != before {
            value.save(dir)?;
        }
        Ok(result)
    }
}

fn parse<T: JsonRecord>(dir: &StateDir) -> io::Result<Option<T>> {
    match fs::read(T::RECORD.path(dir)) {
        Ok(bytes) => serde_json::from_slice(&bytes).map(Some).map_err(state_dir::damage),
        Err(error) => state_dir::ignore_missing(error).map(|()| None),
    }
}
