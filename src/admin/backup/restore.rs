//! Putting a backup back. Nothing that is there already is overwritten.

use std::io::{BufRead, Read};
use std::path::{Component, Path, PathBuf};

use serde::Serialize;

use super::{Backup, EVENTS, POLICY_FILE, RELAY_KEY, SETTINGS_FILE, STATE};
use crate::admin::import::{Import, Tally};
use crate::admin::{AdminError, AdminWarning, records};
use crate::event::Event;
use crate::limits;
use crate::moderation::trash::Trash;
use crate::moderation::{Vanished, relay_key};
use crate::retention::RetentionHistory;
use crate::settings::Settings;
use crate::store::state_dir::{self, StateDir};
use crate::store::{Record, Worth};

#[derive(Default, Serialize)]
pub struct Restored {
    /// The settings file, the policy file and the relay key, as far as they were missing.
    pub written: Vec<PathBuf>,
    /// Those of the state directory that were written or merged.
    pub files: usize,
    pub events: Tally,
    pub warnings: Vec<AdminWarning>,
}

impl Restored {
    pub fn is_whole(&self) -> bool {
        let has_damage = self.warnings.iter().any(|warning| matches!(warning, AdminWarning::DamagedInBackup(_)));
        !has_damage && self.events.invalid == 0 && self.events.rebuilt != Some(false)
    }
}

impl Backup {
    pub fn damage(&self) -> Vec<AdminWarning> {
        self.damaged.iter().cloned().map(AdminWarning::DamagedInBackup).collect()
    }

    /// Returns false if there is a file already, or the backup has none.
    fn write_if_missing(&self, name: &str, path: &Path) -> Result<bool, AdminError> {
        let Some(entry) = self.entries.get(Path::new(name)) else { return Ok(false) };
        state_dir::create_if_missing(path, entry.mode, &mut self.content(*entry)?)
            .map_err(|error| AdminError::Unwritable { path: path.into(), error })
    }

    /// Returns whether it was missing.
    pub fn restore_settings_file(&self, path: &Path) -> Result<bool, AdminError> {
        self.write_if_missing(SETTINGS_FILE, path)
    }

    /// Hands each line of its events to `visit`, with its number. They are not verified.
    pub fn for_each_event(&self, mut visit: impl FnMut(u64, &str) -> Result<(), AdminError>) -> Result<(), AdminError> {
        let Some(entry) = self.entries.get(Path::new(EVENTS)) else { return Ok(()) };
        let mut lines = self.content(*entry)?;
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
            if let Some(path) = path
                && self.write_if_missing(name, path)?
            {
                written.push(path.clone());
            }
        }
        Ok(written)
    }

    /// Restores the state directory. It works while the relay runs, and can be run again after a failure.
    pub async fn restore_state(&self, settings: &Settings) -> Result<Restored, AdminError> {
        let dir = StateDir::new(&settings.state);
        let unsaved = |error: std::io::Error| AdminError::Unsaved { dir: dir.path().into(), error: error.into() };
        dir.check_user().map_err(unsaved)?;
        dir.check_format().map_err(crate::store::StoreError::from)?;
        // First, so that retention never goes by what a restore has only begun.
        RetentionHistory::note_restored(&dir).map_err(unsaved)?;
        let mut restored = Restored { warnings: self.damage(), ..Restored::default() };
        restored.files += usize::from(self.restore_relay_key(settings)?);
        for record in records::ALL.iter().filter(|record| record.name != Trash::RECORD.name) {
            self.restore_record(record, &dir, &mut restored)?;
        }
        self.import_events(settings, &mut restored)?;
        // After the events, or a running server would find no ban for these, and put them back.
        let trash = self.restore_record(&Trash::RECORD, &dir, &mut restored);
        Vanished::load(settings).erase_from_trash(&Trash::of(settings)).await?;
        trash.map(|()| restored)
    }

    fn restore_record(&self, record: &Record, dir: &StateDir, restored: &mut Restored) -> Result<(), AdminError> {
        let Worth::Irreplaceable { merge, .. } = record.worth else { return Ok(()) };
        for (name, entry) in &self.entries {
            // Any other entry could make an archive write anywhere.
            let is_plain = name.components().all(|part| matches!(part, Component::Normal(_)));
            let Some(inside) =
                name.strip_prefix(STATE).ok().filter(|inside| is_plain && inside.starts_with(record.name))
            else {
                continue;
            };
            let path = dir.path().join(inside);
            let before = state_dir::version_of(&path);
            match merge(dir, &path, &mut self.content(*entry)?) {
                Ok(()) => restored.files += usize::from(state_dir::version_of(&path) != before),
                Err(error) if state_dir::is_damage(&error) => {
                    restored.warnings.push(AdminWarning::DamagedInBackup(name.clone()));
                }
                Err(error) => return Err(AdminError::Unwritable { path, error }),
            }
        }
        Ok(())
    }

    fn import_events(&self, settings: &Settings, restored: &mut Restored) -> Result<(), AdminError> {
        // The backup's policy file may have been damaged.
        let policy = settings.policy.clone().filter(|path| path.exists());
        let (mut import, set_aside) = Import::begin(Settings { policy, ..settings.clone() })?;
        let mut unreadable = 0;
        self.for_each_event(|number, line| match Event::parse(line) {
            Ok(event) => import.add(number, &event),
            Err(_) => {
                unreadable += 1;
                Ok(())
            }
        })?;
        restored.events = import.finish(|_, _| {}, |_, _| {})?;
        restored.events.invalid += unreadable;
        restored.warnings.extend(set_aside.into_iter().chain(restored.events.warnings.drain(..)));
        Ok(())
    }

    /// If the server has another key by now, this one is kept beside it. Returns whether it was missing.
    fn restore_relay_key(&self, settings: &Settings) -> Result<bool, AdminError> {
        let Some(text) = self.read(RELAY_KEY, limits::LINE_BYTES as u64)? else { return Ok(false) };
        let path = settings.relay_key_file();
        match (relay_key::read(&path)?, relay_key::parse(&text)) {
            (Some(own), Some(keys)) if own.public_key() != keys.public_key() => {
                relay_key::add(settings, &keys)?;
                Ok(true)
            }
            _ => self.write_if_missing(RELAY_KEY, &path),
        }
    }
}
