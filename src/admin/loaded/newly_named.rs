//! What someone has published who is about to be named as staff or as a relay key. Nothing has been listening for it.

use std::time::Duration;

use futures_util::future::join_all;
use nostr_sdk::Filter;
use tokio::time::timeout;

use super::LoadedState;
use crate::authority::{Slot, kind, validate};
use crate::event::Event;
use crate::limits;
use crate::policy::Policy;
use crate::relays::Connection;
use crate::util::clock;

/// A page waits for this, and a relay that is down must not hold up a change.
const TIMEOUT: Duration = Duration::from_secs(2);

impl LoadedState {
    /// A copy with those events from the relays, so that a review can say what they do. `None` if there are none.
    pub async fn with_newly_named(&self, base: &Policy) -> Option<Self> {
        let staff = base.owners.union(&base.policy_admins);
        let policies = staff.iter().map(|key| Slot::new(kind::POLICY, key));
        let parts =
            base.relay_keys.iter().flat_map(|relay_key| staff.iter().map(move |key| Slot::delegated(relay_key, key)));
        let slots = Vec::from_iter(policies.chain(parts).filter(|slot| !self.state.slots.contains(slot)));
        if slots.is_empty() {
            return None;
        }
        let filter = Filter::new()
            .kinds(slots.iter().map(|slot| slot.kind.into()))
            .authors(slots.iter().map(|slot| slot.author.into()));
        let settings = &self.state.settings;
        let ask = async |url| Connection::to(url, settings).await?.query(filter.clone(), limits::PARTS.into()).await;
        let answers = join_all(settings.relays.iter().map(|url| timeout(TIMEOUT, ask(url)))).await;
        let is_wanted = |event: Event<'_>| {
            Slot::of(&event).is_some_and(|slot| slots.contains(&slot.whole())) && validate(&event, clock::now()).is_ok()
        };
        let mut copy = None;
        for json in answers.into_iter().flatten().flatten().flatten() {
            if Event::parse(&json).is_ok_and(is_wanted) {
                copy.get_or_insert_with(|| self.clone()).add(json);
            }
        }
        let mut copy = copy?;
        copy.state.refresh();
        Some(copy)
    }
}
