//! The versions of parts that must not get lost: those signed here, and those that a relay had in their place.
//!
//! Each is a file, until the version in force is a later one that includes it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::{fs, io};

use nostr_sdk::Keys;

use super::{Version, current};
use crate::authority::{Slot, Stamp};
use crate::event::{Event, EventId, Key};
use crate::moderation::ModerationError;
use crate::state::PolicyState;
use crate::store::Record;
use crate::store::state_dir::{self, FileVersion, StateDir, ignore_missing};

pub struct KeptVersions {
    dir: StateDir,
    relay_key: Key,
}

impl KeptVersions {
    pub const RECORD: Record =
        Record::folder("moderation/parts", "what that version says may be missing from the relay key's record");

    pub fn of(relay_key: Key, dir: &StateDir) -> Self {
        Self { dir: dir.clone(), relay_key }
    }

    /// The relay keys that a process on this state directory has.
    pub fn relay_keys(dir: &StateDir) -> BTreeSet<Key> {
        let folders = state_dir::files_in(&Self::RECORD.path(dir)).unwrap_or_default();
        folders.iter().filter_map(|folder| Key::from_hex(folder.file_name()?.to_str()?)).collect()
    }

    fn folder(&self) -> PathBuf {
        Self::RECORD.path(&self.dir).join(self.relay_key.to_string())
    }

    /// Tells the other processes that the key is here.
    pub fn create(&self) -> io::Result<()> {
        self.dir.create_private(&self.folder())
    }

    pub fn version(&self) -> Option<FileVersion> {
        state_dir::version_of(&self.folder())
    }

    pub fn add(&self, json: &str) -> io::Result<()> {
        let id = Event::parse(json).map_err(io::Error::other)?.id();
        self.create()?;
        state_dir::replace(&self.folder().join(format!("{id}.json")), &[json.as_bytes()])
    }

    /// The events by which the parts in force come to include every kept version, and are dated no later than now.
    ///
    /// The versions that they include already are let go.
    pub fn merges(&self, state: &PolicyState, keys: &Keys, now: u64) -> Result<Vec<String>, ModerationError> {
        let in_force = state.parts_by(self.relay_key);
        let mut merged = BTreeMap::<Slot, Version>::new();
        for (slot, _) in in_force.iter().filter(|(_, stamp)| stamp.is_too_far_ahead(now)) {
            merged.extend(current(state, slot).map(|version| (slot.clone(), version)));
        }
        for (path, kept) in self.other_than(&in_force)? {
            let slot = kept.slot.clone();
            let held = current(state, &slot).filter(|_| in_force.contains_key(&slot));
            match held {
                Some(held) if held.includes(&kept, now) => fs::remove_file(path).or_else(ignore_missing)?,
                // Its person is not staff, or the version that is held may be a later charter's.
                None if !state.slots.contains(&slot.clone().whole()) || state.ledger.newest(&slot).is_some() => {}
                held => {
                    let so_far = merged.remove(&slot).or(held);
                    merged.insert(slot, so_far.map_or_else(|| kept.clone(), |own| own.merged_with(&kept, now)));
                }
            }
        }
        merged.values().map(|version| version.sign(keys, now)).collect()
    }

    fn other_than(&self, in_force: &BTreeMap<Slot, Stamp>) -> io::Result<Vec<(PathBuf, Version)>> {
        let ids = BTreeSet::from_iter(in_force.values().map(|stamp| stamp.id));
        let id_of = |path: &Path| EventId::from_hex(path.file_name()?.to_str()?.strip_suffix(".json")?);
        let mut versions = Vec::new();
        for path in state_dir::files_in(&self.folder())? {
            if id_of(&path).is_none_or(|id| ids.contains(&id)) {
                continue;
            }
            let json = String::from_utf8_lossy(&fs::read(&path)?).into_owned();
            let is_genuine =
                Event::parse(&json).is_ok_and(|event| event.author() == self.relay_key && event.verify().is_ok());
            match Version::read(&json).filter(|_| is_genuine) {
                Some(version) => versions.push((path, version)),
                None => state_dir::set_aside(&path, "it is no part that the relay key has signed")?,
            }
        }
        Ok(versions)
    }
}
