//! One sled database, with the guarantees that sled alone does not give.
//!
//! sled recovers from damage by silently dropping what it cannot read, so every write also records
//! a [`Seal`], inside the database and beside it. It never syncs large values, so that is done here.

use std::collections::{BTreeMap, HashSet};
use std::ffi::OsString;
use std::fs::{self, OpenOptions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::{RecordKey, StoreError};
use crate::agent::state_dir::{ignore_missing, sync};

const SEAL_KEY: &[u8] = b"seal";
/// Events are read once at start-up, so a cache would only hold memory.
const CACHE_BYTES: u64 = 1 << 20;
/// How long a dying leader may take to let go of sled's own lock.
const LOCK_PATIENCE: Duration = Duration::from_secs(2);

/// How many writes there have been, and how many events they left.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Seal {
    writes: u64,
    pub events: usize,
}

impl Seal {
    fn decode(bytes: &[u8]) -> Option<Self> {
        let (writes, events) = str::from_utf8(bytes).ok()?.trim_end().split_once(' ')?;
        Some(Self { writes: writes.parse().ok()?, events: events.parse().ok()? })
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
    pub index: BTreeMap<RecordKey, usize>,
    writes: u64,
    synced_blobs: HashSet<OsString>,
}

impl Db {
    /// Opens or creates the database, and checks that nothing written to it is missing.
    pub fn open(folder: &Path, must_exist: bool) -> Result<Self, StoreError> {
        let beside = Seal::beside(folder);
        let (sled, index, inside) = guarded(|| {
            let sled = open_sled(folder)?;
            let mut index = BTreeMap::new();
            for record in sled.iter() {
                let (key, value) = record?;
                index.extend(key.as_ref().try_into().ok().map(|key| (RecordKey(key), value.len())));
            }
            let inside = sled.get(SEAL_KEY)?.and_then(|bytes| Seal::decode(&bytes));
            Ok((sled, index, inside))
        })?;
        let seal = match inside {
            None if must_exist || beside.is_some() => return Err(StoreError::Damaged("its contents are gone".into())),
            seal => seal.unwrap_or_default(),
        };
        if seal.events != index.len() || beside.is_some_and(|beside| beside.writes > seal.writes) {
            return Err(StoreError::Damaged("events that were written to it are missing".into()));
        }
        Ok(Self { sled, folder: folder.to_owned(), index, writes: seal.writes, synced_blobs: HashSet::new() })
    }

    pub fn get(&self, key: &RecordKey) -> Result<Option<String>, StoreError> {
        let value = guarded(|| self.sled.get(key.0))?;
        let text = value.map(|bytes| String::from_utf8(bytes.to_vec())).transpose();
        text.map_err(|_| StoreError::Damaged("an event in it is not text".into()))
    }

    /// Adds a new event and removes held ones, all or nothing, and returns once that is on disk.
    pub fn write(&mut self, add: Option<(RecordKey, &str)>, remove: &[RecordKey]) -> Result<(), StoreError> {
        let seal =
            Seal { writes: self.writes + 1, events: self.index.len() + usize::from(add.is_some()) - remove.len() };
        let mut batch = sled::Batch::default();
        if let Some((key, json)) = add {
            batch.insert(&key.0[..], json);
        }
        for key in remove {
            batch.remove(&key.0[..]);
        }
        batch.insert(SEAL_KEY, seal.encode().as_str());
        guarded(|| self.sled.apply_batch(batch))?;
        self.finish(seal)?;
        self.index.extend(add.map(|(key, json)| (key, json.len())));
        for key in remove {
            self.index.remove(key);
        }
        Ok(())
    }

    /// Writes the same events to a new database in `folder`, without the garbage.
    pub fn copy_to(&self, folder: &Path) -> Result<(), StoreError> {
        let mut copy = Self::open(folder, false)?;
        guarded(|| {
            self.sled
                .iter()
                .try_for_each(|record| record.and_then(|(key, value)| copy.sled.insert(key, value)).map(drop))
        })?;
        copy.finish(Seal { writes: self.writes, events: self.index.len() })
    }

    fn finish(&mut self, seal: Seal) -> Result<(), StoreError> {
        guarded(|| self.sled.flush())?;
        let blobs = self.folder.join("blobs");
        let names = fs::read_dir(&blobs)?.map(|entry| Ok(entry?.file_name())).collect::<io::Result<HashSet<_>>>()?;
        if !names.is_subset(&self.synced_blobs) {
            names
                .difference(&self.synced_blobs)
                .try_for_each(|name| sync(&blobs.join(name)).or_else(ignore_missing))?;
            sync(&blobs)?;
        }
        sync(&self.folder.join("db"))?;
        (self.synced_blobs, self.writes) = (names, seal.writes);
        let beside = OpenOptions::new().write(true).create(true).truncate(false).open(self.folder.join("seal"))?;
        Ok(beside.write_all_at(seal.encode().as_bytes(), 0)?)
    }

    pub fn bytes_on_disk(&self) -> u64 {
        self.sled.size_on_disk().unwrap_or(0)
    }
}

fn open_sled(folder: &Path) -> sled::Result<sled::Db> {
    let deadline = Instant::now() + LOCK_PATIENCE;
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
        Ok(Err(error)) => Err(StoreError::Damaged(error.to_string())),
        Err(_) => Err(StoreError::Damaged("sled could not make sense of it".into())),
    }
}
