//! Looking for what to tell the staff, and telling them.

use std::time::{Duration, Instant};

use super::runner::{Job, JobError, JobResult, Next, Runner};
use crate::admin::{LoadedState, notify};
use crate::agent::EngineHandle;
use crate::decide::Snapshot;
use crate::moderation::{Task, relay_key};
use crate::settings::Settings;

const LOOK_EVERY: Duration = Duration::from_secs(2);
/// Loading reads the store, so a policy that keeps changing is not followed at every step.
const LOAD_EVERY: Duration = Duration::from_secs(4);
const LEADER_TIMEOUT: Duration = Duration::from_secs(1);

struct Loaded {
    version: u64,
    at: Instant,
    state: LoadedState,
    snapshot: Snapshot,
}

pub struct NotifyStaff {
    engine: EngineHandle,
    loaded: Option<Loaded>,
}

impl NotifyStaff {
    pub fn new(engine: EngineHandle) -> Self {
        Self { engine, loaded: None }
    }
}

impl Job for NotifyStaff {
    const PURPOSE: &'static str = "tell the staff";

    fn is_wanted(&self, runner: &Runner) -> bool {
        runner.snapshots.load().as_ref().is_some_and(|in_force| in_force.snapshot.notifies())
            && relay_key::named(runner.settings(), &runner.snapshots.relay_keys()).is_ok()
    }

    fn turn(&self, _: &Settings) -> Option<String> {
        Some("notify".into())
    }

    fn task(&self, _: &Settings) -> Option<Task> {
        Some(Task::Notify)
    }

    fn longest_pause(&self) -> Duration {
        LOOK_EVERY
    }

    async fn run(&mut self, runner: &Runner) -> JobResult {
        let version = runner.snapshots.version();
        self.loaded.take_if(|loaded| loaded.version != version && loaded.at.elapsed() >= LOAD_EVERY);
        let loaded = match &mut self.loaded {
            Some(loaded) => loaded,
            none => {
                let state = LoadedState::of_running(&self.engine).map_err(|_| JobError::NotYet(None))?;
                none.insert(Loaded { version, at: Instant::now(), snapshot: state.state.snapshot(), state })
            }
        };
        loaded.state.leader = self.engine.leader_status(LEADER_TIMEOUT);
        let cases = runner.moderation.cases(&loaded.snapshot)?;
        let waves = self.engine.recent_activity(LEADER_TIMEOUT).map(|summary| summary.waves).unwrap_or_default();
        let is_staff = |key: &_| runner.snapshots.appointed_at(key).is_some();
        notify::tell(&loaded.state, is_staff, &cases, &waves).await?;
        Ok(Next::After(LOOK_EVERY))
    }
}
