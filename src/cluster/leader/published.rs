//! Which control events each `--relay` has been seen to have. Only those are ever sent back to it.

use std::collections::BTreeMap;

use crate::authority::{Slot, Stamp};
use crate::net::url::RelayUrl;
use crate::store::state_dir::StateDir;
use crate::store::{JsonRecord, Merge, Record};

/// Of several entries for one relay and slot, the last counts.
pub type PublishedEvents = Vec<((RelayUrl, Slot), Stamp)>;

impl JsonRecord for PublishedEvents {
    const RECORD: Record = Record::json::<Self>("published", "a policy that a relay has lost is not sent back to it");
}

impl Merge for PublishedEvents {
    fn merge(&mut self, backed_up: Self) {
        self.extend(backed_up);
        self.sort();
        self.dedup();
    }
}

pub struct SeenOnRelays {
    dir: StateDir,
    newest: BTreeMap<(RelayUrl, Slot), Stamp>,
    is_saved: bool,
}

impl SeenOnRelays {
    /// A record that is lost is begun again from what the relays deliver.
    pub fn read(dir: &StateDir) -> Self {
        Self { dir: dir.clone(), newest: PublishedEvents::load(dir).into_iter().flatten().collect(), is_saved: true }
    }

    pub fn is_news(&self, url: &RelayUrl, slot: &Slot, stamp: Stamp) -> bool {
        self.newest.get(&(url.clone(), slot.clone())) < Some(&stamp)
    }

    pub fn add(&mut self, url: &RelayUrl, slot: &Slot, stamp: Stamp) {
        self.newest.insert((url.clone(), slot.clone()), stamp);
        self.is_saved = false;
    }

    pub fn on(&self, url: &RelayUrl) -> impl Iterator<Item = (Slot, Stamp)> {
        let own = self.newest.iter().filter(move |((relay, _), _)| relay == url);
        own.map(|((_, slot), stamp)| (slot.clone(), *stamp))
    }

    pub fn retain(&mut self, is_stored: impl Fn(&Slot, Stamp) -> bool) {
        self.newest.retain(|(_, slot), stamp| is_stored(slot, *stamp));
    }

    pub fn save(&mut self) {
        if self.is_saved {
            return;
        }
        match PublishedEvents::from_iter(self.newest.clone()).save(&self.dir) {
            Ok(()) => self.is_saved = true,
            Err(error) => tracing::warn!("cannot record which events the relays have: {error}"),
        }
    }
}
