//! The trash: what bans and purges have deleted from strfry, kept so that it can go back.
//!
//! It is a folder of [batches](batch). Changing it takes a lock, and reading it does not.

mod batch;
mod deletion;
mod restore;

use std::fs::{self, File};
use std::io;
use std::path::Path;
use std::time::{Duration, SystemTime};

use nostr_sdk::secp256k1::rand;

use self::batch::Header;
pub use self::batch::{Batch, Cause, NewBatch, Stage};
pub use self::deletion::Deletion;
use super::ModerationError;
use super::purge::{Database, StoredEvent};
use crate::limits;
use crate::settings::{Settings, TrashSettings};
use crate::store::Store;
use crate::store::state_dir::{self, StateDir};
use crate::util::format::{self, count};

/// The holder of the lock may be waiting for strfry.
const LOCK_TIMEOUT: Duration = Duration::from_secs(60);
/// What a file takes beside its events: the rest of its first line, and of its block on the disk.
const FILE_BYTES: u64 = 1024;

/// The right to change the trash.
pub struct TrashLock {
    _file: File,
}

#[derive(Clone)]
pub struct Trash {
    dir: StateDir,
    settings: TrashSettings,
    database: Database,
}

fn unwritable(error: impl ToString) -> ModerationError {
    ModerationError::TrashUnwritable(error.to_string())
}

impl Trash {
    pub fn of(settings: &Settings) -> Self {
        Self { dir: StateDir::new(&settings.state), settings: settings.trash, database: Database::of(settings) }
    }

    pub fn is_on(&self) -> bool {
        !self.settings.keep_for.is_zero()
    }

    /// Changes with each change of the trash. `None` if nothing was ever put in it.
    pub fn version(&self) -> Option<(u64, SystemTime)> {
        state_dir::version_of(&self.dir.trash())
    }

    pub fn wait_for_lock(&self) -> Result<TrashLock, ModerationError> {
        self.dir.wait_for_lock_within("trash", LOCK_TIMEOUT).map(|file| TrashLock { _file: file }).map_err(unwritable)
    }

    pub async fn lock(&self) -> Result<TrashLock, ModerationError> {
        let trash = self.clone();
        tokio::task::spawn_blocking(move || trash.wait_for_lock()).await.map_err(unwritable)?
    }

    /// Those of every relay on the state directory, from old to new. A damaged one is set aside.
    pub fn batches(&self) -> io::Result<Vec<Batch>> {
        self.open_all(|_| true)
    }

    fn batches_at(&self, stage: Stage) -> io::Result<Vec<Batch>> {
        self.open_all(|path| Stage::of(path) == Some(stage))
    }

    fn open_all(&self, is_wanted: impl Fn(&Path) -> bool) -> io::Result<Vec<Batch>> {
        let mut batches = Vec::new();
        let folder = self.dir.trash();
        let named = |error: io::Error| io::Error::new(error.kind(), format!("{}: {error}", format::path(&folder)));
        for path in state_dir::files_in(&folder).map_err(named)?.into_iter().filter(|path| is_wanted(path)) {
            match Batch::open(&path) {
                Ok(batch) => batches.extend(batch),
                Err(error) if error.kind() == io::ErrorKind::InvalidData => state_dir::set_aside(&path, error)?,
                Err(error) => state_dir::ignore_missing(error)?,
            }
        }
        batches.sort_by_key(|batch| batch.header.deleted_at);
        Ok(batches)
    }

    /// The number of files, and their bytes.
    fn usage(&self) -> io::Result<(usize, u64)> {
        let files = state_dir::files_in(&self.dir.trash())?;
        let sizes = files.iter().filter_map(|path| path.metadata().ok()).map(|file| file.len());
        Ok((files.len(), sizes.sum()))
    }

    /// How many bytes it can take, up to `wanted`.
    pub fn room(&self, wanted: u64) -> Result<u64, ModerationError> {
        if !self.is_on() {
            return Ok(wanted);
        }
        let (files, bytes) = self.usage().map_err(unwritable)?;
        let room = self.settings.max_bytes.saturating_sub(bytes + FILE_BYTES);
        Ok(if files < limits::TRASH_FILES { room.min(wanted) } else { 0 })
    }

    pub fn full(&self) -> ModerationError {
        ModerationError::TrashFull(self.usage().map_or(0, |(_, bytes)| bytes))
    }

    /// Returns once they are on disk.
    pub async fn add(
        &self,
        _: &TrashLock,
        batches: Vec<NewBatch>,
        stage: Stage,
        deleted_at: u64,
    ) -> Result<Vec<Batch>, ModerationError> {
        let trash = self.clone();
        let expires_at = deleted_at.saturating_add(self.settings.keep_for.as_secs());
        let add = move |new: &NewBatch| {
            trash.dir.create_private(&trash.dir.trash()).map_err(unwritable)?;
            // It must never take the room that the store needs.
            Store::check_room_for(&trash.dir, new.lines.len()).map_err(unwritable)?;
            let header = new.header(trash.database.clone(), deleted_at, expires_at);
            write(&trash.new_path(deleted_at, stage), stage, header, &new.lines).map_err(unwritable)
        };
        tokio::task::spawn_blocking(move || batches.iter().map(add).collect()).await.map_err(unwritable)?
    }

    fn new_path(&self, deleted_at: u64, stage: Stage) -> std::path::PathBuf {
        self.dir.trash().join(format!("{deleted_at}-{:016x}.{}", rand::random::<u64>(), stage.name()))
    }

    pub fn set_stage(&self, _: &TrashLock, batch: &Batch, stage: Stage) -> io::Result<()> {
        fs::rename(&batch.path, batch.path.with_extension(stage.name()))?;
        state_dir::sync(&self.dir.trash())
    }

    pub fn remove(&self, _: &TrashLock, batch: &Batch) -> io::Result<()> {
        fs::remove_file(&batch.path).or_else(state_dir::ignore_missing)?;
        state_dir::sync(&self.dir.trash())
    }

    /// Takes events out of a batch for good, and returns how many.
    pub fn remove_events(
        &self,
        lock: &TrashLock,
        batch: &Batch,
        is_meant: impl Fn(&StoredEvent<'_>) -> bool,
    ) -> io::Result<usize> {
        let mut kept = NewBatch::new(batch.header.cause.clone());
        let mut removed = 0;
        for (event, ban) in batch.with_bans(&batch.read()?) {
            if is_meant(&event) { removed += 1 } else { kept.add(&event, ban) }
        }
        let unreadable = batch.header.events.saturating_sub(removed + kept.len());
        if unreadable > 0 {
            state_dir::set_aside(&batch.path, format_args!("{} cannot be read", count(unreadable, "event")))?;
        }
        if kept.ids.is_empty() {
            self.remove(lock, batch)?;
        } else if kept.len() != batch.header.events {
            let Header { database, deleted_at, expires_at, .. } = batch.header.clone();
            write(&batch.path, batch.stage, kept.header(database, deleted_at, expires_at), &kept.lines)?;
        }
        Ok(removed)
    }

    /// How many of its events `is_meant` holds for. It reads the whole trash.
    pub fn count(&self, mut is_meant: impl FnMut(&StoredEvent<'_>) -> bool) -> io::Result<usize> {
        let in_batch = |batch: &Batch| Ok(batch::events(&batch.read()?).filter(&mut is_meant).count());
        self.batches()?.iter().map(in_batch).sum()
    }
}

fn write(path: &Path, stage: Stage, header: Header, lines: &str) -> io::Result<Batch> {
    let first_line = serde_json::to_vec(&header)?;
    state_dir::replace(path, &[&first_line, b"\n", lines.as_bytes()])?;
    Ok(Batch { path: path.into(), stage, header, bytes: (first_line.len() + 1 + lines.len()) as u64 })
}
