//! Reads the local policy file, and watches it.

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use crate::limits;
use crate::policy::{Policy, PolicyError};
use crate::util::text::{self, EncodingError};
use crate::util::threads::Stop;

/// The path is polled, which sees a rename or a swapped link anywhere along it, on any file
/// system. A change notification follows an inode, and misses some of each.
const POLL: Duration = Duration::from_millis(200);
/// Long enough for most editors to finish saving, and for the file clock to tick.
const SETTLE: Duration = Duration::from_millis(20);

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
    pub text: String,
    pub policy: Arc<Policy>,
}

pub fn read_text(path: &Path) -> Result<String, FileError> {
    let file = File::open(path)?;
    let (size, limit) = (file.metadata()?.len(), limits::POLICY_FILE_BYTES as u64);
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
        let text = read_text(path)?;
        let policy = Arc::new(Policy::parse(&text)?);
        if policy.is_extension() { Err(FileError::Extension) } else { Ok(Self { text, policy }) }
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
