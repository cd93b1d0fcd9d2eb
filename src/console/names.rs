//! People's names, from the `--relay`s and the policy's `lookup_relays`. Anyone can claim any name, so none is verified.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use foldhash::HashMap;
use futures_util::future::join_all;
use nostr_sdk::{Filter, Kind};
use parking_lot::RwLock;
use serde_json::Value;
use tokio::sync::Semaphore;

use crate::event::{Event, Key};
use crate::net::target::RelayTarget;
use crate::relays::{Connection, Identity, RelayError};
use crate::settings::Settings;
use crate::util::text::is_deceptive;

const MAX_KEYS: usize = 250_000;
/// Under the lowest common cap on results.
const KEYS_A_REQUEST: usize = 100;
const MAX_FETCHES: usize = 2;
/// A page waits for the lookup relays, which are other people's.
const KEYS_LOOKED_UP: usize = 1000;
const LOOKUP_TIMEOUT: Duration = Duration::from_secs(4);
const NAME_LETTERS: usize = 40;
const NIP05_LETTERS: usize = 80;
const FRESH_FOR: Duration = Duration::from_secs(900);
const RETRY_AFTER: Duration = Duration::from_secs(20);

#[derive(Clone, Default)]
pub struct Profile {
    pub name: Box<str>,
    pub nip05: Box<str>,
    /// Its names and its NIP-05 name, in lower case.
    searched: Box<str>,
    created_at: u64,
}

pub struct Names {
    targets: Vec<RelayTarget>,
    lookups: RwLock<Vec<RelayTarget>>,
    identity: Identity,
    /// Each with when to ask again.
    known: RwLock<HashMap<Key, (Profile, Instant)>>,
    fetches: Semaphore,
    is_loading_all: AtomicBool,
}

impl Profile {
    fn read(event: &Event<'_>) -> Self {
        let fields: Value = serde_json::from_str(&event.content()).unwrap_or_default();
        let text = |field: &str, letters| -> String {
            let text = fields[field].as_str().unwrap_or_default().trim();
            text.chars().filter(|letter| !is_deceptive(*letter)).take(letters).collect()
        };
        let [shown, handle] = ["display_name", "name"].map(|field| text(field, NAME_LETTERS));
        let nip05 = text("nip05", NIP05_LETTERS);
        Self {
            searched: format!("{shown}\n{handle}\n{nip05}").to_lowercase().into(),
            name: if shown.is_empty() { handle } else { shown }.into(),
            nip05: nip05.into(),
            created_at: event.created_at(),
        }
    }
}

impl Names {
    pub fn new(settings: &Settings) -> Self {
        Self {
            targets: settings.relays.iter().map(|url| settings.configured(url)).collect(),
            lookups: RwLock::default(),
            identity: Identity::of(settings),
            known: RwLock::default(),
            fetches: Semaphore::new(MAX_FETCHES),
            is_loading_all: AtomicBool::new(false),
        }
    }

    pub fn look_up_on(&self, targets: Vec<RelayTarget>) {
        let before = std::mem::replace(&mut *self.lookups.write(), targets.clone());
        if before != targets {
            self.known.write().retain(|_, (profile, _)| profile.created_at > 0);
        }
    }

    /// What is known, and whether it is worth asking the relays.
    pub fn get(&self, key: &Key) -> (Profile, bool) {
        let known = self.known.read();
        let entry = known.get(key);
        (
            entry.map(|(profile, _)| profile.clone()).unwrap_or_default(),
            entry.is_none_or(|(_, due)| *due <= Instant::now()),
        )
    }

    /// `text` is in lower case.
    pub fn matches(&self, key: &Key, text: &str) -> bool {
        self.known.read().get(key).is_some_and(|(profile, _)| profile.searched.contains(text))
    }

    fn due(&self, keys: impl Iterator<Item = Key>) -> Vec<Key> {
        let known = self.known.read();
        let now = Instant::now();
        let has_relays = !self.targets.is_empty() || !self.lookups.read().is_empty();
        let is_due = |key: &Key| has_relays && known.get(key).is_none_or(|(_, due)| *due <= now);
        keys.take(MAX_KEYS / 2).filter(is_due).collect()
    }

    /// Fetches in the background, for a search. Returns whether some are still to come.
    pub fn load_all(self: &Arc<Self>, keys: impl Iterator<Item = Key>) -> bool {
        let due = self.due(keys);
        if !due.is_empty() && !self.is_loading_all.swap(true, Ordering::Relaxed) {
            let names = Arc::clone(self);
            tokio::spawn(async move {
                names.fetch(due.into_iter()).await;
                names.is_loading_all.store(false, Ordering::Relaxed);
            });
        }
        self.is_loading_all.load(Ordering::Relaxed)
    }

    pub async fn fetch(&self, keys: impl Iterator<Item = Key>) {
        let _turn = self.fetches.acquire().await;
        let keys = self.due(keys);
        if keys.is_empty() {
            return;
        }
        let answers = join_all(self.targets.iter().map(|target| self.fetch_from(target, &keys))).await;
        let has_answer = self.look_up(&keys).await | answers.iter().any(Result::is_ok);
        let due = Instant::now() + if has_answer { FRESH_FOR } else { RETRY_AFTER };
        let mut known = self.known.write();
        for key in keys.iter() {
            known.entry(*key).or_insert_with(|| (Profile::default(), due)).1 = due;
        }
        if known.len() > MAX_KEYS {
            known.retain(|_, (_, own)| *own >= due);
        }
    }

    /// Asks the lookup relays for the profiles that are still unknown. Returns whether one answered.
    async fn look_up(&self, keys: &[Key]) -> bool {
        let unknown = keys.iter().copied().filter(|key| self.get(key).0.created_at == 0);
        let unknown = Vec::from_iter(unknown.take(KEYS_LOOKED_UP));
        let lookups = if unknown.is_empty() { Vec::new() } else { self.lookups.read().clone() };
        let asked =
            lookups.iter().map(|target| tokio::time::timeout(LOOKUP_TIMEOUT, self.fetch_from(target, &unknown)));
        join_all(asked).await.iter().any(|answer| matches!(answer, Ok(Ok(()))))
    }

    async fn fetch_from(&self, target: &RelayTarget, keys: &[Key]) -> Result<(), RelayError> {
        let mut connection = Connection::open(target, &self.identity).await?;
        for keys in keys.chunks(KEYS_A_REQUEST) {
            let filter = Filter::new().kind(Kind::Metadata).authors(keys.iter().map(|key| (*key).into()));
            for json in connection.query(filter, keys.len()).await? {
                let is_asked_for = |event: &Event<'_>| event.kind() == 0 && keys.contains(&event.author());
                let Some(event) = Event::parse(&json).ok().filter(is_asked_for) else { continue };
                let mut known = self.known.write();
                let (profile, _) = known.entry(event.author()).or_insert_with(|| (Profile::default(), Instant::now()));
                if event.created_at() >= profile.created_at {
                    *profile = Profile::read(&event);
                }
            }
        }
        Ok(())
    }
}
