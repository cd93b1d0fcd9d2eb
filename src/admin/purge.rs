//! Deleting events when someone asks: first how many, and then the deletion.

use serde::Serialize;

use super::{AdminError, AdminWarning, LoadedState};
use crate::event::{Key, KeySet};
use crate::moderation::Vanished;
use crate::moderation::purge::{self, Count, Filter, Requests, Strfry};

/// Without keys, it is for what the policy and the requests to vanish keep out.
#[derive(Serialize)]
pub struct Purge {
    /// Empty without strfry.
    pub counts: Vec<KeyCount>,
    /// Without strfry: what to delete in another relay's own way.
    pub filters: Vec<Filter>,
    /// `None` until it is carried out.
    pub deleted: Option<usize>,
    pub warnings: Vec<AdminWarning>,
}

#[derive(Serialize)]
pub struct KeyCount {
    pub key: Key,
    #[serde(flatten)]
    pub count: Count,
}

impl Purge {
    /// Deletes nothing.
    pub async fn prepare(loaded: &LoadedState, keys: &KeySet) -> Result<Self, AdminError> {
        let (state, snapshot) = (&loaded.state, loaded.state.snapshot());
        let mut prepared = Self { counts: Vec::new(), filters: Vec::new(), deleted: None, warnings: Vec::new() };
        match &state.settings.strfry_command {
            Some(command) => {
                for key in keys.iter() {
                    prepared.counts.push(KeyCount { key, count: purge::count(Strfry(command), &snapshot, key).await? });
                }
            }
            None => prepared.write_filters(loaded, keys),
        }
        Ok(prepared)
    }

    /// A filter cannot leave anything out, so there is none for the author of a control event.
    fn write_filters(&mut self, loaded: &LoadedState, keys: &KeySet) {
        let state = &loaded.state;
        let lists =
            state.slots.iter().filter(|slot| state.ledger.lists_in(slot).next().is_some()).map(|slot| slot.author);
        let authors = KeySet::from_iter(state.authority.in_force().map(|event| event.author).chain(lists));
        let mut is_safe = |key: &Key| {
            self.warnings.extend(authors.contains(key).then_some(AdminWarning::KeepsControlEvents(*key)));
            !authors.contains(key)
        };
        if !keys.is_empty() {
            return self.filters = Filter::authors(&Vec::from_iter(keys.iter().filter(is_safe)));
        }
        self.filters = Filter::ids(&purge::banned_events(state));
        for (key, request) in std::collections::BTreeMap::from_iter(Vanished::load(&loaded.dir()).all().iter()) {
            let own = if is_safe(key) { purge::of_vanished(&[*key]) } else { Filter::gift_wraps_to(&[*key]) };
            self.filters.extend(own.into_iter().map(|filter| filter.until(request.until)));
        }
    }

    pub fn events(&self) -> u64 {
        self.counts.iter().map(|own| own.count.events).sum()
    }

    /// If strfry fails, the request stays for the agent that runs here.
    pub async fn carry_out(&mut self, loaded: &LoadedState) -> Result<(), AdminError> {
        let Some(command) = &loaded.state.settings.strfry_command else { return Ok(()) };
        let moderation = loaded.moderation()?;
        let counted = self.counts.iter().filter(|own| own.count.events > 0);
        let requests = Requests::from_iter(counted.map(|own| (own.key, own.count.newest)));
        let filters =
            if self.counts.is_empty() { purge::of_everything(&loaded.state, &moderation.vanished) } else { Vec::new() };
        moderation.request_purge(&requests)?;
        let deleted = moderation.purge(Strfry(command), &filters, requests).await?;
        // That agent may have been quicker.
        self.deleted = Some(deleted.max(self.events() as usize));
        Ok(())
    }
}
