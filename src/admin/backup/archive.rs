//! The tar archive of a backup: writing it, and reading it in place.
//!
//! Its first entry has the version of the layout. From version 2 on, its last entry has a checksum for each of the others.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use super::EVENTS;
use crate::admin::AdminError;
use crate::limits;
use crate::store::state_dir::PRIVATE;
use crate::util::clock;

const MARKER: &str = "charter-backup";
const VERSION: &str = "2\n";
const WITHOUT_CHECKSUMS: &str = "1\n";
const CHECKSUMS: &str = "checksums.json";

/// The CRC-32 of each entry.
type Checksums = BTreeMap<PathBuf, u32>;

/// Sums up what is read through it.
struct Summing<R>(R, crc32fast::Hasher, u64);

impl<R: Read> Summing<R> {
    fn new(content: R) -> Self {
        Self(content, crc32fast::Hasher::new(), 0)
    }
}

impl<R: Read> Read for Summing<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Self(content, sum, total) = self;
        let bytes = content.read(buffer)?;
        sum.update(&buffer[..bytes]);
        *total += bytes as u64;
        Ok(bytes)
    }
}

pub struct ArchiveWriter<W: Write> {
    tar: tar::Builder<W>,
    checksums: Checksums,
}

impl<W: Write> ArchiveWriter<W> {
    pub fn begin(out: W) -> io::Result<Self> {
        let mut writer = Self { tar: tar::Builder::new(out), checksums: Checksums::new() };
        writer.add(MARKER.as_ref(), PRIVATE, VERSION.len() as u64, &mut VERSION.as_bytes())?;
        Ok(writer)
    }

    pub fn add(&mut self, name: &Path, mode: u32, size: u64, content: &mut dyn Read) -> io::Result<()> {
        let mut header = tar::Header::new_gnu();
        header.set_mode(mode);
        header.set_size(size);
        header.set_mtime(clock::now());
        let mut content = Summing::new(content.take(size));
        self.tar.append_data(&mut header, name, &mut content)?;
        let Summing(_, sum, bytes) = content;
        if bytes < size {
            return Err(io::Error::other(format!("{name:?} has shrunk while it was read; try again")));
        }
        self.checksums.insert(name.into(), sum.finalize());
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<()> {
        let json = serde_json::to_vec(&self.checksums)?;
        self.add(CHECKSUMS.as_ref(), PRIVATE, json.len() as u64, &mut json.as_slice())?;
        self.tar.into_inner()?.flush()
    }
}

#[derive(Clone, Copy)]
pub struct ArchiveEntry {
    start: u64,
    bytes: u64,
    pub mode: u32,
}

/// A backup that has been found to reach its end.
pub struct Backup {
    file: File,
    pub(super) entries: BTreeMap<PathBuf, ArchiveEntry>,
    /// The entries that are missing, or differ from their checksums.
    pub(super) damaged: Vec<PathBuf>,
}

impl Backup {
    /// Whether the file begins as a backup does.
    pub fn is_at(path: &Path) -> bool {
        File::open(path).is_ok_and(|file| list(&file).0.contains_key(Path::new(MARKER)))
    }

    /// Reads all of it, to find any damage.
    pub fn open(path: &Path) -> Result<Self, AdminError> {
        let unreadable = |error| AdminError::Unreadable { path: path.into(), error };
        let bad = |why: &'static str| AdminError::BadBackup { path: path.into(), why };
        let file = File::open(path).map_err(unreadable)?;
        if !file.metadata().map_err(unreadable)?.is_file() {
            return Err(bad("a backup is read twice, so save it as a file first"));
        }
        let (entries, reaches_its_end) = list(&file);
        let mut backup = Self { file, entries, damaged: Vec::new() };
        let version = backup.read(MARKER, 16).map_err(unreadable)?.ok_or_else(|| {
            bad("`charter backup` did not make it; for the output of `charter export`, use `charter import`")
        })?;
        if version != VERSION && version != WITHOUT_CHECKSUMS {
            return Err(bad("a newer charter has made it, or it is damaged"));
        }
        let checksums = backup.read(CHECKSUMS, limits::RECORD_BYTES).map_err(unreadable)?;
        match checksums.map(|json| serde_json::from_str(&json)) {
            Some(Ok(checksums)) if reaches_its_end => backup.find_damage(checksums).map_err(unreadable)?,
            None if reaches_its_end
                && version == WITHOUT_CHECKSUMS
                && backup.entries.contains_key(Path::new(EVENTS)) => {}
            _ => return Err(bad("it is cut short or damaged")),
        }
        Ok(backup)
    }

    fn find_damage(&mut self, checksums: Checksums) -> io::Result<()> {
        self.entries.remove(Path::new(CHECKSUMS));
        self.damaged.extend(checksums.keys().filter(|name| !self.entries.contains_key(*name)).cloned());
        for (name, entry) in &self.entries {
            let mut content = Summing::new(self.content(*entry)?);
            io::copy(&mut content, &mut io::sink())?;
            if checksums.get(name) != Some(&content.1.finalize()) {
                self.damaged.push(name.clone());
            }
        }
        // Each event has its own signature, so the whole ones still count.
        self.entries.retain(|name, _| name == Path::new(EVENTS) || !self.damaged.contains(name));
        Ok(())
    }

    /// One entry can be read at a time.
    pub(super) fn content(&self, entry: ArchiveEntry) -> io::Result<BufReader<io::Take<&File>>> {
        (&self.file).seek(SeekFrom::Start(entry.start))?;
        Ok(BufReader::with_capacity(1 << 16, (&self.file).take(entry.bytes)))
    }

    /// The start of an entry, as text.
    pub(super) fn read(&self, name: &str, most_bytes: u64) -> io::Result<Option<String>> {
        let Some(entry) = self.entries.get(Path::new(name)) else { return Ok(None) };
        let mut bytes = Vec::new();
        self.content(*entry)?.take(most_bytes).read_to_end(&mut bytes)?;
        Ok(Some(String::from_utf8_lossy(&bytes).into()))
    }
}

/// The entries, and whether the archive could be read to its end.
fn list(file: &File) -> (BTreeMap<PathBuf, ArchiveEntry>, bool) {
    let mut entries = BTreeMap::new();
    let mut read = || {
        let length = file.metadata()?.len();
        for entry in tar::Archive::new(file).entries_with_seek()? {
            let entry = entry?;
            let found = ArchiveEntry {
                start: entry.raw_file_position(),
                bytes: entry.size(),
                mode: entry.header().mode()? & 0o666,
            };
            if found.start.saturating_add(found.bytes) > length || entries.len() > limits::BACKUP_FILES {
                return Err(io::Error::from(io::ErrorKind::UnexpectedEof));
            }
            if entry.header().entry_type().is_file() {
                entries.insert(entry.path()?.into_owned(), found);
            }
        }
        Ok(())
    };
    let reaches_its_end = read().is_ok();
    (entries, reaches_its_end)
}
