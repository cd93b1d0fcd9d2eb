//! The background work. Each task goes to one of the processes on the state directory that can do it.
//!
//! A process takes its turn at a task by a lock, and only once it has what the task needs. It gives the turn up when it fails.

mod listen;
mod merge;
mod publish;
mod purge;
mod reports;

use std::fs::File;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::sync::{mpsc, watch};
use tokio::time::{sleep, timeout};

use super::Moderation;
use super::reports::QueueChange;
use crate::event::fingerprint;
use crate::state::PolicyState;

/// How often a process looks at what other processes may have left for it.
const RETRY: Duration = Duration::from_millis(500);
/// A burst of changes is looked at together.
const PAUSE: Duration = Duration::from_millis(100);

/// Changes with each new snapshot, and says whether its base names any relay key.
pub type Changes = watch::Receiver<bool>;

pub struct Worker {
    moderation: Arc<Moderation>,
    queue_changes: mpsc::Receiver<QueueChange>,
}

impl Worker {
    pub(super) fn new(moderation: Arc<Moderation>, queue_changes: mpsc::Receiver<QueueChange>) -> Self {
        Self { moderation, queue_changes }
    }

    /// Works until the sender of `changes` is dropped.
    pub fn run(&mut self, changes: &Changes) {
        let Some(runtime) = crate::util::threads::runtime("moderate", || changes.has_changed().is_ok()) else { return };
        let moderation = &self.moderation;
        let publishers = moderation.settings.relays.iter().map(|url| publish::run(moderation, url, changes.clone()));
        let acting = async {
            if !moderation.settings.only_observe {
                tokio::join!(
                    reports::run(moderation, &mut self.queue_changes),
                    listen::run(moderation, changes.clone()),
                    purge::run(moderation, changes.clone()),
                );
            }
        };
        let mut ending = changes.clone();
        runtime.block_on(async {
            tokio::select! {
                _ = async { tokio::join!(acting, merge::run(moderation, changes.clone()), join_all(publishers)) } => {}
                () = async { while ending.changed().await.is_ok() {} } => {}
            }
        });
        runtime.shutdown_background();
    }
}

/// `None` if another process is doing `task` for `subject`, such as a relay.
fn try_turn(moderation: &Moderation, task: &str, subject: &str) -> Option<File> {
    moderation.dir.try_named_lock(&format!("{task}-{:016x}", fingerprint(subject))).ok().flatten()
}

async fn take_turn(moderation: &Moderation, task: &str, subject: &str) -> File {
    loop {
        match try_turn(moderation, task, subject) {
            Some(lock) => return lock,
            None => sleep(RETRY).await,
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

async fn until_a_relay_key_is_named(changes: &mut Changes) {
    if changes.wait_for(|names_any| *names_any).await.is_err() {
        std::future::pending().await
    }
}

/// Waits for a new snapshot, and returns whether one came in time.
async fn changed_within(changes: &mut Changes, time: Duration) -> bool {
    let has_changed = timeout(time, changes.changed()).await.is_ok();
    if has_changed {
        sleep(PAUSE).await;
        changes.mark_unchanged();
    }
    has_changed
}
