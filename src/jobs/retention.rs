//! Retention in a running agent: noting each change of terms and tiers, and a pass once a day.

use std::time::Duration;

use serde_json::json;
use tokio::time::Instant;

use super::runner::{Job, JobError, JobResult, Next, Runner, turn_at};
use crate::admin::LoadedState;
use crate::agent::EngineHandle;
use crate::moderation::purge::Database;
use crate::moderation::{ModerationError, Task};
use crate::retention::{Judge, LoadState, Pass, RetentionError, RetentionHistory};
use crate::settings::Settings;
use crate::store::JsonRecord;
use crate::util::clock::{DAY, WRONG_FOR};

/// Active days and the clock change without a new policy.
const LOOK_EVERY: Duration = Duration::from_secs(600);
/// Noting a large web of trust takes a while, so the pause after it is this many times as long.
const PAUSE_FACTOR: u32 = 20;

fn can_delete(settings: &Settings) -> bool {
    settings.min_retention.is_some() && settings.strfry_command.is_some()
}

/// A process that can only take notes must not keep another from deleting.
fn turn(settings: &Settings) -> Option<String> {
    Some(turn_at("retention", json!([Database::of(settings), can_delete(settings)])))
}

/// `None` while there is no policy to go by.
fn asks_for_retention(runner: &Runner) -> Option<bool> {
    let in_force = runner.snapshots.load();
    Some(in_force.as_ref().filter(|in_force| in_force.outage.is_none())?.snapshot.asks_for_retention())
}

/// A machine may start with a wrong clock. So a start that seems to come days after the last run is not believed at once.
fn time_until_the_clock_is_believed(runner: &Runner) -> Option<Duration> {
    let rest = WRONG_FOR.checked_sub(runner.started_at.elapsed())?;
    let last_run = RetentionHistory::load(&runner.moderation.dir)?.last_noted_at()?;
    (last_run.saturating_add(2 * DAY) < runner.clock.now()).then_some(rest.min(LOOK_EVERY))
}

#[derive(Default)]
pub struct NoteTiers {
    /// The end of retention is a change to note too.
    was_asked_for: bool,
    not_before: Option<Instant>,
}

impl Job for NoteTiers {
    const PURPOSE: &'static str = "note who is in which tier";

    fn is_wanted(&self, runner: &Runner) -> bool {
        let settings = runner.settings();
        let is_wanted = |is_asked_for| settings.strfry_command.is_some() && (is_asked_for || self.was_asked_for);
        asks_for_retention(runner).is_some_and(|asks| settings.min_retention.is_some() || is_wanted(asks))
    }

    fn turn(&self, settings: &Settings) -> Option<String> {
        turn(settings)
    }

    fn task(&self, _: &Settings) -> Option<Task> {
        Some(Task::Prune)
    }

    fn inputs(&self, runner: &Runner) -> impl PartialEq + Send + 'static {
        runner.snapshots.version()
    }

    async fn run(&mut self, runner: &Runner) -> JobResult {
        let began = Instant::now();
        if let Some(at) = self.not_before.filter(|at| *at > began) {
            return Ok(Next::After(at - began));
        }
        if let Some(pause) = time_until_the_clock_is_believed(runner) {
            return Ok(Next::After(pause));
        }
        let state = runner.state().await?;
        let is_asked_for = state.authority.base.policy.asks_for_retention();
        Judge::note(state, None, runner.clock.now())?.1?;
        self.was_asked_for = is_asked_for;
        self.not_before = Some(Instant::now() + began.elapsed() * PAUSE_FACTOR);
        Ok(Next::After(LOOK_EVERY))
    }
}

pub struct Prune {
    load: Box<LoadState<'static>>,
    /// The history has it too, unless the disk is full.
    finished_at: Option<u64>,
}

impl Prune {
    pub fn new(load: Box<LoadState<'static>>) -> Self {
        Self { load, finished_at: None }
    }

    pub fn of_running(engine: EngineHandle) -> Self {
        Self::new(Box::new(move || LoadedState::of_running(&engine).map_err(RetentionError::unloaded)?.for_retention()))
    }
}

impl Job for Prune {
    const PURPOSE: &'static str = "delete old events";

    fn is_wanted(&self, runner: &Runner) -> bool {
        can_delete(runner.settings()) && asks_for_retention(runner).is_some()
    }

    fn turn(&self, settings: &Settings) -> Option<String> {
        turn(settings)
    }

    fn task(&self, _: &Settings) -> Option<Task> {
        Some(Task::Prune)
    }

    fn longest_pause(&self) -> Duration {
        LOOK_EVERY
    }

    fn inputs(&self, runner: &Runner) -> impl PartialEq + Send + 'static {
        runner.snapshots.version()
    }

    async fn run(&mut self, runner: &Runner) -> JobResult {
        let began = Instant::now();
        if let Some(pause) = time_until_the_clock_is_believed(runner) {
            return Ok(Next::After(pause));
        }
        let now = runner.clock.now();
        let history = RetentionHistory::read(&runner.moderation.dir)?;
        let on_record = history.pass_of(runner.settings()).and_then(|pass| pass.finished_at);
        // A later time than now is from a clock that was ahead.
        let is_recent =
            on_record.into_iter().chain(self.finished_at).any(|at| (at..at.saturating_add(DAY)).contains(&now));
        if is_recent || asks_for_retention(runner) != Some(true) {
            return Ok(Next::After(LOOK_EVERY));
        }
        let error = match Pass::run(runner.settings(), now, &runner.clock, &*self.load, &|_| {}).await {
            Ok(_) => {
                self.finished_at = Some(runner.clock.now());
                return Ok(Next::After(LOOK_EVERY));
            }
            Err(RetentionError::Waits(wait)) if wait.is_passing() => return Err(JobError::NotYet(None)),
            Err(RetentionError::Failed(error)) => error,
            Err(RetentionError::Waits(wait)) => ModerationError::HeldBack(wait.to_string()),
            Err(error @ RetentionError::Off) => ModerationError::HeldBack(error.to_string()),
        };
        Err(JobError::Failed { error, pause: (began.elapsed() * PAUSE_FACTOR).min(LOOK_EVERY) })
    }
}
