//! Sends the relay key's events to one relay, until it has taken each.
//!
//! What it has taken is only remembered in memory, so after a restart each part is looked at again.

use std::collections::BTreeSet;
use std::fs::File;
use std::sync::Arc;
use std::time::Duration;

use nostr_sdk::Filter;

use super::{Changes, RETRY, changed_within, current_state, take_turn, try_turn, until_a_relay_key_is_named};
use crate::authority::Slot;
use crate::event::EventId;
use crate::moderation::parts::{KeptVersions, Version};
use crate::moderation::{FailedTask, Moderation, ModerationError, Task, relay_key};
use crate::net::url::RelayUrl;
use crate::relays::{Connection, Conversation, Identity, RelayError};
use crate::util::clock;

const TASK: &str = "publish";
/// How long the connection is kept for the next event.
const IDLE: Duration = Duration::from_secs(10);
/// A relay should keep only one version of a part.
const VERSIONS: usize = 500;

/// It needs no relay key, since another process on the state directory may be the one that has it.
pub async fn run(moderation: &Arc<Moderation>, url: &RelayUrl, mut changes: Changes) {
    until_a_relay_key_is_named(&mut changes).await;
    while KeptVersions::relay_keys(&moderation.dir).is_empty() {
        tokio::time::sleep(RETRY).await;
    }
    forget_failures_of_removed_relays(moderation);
    let relay_key = relay_key::named_in(&current_state(moderation).await);
    let identity = Identity::of(&moderation.settings).or(relay_key.map(Identity::of_key).unwrap_or_default());
    let publisher = Publisher { moderation, url, changes, taken: BTreeSet::new(), turn: None };
    Connection::keep_open(moderation.settings.configured(url), identity, publisher).await;
}

/// A relay that another process still has will fail again.
fn forget_failures_of_removed_relays(moderation: &Moderation) {
    for failure in FailedTask::all(&moderation.dir) {
        if let Task::Publish(url) = &failure.task
            && !moderation.settings.relays.contains(url)
            && try_turn(moderation, TASK, &url.to_string()).is_some()
        {
            moderation.note_success(&failure.task);
        }
    }
}

struct Publisher<'a> {
    moderation: &'a Arc<Moderation>,
    url: &'a RelayUrl,
    changes: Changes,
    taken: BTreeSet<EventId>,
    turn: Option<File>,
}

struct Part {
    slot: Slot,
    id: EventId,
    json: Arc<str>,
}

impl Publisher<'_> {
    async fn pending(&mut self) -> Vec<Part> {
        let state = current_state(self.moderation).await;
        let relay_keys = KeptVersions::relay_keys(&self.moderation.dir);
        let in_force = Vec::from_iter(relay_keys.into_iter().flat_map(|key| state.parts_by(key)));
        self.taken = in_force.iter().map(|(_, stamp)| stamp.id).filter(|id| self.taken.contains(id)).collect();
        let pending = in_force.into_iter().filter(|(_, stamp)| !self.taken.contains(&stamp.id));
        pending
            .filter_map(|(slot, stamp)| Some(Part { json: Arc::clone(state.ledger.part(&slot)?), slot, id: stamp.id }))
            .collect()
    }

    /// Sending a part replaces the relay's version of it, so that is read first.
    async fn send(&self, connection: &mut Connection, part: &Part) -> Result<(), RelayError> {
        let Slot { kind, author, .. } = part.slot;
        let filter = Filter::new().kind(kind.into()).author(author.into()).identifier(part.slot.identifier());
        let ours = Version::read(&part.json);
        let mut is_there = false;
        let mut has_other_version = false;
        for json in connection.query(filter, VERSIONS).await? {
            let Some(theirs) = Version::read(&json).filter(|theirs| theirs.slot == part.slot) else { continue };
            is_there |= theirs.stamp.id == part.id;
            if ours.as_ref().is_some_and(|ours| !ours.includes(&theirs, clock::now())) {
                let kept = KeptVersions::of(author, &self.moderation.dir).add(&json);
                kept.map_err(|error| RelayError::Unstored(error.to_string()))?;
                has_other_version = true;
            }
        }
        match has_other_version {
            true => Err(RelayError::HasOtherVersion),
            false if is_there => Ok(()),
            false => connection.publish_stored(&part.json).await,
        }
    }
}

impl Conversation for Publisher<'_> {
    const LONGEST_PAUSE: Duration = Duration::from_secs(10);

    async fn is_wanted(&mut self) -> bool {
        if self.turn.is_none() {
            self.turn = Some(take_turn(self.moderation, TASK, &self.url.to_string()).await);
        }
        while self.pending().await.is_empty() {
            self.moderation.note_success(&Task::Publish(self.url.clone()));
            changed_within(&mut self.changes, Duration::MAX).await;
        }
        true
    }

    async fn talk(&mut self, mut connection: Connection) -> Result<(), RelayError> {
        loop {
            // One that is held back must not hold up the others.
            let mut outcome = Ok(());
            for part in self.pending().await {
                match self.send(&mut connection, &part).await {
                    Ok(()) => _ = self.taken.insert(part.id),
                    Err(error @ (RelayError::Refused(_) | RelayError::HasOtherVersion)) => outcome = Err(error),
                    Err(error) => return Err(error),
                }
            }
            outcome?;
            self.moderation.note_success(&Task::Publish(self.url.clone()));
            if !changed_within(&mut self.changes, IDLE).await {
                return Ok(());
            }
        }
    }

    fn failed(&mut self, error: &RelayError) {
        self.moderation.note_failure(Task::Publish(self.url.clone()), &ModerationError::Unavailable(error.to_string()));
        self.turn = None;
    }
}
