//! One sled database, with the guarantees that sled alone does not give.
//!
//! sled recovers from damage by silently dropping what it cannot read, so every write also records
//! a [`Seal`], inside the database and beside it.

use std::collections::BTreeMap;
use std::fs::{self, File, OpenOptions};
use std::io::ErrorKind;
use std::os::unix::fs::FileExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::large::{self, Large, Stub};
use super::{StoreError, StoreKey, state_dir};

const SEAL_KEY: &[u8] = b"seal";
/// Events are read once at start-up, so a cache would only hold memory.
const CACHE_BYTES: u64 = 1 << 20;
/// How long a dying leader may take to let go of sled's own lock.
const LOCK_TIMEOUT: Duration = Duration::from_secs(2);

/// How many writes there have been, and what they left.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Seal {
    writes: u64,
    pub events: usize,
}

impl Seal {
    fn decode(bytes: &[u8]) -> Option<Self> {
        let mut numbers = str::from_utf8(bytes).ok()?.split_whitespace().map(|number| number.parse::<u64>().ok());
        Some(Self { writes: numbers.next()??, events: numbers.next()??.try_into().ok()? })
    }

    /// Of fixed width, so that one write replaces it whole.
    fn encode(self) -> String {
        format!("{:020} {:020}\n", self.writes, self.events)
    }

    /// The seal beside the database. A crash can leave it behind the one inside, never ahead.
    pub fn beside(folder: &Path) -> Option<Self> {
        Self::decode(&fs::read(folder.join("seal")).ok()?)
    }
}

pub struct Db {
    sled: sled::Db,
    folder: PathBuf,
    /// Every event's key, with its size.
    pub index: BTreeMap<StoreKey, usize>,
    pub large: Large,
    seal: Seal,
}

impl Db {
    /// Opens or creates the database, and checks that nothing written to it is missing.
    pub fn open(folder: &Path, large: Large, must_exist: bool) -> Result<Self, StoreError> {
        let beside = Seal::beside(folder);
        let mut index = BTreeMap::new();
        let mut stubs = Vec::new();
        let (sled, inside) = guarded(|| {
            let sled = open_sled(folder)?;
            for record in sled.iter() {
                let (key, value) = record?;
                let Ok(key) = key.as_ref().try_into().map(StoreKey) else { continue };
                let stub = Stub::decode(&value);
                index.insert(key, stub.map_or(value.len(), |stub| stub.len));
                stubs.extend(stub.map(|stub| (key, stub)));
            }
            let inside = sled.get(SEAL_KEY)?.and_then(|bytes| Seal::decode(&bytes));
            Ok((sled, inside))
        })?;
        let seal = match inside {
            None if must_exist || beside.is_some() => return Err(StoreError::Damaged("its contents are gone".into())),
            seal => seal.unwrap_or_default(),
        };
        if seal.events != index.len() || beside.is_some_and(|beside| beside.writes > seal.writes) {
            return Err(StoreError::Damaged("events that were written to it are missing".into()));
        }
        stubs.iter().try_for_each(|(key, stub)| large.check(key, *stub))?;
        Ok(Self { sled, folder: folder.to_owned(), index, large, seal })
    }

    pub fn get(&self, key: &StoreKey) -> Result<Option<String>, StoreError> {
        let Some(value) = guarded(|| self.sled.get(key.0))? else { return Ok(None) };
        let bytes = Stub::decode(&value).map_or_else(|| Ok(value.to_vec()), |stub| self.large.read(key, stub))?;
        String::from_utf8(bytes).map(Some).map_err(|_| StoreError::Damaged("an event in it is not text".into()))
    }

    /// Adds new events and removes held ones, all or nothing, and returns once that is on disk.
    pub fn write(&mut self, add: &[(StoreKey, &str)], remove: &[StoreKey]) -> Result<(), StoreError> {
        let seal = Seal { writes: self.seal.writes + 1, events: self.index.len() + add.len() - remove.len() };
        let mut batch = sled::Batch::default();
        let (large, small): (Vec<_>, Vec<_>) = add.iter().partition(|(_, json)| json.len() > large::ABOVE_BYTES);
        self.large.write(&large).map_err(StoreError::NoRoom)?;
        for (key, json) in large {
            batch.insert(&key.0[..], Stub::of(json.as_bytes()).encode().as_str());
        }
        for (key, json) in small {
            batch.insert(&key.0[..], json);
        }
        for key in remove.iter() {
            batch.remove(&key.0[..]);
        }
        batch.insert(SEAL_KEY, seal.encode().as_str());
        // Opened first, since an update must not land and then be reported as failed.
        let beside = OpenOptions::new().write(true).create(true).truncate(false).open(self.folder.join("seal"));
        let beside = beside.map_err(StoreError::NoRoom)?;
        let log = File::open(self.folder.join("db"));
        let log = log.map_err(StoreError::NoRoom)?;
        guarded(|| self.sled.apply_batch(batch).and_then(|()| self.sled.flush()))?;
        // sled syncs only a range of its file, which leaves the file's length unsynced.
        log.sync_all()?;
        beside.write_all_at(seal.encode().as_bytes(), 0)?;

        self.seal = seal;
        self.index.extend(add.iter().map(|(key, json)| (*key, json.len())));
        for key in remove {
            if self.index.remove(key) > Some(large::ABOVE_BYTES) {
                self.large.remove(key);
            }
        }
        Ok(())
    }
}

/// sled leaves one if it is killed as it opens, and would then take it for a whole snapshot that is damaged.
fn remove_unfinished_snapshots(folder: &Path) -> std::io::Result<()> {
    for path in state_dir::files_in(folder)? {
        if path.extension().is_some_and(|extension| extension == "generating") {
            fs::remove_file(path)?;
        }
    }
    Ok(())
}

fn open_sled(folder: &Path) -> sled::Result<sled::Db> {
    remove_unfinished_snapshots(folder)?;
    let deadline = Instant::now() + LOCK_TIMEOUT;
    loop {
        // With no flusher, an idle store writes nothing.
        match sled::Config::new().path(folder).cache_capacity(CACHE_BYTES).flush_every_ms(None).open() {
            Err(sled::Error::Io(error)) if error.kind() == ErrorKind::Other && Instant::now() < deadline => {
                std::thread::sleep(Duration::from_millis(10));
            }
            result => return result,
        }
    }
}

/// Tells damage, on which sled may also panic, from a disk that will not take a write.
fn guarded<T>(work: impl FnOnce() -> sled::Result<T>) -> Result<T, StoreError> {
    match catch_unwind(AssertUnwindSafe(work)) {
        Ok(Ok(value)) => Ok(value),
        Ok(Err(sled::Error::Io(error)))
            if !matches!(error.kind(), ErrorKind::UnexpectedEof | ErrorKind::InvalidData | ErrorKind::NotFound) =>
        {
            Err(StoreError::Io(error))
        }
        Ok(Err(sled::Error::Corruption { .. })) | Err(_) => {
            Err(StoreError::Damaged("sled could not make sense of it".into()))
        }
        Ok(Err(error)) => Err(StoreError::Damaged(error.to_string())),
    }
}
