//! Sending control events back to a relay that has lost them, as strfry does to `delete --age`.

use std::sync::Arc;

use tokio::task::JoinSet;

use super::{Connection, Identity, Progress, RelayError, Subscriber};
use crate::authority::{Slot, Stamp};
use crate::net::target::RelayTarget;

/// Above this, the relay is so slow that the rest waits for the next look.
const MAX_TASKS: usize = 8;

pub struct LostEvent {
    pub slot: Slot,
    pub stamp: Stamp,
    pub json: String,
}

/// It has a connection of its own, so that the subscriptions do not wait for a slow writer.
pub struct Resender {
    target: RelayTarget,
    identity: Identity,
    subscriber: Arc<dyn Subscriber>,
    tasks: JoinSet<()>,
}

impl Resender {
    pub fn new(target: RelayTarget, identity: Identity, subscriber: Arc<dyn Subscriber>) -> Self {
        Self { target, identity, subscriber, tasks: JoinSet::new() }
    }

    pub fn send(&mut self, lost: Vec<LostEvent>) {
        while self.tasks.try_join_next().is_some() {}
        if lost.is_empty() || self.tasks.len() >= MAX_TASKS {
            return;
        }
        let target = self.target.clone();
        let identity = self.identity.clone();
        let subscriber = Arc::clone(&self.subscriber);
        self.tasks.spawn(async move {
            let problem = resend(&target, &identity, &lost).await.err();
            subscriber.report(&target, Progress::Resent(problem));
        });
    }
}

/// The error names an event that is still missing, and why.
async fn resend(target: &RelayTarget, identity: &Identity, lost: &[LostEvent]) -> Result<(), String> {
    let mut connection = Connection::open(target, identity).await.map_err(|error| error.to_string())?;
    let mut outcome = Ok(());
    for LostEvent { slot, stamp, json } in lost {
        let name = format!("the {} of {}", slot.noun(), slot.author.to_npub());
        match connection.publish_stored(json).await {
            Ok(()) => {
                tracing::warn!(relay = %target.url, id = %stamp.id, "the relay had lost {name}, so it was sent again")
            }
            Err(error @ RelayError::Refused(_)) => outcome = Err(format!("{name}: {error}")),
            Err(error) => return Err(format!("{name}: {error}")),
        }
    }
    outcome
}
