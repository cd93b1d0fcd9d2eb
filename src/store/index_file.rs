//! The file with the web of trust's index. It is a cache: the store has everything that is in it.

use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;

use super::state_dir::StateDir;
use crate::authority::WebIndex;

/// What a write to a file changes, or its replacement.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FileState([i64; 4]);

impl FileState {
    pub fn of(file: &Metadata) -> Self {
        Self([file.ino().cast_signed(), file.len().cast_signed(), file.mtime(), file.mtime_nsec()])
    }
}

pub struct IndexFile {
    pub index: Arc<WebIndex>,
    pub state: FileState,
    file: File,
}

impl IndexFile {
    /// Maps it, and checks every byte.
    pub fn open(dir: &StateDir) -> io::Result<Self> {
        let file = File::open(dir.web_index())?;
        let state = FileState::of(&file.metadata()?);
        // SAFETY: A mapping is sound while nothing writes to its file. charter never does: it renames a new file over
        // this one, which leaves the mapping as it was. Should someone else write to it, `is_altered` ends its use.
        #[expect(unsafe_code, reason = "only a mapping lets the processes share one copy in memory")]
        let mapping = unsafe { memmap2::Mmap::map(&file) }?;
        let index = WebIndex::read(bytes::Bytes::from_owner(mapping)).ok_or(io::Error::other("it is damaged"))?;
        Ok(Self { index: Arc::new(index), state, file })
    }

    pub fn is_altered(&self) -> bool {
        self.file.metadata().is_ok_and(|now| FileState::of(&now) != self.state)
    }
}
