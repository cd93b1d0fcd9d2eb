//! Requests to vanish (NIP-62): whose earlier events stay out.
//!
//! They are lines in a file that only grows until it is full, so taking one costs a single write, and every
//! other process reads just what is new. Relays may share the file, so a line says which of them was named.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arc_swap::ArcSwap;
use foldhash::HashMap;
use parking_lot::Mutex;

use super::purge::StoredEvent;
use super::reports::Report;
use crate::decide::{Action, Reason, STRANGER, Snapshot, Verdict};
use crate::event::{Event, GIFT_WRAP, Key, REPORT, VANISH, fingerprint};
use crate::limits;
use crate::net::url::RelayUrl;
use crate::policy::Scope;
use crate::settings::Settings;
use crate::store::Record;
use crate::store::state_dir::{self, StateDir};

const LINE_BYTES: u64 = 100;
const MAX_FILE_BYTES: u64 = 2 * LINE_BYTES * limits::VANISHED as u64;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Vanishing {
    /// Whether the policy knew the key. When the file is full, strangers go first.
    was_known: bool,
    /// The date of the request.
    pub until: u64,
}

impl Vanishing {
    fn or_later(self, other: Self) -> Self {
        Self { was_known: self.was_known || other.was_known, until: self.until.max(other.until) }
    }
}

/// A line of the file.
pub struct VanishRequest {
    key: Key,
    /// The fingerprint of the address that it names. `None` for all relays.
    relay: Option<u64>,
    vanishing: Vanishing,
}

impl VanishRequest {
    fn line(&self) -> String {
        let Vanishing { was_known, until } = self.vanishing;
        let relay = self.relay.map(|relay| format!(" {relay:016x}")).unwrap_or_default();
        format!("{} {until} {}{relay}\n", self.key, u8::from(was_known))
    }

    fn parse(line: &str) -> Option<Self> {
        let mut words = line.split(' ');
        let key = Key::from_hex(words.next()?)?;
        let until = words.next()?.parse().ok()?;
        let was_known = words.next()? == "1";
        let relay = words.next().map(|hex| u64::from_str_radix(hex, 16)).transpose().ok()?;
        Some(Self { key, relay, vanishing: Vanishing { was_known, until } })
    }
}

pub struct Vanished {
    dir: StateDir,
    /// This relay's own addresses. Without any, every line counts.
    urls: Vec<RelayUrl>,
    /// Spares a relay that has none even the look-up.
    has_any: AtomicBool,
    keys: ArcSwap<HashMap<Key, Vanishing>>,
    /// The file's inode, and how much of it has been read.
    position: Mutex<(u64, u64)>,
}

impl Vanished {
    pub const RECORD: Record =
        Record::irreplaceable("moderation/vanished", "its requests to vanish are forgotten", |dir, _, content| {
            let mut lines = Vec::new();
            content.take(MAX_FILE_BYTES).read_to_end(&mut lines)?;
            append(dir, &String::from_utf8_lossy(&lines), None)
        });

    pub fn load(settings: &Settings) -> Self {
        let vanished = Self {
            dir: StateDir::new(&settings.state),
            urls: settings.urls(),
            has_any: AtomicBool::new(false),
            keys: ArcSwap::default(),
            position: Mutex::default(),
        };
        if let Err(error) = vanished.read_new().or_else(state_dir::ignore_missing) {
            tracing::error!("cannot read the requests to vanish: {error}");
        }
        vanished
    }

    /// A new value after each change.
    pub fn all(&self) -> Arc<HashMap<Key, Vanishing>> {
        self.keys.load_full()
    }

    /// Changes with each request that is read.
    pub fn version(&self) -> (u64, u64) {
        *self.position.lock()
    }

    /// Whether the event is an earlier one by, or an earlier gift wrap to, someone who has vanished. So is a repost that
    /// holds one.
    #[inline]
    pub fn covers(&self, event: &Event<'_>) -> bool {
        let is_gone = |copy: &Event<'_>| self.has(copy.kind(), copy.created_at(), copy.author(), copy.tagged_keys());
        self.has_any.load(Ordering::Relaxed) && event.find_in_copies(|copy| is_gone(copy).then_some(())).is_some()
    }

    /// The same, for an event that strfry holds.
    pub fn covers_stored(&self, event: &StoredEvent<'_>) -> bool {
        match &event.parsed {
            Some(event) => self.covers(event),
            None => self.has(event.kind, event.created_at, event.author, event.recipients.iter().copied()),
        }
    }

    pub fn covers_report(&self, report: &Report) -> bool {
        self.has(REPORT, report.created_at, report.reporter, std::iter::empty())
    }

    fn has(&self, kind: u16, created_at: u64, author: Key, mut tagged: impl Iterator<Item = Key>) -> bool {
        let keys = self.keys.load();
        let is_gone = |key: Key| keys.get(&key).is_some_and(|request| created_at <= request.until);
        match kind {
            VANISH => false,
            GIFT_WRAP => is_gone(author) || tagged.any(is_gone),
            _ => is_gone(author),
        }
    }

    #[inline]
    pub fn refusal(&self, event: &Event<'_>) -> Option<Verdict> {
        let detail = match event.is_repost() {
            true => "this, or what it reposts, is dated before its author asked to vanish from this relay (NIP-62)",
            false => "this is dated before its author or recipient asked to vanish from this relay (NIP-62)",
        };
        self.covers(event).then(|| Verdict::reject(Reason::Vanished, detail))
    }

    /// Reads what other processes have added.
    pub fn refresh(&self) {
        if let Err(error) = self.read_new().or_else(state_dir::ignore_missing) {
            tracing::debug!("cannot read the requests to vanish: {error}");
        }
    }

    fn read_new(&self) -> io::Result<()> {
        let path = Self::RECORD.path(&self.dir);
        let mut position = self.position.lock();
        if fs::metadata(&path).map(|file| (file.ino(), file.len()))? == *position {
            return Ok(());
        }
        let mut file = File::open(&path)?;
        let (inode, length) = file.metadata().map(|file| (file.ino(), file.len()))?;
        let start = if inode == position.0 && length >= position.1 { position.1 } else { 0 };
        let mut bytes = Vec::new();
        file.seek(SeekFrom::Start(start))?;
        file.take(MAX_FILE_BYTES).read_to_end(&mut bytes)?;
        bytes.truncate(memchr::memrchr(b'\n', &bytes).map_or(0, |last| last + 1));
        let mut keys = if start == 0 { HashMap::default() } else { HashMap::clone(&self.keys.load()) };
        let own = Vec::from_iter(self.urls.iter().map(|url| fingerprint(url.to_string())));
        for request in String::from_utf8_lossy(&bytes).lines().filter_map(VanishRequest::parse) {
            if own.is_empty() || request.relay.is_none_or(|relay| own.contains(&relay)) {
                let known = keys.entry(request.key).or_insert(request.vanishing);
                *known = known.or_later(request.vanishing);
            }
        }
        self.has_any.store(!keys.is_empty(), Ordering::Relaxed);
        self.keys.store(Arc::new(keys));
        *position = (inode, start + bytes.len() as u64);
        Ok(())
    }

    /// `None` unless the event is a genuine request that names this relay or all of them, and is news.
    pub(super) fn read_request(&self, event: &Event<'_>, now: u64, snapshot: &Snapshot) -> Option<VanishRequest> {
        let key = event.author();
        let is_for_all = event.tag_values("relay").any(|name| name == "ALL_RELAYS");
        let named = event.tag_values("relay").filter_map(|name| name.parse().ok()).find(|url| self.urls.contains(url));
        if !is_for_all && named.is_none() {
            if self.urls.is_empty() {
                tracing::warn!(author = %key, "a request to vanish may be for this relay, but without --url that cannot be told");
            }
            return None;
        }
        let until = event.created_at().min(now.saturating_add(limits::FUTURE_SECONDS));
        let is_known = self.keys.load().get(&key).is_some_and(|old| old.until >= until);
        if is_known || event.verify().is_err() {
            return None;
        }
        let [own, anyones] = [key, STRANGER].map(|key| snapshot.access(key, &[], Scope::Global));
        let was_known = own.reason == Reason::Banned || (own.action == Action::Accept && own != anyones);
        // By the first address, which the processes of one relay are most likely to have in common.
        let relay = self.urls.first().filter(|_| !is_for_all).map(|url| fingerprint(url.to_string()));
        Some(VanishRequest { key, relay, vanishing: Vanishing { was_known, until } })
    }

    /// Returns once it is on disk.
    pub(super) fn add(&self, request: &VanishRequest) -> io::Result<()> {
        append(&self.dir, &request.line(), Some(request.key))?;
        self.read_new()?;
        tracing::info!(author = %request.key, "took a request to vanish");
        Ok(())
    }
}

/// If the file is then too full, the `newest` key's request stays whoever they are.
fn append(dir: &StateDir, lines: &str, newest: Option<Key>) -> io::Result<()> {
    let _lock = Vanished::RECORD.lock(dir)?;
    let path = Vanished::RECORD.path(dir);
    let mut file = File::options().append(true).create(true).open(&path)?;
    // The first newline ends any line that a crash cut short.
    file.write_all(format!("\n{lines}").as_bytes())?;
    file.sync_data()?;
    if file.metadata()?.len() <= LINE_BYTES * limits::VANISHED as u64 {
        return Ok(());
    }
    let mut latest = HashMap::default();
    for request in String::from_utf8_lossy(&fs::read(&path)?).lines().filter_map(VanishRequest::parse) {
        let known = latest.entry((request.key, request.relay)).or_insert(request.vanishing);
        *known = known.or_later(request.vanishing);
    }
    let mut kept =
        Vec::from_iter(latest.into_iter().map(|((key, relay), vanishing)| VanishRequest { key, relay, vanishing }));
    kept.sort_by_key(|request| std::cmp::Reverse((Some(request.key) == newest, request.vanishing)));
    kept.truncate(limits::VANISHED / 10 * 9);
    state_dir::replace(&path, &[String::from_iter(kept.iter().map(VanishRequest::line)).as_bytes()])
}

/// Tells who has asked to vanish since it was last asked. By default, that is everyone who ever has.
#[derive(Clone, Default)]
pub struct NewlyVanished(Arc<HashMap<Key, Vanishing>>);

impl NewlyVanished {
    pub fn from_now(vanished: &Vanished) -> Self {
        Self(vanished.all())
    }

    fn may_have_any(&self, vanished: &Vanished) -> bool {
        !Arc::ptr_eq(&self.0, &vanished.all())
    }

    pub fn take(&mut self, vanished: &Vanished) -> BTreeSet<Key> {
        if !self.may_have_any(vanished) {
            return BTreeSet::new();
        }
        let before = std::mem::replace(&mut self.0, vanished.all());
        self.0.iter().filter(|(key, request)| before.get(key) != Some(request)).map(|(key, _)| *key).collect()
    }
}

#[test]
fn a_flood_of_strangers_pushes_out_no_member_and_a_cut_line_costs_no_other() {
    let folder = tempfile::tempdir().unwrap();
    let settings = Settings::new(folder.path());
    let [ours, theirs] = [Vanished::load(&settings), Vanished::load(&settings)];
    let key = |number: usize| Key(crate::event::digest(&number.to_be_bytes()));
    let request = |number, vanishing| VanishRequest { key: key(number), relay: Some(u64::MAX), vanishing };
    ours.add(&request(0, Vanishing { was_known: true, until: 1 })).unwrap();
    theirs.refresh();
    let stranger = Vanishing { was_known: false, until: 1_800_000_000 };
    let flood = String::from_iter((2..limits::VANISHED * 11 / 10).map(|number| request(number, stranger).line()));
    File::options()
        .append(true)
        .open(Vanished::RECORD.path(&ours.dir))
        .unwrap()
        .write_all((flood + "cut sh").as_bytes())
        .unwrap();
    ours.add(&request(1, stranger)).unwrap();
    theirs.refresh();
    let kept = theirs.all();
    assert!(kept.len() < limits::VANISHED && kept.contains_key(&key(0)) && kept.contains_key(&key(1)));
}
