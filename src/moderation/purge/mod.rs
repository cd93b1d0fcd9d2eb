//! Deleting events from strfry: banned ones, those of people who vanished, and a [`Target`]'s when someone asks.
//!
//! A filter only finds candidates. Each is then held against the policy in force, and deleted by its id.
//! What a ban or a purge deletes goes to the [trash](super::trash) first.

mod database;
mod delete;
mod filter;
mod request;
mod stored;
mod strfry;
mod target;

use serde::Serialize;

pub use self::database::Database;
pub use self::delete::Deleter;
pub use self::filter::Filter;
pub use self::request::{PurgeRequest, waiting};
pub use self::stored::StoredEvent;
pub use self::strfry::Strfry;
pub use self::target::Target;
use super::{ModerationError, Vanished};
use crate::decide::Snapshot;
use crate::event::{EventId, Key};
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
