//! The background work. Of the processes on a state directory, one does each task, and the others wait their turn.

mod listen;
mod publish;
mod purge;

use std::fs::File;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::reports::Report;
use super::{Moderation, ModerationError, Task, relay_key};
use crate::event::Key;
use crate::state::PolicyState;

const RETRY: Duration = Duration::from_secs(1);
/// A burst of changes is looked at together.
const PAUSE: Duration = Duration::from_millis(100);

/// Changes with each new snapshot, and says whether its base names any relay key.
pub type Changes = watch::Receiver<bool>;

pub struct Worker {
    moderation: Arc<Moderation>,
    members_reports: mpsc::Receiver<Report>,
}

impl Worker {
    pub(super) fn new(moderation: Arc<Moderation>, members_reports: mpsc::Receiver<Report>) -> Self {
        Self { moderation, members_reports }
    }

    /// Works until the sender of `changes` is dropped.
    pub fn run(&mut self, changes: &Changes) {
        let Some(runtime) = crate::util::threads::runtime("moderate", || changes.has_changed().is_ok()) else { return };
        let (moderation, mut ending) = (&self.moderation, changes.clone());
        runtime.block_on(async {
            tokio::select! {
                () = queue_reports(moderation, &mut self.members_reports) => {}
                _ = use_relay_key(moderation, changes.clone()) => {}
                _ = purge::run(moderation, changes.clone()) => {}
                () = async { while ending.changed().await.is_ok() {} } => {}
            }
        });
        runtime.shutdown_background();
    }
}

async fn queue_reports(moderation: &Arc<Moderation>, waiting: &mut mpsc::Receiver<Report>) {
    let mut reports = Vec::new();
    while waiting.recv_many(&mut reports, usize::MAX).await > 0 {
        let batch = std::mem::take(&mut reports);
        if let Err(error) = moderation.blocking(|moderation| moderation.add_to_queue(batch)).await {
            tracing::warn!("cannot add reports to the queue: {error}");
        }
    }
}

/// Waits until no other process does `task`.
async fn take_turn(moderation: &Moderation, task: &str) -> File {
    loop {
        match moderation.dir.try_named_lock(task) {
            Ok(Some(lock)) => return lock,
            Ok(None) | Err(_) => sleep(RETRY).await,
        }
    }
}

/// Waits until there is a state that can be relied on.
async fn current_state(moderation: &Arc<Moderation>) -> PolicyState {
    loop {
        match moderation.blocking(Moderation::state).await {
            Ok(state) => return state,
            Err(_) => sleep(RETRY).await,
        }
    }
}

/// While the base names this server's key: sends its events to the relays, and listens there for the staff's reports.
async fn use_relay_key(moderation: &Arc<Moderation>, mut changes: Changes) -> Option<()> {
    loop {
        changes.wait_for(|names_any| *names_any).await.ok()?;
        let keys = relay_key::named_in(&current_state(moderation).await);
        let unreadable =
            keys.as_ref().err().filter(|error| matches!(error, ModerationError::RelayKeyUnreadable { .. }));
        if keys.is_ok() || unreadable.is_some() {
            moderation.note_outcome(Task::ReadRelayKey, unreadable.map(ToString::to_string));
        }
        let Ok(keys) = keys else {
            // The key's file may yet be put in place.
            drop(tokio::time::timeout(5 * RETRY, changes.changed()).await);
            sleep(PAUSE).await;
            continue;
        };
        let _turn = take_turn(moderation, "relays").await;
        drop(moderation.reports_begin());
        let is_stale = |task: &Task| matches!(task, Task::Publish(url) if !moderation.settings.relays.contains(url));
        moderation.change_failures(|failures| failures.retain(|failure| !is_stale(&failure.task)));

        let (key, parts, mut publishers) = (Key::from(keys.public_key()), watch::Sender::default(), JoinSet::new());
        for url in &moderation.settings.relays {
            publishers.spawn(publish::run(Arc::clone(moderation), url.clone(), keys.clone(), parts.subscribe()));
        }
        let mut listeners = listen::Listeners::default();
        loop {
            let state = current_state(moderation).await;
            if !state.authority.base.policy.relay_keys.contains(&key) {
                break;
            }
            parts.send_replace(publish::signed_by(key, &state));
            listeners.update(moderation, &state);
            changes.changed().await.ok()?;
            sleep(PAUSE).await;
        }
    }
}
