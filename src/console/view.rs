//! The state that pages are rendered from. It is loaded again only after the policy or a list has changed.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock, Weak};

use super::Console;
use super::http::HttpError;
use super::pages::widgets::words;
use crate::admin::LoadedState;
use crate::admin::history::History;
use crate::admin::people::People;
use crate::agent::InForce;
use crate::authority::{Cause, Slot, kind};
use crate::decide::Snapshot;
use crate::event::{EventId, Key};
use crate::policy::{Policy, PublicReason};

type BannedEvents = BTreeMap<EventId, (Option<PublicReason>, Cause)>;

pub struct View {
    made_for: Weak<InForce>,
    pub loaded: LoadedState,
    pub snapshot: Snapshot,
    people: OnceLock<People>,
    history: OnceLock<History>,
    banned_events: OnceLock<BannedEvents>,
}

/// What an update was prepared against. If any of it changes, its author must look again.
#[derive(Clone, PartialEq)]
pub struct Basis {
    base: Arc<Policy>,
    in_force: Vec<EventId>,
    own_follows: Option<EventId>,
}

impl View {
    pub fn new(made_for: Weak<InForce>, loaded: LoadedState) -> Self {
        let snapshot = loaded.state.snapshot();
        Self {
            made_for,
            loaded,
            snapshot,
            people: Default::default(),
            history: Default::default(),
            banned_events: Default::default(),
        }
    }

    pub fn people(&self) -> &People {
        self.people.get_or_init(|| People::of(&self.snapshot))
    }

    pub fn banned_events(&self) -> &BannedEvents {
        let bans = self.loaded.state.authority.event_bans();
        self.banned_events.get_or_init(|| bans.map(|(id, entry, cause)| (id, (entry.reason.clone(), cause))).collect())
    }

    pub fn history(&self) -> &History {
        self.history.get_or_init(|| History::of(&self.loaded, usize::MAX))
    }

    /// With `follower`, for an update of their follow list.
    pub fn basis(&self, follower: Option<Key>) -> Basis {
        let state = &self.loaded.state;
        Basis {
            base: Arc::clone(&state.authority.base.policy),
            // What the relay key records meanwhile is in events of its own, so no update can overwrite it.
            in_force: state.authority.signed_in_force().map(|event| event.stamp.id).collect(),
            own_follows: follower.and_then(|key| Some(state.ledger.list(&Slot::new(kind::FOLLOWS, key))?.stamp.id)),
        }
    }
}

impl Console {
    pub(super) fn is_staff(&self, key: &Key) -> bool {
        self.agent.is_staff(key)
    }

    /// Blocks while it loads.
    pub(super) fn view(&self) -> Result<Arc<View>, HttpError> {
        let mut cached = self.view.lock();
        let made_for = self.agent.in_force().as_ref().map(Arc::downgrade).unwrap_or_default();
        if let Some(view) = cached.as_ref().filter(|view| view.made_for.ptr_eq(&made_for)) {
            return Ok(Arc::clone(view));
        }
        let mut loaded = LoadedState::of_running(self.agent.engine())
            .map_err(|error| HttpError::unavailable(words::error(&error)))?;
        self.names.look_up_on(loaded.state.lookup_targets());
        // Its store is only a cache of the relays.
        loaded.has_store &= !self.config.is_away;
        Ok(Arc::clone(cached.insert(Arc::new(View::new(made_for, loaded)))))
    }
}
