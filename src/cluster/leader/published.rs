//! Which control events each `--relay` has been seen to have. Only those are ever sent back to it.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;

use crate::authority::{Slot, Stamp};
use crate::net::url::RelayUrl;
use crate::store::state_dir::{self, StateDir};

pub struct Published {
    path: PathBuf,
    newest: BTreeMap<(RelayUrl, Slot), Stamp>,
    is_saved: bool,
}

impl Published {
    /// A record that is lost is begun again from what the relays deliver.
    pub fn read(dir: &StateDir) -> Self {
        let path = dir.published();
        let entries = fs::read(&path).ok().and_then(|json| serde_json::from_slice::<Vec<_>>(&json).ok());
        Self { path, newest: entries.into_iter().flatten().collect(), is_saved: true }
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
        let json = serde_json::to_vec(&Vec::from_iter(&self.newest)).map_err(Into::into);
        match json.and_then(|json| state_dir::replace(&self.path, &[&json])) {
            Ok(()) => self.is_saved = true,
            Err(error) => tracing::warn!("cannot record which events the relays have: {error}"),
        }
    }
}
