//! Who is in which tier, and who has lately left one. The tier for everyone else has no rows.
//!
//! After a header, the file is rows of 20 bytes: the start of a key, its tier, and the days on which it entered and left.

use std::fs::File;
use std::io::{self, BufReader, Read};

use super::RetentionHistory;
use super::terms::TierId;
use crate::checks::{ShortKey, day_of};
use crate::store::state_dir::{self, StateDir};
use crate::store::{JsonRecord, Record};
use crate::util::clock::DAY;

/// How long someone keeps the terms of a tier that they have left. With days for dates, it is up to a day more.
pub const GRACE: u64 = 30 * DAY;
/// Longer than that, so that a clock which was ahead has dropped nothing that counts.
pub const REMEMBERED_FOR: u64 = 3 * GRACE;
const HEADER: &[u8; ROW_BYTES] = b"retention tiers, v1\n";
const ROW_BYTES: usize = 20;
const MAX_ROWS: usize = 4_000_000;
const NOT_LEFT: u16 = u16::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TimeInTier {
    key: ShortKey,
    pub tier: TierId,
    left: u16,
    entered: u16,
}

fn is_within(time: u64, day: u16, now: u64) -> bool {
    now < (u64::from(day) + 1) * DAY + time
}

impl TimeInTier {
    /// Whether the key is in the tier, or still has its terms.
    pub fn counts_at(self, now: u64) -> bool {
        is_within(GRACE, self.left, now)
    }

    /// Whether the key has been in the tier for so long that no earlier terms count.
    pub fn is_settled_at(self, now: u64) -> bool {
        self.left == NOT_LEFT && !is_within(GRACE, self.entered, now)
    }

    fn encode(self) -> [u8; ROW_BYTES] {
        let mut bytes = [0; ROW_BYTES];
        bytes[..12].copy_from_slice(&self.key);
        bytes[12..16].copy_from_slice(&self.tier.to_le_bytes());
        bytes[16..18].copy_from_slice(&self.entered.to_le_bytes());
        bytes[18..].copy_from_slice(&self.left.to_le_bytes());
        bytes
    }

    fn decode(bytes: [u8; ROW_BYTES]) -> Self {
        let day = |at: usize| u16::from_le_bytes([bytes[at], bytes[at + 1]]);
        let tier = TierId::from_le_bytes(std::array::from_fn(|at| bytes[12 + at]));
        Self { key: std::array::from_fn(|at| bytes[at]), tier, entered: day(16), left: day(18) }
    }
}

/// In order, with one row for each key and tier.
#[derive(Clone, Default)]
pub struct Standings(Vec<TimeInTier>);

impl Standings {
    pub const RECORD: Record =
        Record::irreplaceable("moderation/retention-tiers", "retention waits for 30 days", |dir, _, content| {
            let _lock = RetentionHistory::RECORD.lock(dir)?;
            let mut standings = Self::read(dir)?;
            let on_disk = standings.checksum();
            standings.add(Self::decode(content).0.into_iter());
            standings.save_with(&mut RetentionHistory::read_with_lock(dir)?, on_disk, dir)
        });

    /// Whatever cannot be read is left out. The history knows what should be there.
    pub(super) fn read(dir: &StateDir) -> io::Result<Self> {
        match File::open(Self::RECORD.path(dir)) {
            Ok(file) => Ok(Self::decode(BufReader::new(file))),
            Err(error) => state_dir::ignore_missing(error).map(|()| Self::default()),
        }
    }

    fn decode(mut content: impl Read) -> Self {
        let mut rows = std::iter::from_fn(|| {
            let mut bytes = [0; ROW_BYTES];
            content.read_exact(&mut bytes).ok().map(|()| bytes)
        });
        let mut standings = Self::default();
        if rows.next() == Some(*HEADER) {
            standings.add(rows.take(MAX_ROWS).map(TimeInTier::decode));
        }
        standings
    }

    /// Saves both. Whichever write fails, the history on disk knows the standings on disk. The caller holds its lock.
    pub(super) fn save_with(&self, history: &mut RetentionHistory, on_disk: u32, dir: &StateDir) -> io::Result<()> {
        history.checksum = self.checksum();
        if history.checksum != on_disk {
            history.earlier_checksum = Some(on_disk);
            history.save(dir)?;
            let rows = Vec::from_iter(self.0.iter().map(|row| row.encode()));
            state_dir::replace(&Self::RECORD.path(dir), &[HEADER, rows.as_flattened()])?;
        }
        history.earlier_checksum = None;
        history.save(dir)
    }

    pub fn checksum(&self) -> u32 {
        let mut hasher = crc32fast::Hasher::new();
        for row in &self.0 {
            hasher.update(&row.encode());
        }
        hasher.finalize()
    }

    /// Of two rows for one key and tier, the one that lasts longer stays.
    fn add(&mut self, rows: impl Iterator<Item = TimeInTier>) {
        self.0.extend(rows);
        self.0.sort_unstable_by_key(|row| (row.key, row.tier, std::cmp::Reverse((row.left, row.entered))));
        self.0.dedup_by_key(|row| (row.key, row.tier));
    }

    pub fn of(&self, key: &ShortKey) -> &[TimeInTier] {
        let rest = &self.0[self.0.partition_point(|row| row.key < *key)..];
        &rest[..rest.iter().take_while(|row| row.key == *key).count()]
    }

    /// `current` has everyone who is in a tier now, in order. Fails if there are too many to remember.
    pub fn update(&mut self, mut current: Vec<(ShortKey, TierId)>, now: u64) -> io::Result<()> {
        let today = day_of(now).min(NOT_LEFT - 1);
        for row in self.0.iter_mut().filter(|row| row.left == NOT_LEFT) {
            if current.binary_search(&(row.key, row.tier)).is_err() {
                row.left = today;
            }
        }
        self.0.retain(|row| is_within(REMEMBERED_FOR, row.left, now));
        current.retain(|(key, tier)| !self.of(key).iter().any(|row| row.tier == *tier && row.left == NOT_LEFT));
        self.add(current.into_iter().map(|(key, tier)| TimeInTier { key, tier, entered: today, left: NOT_LEFT }));
        if self.0.len() > MAX_ROWS {
            return Err(io::Error::other(format!(
                "retention can remember the tiers of {MAX_ROWS} keys, and there are more"
            )));
        }
        Ok(())
    }
}
