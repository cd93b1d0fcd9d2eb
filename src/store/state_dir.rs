//! The state directory: its layout, its format, its lock and its socket.

use std::fmt::Display;
use std::fs::{self, DirBuilder, File, Permissions, TryLockError};
use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use crate::util::clock;

/// The version of everything in the directory.
const FORMAT: u32 = 1;
/// The longest socket path that every Unix takes.
const SOCKET_PATH_BYTES: usize = 100;
const DAMAGED: &str = "damaged";
const LOCK_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Clone, Debug)]
pub struct StateDir(PathBuf);

#[derive(Debug, thiserror::Error)]
#[error("the store in {path:?} has format {found}, and this charter reads up to {FORMAT}; upgrade charter")]
pub struct NewerFormat {
    path: PathBuf,
    found: u32,
}

impl StateDir {
    pub fn new(path: &Path) -> Self {
        Self(path.to_owned())
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn store(&self) -> PathBuf {
        self.0.join("store")
    }

    /// The last good copies of policy files.
    pub fn files(&self) -> PathBuf {
        self.0.join("files")
    }

    /// The policies and ban lists in the store, by which a loss is measured.
    pub fn inventory(&self) -> PathBuf {
        self.0.join("inventory")
    }

    /// Written when a damaged store is moved aside.
    pub fn damage(&self) -> PathBuf {
        self.0.join("damage")
    }

    /// Whose follow lists are read before the members'.
    pub fn curators(&self) -> PathBuf {
        self.0.join("curators")
    }

    pub fn web_index(&self) -> PathBuf {
        self.0.join("web-index")
    }

    /// The slots that are kept although nothing reads them.
    pub fn retired(&self) -> PathBuf {
        self.0.join("retired")
    }

    /// Which control events each relay has been seen to have.
    pub fn published(&self) -> PathBuf {
        self.0.join("published")
    }

    /// On how many days each key has written.
    pub fn active_days(&self) -> PathBuf {
        self.0.join("active-days")
    }

    /// The last day's counts of verdicts, for the console's charts.
    pub fn verdicts(&self) -> PathBuf {
        self.0.join("verdicts")
    }

    /// The events that bans and purges have deleted from strfry.
    pub fn trash(&self) -> PathBuf {
        self.0.join("trash")
    }

    /// The relay keys that were made beside the one in the settings.
    pub fn relay_keys(&self) -> PathBuf {
        self.0.join("relay-keys")
    }

    /// An empty or tiny file for each sign-in by phone that is open.
    pub fn sign_ins(&self) -> PathBuf {
        self.0.join("sign-ins")
    }

    /// Makes a folder in the directory that only its user can open.
    pub fn create_private(&self, folder: &Path) -> io::Result<()> {
        fs::create_dir_all(&self.0)?;
        DirBuilder::new().recursive(true).mode(0o700).create(folder)
    }

    /// What moderation keeps that is not policy. It is never published.
    pub fn moderation(&self) -> PathBuf {
        self.0.join("moderation")
    }

    /// One of the locks for moderation, held until the file is closed or its process dies.
    pub fn try_named_lock(&self, name: &str) -> io::Result<Option<File>> {
        self.create_private(&self.moderation())?;
        let path = self.moderation().join(name).with_extension("lock");
        File::options().append(true).create(true).open(&path)?;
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
        fs::read_to_string(self.0.join("format")).ok()?.trim().parse().ok()
    }

    /// The version stands outside sled, which writes to whatever it opens.
    pub fn check_format(&self) -> Result<(), NewerFormat> {
        self.format()
            .filter(|found| *found > FORMAT)
            .map_or(Ok(()), |found| Err(NewerFormat { path: self.0.clone(), found }))
    }

    /// Whether a store was ever completely set up here.
    pub fn is_marked(&self) -> bool {
        self.0.join("format").exists() || self.inventory().exists()
    }

    /// When the store was set up.
    pub fn marked_at(&self) -> Option<SystemTime> {
        self.0.join("format").metadata().ok()?.modified().ok()
    }

    pub fn mark(&self) -> io::Result<()> {
        if self.format() == Some(FORMAT) {
            Ok(())
        } else {
            replace(&self.0.join("format"), &[format!("{FORMAT}\n").as_bytes()])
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
            fs::set_permissions(path, Permissions::from_mode(0o600)).map(|()| listener)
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

/// Changes whenever a file is replaced, or the names in a folder are.
pub fn version_of(path: &Path) -> Option<(u64, SystemTime)> {
    let metadata = path.metadata().ok()?;
    Some((metadata.ino(), metadata.modified().ok()?))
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

/// Flushes a file, or a folder's list of names, to the disk.
pub fn sync(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}

/// Replaces a file so that a crash leaves the old content or the new. The caller holds a lock.
pub fn replace(path: &Path, parts: &[&[u8]]) -> io::Result<()> {
    replace_with(path, |file| parts.iter().try_for_each(|part| file.write_all(part)))
}

pub fn replace_with(path: &Path, write: impl FnOnce(&mut File) -> io::Result<()>) -> io::Result<()> {
    let draft = path.with_extension("new");
    let written = File::create(&draft).and_then(|mut file| {
        write(&mut file)?;
        file.sync_all()?;
        fs::rename(&draft, path)
    });
    written.inspect_err(|_| drop(fs::remove_file(&draft)))?;
    path.parent().map_or(Ok(()), sync)
}
