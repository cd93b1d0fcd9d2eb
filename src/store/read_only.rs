//! Reading the store without writing to its directory or needing its lock.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use tempfile::TempDir;

use super::db::Db;
use super::large::Large;
use super::state_dir::StateDir;
use super::{StoreError, StoreKey};

/// sled has no read-only mode and admits one process, so this is a temporary copy of its files.
pub struct ReadOnlyStore(Option<(Db, TempDir)>);

impl ReadOnlyStore {
    /// It is empty if no store was ever set up.
    pub fn open(dir: &StateDir) -> Result<Self, StoreError> {
        dir.check_format()?;
        match fs::metadata(dir.store()) {
            Err(error) if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory) => {
                return if dir.is_marked() {
                    Err(StoreError::Damaged("its folder is gone".into()))
                } else {
                    Ok(Self(None))
                };
            }
            found => found?,
        };
        // A full disk often holds the temporary folder too.
        let copy_into = |parent: &Path| {
            tempfile::tempdir_in(parent).and_then(|copy| copy_files(&dir.store(), copy.path()).map(|()| copy))
        };
        let copy =
            copy_into(&std::env::temp_dir()).or_else(|error| copy_into(Path::new("/dev/shm")).map_err(|_| error))?;
        Ok(Self(Some((Db::open(copy.path(), Large::in_store(&dir.store()), dir.is_marked())?, copy))))
    }

    /// Reads the wanted events, with each slot's newest first.
    pub fn for_each(
        &self,
        is_wanted: impl Fn(&StoreKey) -> bool,
        mut visit: impl FnMut(String),
    ) -> Result<(), StoreError> {
        let Some((db, _)) = &self.0 else { return Ok(()) };
        for key in db.index.keys().rev().filter(|key| is_wanted(key)) {
            if let Some(json) = db.get(key)? {
                visit(json);
            }
        }
        Ok(())
    }
}

/// Copies sled's own files. The seal goes first, so that a copy taken during a write is never behind it.
fn copy_files(from: &Path, to: &Path) -> io::Result<()> {
    let mut entries = fs::read_dir(from)?.collect::<io::Result<Vec<_>>>()?;
    entries.retain(|entry| entry.file_name() != Large::FOLDER);
    entries.sort_by_key(|entry| entry.file_name() != "seal");
    for entry in entries {
        let target = to.join(entry.file_name());
        if entry.file_type()?.is_dir() {
            fs::create_dir(&target)?;
            copy_files(&entry.path(), &target)?;
        } else {
            // Not `fs::copy`, which would carry over a read-only mode.
            io::copy(&mut File::open(entry.path())?, &mut File::create(target)?)?;
        }
    }
    Ok(())
}
