//! Sends the relay key's events to one relay, until it has taken each.
//!
//! What it has taken is only remembered in memory. After a restart all is sent again, which also mends a relay that lost some.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use nostr_sdk::{JsonUtil, Keys};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use crate::event::{EventId, Key};
use crate::moderation::{Moderation, Task};
use crate::net::url::RelayUrl;
use crate::relays::{Connection, RelayError};
use crate::state::PolicyState;
use crate::util::backoff::Backoff;

/// How long the connection is kept for the next event.
const IDLE: Duration = Duration::from_secs(10);

/// As JSON.
pub type Events = BTreeMap<EventId, Arc<str>>;

pub fn signed_by(relay_key: Key, state: &PolicyState) -> Events {
    let own = state.authority.in_force().filter(|event| event.author == relay_key);
    let delegated = own.filter_map(|event| Some((event.stamp.id, Arc::clone(&event.delegation.as_ref()?.json))));
    let invited = state.authority.invited_parts(&state.ledger).filter(|(list, _)| list.slot.author == relay_key);
    delegated.chain(invited.map(|(list, part)| (list.stamp.id, Arc::clone(&part.json)))).collect()
}

pub async fn run(moderation: Arc<Moderation>, url: RelayUrl, keys: Keys, mut events: watch::Receiver<Events>) {
    let target = moderation.settings.configured(&url);
    let signer = moderation.settings.signer.clone().unwrap_or_else(|| Arc::new(keys));
    let mut backoff = Backoff::new(Duration::from_millis(250), Duration::from_secs(60));
    let (mut taken, mut connection) = (BTreeSet::new(), None);
    loop {
        let mut pending = events.borrow_and_update().clone();
        taken.retain(|id| pending.remove(id).is_some());
        if pending.is_empty() {
            if connection.is_none() || timeout(IDLE, events.changed()).await.is_err() {
                connection = None;
                let Ok(()) = events.changed().await else { return };
            }
            continue;
        }
        let send = async {
            let mut open = match connection.take() {
                Some(open) => open,
                None => Connection::open(&target, Some(signer.clone())).await?,
            };
            // One that is refused must not hold up the others.
            let mut outcome = Ok(());
            for (id, event) in
                pending.iter().filter_map(|(id, json)| Some((*id, nostr_sdk::Event::from_json(&**json).ok()?)))
            {
                match open.publish(&event).await {
                    Err(RelayError::Refused(why)) if !why.has_it_or_newer() => outcome = Err(RelayError::Refused(why)),
                    Ok(()) | Err(RelayError::Refused(_)) => _ = taken.insert(id),
                    Err(error) => return Err(error),
                }
            }
            outcome.map(|()| open)
        };
        let outcome = send.await;
        moderation.note_outcome(Task::Publish(url.clone()), outcome.as_ref().err().map(ToString::to_string));
        match outcome {
            Ok(open) => {
                taken.extend(pending.keys());
                connection = Some(open);
                backoff.reset();
            }
            Err(error) => sleep(backoff.pause().max(error.pause())).await,
        }
    }
}
