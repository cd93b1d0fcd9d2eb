//! Requests to vanish (NIP-62): whose earlier events stay out.
//!
//! They are lines in a file that only grows until it is full, so taking one costs a single write, and every
//! other process reads just what is new.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arc_swap::ArcSwap;
use foldhash::HashMap;
use parking_lot::Mutex;

use crate::decide::{Action, Reason, Request, STRANGER, Snapshot, Verdict};
use crate::event::{Event, GIFT_WRAP, Key, VANISH};
use crate::limits;
use crate::net::url::RelayUrl;
use crate::policy::Scope;
use crate::store::state_dir::{self, StateDir};

const NAME: &str = "vanished";
const LINE_BYTES: u64 = 80;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Vanishing {
    /// Whether the policy knew the key. When the file is full, strangers go first.
    was_known: bool,
    /// The date of the request.
    pub until: u64,
}

pub struct Vanished {
    dir: StateDir,
    /// Spares a relay that has none even the look-up.
    has_any: AtomicBool,
    keys: ArcSwap<HashMap<Key, Vanishing>>,
    /// The file's inode, and how much of it has been read.
    position: Mutex<(u64, u64)>,
}

fn line(key: &Key, Vanishing { was_known, until }: Vanishing) -> String {
    format!("{key} {until} {}\n", u8::from(was_known))
}

fn parse(line: &str) -> Option<(Key, Vanishing)> {
    let mut words = line.split(' ');
    let (key, until) = (Key::from_hex(words.next()?)?, words.next()?.parse().ok()?);
    Some((key, Vanishing { until, was_known: words.next()? == "1" }))
}

impl Vanished {
    pub fn load(dir: &StateDir) -> Self {
        let (has_any, keys, position) = Default::default();
        let vanished = Self { dir: dir.clone(), has_any, keys, position };
        vanished.refresh();
        vanished
    }

    fn path(&self) -> PathBuf {
        self.dir.moderation().join(NAME)
    }

    /// A new value after each change.
    pub fn all(&self) -> Arc<HashMap<Key, Vanishing>> {
        self.keys.load_full()
    }

    /// Whether the event is an earlier one by, or an earlier gift wrap to, someone who has vanished.
    #[inline]
    pub fn covers(&self, event: &Event<'_>) -> bool {
        self.has_any.load(Ordering::Relaxed) && self.has(event)
    }

    fn has(&self, event: &Event<'_>) -> bool {
        let keys = self.keys.load();
        let is_gone = |key: Key| keys.get(&key).is_some_and(|request| event.created_at() <= request.until);
        match event.kind() {
            VANISH => false,
            GIFT_WRAP => is_gone(event.author()) || event.tagged_keys().any(is_gone),
            _ => is_gone(event.author()),
        }
    }

    #[inline]
    pub fn refusal(&self, event: &Event<'_>) -> Option<Verdict> {
        let detail = "this is dated before its author or recipient asked to vanish from this relay (NIP-62)";
        self.covers(event).then(|| Verdict::reject(Reason::Vanished, detail))
    }

    /// Reads what other processes have added.
    pub fn refresh(&self) {
        if let Err(error) = self.read_new().or_else(state_dir::ignore_missing) {
            tracing::debug!("cannot read the requests to vanish: {error}");
        }
    }

    fn read_new(&self) -> io::Result<()> {
        let mut position = self.position.lock();
        if fs::metadata(self.path()).map(|file| (file.ino(), file.len()))? == *position {
            return Ok(());
        }
        let mut file = File::open(self.path())?;
        let (inode, length) = file.metadata().map(|file| (file.ino(), file.len()))?;
        let start = if inode == position.0 && length >= position.1 { position.1 } else { 0 };
        let mut bytes = Vec::new();
        file.seek(SeekFrom::Start(start))?;
        file.take(2 * LINE_BYTES * limits::VANISHED as u64).read_to_end(&mut bytes)?;
        bytes.truncate(memchr::memrchr(b'\n', &bytes).map_or(0, |last| last + 1));
        let mut keys = if start == 0 { HashMap::default() } else { HashMap::clone(&self.keys.load()) };
        for (key, new) in String::from_utf8_lossy(&bytes).lines().filter_map(parse) {
            let old = keys.entry(key).or_insert(new);
            *old = Vanishing { was_known: old.was_known || new.was_known, until: old.until.max(new.until) };
        }
        self.has_any.store(!keys.is_empty(), Ordering::Relaxed);
        self.keys.store(Arc::new(keys));
        *position = (inode, start + bytes.len() as u64);
        Ok(())
    }

    /// Records a request, if it is genuine and names this relay or all of them.
    pub(super) fn take(&self, request: &Request<'_>, urls: &[RelayUrl], snapshot: &Snapshot) -> io::Result<()> {
        let (event, author) = (&request.event, request.event.author());
        let is_here = |name: &str| name == "ALL_RELAYS" || RelayUrl::is_among(name, urls);
        if !event.tag_values("relay").any(|name| is_here(&name)) {
            if urls.is_empty() {
                tracing::warn!(%author, "a request to vanish may be for this relay, but without --url that cannot be told");
            }
            return Ok(());
        }
        let until = event.created_at().min(request.received_at.saturating_add(limits::FUTURE_SECONDS));
        if self.keys.load().get(&author).is_some_and(|old| old.until >= until) || event.verify().is_err() {
            return Ok(());
        }
        let [own, anyones] = [author, STRANGER].map(|key| snapshot.access(key, &[], Scope::Global));
        let was_known = own.reason == Reason::Banned || (own.action == Action::Accept && own != anyones);
        self.append(&author, Vanishing { was_known, until })?;
        tracing::info!(%author, id = %event.id(), "took a request to vanish");
        Ok(())
    }

    fn append(&self, key: &Key, vanishing: Vanishing) -> io::Result<()> {
        let _lock = self.dir.wait_for_lock(NAME)?;
        let mut file = File::options().append(true).create(true).open(self.path())?;
        // The first newline ends any line that a crash cut short.
        file.write_all(format!("\n{}", line(key, vanishing)).as_bytes())?;
        self.read_new()?;
        if file.metadata()?.len() > LINE_BYTES * limits::VANISHED as u64 {
            let keys = self.all();
            let mut kept = Vec::from_iter(keys.iter());
            kept.sort_by_key(|(other, vanishing)| std::cmp::Reverse((*other == key, **vanishing)));
            kept.truncate(limits::VANISHED / 10 * 9);
            let text = String::from_iter(kept.into_iter().map(|(key, vanishing)| line(key, *vanishing)));
            state_dir::replace(&self.path(), &[text.as_bytes()])?;
            self.read_new()?;
        }
        Ok(())
    }
}

#[test]
fn a_flood_of_strangers_pushes_out_no_member_and_a_cut_line_costs_no_other() {
    let folder = tempfile::tempdir().unwrap();
    let dir = StateDir::new(folder.path());
    let [ours, theirs] = [Vanished::load(&dir), Vanished::load(&dir)];
    let key = |number: usize| Key(crate::event::digest(&number.to_be_bytes()));
    ours.append(&key(0), Vanishing { was_known: true, until: 1 }).unwrap();
    theirs.refresh();
    let stranger = Vanishing { was_known: false, until: 1_800_000_000 };
    let flood = String::from_iter((2..limits::VANISHED * 11 / 10).map(|number| line(&key(number), stranger)));
    File::options().append(true).open(ours.path()).unwrap().write_all((flood + "cut sh").as_bytes()).unwrap();
    ours.append(&key(1), stranger).unwrap();
    theirs.refresh();
    let kept = theirs.all();
    assert!(kept.len() < limits::VANISHED && kept.contains_key(&key(0)) && kept.contains_key(&key(1)));
}
