//! `active_days`: on how many earlier days a key has had a write accepted here.
//!
//! A write touches only memory. A job exchanges the changes with the other processes, through a file.

mod counts;
mod file;
mod seed;

use std::io::{self, BufReader, Read};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::Mutex;

use self::counts::{DayCounts, Days};
pub use self::counts::{ShortKey, day_of, short};
use self::file::{DaysFile, KeyDays};
pub use self::seed::Seed;
use crate::decide::{Placement, Request, Snapshot, Source};
use crate::event::{EPHEMERAL, Key};
use crate::store::Record;
use crate::store::state_dir::{StateDir, is_damage};

/// Beyond this many changes, the whole file is written instead.
const MAX_UNSAVED: usize = 100_000;
/// Outdated rows that are never worth writing the file anew for.
const SPARE_ROWS: u64 = 50_000;
/// Rows that are merged in one hold of the lock, for which writes wait.
const ROWS_AT_ONCE: usize = 1_024;

#[derive(Default)]
struct DaysInMemory {
    counts: DayCounts,
    unsaved: Vec<KeyDays>,
    is_file_behind: bool,
}

impl DaysInMemory {
    fn change(&mut self, (key, days): KeyDays) {
        let Some(days) = self.counts.merge(key, days) else { return };
        if self.unsaved.len() < MAX_UNSAVED {
            self.unsaved.push((key, days));
        } else {
            self.is_file_behind = true;
        }
    }
}

pub struct ActiveDays {
    memory: Mutex<DaysInMemory>,
    file: Mutex<DaysFile>,
    /// Whether a policy has asked for them. Until then, the file is neither read nor made.
    is_in_use: AtomicBool,
}

impl ActiveDays {
    pub const RECORD: Record = Record::irreplaceable(
        "active-days",
        "people may be in a lower tier until `charter seed` has run",
        Self::add_backup,
    );

    /// It knows nobody, and touches no disk until it is told to.
    pub fn new(dir: &StateDir) -> Self {
        Self { memory: Mutex::default(), file: Mutex::new(DaysFile::new(dir)), is_in_use: AtomicBool::new(false) }
    }

    /// What the file says now, if the policy asks. For commands and pages, which change nothing.
    pub fn read(dir: &StateDir, snapshot: &Snapshot) -> Self {
        let days = Self::new(dir);
        if snapshot.counts_active_days() {
            drop(days.read_new(&mut days.file.lock()));
        }
        days
    }

    /// The days before that time on which the key has written.
    #[inline]
    pub fn before(&self, key: &Key, now: u64) -> u64 {
        self.memory.lock().counts.get(&short(key)).map_or(0, |days| days.before(day_of(now)).into())
    }

    /// Hands over each key, with its days before that time.
    pub fn for_each(&self, now: u64, mut visit: impl FnMut(ShortKey, u64)) {
        for (key, days) in self.memory.lock().counts.iter() {
            visit(key, days.before(day_of(now)).into());
        }
    }

    /// The tier of a write, by these days.
    #[inline]
    pub fn place(&self, snapshot: &Snapshot, request: &Request<'_>) -> Option<Placement> {
        snapshot.place(request, |key| self.before(key, request.received_at))
    }

    /// Counts an accepted write.
    #[inline]
    pub fn count(&self, snapshot: &Snapshot, request: &Request<'_>) {
        if !snapshot.counts_active_days()
            || request.source != Source::Client
            || EPHEMERAL.contains(&request.event.kind())
        {
            return;
        }
        let author = request.event.author();
        let today = day_of(request.received_at);
        let mut memory = self.memory.lock();
        // A banned key may still delete its events, which earns it nothing.
        if memory.counts.get(&short(&author)).is_none_or(|days| days.last < today)
            && !snapshot.is_banned_everywhere(&author)
        {
            memory.change((short(&author), Days { last: today, count: 1 }));
        }
    }

    /// Before a snapshot comes into force: reads the file if this is the first that asks.
    pub fn prepare_for(&self, snapshot: &Snapshot) {
        if snapshot.counts_active_days() && !self.is_in_use.swap(true, Relaxed) {
            // The job that syncs reports a failure, and tries again.
            drop(self.read_new(&mut self.file.lock()));
        }
    }

    pub fn is_in_use(&self) -> bool {
        self.is_in_use.load(Relaxed)
    }

    pub fn sync_if_in_use(&self) -> io::Result<()> {
        if self.is_in_use() { self.sync() } else { Ok(()) }
    }

    /// Adds what old events show to the file. Running processes read it from there.
    pub fn add_seed(dir: &StateDir, seed: &Seed) -> io::Result<()> {
        Self::add_rows(dir, seed.rows())
    }

    fn add_backup(dir: &StateDir, _: &Path, content: &mut dyn Read) -> io::Result<()> {
        let mut backed_up = DayCounts::default();
        for (key, days) in file::rows(BufReader::new(content))? {
            backed_up.merge(key, days);
        }
        Self::add_rows(dir, backed_up.iter())
    }

    fn add_rows(dir: &StateDir, rows: impl Iterator<Item = KeyDays>) -> io::Result<()> {
        let days = Self::new(dir);
        for row in rows {
            days.memory.lock().change(row);
        }
        days.sync()
    }

    fn read_new(&self, file: &mut DaysFile) -> io::Result<bool> {
        let mut rows = Vec::new();
        let merge = |rows: &mut Vec<KeyDays>| {
            let mut memory = self.memory.lock();
            for (key, days) in rows.drain(..) {
                memory.counts.merge(key, days);
            }
        };
        let exists = file.read_new(|row| {
            rows.push(row);
            if rows.len() == ROWS_AT_ONCE {
                merge(&mut rows);
            }
        });
        merge(&mut rows);
        exists
    }

    fn sync(&self) -> io::Result<()> {
        let file = &mut *self.file.lock();
        let has_changes = {
            let memory = self.memory.lock();
            memory.is_file_behind || !memory.unsaved.is_empty()
        };
        if !has_changes {
            return self.read_new(file).map(drop).or_else(|error| if is_damage(&error) { Ok(()) } else { Err(error) });
        }
        let _lock = file.lock()?;
        let exists = match self.read_new(file) {
            Err(error) if is_damage(&error) => file.set_aside(&error).map(|()| false)?,
            outcome => outcome?,
        };
        let mut memory = self.memory.lock();
        let unsaved = std::mem::take(&mut memory.unsaved);
        let is_outdated = file.rows_read() > 2 * memory.counts.len() as u64 + SPARE_ROWS;
        let is_behind = std::mem::take(&mut memory.is_file_behind);
        let everything = (is_behind || is_outdated || !exists).then(|| Vec::from_iter(memory.counts.iter()));
        drop(memory);
        let saved = match everything {
            Some(rows) => file.replace(rows),
            None => file.append(&unsaved),
        };
        saved.inspect_err(|_| self.memory.lock().is_file_behind = true)
    }
}
