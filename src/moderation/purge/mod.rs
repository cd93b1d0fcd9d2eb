//! Deleting events from strfry: banned ones, those of people who vanished, and a key's when someone asks.
//!
//! A filter only finds candidates. Each is then held against the policy in force, and deleted by its id.

mod filter;
mod strfry;

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Serialize;

pub use self::filter::Filter;
pub use self::strfry::Strfry;
use super::{Moderation, ModerationError, Vanished};
use crate::decide::{EventClass, Snapshot};
use crate::event::{Event, EventId, Key};
use crate::limits;
use crate::state::PolicyState;
use crate::store::JsonFile;
use crate::store::state_dir::StateDir;

/// The most ids that are held between a scan and its deletion.
const IDS_AT_ONCE: usize = 100_000;

/// For each key, the date of the newest event that was counted when someone asked.
pub type Requests = BTreeMap<Key, u64>;

/// What strfry holds of one key, without control events.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Count {
    pub events: u64,
    #[serde(skip)]
    pub newest: u64,
}

fn is_control(snapshot: &Snapshot, event: &Event<'_>) -> bool {
    snapshot.classify(event) == EventClass::Control
}

pub async fn count(strfry: Strfry<'_>, snapshot: &Snapshot, key: Key) -> Result<Count, ModerationError> {
    let mut count = Count::default();
    for filter in Filter::authors(&[key]) {
        let add = |event: &Event<'_>| {
            if event.author() == key && !is_control(snapshot, event) {
                count = Count { events: count.events + 1, newest: count.newest.max(event.created_at()) };
            }
        };
        strfry.scan(&filter, add).await?;
    }
    Ok(count)
}

/// Finds the events by, and the gift wraps to, these keys.
pub fn of_vanished(keys: &[Key]) -> Vec<Filter> {
    [Filter::authors(keys), Filter::gift_wraps_to(keys)].concat()
}

/// Finds everything that the policy and the requests to vanish keep out.
pub fn of_everything(state: &PolicyState, vanished: &Vanished) -> Vec<Filter> {
    [Filter::ids(&banned_events(state)), of_vanished(&Vec::from_iter(vanished.all().keys().copied()))].concat()
}

/// Without the control events in force.
pub fn banned_events(state: &PolicyState) -> Vec<EventId> {
    let control = state.control_events();
    let mut ids = Vec::from_iter(state.authority.event_bans().map(|(id, ..)| id).filter(|id| !control.contains(id)));
    ids.sort_unstable();
    ids.dedup();
    ids
}

fn file(dir: &StateDir) -> JsonFile<Requests> {
    JsonFile::new(dir, "purges.json")
}

pub fn waiting(dir: &StateDir) -> std::io::Result<Requests> {
    file(dir).read()
}

impl Moderation {
    /// Once this returns, the deletion survives a restart.
    pub fn request_purge(&self, new: &Requests) -> Result<(), ModerationError> {
        file(&self.dir).update(|requests| {
            if requests.len() + new.len() > limits::PURGES {
                return Err(ModerationError::Unavailable(
                    "too many deletions are waiting; see why in the status".into(),
                ));
            }
            requests.extend(new);
            Ok(())
        })?
    }

    /// Carries out `requests`, and deletes what `filters` find that is to go. Returns how many events went.
    pub async fn purge(
        self: &Arc<Self>,
        strfry: Strfry<'_>,
        filters: &[Filter],
        requests: Requests,
    ) -> Result<usize, ModerationError> {
        let mut deleted = 0;
        for filter in filters.iter().chain(&Filter::authors(&Vec::from_iter(requests.keys().copied()))) {
            let mut last = Vec::new();
            loop {
                let (snapshot, mut ids) = (self.blocking(Self::state).await?.snapshot(), Vec::new());
                let collect = |event: &Event<'_>| {
                    let is_asked_for = requests.get(&event.author()).is_some_and(|until| event.created_at() <= *until);
                    let is_to_go = is_asked_for || snapshot.bans_event(&event.id()) || self.vanished.covers(event);
                    if is_to_go && !is_control(&snapshot, event) && ids.len() < IDS_AT_ONCE {
                        ids.push(event.id());
                    }
                };
                strfry.scan(filter, collect).await?;
                if ids.is_empty() {
                    break;
                }
                if ids == last {
                    return Err(ModerationError::Strfry("the events are still there after `delete`".into()));
                }
                strfry.delete(&ids).await?;
                deleted += ids.len();
                last = ids;
            }
        }
        if !requests.is_empty() {
            let finish = move |waiting: &mut Requests| waiting.retain(|key, until| requests.get(key) != Some(until));
            self.blocking(|moderation| Ok(file(&moderation.dir).update(finish)?)).await?;
        }
        Ok(deleted)
    }
}
