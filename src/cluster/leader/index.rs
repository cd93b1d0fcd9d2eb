//! Keeps the web of trust's index near the store, so that replicas need only the lists that have changed since.
//!
//! An index is never trusted for what it holds, only for a list that is the newest in the store, under the same id.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Weak};
use std::time::Instant;

use crossbeam_channel::{Receiver, Sender};

use super::LockedState;
use super::peer::Outgoing;
use crate::authority::{ListEvent, Slot, WebIndexBuilder, kind};
use crate::event::Key;
use crate::store::state_dir::{self, StateDir};
use crate::store::{IndexFile, Store, StoreKey};

/// It is built again once this many bytes of lists have changed, and this share of what it has.
const MIN_CHANGED_BYTES: usize = 4 << 20;
const CHANGED_ONE_IN: usize = 16;

pub struct Indexer {
    current: Option<Contents>,
    indexed_bytes: usize,
    changed_bytes: usize,
    pub is_building: bool,
    build: Sender<()>,
}

pub struct Contents {
    file: Arc<IndexFile>,
    /// Each list, and whether its keys are there.
    lists: BTreeMap<Key, (StoreKey, bool)>,
}

impl Contents {
    fn read(dir: &StateDir) -> io::Result<Self> {
        let file = Arc::new(IndexFile::copy_from_disk(dir)?);
        let index = file.map()?;
        let lists = index.lists().map(|list| {
            (list.author, (StoreKey::new(&Slot::new(kind::FOLLOWS, list.author), list.stamp), list.has_keys()))
        });
        Ok(Self { file, lists: lists.collect() })
    }
}

/// Each author's newest follow list with its size, in the order of the authors.
fn newest_lists(store: &Store) -> Vec<(StoreKey, usize)> {
    let all = store.sizes().filter(|(key, _)| key.kind() == kind::FOLLOWS);
    BTreeMap::from_iter(all.map(|(key, bytes)| (key.author(), (key, bytes)))).into_values().collect()
}

impl Indexer {
    /// The receiver is for [`run`].
    pub fn new(dir: &StateDir, store: &Store) -> (Self, Receiver<()>) {
        let (build, builds) = crossbeam_channel::bounded(1);
        let mut indexer = Self { current: None, indexed_bytes: 0, changed_bytes: 0, is_building: false, build };
        let found = Contents::read(dir).inspect_err(|error| {
            if error.kind() != io::ErrorKind::NotFound {
                tracing::warn!("the web of trust's index will be built again, as it cannot be used: {error}");
            }
        });
        indexer.take(found.ok(), store);
        (indexer, builds)
    }

    pub fn take(&mut self, contents: Option<Contents>, store: &Store) {
        self.current = contents;
        let held = |key: &StoreKey| self.current.as_ref()?.lists.get(&key.author()).filter(|(held, _)| held == key);
        let (same, others): (Vec<_>, Vec<_>) =
            newest_lists(store).into_iter().partition(|(key, _)| held(key).is_some());
        let [same_bytes, other_bytes] =
            [&same, &others].map(|lists| lists.iter().map(|(_, bytes)| bytes).sum::<usize>());
        // The lists that no longer count are taken to be of the usual size.
        let dropped_bytes = self.gone(store).len() * (same_bytes / same.len().max(1)).max(MIN_CHANGED_BYTES / 1000);
        self.indexed_bytes = same_bytes;
        self.changed_bytes = other_bytes + dropped_bytes;
    }

    pub fn has_index(&self) -> bool {
        self.current.is_some()
    }

    pub fn note_change(&mut self, list_bytes: usize) {
        self.changed_bytes += list_bytes;
    }

    /// Begins a build if enough has changed.
    pub fn consider_building(&mut self) {
        if !self.is_building && self.changed_bytes >= MIN_CHANGED_BYTES.max(self.indexed_bytes / CHANGED_ONE_IN) {
            self.is_building = self.build.try_send(()).is_ok();
            self.changed_bytes = 0;
        }
    }

    /// Whether a replica that has the index has no need of this event.
    pub fn covers(&self, key: &StoreKey, store: &Store) -> bool {
        let list = self.current.as_ref().filter(|_| key.kind() == kind::FOLLOWS);
        let list = list.and_then(|current| current.lists.get(&key.author()));
        list.is_some_and(|(held, has_keys)| *has_keys && key <= held && store.is_newest(held))
    }

    /// The authors whose list in the index has been replaced or dropped.
    fn gone(&self, store: &Store) -> Vec<Key> {
        let lists = self.current.iter().flat_map(|current| &current.lists);
        lists.filter(|(_, (key, _))| !store.is_newest(key)).map(|(author, _)| *author).collect()
    }

    pub fn offer(&self, store: &Store) -> Option<Outgoing> {
        Some(Outgoing::Index { file: Arc::downgrade(&self.current.as_ref()?.file), gone: self.gone(store) })
    }
}

/// Builds the index whenever it is asked to, until the leader has gone.
pub fn run(shared: &Weak<LockedState>, dir: &StateDir, builds: &Receiver<()>) {
    for () in builds {
        let began = Instant::now();
        let built = build(shared, dir);
        let Some(leader) = shared.upgrade().filter(|shared| !shared.0.lock().has_resigned()) else { return };
        match &built {
            Ok(contents) => tracing::info!("built the web of trust's index, of {} lists", contents.lists.len()),
            Err(error) => {
                tracing::warn!("cannot build the web of trust's index, so each copy reads the lists: {error}")
            }
        }
        leader.0.lock().finish_index(built.ok());
        drop(leader);
        // While lists pour in, this leaves most of the time for storing them.
        std::thread::sleep(2 * began.elapsed());
    }
}

fn build(shared: &Weak<LockedState>, dir: &StateDir) -> io::Result<Contents> {
    let leader = || shared.upgrade().ok_or(io::ErrorKind::NotConnected);
    let lists = leader()?.0.lock().store().map(newest_lists);
    let mut builder = WebIndexBuilder::default();
    for (key, _) in lists.ok_or(io::ErrorKind::NotConnected)? {
        let json = leader()?.0.lock().get(&key)?;
        if let Some(list) = json.as_deref().and_then(ListEvent::parse) {
            builder.add(&list);
        }
    }
    let parts = builder.finish();
    // It must never take the room that the store needs.
    Store::check_room_for(dir, parts.iter().map(Vec::len).sum()).map_err(io::Error::other)?;
    state_dir::replace(&IndexFile::RECORD.path(dir), &Vec::from_iter(parts.iter().map(Vec::as_slice)))?;
    drop(parts);
    Contents::read(dir)
}
