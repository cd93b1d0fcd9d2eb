//! Tidying the trash: erasing what has vanished, putting back what is due, and letting the rest expire.
//!
//! A date is not enough for a batch to expire, since the clock may be wrong, or may have been when the batch was written.
//! This process must also have counted the time itself.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio::time::Instant;

use super::delete;
use super::runner::{Job, JobResult, Next, Runner};
use crate::decide::Snapshot;
use crate::moderation::purge::Deleter;
use crate::moderation::trash::{Batch, Cause, Stage, Trash};
use crate::moderation::{ModerationError, Task};
use crate::settings::Settings;
use crate::store::state_dir::FileVersion;
use crate::util::clock::WRONG_FOR;
use crate::util::format::count;

/// The clock may have been set meanwhile.
const LOOK_AT_LEAST_EVERY: Duration = Duration::from_secs(600);
/// Between two rounds of putting back, so that a new ban gets the trash's lock.
const ROUND_PAUSE: Duration = Duration::from_millis(20);
/// The shortest pause between two looks at deletions that were cut short. It grows with their age.
const SETTLE_PAUSE: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct TidyTrash {
    batches: Vec<Batch>,
    /// Of the trash and of the requests to vanish, when `batches` were read. `None` until the first run.
    versions: Option<(Option<FileVersion>, (u64, u64))>,
    held: BTreeMap<HeldAs, KeptTime>,
    settle_at: Option<Instant>,
}

/// A deletion's id. A batch of a deletion that was cut short goes by its file's name.
type HeldAs = String;

/// Since when this process has known a deletion, and until when it keeps it whatever the date.
#[derive(Clone, Copy)]
struct KeptTime {
    since: Instant,
    until: Instant,
}

fn held_as(batch: &Batch) -> HeldAs {
    if batch.stage == Stage::Deleting { batch.name() } else { batch.deletion_id() }
}

impl Job for TidyTrash {
    const PURPOSE: &'static str = "tidy the trash";

    /// Without strfry, all that there is to do is to empty a trash that a command has filled.
    fn is_wanted(&self, runner: &Runner) -> bool {
        runner.settings().strfry_command.is_some() || Trash::RECORD.exists(&runner.moderation.dir)
    }

    fn turn(&self, settings: &Settings) -> Option<String> {
        delete::turn(settings)
    }

    fn task(&self, settings: &Settings) -> Option<Task> {
        settings.strfry_command.as_ref().map(|_| Task::Purge)
    }

    fn inputs(&self, runner: &Runner) -> impl PartialEq + Send + 'static {
        (runner.snapshots.version(), versions(runner))
    }

    async fn run(&mut self, runner: &Runner) -> JobResult {
        let trash = Trash::of(runner.settings());
        self.read_if_changed(runner, &trash).await?;
        if self.batches.is_empty() {
            return Ok(Next::OnChange);
        }
        delete::wait_for_relays(runner)?;
        let snapshot = runner.state().await?.snapshot();
        // Each step is tried whatever becomes of the others, since what leaves the trash makes room.
        let followed = self.follow_ends_of_bans(&trash, &snapshot).await;
        let expired = self.expire(runner, &trash, &snapshot).await;
        let settled = self.settle(runner, &trash).await;
        let is_any_due = self.batches.iter().any(|batch| trash.is_own(batch) && batch.due_back(&snapshot) > 0);
        let put_back = match Deleter::new(&runner.moderation).filter(|_| is_any_due) {
            Some(deleter) => deleter.put_back_some().await?,
            None => 0,
        };
        followed.and(settled)?;
        let next_expiry = expired?;
        let next_settling = self.settle_at.map_or(LOOK_AT_LEAST_EVERY, |at| at - Instant::now());
        Ok(Next::After(if put_back > 0 { ROUND_PAUSE } else { next_expiry.min(next_settling) }))
    }
}

fn versions(runner: &Runner) -> (Option<FileVersion>, (u64, u64)) {
    (Trash::RECORD.version(&runner.moderation.dir), runner.moderation.vanished.version())
}

impl TidyTrash {
    async fn read_if_changed(&mut self, runner: &Runner, trash: &Trash) -> Result<(), ModerationError> {
        let versions = Some(versions(runner));
        if versions == self.versions {
            return Ok(());
        }
        runner.moderation.vanished.erase_from_trash(trash).await?;
        self.batches = trash.batches().map_err(|error| ModerationError::TrashUnwritable(error.to_string()))?;
        let now = runner.clock.now();
        let hold = |batch: &Batch| {
            let whole_time = Duration::from_secs(batch.header.expires_at.saturating_sub(batch.header.deleted_at));
            let by_date = Duration::from_secs(batch.header.expires_at.saturating_sub(now));
            let time = match batch.stage {
                Stage::Deleting => WRONG_FOR,
                _ if self.versions.is_none() => by_date.max(WRONG_FOR),
                _ => whole_time,
            };
            let since = Instant::now();
            KeptTime { since, until: since + time.min(whole_time).min(Duration::from_secs(u32::MAX.into())) }
        };
        let held =
            |batch: &Batch| (held_as(batch), self.held.get(&held_as(batch)).copied().unwrap_or_else(|| hold(batch)));
        self.held = self.batches.iter().map(held).collect();
        self.versions = versions;
        Ok(())
    }

    fn time_left(&self, batch: &Batch) -> Duration {
        self.held.get(&held_as(batch)).map_or(WRONG_FOR, |held| held.until - Instant::now())
    }

    /// A purge is undone if its ban is lifted, and not if it runs out. So each batch must know when that would be.
    async fn follow_ends_of_bans(&self, trash: &Trash, snapshot: &Snapshot) -> Result<(), ModerationError> {
        for batch in &self.batches {
            if let Cause::Purge(request) = &batch.header.cause
                && let Some(request) = request.with_new_end_of_ban(snapshot)
            {
                trash.change_header(&trash.lock().await?, batch, |header| header.cause = Cause::Purge(request))?;
            }
        }
        Ok(())
    }

    /// Returns the time until the next batch may expire.
    async fn expire(&self, runner: &Runner, trash: &Trash, snapshot: &Snapshot) -> Result<Duration, ModerationError> {
        let now = runner.clock.now();
        let mut next = LOOK_AT_LEAST_EVERY;
        for batch in &self.batches {
            let Some(date) = trash.expiry_of(batch, snapshot) else { continue };
            let left = self.time_left(batch);
            if date > now || (!left.is_zero() && left <= WRONG_FOR) {
                next = next.min(left.max(Duration::from_secs(date.saturating_sub(now))));
            } else if left.is_zero() {
                trash.remove(&trash.lock().await?, batch)?;
                tracing::info!("{} {} expired from the trash", count(batch.header.events, "event"), batch.header.cause);
            } else {
                // The date is wrong, and a restart would go by it.
                let right_date = now.saturating_add(left.as_secs());
                trash.change_header(&trash.lock().await?, batch, |header| header.expires_at = right_date)?;
            }
        }
        Ok(next)
    }

    /// strfry may go on with a deletion that was cut short, so its batch is watched until that can no longer be.
    async fn settle(&mut self, runner: &Runner, trash: &Trash) -> Result<(), ModerationError> {
        let watched =
            Vec::from_iter(self.batches.iter().filter(|batch| batch.stage == Stage::Deleting && trash.is_own(batch)));
        let newest = watched.iter().filter_map(|batch| self.held.get(&held_as(batch))).map(|held| held.since).max();
        let Some((newest, deleter)) = newest.zip(Deleter::new(&runner.moderation)) else {
            self.settle_at = None;
            return Ok(());
        };
        let next = Instant::now() + SETTLE_PAUSE.max(newest.elapsed() / 8);
        let at = self.settle_at.map_or(next, |at| at.min(next));
        self.settle_at = Some(at);
        if at <= Instant::now() {
            let lock = trash.lock().await?;
            deleter.settle(trash, &lock).await?;
            for batch in watched.into_iter().filter(|batch| self.time_left(batch).is_zero()) {
                trash.remove(&lock, batch)?;
            }
            self.settle_at = Some(next);
        }
        Ok(())
    }
}
