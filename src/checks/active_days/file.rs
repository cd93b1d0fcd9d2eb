//! The file in which the processes of one state directory share their counts.
//!
//! After a header, it is rows of 16 bytes: the start of a key, its last day, and its count of days. Each process appends
//! its changes and reads the others'. When most rows are outdated, one process writes the file anew.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::MetadataExt;

use super::ActiveDays;
use super::counts::{Days, ShortKey};
use crate::store::state_dir::{self, StateDir};

const ROW_BYTES: usize = 16;
const HEADER: &[u8; ROW_BYTES] = b"active days, v1\n";

pub type KeyDays = (ShortKey, Days);

fn encode((key, days): KeyDays) -> [u8; ROW_BYTES] {
    let mut bytes = [0; ROW_BYTES];
    bytes[..12].copy_from_slice(&key);
    bytes[12..14].copy_from_slice(&days.last.to_le_bytes());
    bytes[14..].copy_from_slice(&days.count.to_le_bytes());
    bytes
}

fn decode([key @ .., last_low, last_high, count_low, count_high]: [u8; ROW_BYTES]) -> KeyDays {
    let last = u16::from_le_bytes([last_low, last_high]);
    (key, Days { last, count: u16::from_le_bytes([count_low, count_high]) })
}

/// The rows of a whole file. A row that is cut short is left out.
pub fn rows(mut content: impl Read) -> io::Result<impl Iterator<Item = KeyDays>> {
    let mut header = [0; ROW_BYTES];
    if content.read_exact(&mut header).is_err() || header != *HEADER {
        return Err(state_dir::damage("it does not begin as a record of active days does"));
    }
    Ok(rows_from_here(content))
}

fn rows_from_here(mut content: impl Read) -> impl Iterator<Item = KeyDays> {
    std::iter::from_fn(move || {
        let mut bytes = [0; ROW_BYTES];
        content.read_exact(&mut bytes).ok().map(|()| decode(bytes))
    })
}

pub struct DaysFile {
    dir: StateDir,
    /// The file as it was last read. It is kept open, so that no new file can get its inode.
    seen: Option<File>,
    rows_read: u64,
}

impl DaysFile {
    pub fn new(dir: &StateDir) -> Self {
        Self { dir: dir.clone(), seen: None, rows_read: 0 }
    }

    pub fn rows_read(&self) -> u64 {
        self.rows_read
    }

    /// The right to write.
    pub fn lock(&self) -> io::Result<File> {
        ActiveDays::RECORD.lock(&self.dir)
    }

    /// Hands over the rows that are new since the last call. Returns whether there is a file.
    pub fn read_new(&mut self, mut take: impl FnMut(KeyDays)) -> io::Result<bool> {
        let file = match File::open(ActiveDays::RECORD.path(&self.dir)) {
            Ok(file) => file,
            Err(error) => return state_dir::ignore_missing(error).map(|()| false),
        };
        let metadata = file.metadata()?;
        let is_same =
            self.seen.as_ref().and_then(|seen| seen.metadata().ok()).is_some_and(|seen| seen.ino() == metadata.ino());
        if !is_same || metadata.len() < self.end() {
            self.rows_read = 0;
            drop(rows(&file)?);
        }
        (&file).seek(SeekFrom::Start(self.end()))?;
        for row in rows_from_here(BufReader::new(&file)) {
            take(row);
            self.rows_read += 1;
        }
        self.seen = Some(file);
        Ok(true)
    }

    fn end(&self) -> u64 {
        (1 + self.rows_read) * ROW_BYTES as u64
    }

    /// The caller holds the lock, and has just read to the end. So this overwrites only a row that is cut short.
    pub fn append(&mut self, rows: &[KeyDays]) -> io::Result<()> {
        let mut file = File::options().write(true).open(ActiveDays::RECORD.path(&self.dir))?;
        file.seek(SeekFrom::Start(self.end()))?;
        file.write_all(Vec::from_iter(rows.iter().copied().map(encode)).as_flattened())?;
        self.rows_read += rows.len() as u64;
        Ok(())
    }

    /// The caller holds the lock.
    pub fn replace(&mut self, rows: Vec<KeyDays>) -> io::Result<()> {
        let rows = Vec::from_iter(rows.into_iter().map(encode));
        state_dir::replace(&ActiveDays::RECORD.path(&self.dir), &[HEADER, rows.as_flattened()])?;
        self.seen = Some(File::open(ActiveDays::RECORD.path(&self.dir))?);
        self.rows_read = rows.len() as u64;
        Ok(())
    }

    pub fn set_aside(&self, why: &io::Error) -> io::Result<()> {
        state_dir::set_aside(&ActiveDays::RECORD.path(&self.dir), why)
    }
}
