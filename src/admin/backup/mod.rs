//! One file with all that a server cannot get back from the relays or make again.

mod archive;
mod restore;

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use serde::Serialize;

use self::archive::ArchiveWriter;
pub use self::archive::Backup;
pub use self::restore::Restored;
use super::{AdminError, AdminWarning, LoadedState, MembersLists, records};
use crate::moderation::relay_key;
use crate::settings::Settings;
use crate::store::Worth;
use crate::store::state_dir::{self, PRIVATE, StateDir};

const SETTINGS_FILE: &str = "settings/charter.toml";
const POLICY_FILE: &str = "settings/policy.json";
const RELAY_KEY: &str = "settings/relay.key";
/// The folder with the records.
const STATE: &str = "state";
/// The most times that a record's files are listed.
const LOOKS: usize = 10;
const EVENTS: &str = "events.jsonl";

#[derive(Default, Serialize)]
pub struct BackedUp {
    pub events: usize,
    /// Those of the settings and the records.
    pub files: usize,
    pub has_relay_key: bool,
    pub warnings: Vec<AdminWarning>,
}

/// Returns whether there is such a file.
fn add_file(
    archive: &mut ArchiveWriter<&mut dyn Write>,
    name: impl AsRef<Path>,
    path: &Path,
) -> Result<bool, AdminError> {
    let unreadable = |error| AdminError::Unreadable { path: path.into(), error };
    let mut file = match File::open(path) {
        Ok(file) => file,
        Err(error) => return state_dir::ignore_missing(error).map(|()| false).map_err(unreadable),
    };
    let metadata = file.metadata().map_err(unreadable)?;
    archive.add(name.as_ref(), metadata.permissions().mode() & 0o777, metadata.len(), &mut file)?;
    Ok(true)
}

/// Reads texts as lines, so that they need no room on a disk that may be full or read-only.
struct AsLines<'t, I>(&'t [u8], I);

impl<'t, I: Iterator<Item = &'t str>> Read for AsLines<'t, I> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.0.is_empty() {
            self.0 = self.1.next().unwrap_or_default().as_bytes();
        }
        self.0.read(buffer)
    }
}

/// It works while the relay runs, and writes nothing to the state directory.
pub fn write(settings: &Settings, out: &mut dyn Write) -> Result<BackedUp, AdminError> {
    let dir = StateDir::new(&settings.state);
    let unreadable = |error| AdminError::Unreadable { path: dir.path().into(), error };
    dir.check_user().map_err(unreadable)?;
    let mut archive = ArchiveWriter::begin(out)?;
    let has_own_key = add_file(&mut archive, RELAY_KEY, &settings.relay_key_file())?;
    let mut files = usize::from(has_own_key);
    for (name, path) in [(SETTINGS_FILE, &settings.file), (POLICY_FILE, &settings.policy)] {
        if let Some(path) = path {
            files += usize::from(add_file(&mut archive, name, path)?);
        }
    }
    for record in records::ALL.iter().filter(|record| !matches!(record.worth, Worth::Cache)) {
        // A lock would hold up new bans for as long as the reader takes. So this looks again for files that have moved.
        let mut tried = BTreeSet::new();
        for _ in 0..LOOKS {
            let mut new = record.files(&dir).map_err(unreadable)?;
            new.retain(|path| !state_dir::is_draft(path) && tried.insert(path.clone()));
            for path in &new {
                let name = Path::new(STATE).join(path.strip_prefix(dir.path()).map_err(io::Error::other)?);
                files += usize::from(add_file(&mut archive, name, path)?);
            }
            if new.is_empty() {
                break;
            }
        }
    }
    // Last, so that they are no older than what the records say of them.
    let loaded = LoadedState::local(Settings { policy: None, ..settings.clone() }, MembersLists::All)?;
    let lines = || loaded.events.values().flat_map(|json| [json.as_str(), "\n"]);
    archive.add(EVENTS.as_ref(), PRIVATE, lines().map(|text| text.len() as u64).sum(), &mut AsLines(&[], lines()))?;
    archive.finish()?;
    Ok(BackedUp {
        events: loaded.events.len(),
        files,
        has_relay_key: has_own_key || relay_key::LATER_KEYS.exists(&dir),
        warnings: Vec::from_iter(loaded.unrepaired().map(|_| AdminWarning::Rebuilding)),
    })
}

/// An earlier backup at `path` is replaced only by a whole one. Only its owner can read it.
pub fn write_to_file(settings: &Settings, path: &Path) -> Result<BackedUp, AdminError> {
    let unwritable = |error| AdminError::Unwritable { path: path.into(), error };
    if fs::metadata(path).is_ok_and(|old| old.len() > 0) && !Backup::is_at(path) {
        return Err(unwritable(io::Error::other("it exists, and is no backup of charter's")));
    }
    let folder = state_dir::folder_of(path);
    let draft = tempfile::NamedTempFile::new_in(folder).map_err(unwritable)?;
    drop(draft.as_file().try_lock());
    let backed_up = write(settings, &mut BufWriter::new(draft.as_file()))?;
    draft.as_file().sync_all().map_err(unwritable)?;
    draft.persist(path).map_err(|failed| unwritable(failed.error))?;
    state_dir::sync(folder)?;
    Ok(backed_up)
}
