//! Deleting events from strfry: banned ones, those of people who vanished, and a [`Target`]'s when someone asks.
//!
//! A filter only finds candidates. Each is then held against the policy in force, and deleted by its id.
//! What a ban or a purge deletes goes to the [trash](super::trash) first.

mod database;
mod delete;
mod filter;
mod import;
mod request;
mod stored;
mod strfry;
mod target;

use serde::Serialize;

pub use self::database::Database;
pub use self::delete::Deleter;
pub use self::filter::Filter;
pub use self::request::{OlderPurges, PurgeRequest, WaitingPurges, waiting};
pub use self::stored::StoredEvent;
pub use self::strfry::Strfry;
pub use self::target::Target;
use super::{ModerationError, Vanished};
use crate::decide::Snapshot;
use crate::event::{EventId, EventRef, Key};
use crate::state::PolicyState;

/// What strfry holds of one key, without control events.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Count {
    pub events: u64,
    #[serde(skip)]
    pub newest: u64,
}

pub async fn count(strfry: Strfry<'_>, snapshot: &Snapshot, key: Key) -> Result<Count, ModerationError> {
    let mut count = Count::default();
    for filter in Filter::authors(&[key]) {
        let add = |event: &StoredEvent<'_>| {
            if event.author == key && !event.is_control(snapshot) {
                count = Count { events: count.events + 1, newest: count.newest.max(event.created_at) };
            }
        };
        strfry.scan(&filter, add).await?;
    }
    Ok(count)
}

/// Finds the events by, the gift wraps to, and the reposts of these keys.
pub fn of_vanished(keys: &[Key]) -> Vec<Filter> {
    [Filter::authors(keys), Filter::gift_wraps_to(keys), Filter::reposts_naming(keys)].concat()
}

/// Finds these events, and their reposts.
pub fn of_banned(events: &[EventRef]) -> Vec<Filter> {
    [Filter::events(events), Filter::reposts_of(events)].concat()
}

/// Finds these events, those by these keys, and every repost that could hold one.
pub fn of_erased(ids: &[EventId], authors: &[Key]) -> Vec<Filter> {
    [Filter::ids(ids), Filter::authors(authors), vec![Filter::all_reposts()]].concat()
}

/// Finds everything that the policy and the requests to vanish keep out.
pub fn of_everything(state: &PolicyState, vanished: &Vanished) -> Vec<Filter> {
    let keys = Vec::from_iter(vanished.all().keys().copied());
    let mut filters =
        [Filter::events(&banned_events(state)), Filter::authors(&keys), Filter::gift_wraps_to(&keys)].concat();
    // A repost's tags need not say what it holds.
    if !filters.is_empty() {
        filters.push(Filter::all_reposts());
    }
    filters
}

/// Without the control events in force.
pub fn banned_events(state: &PolicyState) -> Vec<EventRef> {
    let control = state.control_events();
    let banned = state.authority.event_bans().map(|(_, entry, _)| &entry.event);
    let mut events = Vec::from_iter(banned.filter(|event| !state.is_control(event, &control)).cloned());
    events.sort_unstable();
    events.dedup();
    events
}
