//! Lets a phone's signer (NIP-46) talk to the console through the relay itself, whatever the policy says.
//!
//! The console has a throwaway key for each sign-in. It keeps a locked file by that name in the state directory, so
//! that every process knows the key, and none does once the console has gone. After pairing, the file names the signer.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use parking_lot::Mutex;

use crate::decide::{Reason, Request, Source, Verdict};
use crate::event::{Event, Key};
use crate::store::Record;
use crate::store::state_dir::{self, StateDir};

/// An empty or tiny file for each sign-in that is open.
pub const SIGN_INS: Record = Record::cache("sign-ins");
pub const KIND: u16 = 24_133;
/// The budget of each sign-in. Signing in takes about five calls, and a policy to sign may take 90 kB each way.
const WINDOW: Duration = Duration::from_secs(60);
const CALLS_A_WINDOW: usize = 40;
const BYTES_A_WINDOW: usize = 512 * 1024;
/// A younger file may be about to be locked.
const STALE_AFTER: Duration = Duration::from_secs(60);

pub struct SignerCalls {
    dir: StateDir,
    /// Only sign-ins that are open get an entry, and the console bounds those.
    spent: Mutex<HashMap<Key, Spent>>,
}

struct Spent {
    since: Instant,
    calls: usize,
    bytes: usize,
}

/// Calls to and from its key pass until it is dropped.
pub struct OpenSignIn {
    path: PathBuf,
    file: File,
}

impl OpenSignIn {
    /// From now on, nobody else can use up its budget.
    pub fn pair_with(&self, signer: Key) -> io::Result<()> {
        (&self.file).write_all(&signer.0)
    }
}

impl Drop for OpenSignIn {
    fn drop(&mut self) {
        drop(fs::remove_file(&self.path));
    }
}

fn is_held(file: &File) -> bool {
    matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock))
}

impl SignerCalls {
    pub fn new(dir: StateDir) -> Self {
        Self { dir, spent: Mutex::default() }
    }

    fn path(&self, key: Key) -> PathBuf {
        SIGN_INS.path(&self.dir).join(key.to_string())
    }

    pub fn open(&self, key: Key) -> io::Result<OpenSignIn> {
        self.dir.create_private(&SIGN_INS.path(&self.dir))?;
        self.remove_stale()?;
        let path = self.path(key);
        let sign_in = OpenSignIn { file: File::create_new(&path)?, path };
        sign_in.file.lock()?;
        Ok(sign_in)
    }

    /// A console that was killed leaves its files behind.
    fn remove_stale(&self) -> io::Result<()> {
        for path in state_dir::files_in(&SIGN_INS.path(&self.dir))? {
            let age = path.metadata().and_then(|about| about.modified()).ok().and_then(|time| time.elapsed().ok());
            if age > Some(STALE_AFTER) && File::open(&path).is_ok_and(|file| !is_held(&file)) {
                fs::remove_file(path).or_else(state_dir::ignore_missing)?;
            }
        }
        Ok(())
    }

    pub fn is_any_open(&self) -> bool {
        let files = state_dir::files_in(&SIGN_INS.path(&self.dir)).unwrap_or_default();
        files.iter().any(|path| File::open(path).is_ok_and(|file| is_held(&file)))
    }

    fn is_open_to(&self, key: Key, other: Key) -> bool {
        let Some(mut file) = File::open(self.path(key)).ok().filter(is_held) else { return false };
        let mut signer = Vec::new();
        file.read_to_end(&mut signer).is_ok() && (signer.is_empty() || signer == other.0)
    }

    /// The key of the open sign-in that the event is a call to or from.
    pub fn sign_in_of(&self, event: &Event<'_>) -> Option<Key> {
        if event.kind() != KIND {
            return None;
        }
        let author = event.author();
        let recipient = Key::from_lower_hex(&event.only_tag_value("p")?)?;
        let ends = [(recipient, author), (author, recipient)];
        ends.into_iter().find(|(key, other)| self.is_open_to(*key, *other)).map(|(key, _)| key)
    }

    /// `None` if the write is no such call, and so is the policy's to judge.
    #[cold]
    pub fn verdict(&self, request: &Request<'_>) -> Option<Verdict> {
        let key = self.sign_in_of(&request.event).filter(|_| request.source == Source::Client)?;
        let mut all = self.spent.lock();
        all.retain(|_, spent| spent.since.elapsed() < WINDOW);
        let spent = all.entry(key).or_insert_with(|| Spent { since: Instant::now(), calls: 0, bytes: 0 });
        let bytes = spent.bytes + request.event.to_json().len();
        if spent.calls >= CALLS_A_WINDOW || bytes > BYTES_A_WINDOW {
            return Some(Verdict::reject(Reason::Rate, "this sign-in has made too many calls; try again in a minute"));
        }
        spent.calls += 1;
        spent.bytes = bytes;
        Some(Verdict::accept(Reason::SignIn))
    }
}
