//! One file with all that a server cannot get back from the relays or make again. It is a plain tar archive.

mod restore;

use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use serde::Serialize;

pub use self::restore::{Backup, Restored};
use super::{AdminError, AdminWarning, LoadedState, MembersLists};
use crate::moderation::trash::Trash;
use crate::settings::Settings;
use crate::store::state_dir::{self, StateDir};
use crate::util::clock;

/// The first entry, which holds the version of the layout. The others follow in this order.
const MARKER: &str = "charter-backup";
const VERSION: &[u8] = b"1\n";
const SETTINGS_FILE: &str = "settings/charter.toml";
const POLICY_FILE: &str = "settings/policy.json";
const RELAY_KEY: &str = "settings/relay.key";
const STATE: &str = "state";
/// The last entry, so that a backup which was cut short is noticed.
const EVENTS: &str = "events.jsonl";

const PRIVATE: u32 = 0o600;

#[derive(Default, Serialize)]
pub struct BackedUp {
    pub events: usize,
    /// Without the events and the marker.
    pub files: usize,
    pub has_relay_key: bool,
    pub warnings: Vec<AdminWarning>,
}

/// What is backed up of the state directory beside the store. The rest is worked out again from that.
fn state_paths(dir: &StateDir) -> [PathBuf; 6] {
    [dir.relay_keys(), dir.moderation(), dir.trash(), dir.files(), dir.published(), dir.active_days()]
}

struct Writer<W: Write> {
    archive: tar::Builder<W>,
    files: usize,
}

impl<W: Write> Writer<W> {
    fn add(&mut self, name: &Path, mode: u32, size: u64, content: impl Read) -> io::Result<()> {
        let mut header = tar::Header::new_gnu();
        header.set_mode(mode);
        header.set_size(size);
        header.set_mtime(clock::now());
        self.archive.append_data(&mut header, name, content.take(size))
    }

    /// Returns whether there is such a file.
    fn add_file(&mut self, name: impl AsRef<Path>, path: &Path) -> Result<bool, AdminError> {
        let unreadable = |error| AdminError::Unreadable { path: path.into(), error };
        let file = match File::open(path) {
            Ok(file) => file,
            Err(error) => return state_dir::ignore_missing(error).map(|()| false).map_err(unreadable),
        };
        let metadata = file.metadata().map_err(unreadable)?;
        self.add(name.as_ref(), metadata.permissions().mode() & 0o777, metadata.len(), file)?;
        self.files += 1;
        Ok(true)
    }

    fn add_state(&mut self, dir: &StateDir, path: &Path) -> Result<(), AdminError> {
        if path.is_dir() {
            let inside =
                state_dir::files_in(path).map_err(|error| AdminError::Unreadable { path: path.into(), error })?;
            return inside.iter().try_for_each(|path| self.add_state(dir, path));
        }
        let is_passing = path.extension().is_some_and(|extension| extension == "lock" || extension == "new")
            || path.ends_with("failures.json");
        if let (false, Ok(name)) = (is_passing, path.strip_prefix(dir.path())) {
            self.add_file(Path::new(STATE).join(name), path)?;
        }
        Ok(())
    }

    fn add_events(&mut self, loaded: &LoadedState) -> io::Result<()> {
        let mut lines = BufWriter::new(tempfile::tempfile()?);
        for json in loaded.events.values() {
            writeln!(lines, "{json}")?;
        }
        let mut lines = lines.into_inner()?;
        io::Seek::rewind(&mut lines)?;
        self.add(EVENTS.as_ref(), PRIVATE, lines.metadata()?.len(), lines)
    }
}

/// It works while the relay runs.
pub fn write(settings: &Settings, out: impl Write) -> Result<BackedUp, AdminError> {
    let dir = StateDir::new(&settings.state);
    // It takes a lock there.
    dir.check_user().map_err(|error| AdminError::Unreadable { path: dir.path().into(), error })?;
    let mut writer = Writer { archive: tar::Builder::new(out), files: 0 };
    writer.add(MARKER.as_ref(), PRIVATE, VERSION.len() as u64, VERSION)?;
    for (name, path) in [(SETTINGS_FILE, &settings.file), (POLICY_FILE, &settings.policy)] {
        if let Some(path) = path {
            writer.add_file(name, path)?;
        }
    }
    let has_relay_key = writer.add_file(RELAY_KEY, &settings.relay_key_file())? || dir.relay_keys().exists();
    let trash = Trash::of(settings);
    let lock = trash.version().map(|_| trash.wait_for_lock()).transpose()?;
    for path in state_paths(&dir) {
        writer.add_state(&dir, &path)?;
    }
    drop(lock);
    // Last, so that they are no older than what the files say of them.
    let loaded = LoadedState::local(Settings { policy: None, ..settings.clone() }, MembersLists::All)?;
    writer.add_events(&loaded)?;
    writer.archive.into_inner()?.flush()?;
    let warnings = Vec::from_iter(loaded.unrepaired().map(|_| AdminWarning::Rebuilding));
    Ok(BackedUp { events: loaded.events.len(), files: writer.files, has_relay_key, warnings })
}

/// An earlier backup at `path` is replaced only by a whole one. Only its owner can read it.
pub fn write_to_file(settings: &Settings, path: &Path) -> Result<BackedUp, AdminError> {
    let unwritable = |error| AdminError::Unwritable { path: path.into(), error };
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    if fs::metadata(path).is_ok_and(|old| old.len() > 0) && Backup::open(path).is_err() {
        return Err(unwritable(io::Error::other("it exists, and is no backup of charter's")));
    }
    let draft = tempfile::NamedTempFile::new_in(folder).map_err(unwritable)?;
    let backed_up = write(settings, BufWriter::new(draft.as_file()))?;
    draft.as_file().sync_all().map_err(unwritable)?;
    draft.persist(path).map_err(|failed| unwritable(failed.error))?;
    state_dir::sync(folder)?;
    Ok(backed_up)
}
