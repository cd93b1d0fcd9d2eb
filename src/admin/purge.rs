//! Deleting events when someone asks: first how many, and then the deletion.

use std::time::Duration;

use serde::Serialize;

use super::{AdminError, AdminWarning, LoadedState};
use crate::event::{Key, KeySet};
use crate::moderation::purge::{self, Count, Deleter, Filter, PurgeRequest, Strfry, Target};
use crate::moderation::trash::Trash;
use crate::moderation::{ModerationError, Vanished};

/// Without keys, it is for what the policy and the requests to vanish keep out.
#[derive(Serialize)]
pub struct Purge {
    /// Empty without strfry.
    pub counts: Vec<KeyCount>,
    /// Without strfry: what to delete in another relay's own way.
    pub filters: Vec<Filter>,
    /// `None` until it is carried out.
    pub deleted: Option<usize>,
    /// How long the trash keeps them. Zero if there is none.
    #[serde(skip)]
    pub kept_for: Duration,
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
        let state = &loaded.state;
        let snapshot = loaded.state.snapshot();
        let mut prepared = Self {
            counts: Vec::new(),
            filters: Vec::new(),
            deleted: None,
            kept_for: state.settings.trash.keep_for,
            warnings: Vec::new(),
        };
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
        self.filters = purge::of_banned(&purge::banned_events(state));
        for (key, request) in std::collections::BTreeMap::from_iter(Vanished::load(&state.settings).all().iter()) {
            let written = if is_safe(key) { Filter::authors(&[*key]) } else { Vec::new() };
            let own = [written, Filter::gift_wraps_to(&[*key])].concat();
            self.filters.extend(own.into_iter().map(|filter| filter.until(request.until)));
        }
    }

    pub fn events(&self) -> u64 {
        self.counts.iter().map(|own| own.count.events).sum()
    }

    /// If strfry fails or the trash is full, the request stays for the agent that runs here.
    ///
    /// `by` is whoever of the staff has just banned the keys, and `None` for the operator.
    pub async fn carry_out(&mut self, loaded: &LoadedState, by: Option<Key>) -> Result<(), AdminError> {
        let Some(command) = &loaded.state.settings.strfry_command else { return Ok(()) };
        let moderation = loaded.moderation()?;
        let deleter = Deleter { moderation: &moderation, strfry: Strfry(command) };
        let state = moderation.state()?;
        let snapshot = state.snapshot();
        let mut filters = Vec::new();
        if self.counts.is_empty() {
            // Nobody has named what goes, so it must not follow from an old policy.
            if let Some(relay) = moderation.unanswered()?.pop() {
                return Err(ModerationError::Unanswered(relay.url).into());
            }
            moderation.vanished.erase_from_trash(&Trash::of(&moderation.settings)).await?;
            deleter.put_back_all().await?;
            filters = purge::of_everything(&state, &moderation.vanished);
        }
        let counted = self.counts.iter().filter(|own| own.count.events > 0);
        let request = |own: &KeyCount| {
            PurgeRequest::new(Target::Key(own.key), 0..=own.count.newest, by, &snapshot, &state.settings)
        };
        let requests = Vec::from_iter(counted.map(request));
        moderation.request_purges(&requests)?;
        let deleted = deleter.purge(&filters, requests).await?;
        // That agent may have been quicker.
        self.deleted = Some(deleted.max(self.events() as usize));
        Ok(())
    }
}
