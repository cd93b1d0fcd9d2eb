//! Reads the local policy file, and watches it.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::file_text::{FileText, Hashing};
use crate::limits;
use crate::policy::{Policy, PolicyError};
use crate::util::text::{self, EncodingError};
use crate::util::threads::Stop;

/// The path is polled, which sees a rename or a swapped link anywhere along it, on any file
/// system. A change notification follows an inode, and misses some of each.
const POLL: Duration = Duration::from_millis(200);
/// Long enough for most editors to finish saving, and for the file clock to tick.
const SETTLE: Duration = Duration::from_millis(20);

/// From this size, a file is parsed as it is read.
const LARGE_BYTES: u64 = 1 << 20;

#[derive(Debug, thiserror::Error)]
pub enum FileError {
    #[error("{0}")]
    Unreadable(#[from] io::Error),
    #[error("it is larger than {} bytes", limits::POLICY_FILE_BYTES)]
    TooLarge,
    #[error("{0}")]
    Encoding(#[from] EncodingError),
    #[error("{0}")]
    Invalid(#[from] PolicyError),
    #[error("it has \"extend\", which is only for an admin's event")]
    Extension,
}

pub struct PolicyFile {
    pub text: FileText,
    pub policy: Arc<Policy>,
}

pub fn read_text(path: &Path) -> Result<String, FileError> {
    read_rest(&File::open(path)?, 0)
}

/// The file is at the offset `start`.
fn read_rest(file: &File, start: u64) -> Result<String, FileError> {
    let size = file.metadata()?.len().saturating_sub(start);
    let limit = limits::POLICY_FILE_BYTES as u64;
    let mut bytes =
        Vec::with_capacity(usize::try_from(size).ok().filter(|_| size <= limit).ok_or(FileError::TooLarge)?);
    if file.take(limit + 1).read_to_end(&mut bytes)? > limits::POLICY_FILE_BYTES {
        return Err(FileError::TooLarge);
    }
    Ok(text::decode(bytes)?)
}

impl PolicyFile {
    /// Reads a file that is to be a base policy.
    pub fn read(path: &Path) -> Result<Self, FileError> {
        let file = Self::read_from(File::open(path)?, 0)?;
        if file.policy.is_extension() { Err(FileError::Extension) } else { Ok(file) }
    }

    /// The file is at the offset `start`.
    pub(super) fn read_from(mut file: File, start: u64) -> Result<Self, FileError> {
        let size = file.metadata()?.len().saturating_sub(start);
        if (LARGE_BYTES..=limits::POLICY_FILE_BYTES as u64).contains(&size) {
            let mut input = Hashing::new((&file).take(size));
            if let Some(policy) = Policy::parse_large(&mut input)? {
                let digest = input.digest();
                return Ok(Self { text: FileText::on_disk(file, start, digest), policy: Arc::new(policy) });
            }
            file.seek(SeekFrom::Start(start))?;
        }
        let text = read_rest(&file, start)?;
        Ok(Self { policy: Arc::new(Policy::parse(&text)?), text: FileText::in_memory(text) })
    }
}

/// Calls `changed` with the file as it is now, and again after each change.
pub fn watch(path: &Path, stop: &Stop, mut changed: impl FnMut(Result<PolicyFile, FileError>)) {
    let fingerprint = || {
        let file = fs::metadata(path).map_err(|error| error.kind())?;
        Ok::<_, io::ErrorKind>((file.dev(), file.ino(), file.len(), file.ctime(), file.ctime_nsec()))
    };
    loop {
        let seen = fingerprint();
        changed(PolicyFile::read(path));
        while fingerprint() == seen {
            if !stop.sleep(POLL) {
                return;
            }
        }
        if !stop.sleep(SETTLE) {
            return;
        }
    }
}
