//! The web of trust's index, as the processes share it. It is a cache: the store has everything that is in it.
//!
//! They map a copy that has no name and cannot be written to, so nothing that is done to the file on disk reaches them.

use std::fs::File;
use std::io;

use super::Record;
use super::state_dir::StateDir;
use crate::authority::WebIndex;

pub struct IndexFile(pub File);

impl IndexFile {
    pub const RECORD: Record = Record::cache("web-index");

    #[cfg(target_os = "linux")]
    pub fn copy_from_disk(dir: &StateDir) -> io::Result<Self> {
        use rustix::fs::{MemfdFlags, SealFlags, fcntl_add_seals, memfd_create};
        let mut on_disk = File::open(Self::RECORD.path(dir))?;
        let mut copy = File::from(memfd_create("web-index", MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING)?);
        io::copy(&mut on_disk, &mut copy)?;
        fcntl_add_seals(&copy, SealFlags::WRITE | SealFlags::SHRINK | SealFlags::GROW | SealFlags::SEAL)?;
        Ok(Self(copy))
    }

    #[cfg(not(target_os = "linux"))]
    pub fn copy_from_disk(dir: &StateDir) -> io::Result<Self> {
        let mut on_disk = File::open(Self::RECORD.path(dir))?;
        let mut copy = tempfile::tempfile_in(dir.path())?;
        io::copy(&mut on_disk, &mut copy).map(|_| Self(copy))
    }

    /// Checks every byte.
    pub fn map(&self) -> io::Result<WebIndex> {
        // SAFETY: A mapping is sound while nothing changes its file. This one has no name by which to open it, and on
        // Linux the kernel has sealed it.
        #[expect(unsafe_code, reason = "only a mapping lets the processes share one copy in memory")]
        let mapping = unsafe { memmap2::Mmap::map(&self.0) }?;
        WebIndex::read(bytes::Bytes::from_owner(mapping)).ok_or(io::Error::other("it is damaged"))
    }
}
