//! Reading a backup, and putting it back. Nothing that is there already is overwritten.

use std::collections::BTreeMap;
use std::fs::{self, File, Permissions};
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Component, Path, PathBuf};

use serde::Serialize;

use super::{EVENTS, MARKER, POLICY_FILE, RELAY_KEY, SETTINGS_FILE, STATE, VERSION, state_paths};
use crate::admin::import::{Import, Tally};
use crate::admin::retention;
use crate::admin::{AdminError, AdminWarning};
use crate::checks::ActiveDays;
use crate::event::Event;
use crate::limits;
use crate::moderation::{self, Vanished, relay_key};
use crate::settings::Settings;
use crate::store::state_dir::{self, StateDir};

/// Where an entry's content stands in the archive.
#[derive(Clone, Copy)]
struct Place {
    start: u64,
    bytes: u64,
    mode: u32,
}

/// A backup that has been found to be whole.
pub struct Backup {
    file: File,
    entries: BTreeMap<PathBuf, Place>,
}

pub struct SavedFile {
    content: Vec<u8>,
    mode: u32,
}

#[derive(Serialize)]
pub struct Restored {
    /// The settings file, the policy file and the relay key, as far as they were missing.
    pub written: Vec<PathBuf>,
    /// Those of the state directory that were written or merged.
    pub files: usize,
    pub events: Tally,
    pub warnings: Vec<AdminWarning>,
}

impl SavedFile {
    /// Returns false if there is a file already.
    pub fn write_if_missing(&self, path: &Path) -> Result<bool, AdminError> {
        if path.symlink_metadata().is_ok() {
            return Ok(false);
        }
        let write = || {
            let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
            fs::create_dir_all(folder)?;
            let mut draft = tempfile::NamedTempFile::new_in(folder)?;
            draft.write_all(&self.content)?;
            draft.as_file().set_permissions(Permissions::from_mode(self.mode))?;
            draft.as_file().sync_all()?;
            draft.persist_noclobber(path)?;
            state_dir::sync(folder)
        };
        write().map(|()| true).map_err(|error| AdminError::Unwritable { path: path.into(), error })
    }
}

impl Backup {
    pub fn open(path: &Path) -> Result<Self, AdminError> {
        let file = File::open(path).map_err(|error| AdminError::Unreadable { path: path.into(), error })?;
        let not_whole = |why: &'static str| AdminError::BadBackup { path: path.into(), why };
        let (entries, is_whole) = list(&file);
        let backup = Self { file, entries };
        match backup.read(MARKER.as_ref()) {
            Ok(Some(marker)) if marker.content != VERSION => Err(not_whole("a newer charter has made it; upgrade")),
            Ok(Some(_)) if is_whole && backup.entries.contains_key(Path::new(EVENTS)) => Ok(backup),
            Ok(Some(_)) => Err(not_whole("it is cut short or damaged")),
            _ => Err(not_whole(
                "`charter backup` did not make it; for the output of `charter export`, use `charter import`",
            )),
        }
    }

    fn content(&self, place: Place) -> io::Result<impl Read> {
        (&self.file).seek(SeekFrom::Start(place.start))?;
        Ok((&self.file).take(place.bytes))
    }

    fn read(&self, name: &Path) -> io::Result<Option<SavedFile>> {
        let Some(place) = self.entries.get(name) else { return Ok(None) };
        if place.bytes > 2 * limits::POLICY_FILE_BYTES as u64 {
            return Err(io::Error::other("a file in the backup is larger than any that charter writes"));
        }
        let mut content = Vec::new();
        self.content(*place)?.read_to_end(&mut content)?;
        Ok(Some(SavedFile { content, mode: place.mode }))
    }

    pub fn settings_file(&self) -> io::Result<Option<SavedFile>> {
        self.read(SETTINGS_FILE.as_ref())
    }

    /// Hands each line of its events to `visit`, with its number. They are not verified.
    pub fn for_each_event(&self, mut visit: impl FnMut(u64, &str) -> Result<(), AdminError>) -> Result<(), AdminError> {
        let Some(place) = self.entries.get(Path::new(EVENTS)) else { return Ok(()) };
        let mut lines = BufReader::new(self.content(*place)?);
        for number in 1.. {
            let mut line = Vec::new();
            if (&mut lines).take(limits::LINE_BYTES as u64).read_until(b'\n', &mut line)? == 0 {
                break;
            }
            visit(number, String::from_utf8_lossy(&line).trim())?;
        }
        Ok(())
    }

    /// Writes the policy file and the relay key where the settings name them, if they are missing. Returns those.
    pub fn restore_named_files(&self, settings: &Settings) -> Result<Vec<PathBuf>, AdminError> {
        let mut written = Vec::new();
        for (name, path) in [(POLICY_FILE, &settings.policy), (RELAY_KEY, &settings.relay_key)] {
            if let Some((path, saved)) = path.as_ref().zip(self.read(name.as_ref())?)
                && saved.write_if_missing(path)?
            {
                written.push(path.clone());
            }
        }
        Ok(written)
    }

    /// Restores the state directory. It works while the relay runs.
    pub fn restore_state(&self, settings: &Settings) -> Result<Restored, AdminError> {
        let dir = StateDir::new(&settings.state);
        dir.check_user().map_err(|error| AdminError::Unsaved { dir: dir.path().into(), error: error.into() })?;
        let mut warnings = Vec::new();
        let mut files = usize::from(self.restore_relay_key(settings)?);
        for name in self.entries.keys() {
            let Some((path, saved)) = state_path(&dir, name).zip(self.read(name)?) else { continue };
            if let Some(folder) = path.parent().filter(|folder| *folder != dir.path()) {
                dir.create_private(folder)?;
            }
            if is_in_trash_already(&dir, &path) || fs::read(&path).is_ok_and(|there| there == saved.content) {
                continue;
            }
            if path == dir.active_days() {
                // Without them, people only fall to a lower tier.
                match ActiveDays::add_backup(&dir, &saved.content) {
                    Ok(()) => files += 1,
                    Err(_) => warnings.push(AdminWarning::KeptOwnFile(path)),
                }
                continue;
            }
            let file_name = path.file_name().unwrap_or_default().to_string_lossy();
            if saved.write_if_missing(&path)?
                || moderation::backup::merge(settings, &file_name, &saved.content)?
                || retention::add_backup(&dir, &file_name, &saved.content)?
            {
                files += 1;
            } else if path.starts_with(dir.moderation()) {
                warnings.push(AdminWarning::KeptOwnFile(path));
            }
        }
        retention::note_restored(&dir)?;
        Vanished::load(settings).erase_all_from_trash(settings)?;

        let (mut import, set_aside) = Import::begin(settings.clone())?;
        warnings.extend(set_aside);
        let mut unreadable = 0;
        self.for_each_event(|number, line| match Event::parse(line) {
            Ok(event) => import.add(number, &event),
            Err(_) => {
                unreadable += 1;
                Ok(())
            }
        })?;
        let mut events = import.finish(|_, _| {}, |_, _| {})?;
        events.invalid += unreadable;
        warnings.append(&mut events.warnings);
        Ok(Restored { written: Vec::new(), files, events, warnings })
    }

    /// If the server has another key by now, this one is kept beside it. Returns whether it was missing.
    fn restore_relay_key(&self, settings: &Settings) -> Result<bool, AdminError> {
        let Some(saved) = self.read(RELAY_KEY.as_ref())? else { return Ok(false) };
        let text = String::from_utf8_lossy(&saved.content);
        let path = settings.relay_key_file();
        match (relay_key::read(&path)?, relay_key::parse(&text)) {
            (Some(own), Some(keys)) if own.public_key() != keys.public_key() => {
                relay_key::add(settings, &keys)?;
                Ok(true)
            }
            _ => saved.write_if_missing(&path),
        }
    }
}

/// The entries, and whether the archive could be read to its end.
fn list(file: &File) -> (BTreeMap<PathBuf, Place>, bool) {
    let mut entries = BTreeMap::new();
    let mut read = || {
        let length = file.metadata()?.len();
        for entry in tar::Archive::new(file).entries_with_seek()? {
            let entry = entry?;
            let place =
                Place { start: entry.raw_file_position(), bytes: entry.size(), mode: entry.header().mode()? & 0o666 };
            if place.start.saturating_add(place.bytes) > length || entries.len() > limits::BACKUP_FILES {
                return Err(io::Error::from(io::ErrorKind::UnexpectedEof));
            }
            if entry.header().entry_type().is_file() {
                entries.insert(entry.path()?.into_owned(), place);
            }
        }
        Ok(())
    };
    let is_whole = read().is_ok();
    (entries, is_whole)
}

/// `None` unless the entry is one that a backup has of the state directory, so that no archive writes anywhere else.
fn state_path(dir: &StateDir, name: &Path) -> Option<PathBuf> {
    let inside = name.strip_prefix(STATE).ok()?;
    let path = dir.path().join(inside);
    let is_plain = inside.components().all(|part| matches!(part, Component::Normal(_)));
    (is_plain && state_paths(dir).iter().any(|known| path.starts_with(known))).then_some(path)
}

/// A batch's name changes with its stage.
fn is_in_trash_already(dir: &StateDir, path: &Path) -> bool {
    let stages = moderation::trash::Stage::ALL;
    path.starts_with(dir.trash()) && stages.iter().any(|stage| path.with_extension(stage.name()).exists())
}
