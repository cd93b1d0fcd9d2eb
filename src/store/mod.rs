//! The store: signed control events, exactly as they can be exported and verified again.

mod damage;
mod db;
mod index_file;
mod inventory;
mod key;
mod large;
mod read_only;
mod record;
pub mod state_dir;

use std::fs::{self, File};
use std::io;
use std::path::Path;

pub use self::damage::{Damage, Recovery};
use self::db::{Db, Seal};
pub use self::index_file::IndexFile;
pub use self::inventory::Inventory;
pub use self::key::StoreKey;
use self::large::Large;
pub use self::read_only::ReadOnlyStore;
pub use self::record::{JsonRecord, Merge, Record, Worth};
use self::state_dir::{NewerFormat, StateDir, ignore_missing};
use crate::authority::{ListEvent, Loss, Slot, Stamp, kind};
use crate::limits;
use crate::util::clock;

/// Room that must stay free, since sled cannot go on after a write that failed half-way.
const SPARE_BYTES: u64 = 2 << 20;

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error(transparent)]
    NewerFormat(#[from] NewerFormat),
    #[error("the store is damaged: {0}")]
    Damaged(String),
    /// Nothing was written, so the store is as good as before.
    #[error("{0}")]
    NoRoom(io::Error),
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// A verified event. With `keeps_losses`, the lists from before a [`Loss`] in its slot stay.
pub struct NewEvent<'a> {
    pub slot: &'a Slot,
    pub stamp: Stamp,
    pub json: &'a str,
    pub keeps_losses: bool,
}

/// The store, open for writing. Only the leader has one.
pub struct Store {
    db: Db,
    dir: StateDir,
    /// Last, so that the next leader finds the database closed.
    _lock: File,
}

impl Store {
    /// Opens the store. A damaged one is moved aside, and an empty one takes its place.
    pub fn open(dir: &StateDir, lock: File) -> Result<Self, StoreError> {
        dir.check_format()?;
        check_room(dir.path(), 0)?;
        let open = |must_exist| Db::open(&dir.store(), Large::in_store(&dir.store()), must_exist);
        let mut listed = Inventory::load(dir);
        let mut db = match open(dir.is_marked()) {
            Err(StoreError::Damaged(how)) => {
                set_aside(dir, &how, listed.take())?;
                open(false)?
            }
            opened => opened?,
        };
        let held = Inventory::of(db.index.keys().copied());
        warn_if_behind(&held, listed.as_ref());
        db.large.keep_only(db.index.keys())?;
        // This write also proves that the disk takes one.
        db.write(&[], &[])?;
        state_dir::sync(&dir.store())?;
        if listed.as_ref() != Some(&held) {
            held.write(dir)?;
        }
        dir.mark()?;
        Ok(Self { db, dir: dir.clone(), _lock: lock })
    }

    /// Fails if the disk is full or read-only, so that no process can lead.
    pub fn check_disk(dir: &StateDir) -> Result<(), StoreError> {
        check_room(dir.path(), 0)
    }

    /// Fails if another file of this size would leave the disk nearly full.
    pub fn check_room_for(dir: &StateDir, bytes: usize) -> Result<(), StoreError> {
        check_room(dir.path(), bytes as u64)
    }

    pub fn size_of(&self, key: &StoreKey) -> Option<usize> {
        self.db.index.get(key).copied()
    }

    /// Whether it is held, and nothing newer in its slot is.
    pub fn is_newest(&self, key: &StoreKey) -> bool {
        let from_it = self.db.index.range(key..).map(|(held, _)| held);
        from_it.take_while(|held| held.is_in_slot_of(key)).eq([key])
    }

    pub fn is_empty(&self) -> bool {
        self.db.index.is_empty()
    }

    /// Each slot's newest first, so that whoever reads them in turn never goes by a replaced one.
    pub fn keys(&self) -> impl ExactSizeIterator<Item = StoreKey> + '_ {
        self.db.index.keys().rev().copied()
    }

    pub fn sizes(&self) -> impl Iterator<Item = (StoreKey, usize)> {
        self.db.index.iter().map(|(key, bytes)| (*key, *bytes))
    }

    /// The slot's events, newest first.
    pub fn keys_of(&self, slot: &Slot) -> impl Iterator<Item = StoreKey> + use<'_> {
        self.db.index.range(StoreKey::all_of(slot)).rev().map(|(key, _)| *key)
    }

    /// Whether the event is a large policy that its author has replaced. Few copies ever need one.
    pub fn is_archived(&self, key: &StoreKey) -> bool {
        let newest = || self.keys_of(&Slot::new(kind::POLICY, key.author())).next();
        key.kind() == kind::POLICY
            && self.db.index.get(key) > Some(&limits::HELD_POLICY_BYTES)
            && newest() != Some(*key)
    }

    pub fn get(&self, key: &StoreKey) -> Result<Option<String>, StoreError> {
        self.db.get(key).inspect_err(|error| {
            if matches!(error, StoreError::Damaged(_)) {
                self.db.large.mark_damaged(key);
            }
        })
    }

    /// False for an event that is held, or a list older than those kept.
    pub fn has_room_for(&self, slot: &Slot, stamp: Stamp) -> bool {
        let key = StoreKey::new(slot, stamp);
        let oldest_kept = self.keys_of(slot).nth(limits::LIST_HISTORY - 1).filter(|_| slot.kind != kind::POLICY);
        !self.db.index.contains_key(&key) && oldest_kept.is_none_or(|oldest| key > oldest)
    }

    /// Puts events on disk in one write, and returns the keys of the new ones. No two may share a kind and an author.
    ///
    /// Old lists go in the same write. Old policies wait for [`remove`](Self::remove), since it takes the merge to know
    /// which are in force.
    pub fn insert(&mut self, events: &[NewEvent<'_>]) -> Result<Vec<StoreKey>, StoreError> {
        let mut added = Vec::new();
        let mut outdated = Vec::new();
        for event in events.iter().filter(|event| self.has_room_for(event.slot, event.stamp)) {
            added.push((StoreKey::new(event.slot, event.stamp), event.json));
            outdated.extend(self.outdated_by(event)?);
        }
        if !added.is_empty() {
            check_room(self.dir.path(), added.iter().map(|(_, json)| json.len() as u64).sum())?;
            self.write(&added, &outdated)?;
        }
        Ok(added.into_iter().map(|(key, _)| key).collect())
    }

    fn outdated_by(&self, event: &NewEvent<'_>) -> Result<Vec<StoreKey>, StoreError> {
        let &NewEvent { slot, stamp, json, keeps_losses } = event;
        let key = StoreKey::new(slot, stamp);
        let mut outdated = match slot.kind {
            kind::POLICY => Vec::new(),
            _ if slot.has_parts() => self.oldest_replaced_parts(key),
            _ => self.keys_of(slot).skip(limits::LIST_HISTORY - 1).collect(),
        };
        if keeps_losses && slot.is_list() && !outdated.is_empty() {
            let kept = self.around_losses(slot, json)?;
            outdated.retain(|key| !kept.contains(&key.stamp()));
        }
        Ok(outdated)
    }

    /// A relay key's history is as long as a person's, however many parts it is spread over.
    fn oldest_replaced_parts(&self, new: StoreKey) -> Vec<StoreKey> {
        let mut keys = Vec::from_iter(self.db.index.range(new.all_by_author()).map(|(key, _)| *key).chain([new]));
        keys.sort_unstable();
        let pairs = keys.iter().zip(keys.iter().skip(1));
        let mut replaced = Vec::from_iter(pairs.filter(|(key, next)| key.is_in_slot_of(next) && **key != new));
        replaced.sort_by_key(|(_, next)| std::cmp::Reverse(next.stamp()));
        replaced.into_iter().skip(limits::POLICY_HISTORY).map(|(key, _)| *key).collect()
    }

    /// The lists on either side of each [`Loss`] that will stand once `new` is in the slot.
    fn around_losses(&self, slot: &Slot, new: &str) -> Result<Vec<Stamp>, StoreError> {
        let mut lists = Vec::from_iter(ListEvent::parse(new));
        for key in self.keys_of(slot) {
            // Nothing has been written yet, so a lack of descriptors leaves the store as good as it was.
            let json = self
                .get(&key)
                .map_err(|error| if let StoreError::Io(error) = error { StoreError::NoRoom(error) } else { error })?;
            lists.extend(json.as_deref().and_then(ListEvent::parse));
        }
        lists.sort_by_key(|list| std::cmp::Reverse(list.stamp));
        Ok(Loss::in_history(&lists, clock::now())
            .iter()
            .flat_map(|loss| [loss.before.stamp, loss.after.stamp])
            .collect())
    }

    pub fn remove(&mut self, keys: impl IntoIterator<Item = StoreKey>) -> Result<(), StoreError> {
        let held: std::collections::BTreeSet<_> =
            keys.into_iter().filter(|key| self.db.index.contains_key(key)).collect();
        if held.is_empty() {
            return Ok(());
        }
        check_room(self.dir.path(), 0)?;
        self.write(&[], &Vec::from_iter(held))
    }

    fn write(&mut self, add: &[(StoreKey, &str)], remove: &[StoreKey]) -> Result<(), StoreError> {
        let added = add.iter().map(|(key, _)| *key);
        if added.clone().chain(remove.iter().copied()).any(|key| Inventory::takes(&key)) {
            // First, since an inventory that is ahead of the store only makes a rebuild ask for more.
            let after = self.keys().filter(|key| Inventory::takes(key) && !remove.contains(key)).chain(added);
            Inventory::of(after).write(&self.dir).map_err(StoreError::NoRoom)?;
        }
        self.db.write(add, remove)
    }
}

fn check_room(folder: &Path, bytes: u64) -> Result<(), StoreError> {
    let disk = rustix::fs::statvfs(folder).map_err(io::Error::from)?;
    // Some file systems report no size at all.
    let is_full = disk.f_blocks > 0 && disk.f_bavail.saturating_mul(disk.f_frsize) < 4 * bytes + SPARE_BYTES;
    let is_read_only = disk.f_flag.contains(rustix::fs::StatVfsMountFlags::RDONLY);
    let why = if is_read_only { "the disk is read-only" } else { "the disk is full" };
    if is_read_only || is_full { Err(StoreError::NoRoom(io::Error::other(why))) } else { Ok(()) }
}

/// A whole store that is behind its inventory is no damage, since a crash can leave it so.
fn warn_if_behind(held: &Inventory, listed: Option<&Inventory>) {
    let lacking = listed.map_or(0, |listed| listed.count_beyond(held));
    if lacking > 0 {
        tracing::warn!(
            "the store lacks {lacking} of the policies and ban lists in its inventory: an update was cut short before it was acknowledged, or an older store was put in its place"
        );
    }
}

fn set_aside(dir: &StateDir, how: &str, lost: Option<Inventory>) -> io::Result<()> {
    let store = dir.store();
    if dir.is_marked() && Seal::beside(&store).is_none_or(|seal| seal.events > 0) {
        Damage::record(dir, lost)?;
    }
    let aside = store.with_extension(format!("damaged-{}", clock::since_epoch().as_millis()));
    fs::rename(&store, &aside).or_else(ignore_missing)?;
    tracing::error!(
        "THE STORE IS DAMAGED: {how}. It has been moved to {aside:?}, and is being rebuilt from the relays"
    );
    Ok(())
}

#[cfg(test)]
mod tests;
