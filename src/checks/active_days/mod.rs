//! `active_days`: on how many earlier days a key has had a write accepted here.
//!
//! A write touches only memory. A thread exchanges the changes with the other processes, through a file.

mod file;
mod record;
mod seed;

use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;

use self::file::{DaysFile, Row};
use self::record::{Days, Record};
pub use self::record::{ShortKey, day_of, short};
pub use self::seed::Seed;
use crate::authority::Ban;
use crate::decide::{Placement, Request, Snapshot, Source};
use crate::event::{EPHEMERAL, Key};
use crate::store::state_dir::StateDir;
use crate::util::threads::Stop;

const SYNC_EVERY: Duration = Duration::from_millis(250);
/// Beyond this many changes, the whole file is written instead.
const MAX_UNSAVED: usize = 100_000;
/// Outdated rows that are never worth writing the file anew for.
const SPARE_ROWS: u64 = 50_000;
/// Rows that are merged in one hold of the lock, for which writes wait.
const ROWS_AT_ONCE: usize = 1_024;

#[derive(Default)]
struct Memory {
    record: Record,
    unsaved: Vec<Row>,
    is_file_behind: bool,
}

impl Memory {
    fn change(&mut self, (key, days): Row) {
        let Some(days) = self.record.merge(key, days) else { return };
        if self.unsaved.len() < MAX_UNSAVED {
            self.unsaved.push((key, days));
        } else {
            self.is_file_behind = true;
        }
    }
}

/// Enough of the record to tell whether it is whole.
pub struct DaysSummary {
    /// The days of all keys together.
    pub total: u64,
    /// A day on which the record is sure to have been counting.
    pub first_day: Option<u16>,
}

pub struct ActiveDays {
    memory: Mutex<Memory>,
    file: Mutex<DaysFile>,
    /// Whether a policy has asked for them. Until then, the file is neither read nor made.
    is_in_use: AtomicBool,
    /// The bans whose keys have been forgotten already.
    applied_bans: Mutex<Vec<Ban>>,
}

impl ActiveDays {
    /// It knows nobody, and touches no disk until it is told to.
    pub fn new(dir: &StateDir) -> Self {
        Self {
            memory: Mutex::default(),
            file: Mutex::new(DaysFile::new(dir)),
            is_in_use: AtomicBool::new(false),
            applied_bans: Mutex::default(),
        }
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
        self.memory.lock().record.get(&short(key)).map_or(0, |days| days.before(day_of(now)).into())
    }

    /// Hands over each key, with its days before that time.
    pub fn for_each(&self, now: u64, mut visit: impl FnMut(ShortKey, u64)) {
        for (key, days) in self.memory.lock().record.iter() {
            visit(key, days.before(day_of(now)).into());
        }
    }

    pub fn summary(&self) -> DaysSummary {
        let memory = self.memory.lock();
        let all = || memory.record.iter().map(|(_, days)| days);
        DaysSummary {
            total: all().map(|days| u64::from(days.count)).sum(),
            first_day: all().map(|days| days.last.saturating_sub(days.count.saturating_sub(1))).min(),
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
        if memory.record.get(&short(&author)).is_none_or(|days| days.last < today)
            && !snapshot.is_banned_everywhere(&author)
        {
            memory.change((short(&author), Days { last: today, count: 1 }));
        }
    }

    /// Before a snapshot comes into force: reads the file if this is the first that asks, and forgets those whom it bans.
    pub fn prepare_for(&self, snapshot: &Snapshot) {
        if !snapshot.counts_active_days() {
            return;
        }
        if !self.is_in_use.swap(true, Relaxed) {
            // The thread that syncs reports a failure, and tries again.
            drop(self.read_new(&mut self.file.lock()));
        }
        let mut applied = self.applied_bans.lock();
        for ban in snapshot.global_bans().iter().filter(|ban| !applied.contains(ban)) {
            for key in snapshot.keys_banned_by(ban) {
                self.memory.lock().change((short(&key), Days::FORGOTTEN));
            }
        }
        *applied = snapshot.global_bans().to_vec();
    }

    /// Until it is stopped, and then once more.
    pub fn keep_in_sync(&self, stop: &Stop) {
        let mut is_failing = false;
        loop {
            let goes_on = stop.sleep(SYNC_EVERY);
            let outcome = self.sync_if_in_use();
            if let Err(error) = &outcome
                && !is_failing
            {
                tracing::warn!("cannot save the active days, so a restart would lose the newest: {error}");
            }
            is_failing = outcome.is_err();
            if !goes_on {
                return;
            }
        }
    }

    pub fn sync_if_in_use(&self) -> io::Result<()> {
        if self.is_in_use.load(Relaxed) { self.sync() } else { Ok(()) }
    }

    /// Adds what old events show to the file. Running processes read it from there.
    pub fn add_seed(dir: &StateDir, seed: &Seed) -> io::Result<()> {
        Self::add_rows(dir, seed.rows())
    }

    /// Adds what a backup's file has.
    pub fn add_backup(dir: &StateDir, content: &[u8]) -> io::Result<()> {
        let mut backed_up = Record::default();
        for (key, days) in file::rows(content)? {
            backed_up.merge(key, days);
        }
        Self::add_rows(dir, backed_up.iter())
    }

    fn add_rows(dir: &StateDir, rows: impl Iterator<Item = Row>) -> io::Result<()> {
        let days = Self::new(dir);
        for row in rows {
            days.memory.lock().change(row);
        }
        days.sync()
    }

    fn read_new(&self, file: &mut DaysFile) -> io::Result<bool> {
        let mut rows = Vec::new();
        let merge = |rows: &mut Vec<Row>| {
            let mut memory = self.memory.lock();
            for (key, days) in rows.drain(..) {
                memory.record.merge(key, days);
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
        let is_outdated = file.rows_read() > 2 * memory.record.len() as u64 + SPARE_ROWS;
        let is_behind = std::mem::take(&mut memory.is_file_behind);
        let everything = (is_behind || is_outdated || !exists).then(|| Vec::from_iter(memory.record.iter()));
        drop(memory);
        let saved = match everything {
            Some(rows) => file.replace(rows),
            None => file.append(&unsaved),
        };
        saved.inspect_err(|_| self.memory.lock().is_file_behind = true)
    }
}

fn is_damage(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::InvalidData
}
