//! The state directory: its layout, its format, its lock and its socket.

use std::fmt::Display;
use std::fs::{self, DirBuilder, File, Permissions, TryLockError};
use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use super::{Inventory, JsonRecord, Record};
use crate::util::clock;

/// The version of everything in the directory.
const FORMAT: u32 = 1;
/// The longest socket path that every Unix takes.
const SOCKET_PATH_BYTES: usize = 100;
const DAMAGED: &str = "damaged";
const DRAFT: &str = "new";
/// The mode of a file that only its owner can read.
pub const PRIVATE: u32 = 0o600;
const LOCK_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Clone, Debug)]
pub struct StateDir(PathBuf);

#[derive(Debug, thiserror::Error)]
#[error("the store in {path:?} has format {found}, and this charter reads up to {FORMAT}; upgrade charter")]
pub struct NewerFormat {
    path: PathBuf,
    found: u32,
}

/// Changes whenever a file is replaced, or the names in a folder are.
pub type FileVersion = (u64, SystemTime);

impl StateDir {
    pub const FORMAT_FILE: Record = Record::cache("format");

    pub fn new(path: &Path) -> Self {
        Self(path.to_owned())
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn store(&self) -> PathBuf {
        self.0.join("store")
    }

    /// Makes a folder in the directory that only its user can open.
    pub fn create_private(&self, folder: &Path) -> io::Result<()> {
        fs::create_dir_all(&self.0)?;
        DirBuilder::new().recursive(true).mode(0o700).create(folder)
    }

    /// For a file in one of its folders. One that is there already is left alone.
    pub fn add_if_missing(&self, path: &Path, content: &mut dyn Read) -> io::Result<()> {
        self.create_private(path.parent().unwrap_or(&self.0))?;
        create_if_missing(path, PRIVATE, content).map(drop)
    }

    /// A lock for a record or a job, held until the file is closed or its process dies.
    pub fn try_named_lock(&self, name: &str) -> io::Result<Option<File>> {
        let folder = self.0.join("moderation");
        let path = folder.join(name).with_extension("lock");
        // One that is there can be taken on a disk that is full or read-only.
        if !path.exists() {
            self.create_private(&folder)?;
            File::options().append(true).create(true).open(&path)?;
        }
        try_lock(&path)
    }

    /// Gives up after a while, since the holder may be frozen.
    pub fn wait_for_lock(&self, name: &str) -> io::Result<File> {
        self.wait_for_lock_within(name, LOCK_TIMEOUT)
    }

    pub fn wait_for_lock_within(&self, name: &str, timeout: Duration) -> io::Result<File> {
        let deadline = Instant::now() + timeout;
        loop {
            match self.try_named_lock(name)? {
                Some(lock) => return Ok(lock),
                None if Instant::now() < deadline => std::thread::sleep(Duration::from_millis(1)),
                None => return Err(io::Error::new(io::ErrorKind::TimedOut, "another process is in the way")),
            }
        }
    }

    /// For commands: files that root left here would lock the plugin out.
    pub fn check_user(&self) -> io::Result<()> {
        let me = rustix::process::geteuid().as_raw();
        match self.0.metadata().ok().map(|folder| folder.uid()).filter(|owner| *owner != me) {
            Some(owner) => {
                Err(io::Error::other(format!("it belongs to user {owner}; run this with `sudo -u '#{owner}'`")))
            }
            None => Ok(()),
        }
    }

    fn format(&self) -> Option<u32> {
        fs::read_to_string(Self::FORMAT_FILE.path(self)).ok()?.trim().parse().ok()
    }

    /// The version stands outside sled, which writes to whatever it opens.
    pub fn check_format(&self) -> Result<(), NewerFormat> {
        self.format()
            .filter(|found| *found > FORMAT)
            .map_or(Ok(()), |found| Err(NewerFormat { path: self.0.clone(), found }))
    }

    /// Whether a store was ever completely set up here.
    pub fn is_marked(&self) -> bool {
        Self::FORMAT_FILE.path(self).exists() || Inventory::RECORD.exists(self)
    }

    /// When the store was set up.
    pub fn marked_at(&self) -> Option<SystemTime> {
        Self::FORMAT_FILE.path(self).metadata().ok()?.modified().ok()
    }

    pub fn mark(&self) -> io::Result<()> {
        if self.format() == Some(FORMAT) {
            Ok(())
        } else {
            replace(&Self::FORMAT_FILE.path(self), &[format!("{FORMAT}\n").as_bytes()])
        }
    }

    /// The right to lead, held until the file is closed or its process dies.
    pub fn try_lock(&self) -> io::Result<Option<File>> {
        fs::create_dir_all(&self.0)?;
        try_lock(&self.0)
    }

    /// Takes over the socket. Only the holder of the lock may, so any that is there is stale.
    pub fn listen(&self) -> io::Result<UnixListener> {
        let run = self.0.join("run");
        DirBuilder::new().recursive(true).mode(0o700).create(&run)?;
        fs::set_permissions(&run, Permissions::from_mode(0o700))?;
        self.at_socket(|path| {
            fs::remove_file(path).or_else(ignore_missing)?;
            let listener = UnixListener::bind(path)?;
            fs::set_permissions(path, Permissions::from_mode(PRIVATE)).map(|()| listener)
        })
    }

    pub fn connect(&self) -> io::Result<UnixStream> {
        self.at_socket(|path| UnixStream::connect(path))
    }

    /// Reaches a socket whose path is too long for the kernel through a descriptor of its folder.
    fn at_socket<T>(&self, act: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
        let path = self.0.join("run/socket");
        if path.as_os_str().len() <= SOCKET_PATH_BYTES {
            return act(&path);
        }
        let folder = File::open(self.0.join("run"))?;
        act(Path::new(&format!("/proc/self/fd/{}/socket", folder.as_raw_fd())))
    }
}

pub fn try_lock(path: &Path) -> io::Result<Option<File>> {
    let file = File::open(path)?;
    match file.try_lock() {
        Ok(()) => Ok(Some(file)),
        Err(TryLockError::WouldBlock) => Ok(None),
        Err(TryLockError::Error(error)) => Err(error),
    }
}

pub fn ignore_missing(error: io::Error) -> io::Result<()> {
    if error.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(error) }
}

/// The files in a folder, which need not exist.
pub fn files_in(folder: &Path) -> io::Result<Vec<PathBuf>> {
    match fs::read_dir(folder) {
        Ok(entries) => entries.map(|entry| Ok(entry?.path())).collect(),
        Err(error) => ignore_missing(error).map(|()| Vec::new()),
    }
}

pub fn version_of(path: &Path) -> Option<FileVersion> {
    let metadata = path.metadata().ok()?;
    Some((metadata.ino(), metadata.modified().ok()?))
}

/// The error for a file that can be read, but does not hold what it should.
pub fn damage(why: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, why)
}

pub fn is_damage(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::InvalidData
}

/// Moves a damaged file out of the way, where the operator can still mend it.
pub fn set_aside(path: &Path, why: impl Display) -> io::Result<()> {
    let aside = path.with_extension(format!("{DAMAGED}-{}", clock::since_epoch().as_millis()));
    fs::rename(path, &aside)?;
    tracing::error!("{path:?} is damaged ({why}), so it is moved to {aside:?}");
    Ok(())
}

pub fn is_set_aside(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.to_string_lossy().starts_with(DAMAGED))
}

/// Whether it is a file that gets its real name once it is whole. Its writer holds a lock on it.
pub fn is_draft(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == DRAFT) || is_temporary(path)
}

/// Whether it is a draft of [`create_if_missing`]'s.
pub fn is_temporary(path: &Path) -> bool {
    path.file_name()
        .is_some_and(|name| name.len() == ".tmpXXXXXX".len() && name.as_encoded_bytes().starts_with(b".tmp"))
}

/// Flushes a file, or a folder's list of names, to the disk.
pub fn sync(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}

/// Replaces a file so that a crash leaves the old content or the new. The caller holds a lock.
pub fn replace(path: &Path, parts: &[&[u8]]) -> io::Result<()> {
    replace_with(path, |file| parts.iter().try_for_each(|part| file.write_all(part)))
}

pub fn replace_with(path: &Path, write: impl FnOnce(&mut File) -> io::Result<()>) -> io::Result<()> {
    let draft = path.with_extension(DRAFT);
    let written = File::create(&draft).and_then(|mut file| {
        drop(file.try_lock());
        write(&mut file)?;
        file.sync_all()?;
        fs::rename(&draft, path)
    });
    written.inspect_err(|_| drop(fs::remove_file(&draft)))?;
    path.parent().map_or(Ok(()), sync)
}

/// Writes a file, whole or not at all, and needs no lock. Returns false if there is one already.
pub fn create_if_missing(path: &Path, mode: u32, content: &mut dyn Read) -> io::Result<bool> {
    if path.symlink_metadata().is_ok() {
        return Ok(false);
    }
    fs::create_dir_all(folder_of(path))?;
    let mut draft = tempfile::NamedTempFile::new_in(folder_of(path))?;
    drop(draft.as_file().try_lock());
    io::copy(content, &mut draft)?;
    draft.as_file().set_permissions(Permissions::from_mode(mode))?;
    draft.as_file().sync_all()?;
    draft.persist_noclobber(path)?;
    sync(folder_of(path)).map(|()| true)
}

pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
