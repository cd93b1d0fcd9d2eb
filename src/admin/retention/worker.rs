//! Retention in a running agent: noting each change of terms and tiers, and a pass once a day.
//!
//! One process on the state directory does it for each relay.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use serde_json::json;

use super::{DAY, Judge, Pass, Record};
use crate::admin::{AdminError, LoadedState};
use crate::agent::{Agent, InForce};
use crate::event::fingerprint;
use crate::moderation::purge::Database;
use crate::moderation::{FailedTask, ModerationError, Task};
use crate::store::state_dir::StateDir;
use crate::util::backoff::Backoff;
use crate::util::{clock, threads};

const LOOK_EVERY: Duration = Duration::from_secs(1);
/// Active days change without a new policy.
const NOTE_EVERY: Duration = Duration::from_secs(600);
/// Noting a large web of trust takes a while, so the pause after it is this many times as long.
const PAUSE_FACTOR: u32 = 20;
const LONGEST_RETRY: Duration = Duration::from_secs(600);

struct Worker<'a> {
    agent: &'a Agent,
    runtime: tokio::runtime::Runtime,
    /// The policy that was last noted, and when.
    noted: Option<(Weak<InForce>, Instant)>,
    next_pass_at: Option<u64>,
    asks_for_retention: bool,
}

/// Runs for ever, and blocks, so it needs a thread of its own.
pub fn run(agent: &Arc<Agent>) {
    let settings = &agent.moderation().settings;
    // One that can only take notes must not keep another from deleting.
    let can_delete = settings.min_retention.is_some() && settings.strfry_command.is_some();
    let turn = format!("retention-{:016x}", fingerprint(json!([Database::of(settings), can_delete]).to_string()));
    let mut backoff = Backoff::new(LOOK_EVERY, LONGEST_RETRY);
    let Some(runtime) = threads::runtime("apply retention", || true) else { return };
    let mut worker = Worker { agent, runtime, noted: None, next_pass_at: None, asks_for_retention: false };
    let mut held_turn = None;
    let mut retry_at = Instant::now();
    loop {
        std::thread::sleep(LOOK_EVERY);
        if !worker.is_wanted() {
            continue;
        }
        held_turn = held_turn.or_else(|| agent.moderation().try_lock(&turn).ok().flatten());
        if held_turn.is_none() {
            continue;
        }
        let has_changed = worker.note_changes();
        if !can_delete || !(has_changed || Instant::now() >= retry_at) {
            continue;
        }
        match worker.pass_if_due() {
            Ok(()) => backoff.reset(),
            Err(AdminError::RetentionWaits(wait)) if wait.is_passing() => {}
            Err(error) => {
                worker.note_failure(error);
                retry_at = Instant::now() + backoff.pause();
                // Long enough for a process that can do better to take the turn.
                held_turn = None;
                std::thread::sleep(LOOK_EVERY);
            }
        }
    }
}

impl Worker<'_> {
    fn is_wanted(&self) -> bool {
        let is_on = self.agent.moderation().settings.min_retention.is_some();
        let in_force = self.agent.in_force();
        let usable = in_force.as_ref().filter(|in_force| in_force.outage.is_none());
        usable.is_some_and(|in_force| is_on || in_force.snapshot.asks_for_retention() || self.asks_for_retention)
    }

    /// Returns whether the policy or a list has changed.
    fn note_changes(&mut self) -> bool {
        let current = self.agent.in_force().as_ref().map(Arc::downgrade).unwrap_or_default();
        let has_changed = self.noted.as_ref().is_none_or(|(noted, _)| !noted.ptr_eq(&current));
        if !has_changed && self.noted.as_ref().is_some_and(|(_, at)| at.elapsed() < NOTE_EVERY) {
            return false;
        }
        let began = Instant::now();
        let moderation = self.agent.moderation();
        let Ok(state) = moderation.state() else { return false };
        self.asks_for_retention = state.authority.base.policy.asks_for_retention();
        self.noted = Some((current, began));
        if let Err(error) = Judge::saving(state) {
            moderation.note_failure(Task::Prune, &error.into());
        }
        std::thread::sleep(began.elapsed().saturating_mul(PAUSE_FACTOR).saturating_sub(LOOK_EVERY));
        has_changed
    }

    fn pass_if_due(&mut self) -> Result<(), AdminError> {
        let moderation = self.agent.moderation();
        let settings = &moderation.settings;
        let now = clock::now();
        // A time that is over a day away is from a clock that was ahead.
        let is_to_come = |at: &u64| (now + 1..=now + DAY).contains(at);
        if self.next_pass_at.as_ref().is_some_and(is_to_come) {
            return Ok(());
        }
        let record = Record::read(&StateDir::new(&settings.state))?;
        self.next_pass_at = record.pass_of(settings).and_then(|pass| Some(pass.finished_at? + DAY)).filter(is_to_come);
        if self.asks_for_retention && self.next_pass_at.is_none() {
            self.runtime.block_on(Pass::run(settings, now, &|| LoadedState::of_running(self.agent), &|_| {}))?;
        }
        if FailedTask::all(&StateDir::new(&settings.state)).iter().any(|failure| failure.task == Task::Prune) {
            moderation.note_success(&Task::Prune);
        }
        Ok(())
    }

    fn note_failure(&self, error: AdminError) {
        let error = match error {
            AdminError::Moderation(error) => error,
            AdminError::RetentionWaits(wait) => ModerationError::HeldBack(wait.to_string()),
            error => ModerationError::Unavailable(error.to_string()),
        };
        self.agent.moderation().note_failure(Task::Prune, &error);
    }
}
