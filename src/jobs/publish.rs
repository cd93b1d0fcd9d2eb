//! Sending the relay key's events to one relay, until it has taken each.
//!
//! What it has taken is only remembered in memory, so after a restart each part is looked at again.

use std::collections::BTreeSet;
use std::time::Duration;

use nostr_sdk::Filter;
use tokio::time::Instant;

use super::runner::{Job, JobError, JobResult, Next, Runner, turn_at};
use crate::authority::Slot;
use crate::event::EventId;
use crate::moderation::{FailedTask, KeptVersions, Task, Version, relay_key};
use crate::net::url::RelayUrl;
use crate::relays::{Connection, Identity, RelayError};
use crate::settings::Settings;
use crate::util::clock;

const TURN: &str = "publish";
/// How long the connection is kept for the next event.
const IDLE: Duration = Duration::from_secs(10);
/// A relay should keep only one version of a part.
const VERSIONS: usize = 500;

/// Whether some process on the state directory has a relay key. Otherwise the moderation is on another machine.
pub fn has_relay_key(runner: &Runner) -> bool {
    !runner.snapshots.relay_keys().is_empty() && !KeptVersions::relay_keys(&runner.moderation.dir).is_empty()
}

/// It needs no relay key, since another process on the state directory may be the one that has it.
pub struct PublishParts {
    url: RelayUrl,
    taken: BTreeSet<EventId>,
    /// With the time at which it was last used.
    idle: Option<(Connection, Instant)>,
}

impl PublishParts {
    pub fn new(url: RelayUrl) -> Self {
        Self { url, taken: BTreeSet::new(), idle: None }
    }
}

impl Job for PublishParts {
    const PURPOSE: &'static str = "send the relay key's events";
    const BLOCKS: bool = false;

    fn is_wanted(&self, runner: &Runner) -> bool {
        has_relay_key(runner)
    }

    fn turn(&self, _: &Settings) -> Option<String> {
        Some(turn_at(TURN, &self.url))
    }

    fn task(&self, _: &Settings) -> Option<Task> {
        Some(Task::Publish(self.url.clone()))
    }

    fn longest_pause(&self) -> Duration {
        Duration::from_secs(10)
    }

    fn inputs(&self, runner: &Runner) -> impl PartialEq + Send + 'static {
        runner.snapshots.version()
    }

    async fn run(&mut self, runner: &Runner) -> JobResult {
        forget_failures_of_removed_relays(runner);
        let state = runner.state().await?;
        let relay_keys = KeptVersions::relay_keys(&runner.moderation.dir);
        let mut parts = Vec::from_iter(relay_keys.into_iter().flat_map(|key| state.parts_by(key)));
        self.taken = parts.iter().map(|(_, stamp)| stamp.id).filter(|id| self.taken.contains(id)).collect();
        parts.retain(|(_, stamp)| !self.taken.contains(&stamp.id));
        self.idle.take_if(|(_, used_at)| used_at.elapsed() >= IDLE);
        if parts.is_empty() {
            return Ok(if self.idle.is_some() { Next::After(IDLE) } else { Next::OnChange });
        }
        let mut connection = match self.idle.take() {
            Some((connection, _)) => connection,
            None => {
                let of_relay_key = relay_key::named_in(&state).map(Identity::of_key).unwrap_or_default();
                let identity = Identity::of(runner.settings()).or(of_relay_key);
                let target = runner.settings().configured(&self.url);
                Connection::open(&target, &identity).await.map_err(JobError::of_relay)?
            }
        };
        // One that is held back must not hold up the others.
        let mut held_back = Ok(());
        for (slot, stamp) in parts {
            let Some(json) = state.ledger.part(&slot) else { continue };
            match send(runner, &mut connection, &slot, stamp.id, json).await {
                Ok(()) => _ = self.taken.insert(stamp.id),
                Err(error @ (RelayError::Refused(_) | RelayError::HasOtherVersion)) => held_back = Err(error),
                Err(error) => return Err(JobError::of_relay(error)),
            }
        }
        held_back.map_err(JobError::of_relay)?;
        self.idle = Some((connection, Instant::now()));
        Ok(Next::After(IDLE))
    }
}

/// Sending a part replaces the relay's version of it, so that is read first.
async fn send(
    runner: &Runner,
    connection: &mut Connection,
    slot: &Slot,
    id: EventId,
    json: &str,
) -> Result<(), RelayError> {
    let filter = Filter::new().kind(slot.kind.into()).author(slot.author.into()).identifier(slot.identifier());
    let ours = Version::read(json);
    let mut is_there = false;
    let mut has_other_version = false;
    for their_json in connection.query(filter, VERSIONS).await? {
        let Some(theirs) = Version::read(&their_json).filter(|theirs| theirs.slot == *slot) else { continue };
        is_there |= theirs.stamp.id == id;
        if ours.as_ref().is_some_and(|ours| !ours.includes(&theirs, clock::now())) {
            let kept = KeptVersions::of(slot.author, &runner.moderation.dir).add(&their_json);
            kept.map_err(|error| RelayError::Unstored(error.to_string()))?;
            has_other_version = true;
        }
    }
    match has_other_version {
        true => Err(RelayError::HasOtherVersion),
        false if is_there => Ok(()),
        false => connection.publish_stored(json).await,
    }
}

/// A relay that another process still has will fail again.
fn forget_failures_of_removed_relays(runner: &Runner) {
    let dir = &runner.moderation.dir;
    for failure in FailedTask::all(dir) {
        if let Task::Publish(url) = &failure.task
            && !runner.settings().relays.contains(url)
            && runner.take_turn(&turn_at(TURN, url), None).is_some()
        {
            drop(failure.task.note_success(dir));
        }
    }
}
