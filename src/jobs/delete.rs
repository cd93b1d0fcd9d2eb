//! Deleting from strfry. What is urgent and what takes long are jobs of their own, so that neither waits for the other.
//!
//! Bans, purges and requests to vanish are on disk anyway, so each start looks at all of them again.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use serde_json::json;
use tokio::time::Instant;

use super::runner::{Job, JobError, JobResult, Next, Runner, turn_at};
use crate::event::EventRef;
use crate::moderation::purge::{self, Database, Deleter, Filter, WaitingPurges};
use crate::moderation::{ModerationError, NewlyVanished, Task};
use crate::settings::Settings;
use crate::store::JsonRecord;
use crate::util::clock::HOUR;

/// How long a relay that stays down keeps everything from being deleted.
const RELAY_WAIT: Duration = Duration::from_secs(600);
/// An event that was accepted just before its ban may be stored just after the first look.
const SECOND_LOOK: Duration = Duration::from_secs(5);
/// A repost's tags need not say what it holds, so all are looked at. Strangers can cause that by vanishing.
const ALL_REPOSTS_AT_MOST_EVERY: Duration = Duration::from_secs(60);
/// `strfry import` asks no plugin.
const SWEEP_EVERY: Duration = Duration::from_secs(6 * HOUR);

/// One process moves all the events of one relay, into the trash and out of it.
pub fn turn(settings: &Settings) -> Option<String> {
    Some(turn_at("purge", json!(Database::of(settings))))
}

/// Until the relays have answered, the policy may be an old one, with bans that were lifted or admins who were dismissed.
pub fn wait_for_relays(runner: &Runner) -> Result<(), JobError> {
    let unanswered = runner.moderation.unanswered().map_err(|_| JobError::NotYet(None))?;
    let Some(first) = unanswered.first() else { return Ok(()) };
    if runner.started_at.elapsed() >= RELAY_WAIT {
        runner.moderation.stop_waiting_for(&first.url);
        return Ok(());
    }
    let down = unanswered.into_iter().find(|relay| relay.is_down);
    Err(JobError::NotYet(down.map(|relay| ModerationError::Unanswered(relay.url))))
}

fn deleter(runner: &Runner) -> Result<Deleter<'_>, JobError> {
    wait_for_relays(runner)?;
    Deleter::new(&runner.moderation).ok_or(JobError::NotYet(None))
}

/// What the jobs that delete have in common.
macro_rules! deleting {
    () => {
        fn is_wanted(&self, runner: &Runner) -> bool {
            runner.settings().strfry_command.is_some()
        }

        fn turn(&self, settings: &Settings) -> Option<String> {
            turn(settings)
        }

        fn task(&self, _: &Settings) -> Option<Task> {
            Some(Task::Purge)
        }
    };
}

pub fn jobs() -> (DeleteBanned, Sweep) {
    let delete = DeleteBanned::default();
    let sweep = Sweep { news: Arc::clone(&delete.news), news_seen: 0, reposts_at: None, everything_at: Instant::now() };
    (delete, sweep)
}

/// Deletes what is newly banned, and the events of those who have newly vanished.
#[derive(Default)]
pub struct DeleteBanned {
    banned: BTreeSet<EventRef>,
    vanished: NewlyVanished,
    second_looks: VecDeque<(Instant, Vec<Filter>)>,
    /// Counts the runs that have found something new, for [`Sweep`].
    news: Arc<AtomicU64>,
}

impl Job for DeleteBanned {
    const PURPOSE: &'static str = "delete banned events";

    deleting!();

    fn inputs(&self, runner: &Runner) -> impl PartialEq + Send + 'static {
        (runner.snapshots.version(), runner.moderation.vanished.version())
    }

    async fn run(&mut self, runner: &Runner) -> JobResult {
        let deleter = deleter(runner)?;
        let banned = BTreeSet::from_iter(purge::banned_events(&runner.state().await?));
        let mut vanished = self.vanished.clone();
        let new = [
            purge::of_vanished(&Vec::from_iter(vanished.take(&runner.moderation.vanished))),
            purge::of_banned(&Vec::from_iter(banned.difference(&self.banned).cloned())),
        ]
        .concat();
        let due = self.second_looks.partition_point(|(at, _)| *at <= Instant::now());
        let again = self.second_looks.iter().take(due).flat_map(|(_, filters)| filters);
        deleter.purge(&Vec::from_iter(new.iter().chain(again).cloned()), Vec::new()).await?;

        // Only now, so that after a failure it is all still news.
        self.banned = banned;
        self.vanished = vanished;
        self.second_looks.drain(..due);
        if !new.is_empty() {
            self.news.fetch_add(1, Relaxed);
            self.second_looks.push_back((Instant::now() + SECOND_LOOK, new));
        }
        Ok(self.second_looks.front().map_or(Next::OnChange, |(at, _)| Next::After(*at - Instant::now())))
    }
}

/// Searches all reposts after a new ban, and now and then searches again for everything that should be gone.
pub struct Sweep {
    news: Arc<AtomicU64>,
    news_seen: u64,
    reposts_at: Option<Instant>,
    everything_at: Instant,
}

impl Job for Sweep {
    const PURPOSE: &'static str = "search for banned events";

    deleting!();

    fn inputs(&self, _: &Runner) -> impl PartialEq + Send + 'static {
        self.news.load(Relaxed)
    }

    async fn run(&mut self, runner: &Runner) -> JobResult {
        let deleter = deleter(runner)?;
        if self.everything_at.elapsed() >= SWEEP_EVERY {
            deleter
                .purge(&purge::of_everything(&runner.state().await?, &runner.moderation.vanished), Vec::new())
                .await?;
            self.everything_at = Instant::now();
        }
        let news = self.news.load(Relaxed);
        if news != self.news_seen {
            if let Some(rest) = self.reposts_at.and_then(|at| ALL_REPOSTS_AT_MOST_EVERY.checked_sub(at.elapsed())) {
                return Ok(Next::After(rest));
            }
            deleter.purge(&[Filter::all_reposts()], Vec::new()).await?;
            self.news_seen = news;
            self.reposts_at = Some(Instant::now());
        }
        Ok(Next::After(SWEEP_EVERY.saturating_sub(self.everything_at.elapsed())))
    }
}

/// Carries out the purges that wait.
pub struct CarryOutPurges;

impl Job for CarryOutPurges {
    const PURPOSE: &'static str = "carry out a purge";

    deleting!();

    fn inputs(&self, runner: &Runner) -> impl PartialEq + Send + 'static {
        (runner.snapshots.version(), WaitingPurges::RECORD.version(&runner.moderation.dir))
    }

    async fn run(&mut self, runner: &Runner) -> JobResult {
        deleter(runner)?.purge(&[], purge::waiting(runner.settings())?).await?;
        Ok(Next::OnChange)
    }
}
