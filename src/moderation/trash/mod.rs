//! The trash: what bans and purges have deleted from strfry, kept so that it can go back.
//!
//! It is a folder of [batches](batch). Changing it takes a lock, and reading it does not.

mod batch;
mod deletion;
mod erase;
mod restore;

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use nostr_sdk::secp256k1::rand;

use self::batch::Header;
pub use self::batch::{Batch, Cause, NewBatch, Stage};
pub use self::deletion::Deletion;
use super::ModerationError;
use super::purge::{Database, StoredEvent};
use crate::decide::Snapshot;
use crate::event::EventId;
use crate::limits;
use crate::settings::Settings;
use crate::store::state_dir::{self, StateDir};
use crate::store::{Record, Store};
use crate::util::clock::DAY;
use crate::util::format::{self, count};

const LOCK: &str = "trash";
/// The holder of the lock may be waiting for strfry.
const LOCK_TIMEOUT: Duration = Duration::from_secs(60);
/// What a file takes beside its events: the rest of its first line, and of its block on the disk.
const FILE_BYTES: u64 = 1024;
/// Another relay's batch is left to that relay for this much longer, since only it knows whether it should go back.
const OTHER_RELAYS_SECONDS: u64 = 30 * DAY;

/// The right to change the trash.
pub struct TrashLock {
    _file: File,
}

#[derive(Clone)]
pub struct Trash {
    dir: StateDir,
    settings: Settings,
}

fn unwritable(error: impl ToString) -> ModerationError {
    ModerationError::TrashUnwritable(error.to_string())
}

impl Trash {
    pub const RECORD: Record = Record::irreplaceable("trash", "its events cannot be put back", |dir, path, content| {
        let _lock = dir.wait_for_lock_within(LOCK, LOCK_TIMEOUT)?;
        // A batch's name changes with its stage.
        let is_there =
            Stage::of(path).is_some() && Stage::ALL.iter().any(|stage| path.with_extension(stage.name()).exists());
        if is_there { Ok(()) } else { dir.add_if_missing(path, content) }
    });

    pub fn of(settings: &Settings) -> Self {
        Self { dir: StateDir::new(&settings.state), settings: settings.clone() }
    }

    pub fn is_on(&self) -> bool {
        !self.settings.trash.keep_for.is_zero()
    }

    /// Whether anything was ever put in it.
    pub fn exists(&self) -> bool {
        Self::RECORD.exists(&self.dir)
    }

    fn folder(&self) -> PathBuf {
        Self::RECORD.path(&self.dir)
    }

    fn files(&self) -> io::Result<Vec<PathBuf>> {
        let named =
            |error: io::Error| io::Error::new(error.kind(), format!("{}: {error}", format::path(&self.folder())));
        state_dir::files_in(&self.folder()).map_err(named)
    }

    /// Whether the batch came from this relay.
    pub fn is_own(&self, batch: &Batch) -> bool {
        batch.header.database.is_that_of(&self.settings)
    }

    /// The date from which the batch may go. `None` while its events are due back, or may still be leaving strfry.
    pub fn expiry_of(&self, batch: &Batch, snapshot: &Snapshot) -> Option<u64> {
        if !self.is_own(batch) {
            return Some(batch.header.expires_at.saturating_add(OTHER_RELAYS_SECONDS));
        }
        (batch.stage != Stage::Deleting && batch.due_back(snapshot) == 0).then_some(batch.header.expires_at)
    }

    /// Also removes the drafts, since only the holder of the lock writes any.
    pub fn wait_for_lock(&self) -> Result<TrashLock, ModerationError> {
        let file = self.dir.wait_for_lock_within(LOCK, LOCK_TIMEOUT).map_err(unwritable)?;
        for draft in self.files().iter().flatten().filter(|path| state_dir::is_draft(path)) {
            drop(fs::remove_file(draft));
        }
        Ok(TrashLock { _file: file })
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
        for path in self.files()?.into_iter().filter(|path| is_wanted(path)) {
            match Batch::open(&path) {
                Ok(batch) => batches.extend(batch),
                Err(error) if state_dir::is_damage(&error) => state_dir::set_aside(&path, error)?,
                Err(error) => state_dir::ignore_missing(error)?,
            }
        }
        batches.sort_by_key(|batch| batch.header.deleted_at);
        Ok(batches)
    }

    /// The number of files, and their bytes. Second copies do not count, or a deletion that failed would block the next try.
    fn usage(&self) -> io::Result<(usize, u64)> {
        let files = self.files()?;
        let counted = files.iter().filter(|path| Stage::of(path) != Some(Stage::Deleting));
        Ok((files.len(), counted.filter_map(|path| path.metadata().ok()).map(|file| file.len()).sum()))
    }

    /// How many bytes it can take, up to `wanted`.
    pub fn room(&self, wanted: u64) -> Result<u64, ModerationError> {
        if !self.is_on() {
            return Ok(wanted);
        }
        let (files, bytes) = self.usage().map_err(unwritable)?;
        let room = self.settings.trash.max_bytes.saturating_sub(bytes + FILE_BYTES);
        Ok(if files < limits::TRASH_FILES { room.min(wanted) } else { 0 })
    }

    pub fn full(&self) -> ModerationError {
        ModerationError::TrashFull(self.usage().map_or(0, |(_, bytes)| bytes))
    }

    /// Returns once they are on disk.
    pub fn add(
        &self,
        _: &TrashLock,
        batches: &[NewBatch],
        stage: Stage,
        deleted_at: u64,
    ) -> Result<Vec<Batch>, ModerationError> {
        let expires_at = deleted_at.saturating_add(self.settings.trash.keep_for.as_secs());
        let add = |new: &NewBatch| {
            self.dir.create_private(&self.folder()).map_err(unwritable)?;
            // It must never take the room that the store needs.
            Store::check_room_for(&self.dir, new.lines.len()).map_err(unwritable)?;
            let path = self.folder().join(format!("{deleted_at}-{:016x}.{}", rand::random::<u64>(), stage.name()));
            let header = new.header(Database::of(&self.settings), deleted_at, expires_at);
            write(&path, stage, header, &new.lines).map_err(unwritable)
        };
        batches.iter().map(add).collect()
    }

    /// A batch that has gone meanwhile is no error.
    pub fn set_stage(&self, _: &TrashLock, batch: &Batch, stage: Stage) -> io::Result<()> {
        fs::rename(&batch.path, batch.path.with_extension(stage.name())).or_else(state_dir::ignore_missing)?;
        state_dir::sync(&self.folder())
    }

    /// The batch may have been read before the lock was taken, so it is read again.
    pub fn change_header(&self, _: &TrashLock, batch: &Batch, change: impl FnOnce(&mut Header)) -> io::Result<()> {
        let Some(mut batch) = batch.path.exists().then(|| Batch::open(&batch.path)).transpose()?.flatten() else {
            return Ok(());
        };
        let lines = batch.read()?;
        change(&mut batch.header);
        write(&batch.path, batch.stage, batch.header, &lines).map(drop)
    }

    pub fn remove(&self, _: &TrashLock, batch: &Batch) -> io::Result<()> {
        fs::remove_file(&batch.path).or_else(state_dir::ignore_missing)?;
        state_dir::sync(&self.folder())
    }

    /// Takes events out of a batch for good, and returns their ids.
    fn remove_events(
        &self,
        lock: &TrashLock,
        batch: &Batch,
        is_meant: impl Fn(&StoredEvent<'_>) -> bool,
    ) -> io::Result<Vec<EventId>> {
        let mut kept = NewBatch::new(batch.header.cause.clone());
        let mut removed = Vec::new();
        for (event, ban) in batch.with_bans(&batch.read()?) {
            if is_meant(&event) { removed.push(event.id) } else { kept.add(&event, ban) }
        }
        let unreadable = batch.header.events.saturating_sub(removed.len() + kept.len());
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
}

fn write(path: &Path, stage: Stage, header: Header, lines: &str) -> io::Result<Batch> {
    let first_line = serde_json::to_vec(&header)?;
    state_dir::replace(path, &[&first_line, b"\n", lines.as_bytes()])?;
    Ok(Batch { path: path.into(), stage, header, bytes: (first_line.len() + 1 + lines.len()) as u64 })
}
