//! A local list in a file, which another program may be rewriting just now.
//!
//! A new key counts at once. A key that has gone counts until the file has been left alone for a while.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::after_reading;
use super::keys_in_text::{self, ListText};
use crate::authority::outside::OutsideList;
use crate::event::KeySet;
use crate::limits;
use crate::util::{clock, format};

const SETTLE_TIME: Duration = Duration::from_millis(300);
/// For a file that looks half-written.
const LONG_SETTLE_TIME: Duration = Duration::from_secs(30);
/// A file looks so if it is shorter by more than this many keys, and by more than a tenth. It also does if most keys have gone.
const FEW_KEYS: usize = 10;

/// Changes whenever the file does. `None` inside stands for a file that cannot be looked at.
type FileState = Option<(u64, u64, i64, i64)>;

pub struct ListFile {
    path: PathBuf,
    last_read: Option<FileState>,
    /// What the list becomes then, unless the file changes before.
    settling: Option<(Instant, OutsideList)>,
}

impl ListFile {
    pub fn new(path: &Path) -> Self {
        Self { path: path.into(), last_read: None, settling: None }
    }

    /// What `current` becomes, if there is any news.
    pub fn poll(&mut self, current: &OutsideList) -> Option<OutsideList> {
        let metadata = self.path.metadata().ok();
        let version = metadata.as_ref().map(|file| (file.ino(), file.len(), file.ctime(), file.ctime_nsec()));
        if self.last_read.replace(version) == Some(version) {
            return self.settling.take_if(|(due, _)| *due <= Instant::now()).map(|(_, list)| list);
        }
        self.settling = None;
        let modified = metadata.and_then(|file| file.modified().ok());
        let age = modified.and_then(|time| time.elapsed().ok()).unwrap_or_default();
        let began = Instant::now();
        let text = read(&self.path);
        let settle_time = text.as_ref().map_or(Duration::ZERO, |text| settle_time(&current.keys, text));
        let changed_at = modified.and_then(|time| time.duration_since(std::time::UNIX_EPOCH).ok());
        let list = after_reading(current, text, changed_at.map_or_else(clock::now, |time| time.as_secs()));
        if age >= settle_time || current.keys.without(&list.keys).next().is_none() {
            return Some(list);
        }
        let meanwhile = OutsideList::new(current.keys.union(&list.keys), list.health.clone());
        self.settling = Some((began + (settle_time - age), list));
        Some(meanwhile)
    }
}

fn settle_time(before: &KeySet, text: &ListText) -> Duration {
    let shorter_by = before.len().saturating_sub(text.keys.len());
    let is_much_shorter = shorter_by > FEW_KEYS.max(before.len() / 10) || shorter_by > 2.max(text.keys.len());
    if text.is_cut_short || is_much_shorter { LONG_SETTLE_TIME } else { SETTLE_TIME }
}

fn read(path: &Path) -> Result<ListText, String> {
    let bytes = read_bytes(path).map_err(|error| format!("{} cannot be read: {error}", format::path(path)))?;
    keys_in_text::read(bytes)
}

fn read_bytes(path: &Path) -> io::Result<Vec<u8>> {
    // Opening a pipe would wait for its writer.
    let metadata = path.metadata()?;
    if !metadata.is_file() {
        return Err(io::Error::other("it is not a plain file"));
    }
    let most = limits::LIST_FILE_BYTES as u64;
    let mut bytes = Vec::with_capacity(metadata.len().min(most) as usize + 1);
    File::open(path)?.take(most + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > most {
        return Err(io::Error::other(format!("it is over {}", format::bytes(most))));
    }
    Ok(bytes)
}
