//! One pass: scan a part of strfry, judge it by the state of that moment, and delete what is due by its ids.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::judge::Candidate;
use super::source::{END_OF_TIME, PART_EVENTS, RelayEvents};
use super::stored_days::StoredDays;
use super::usage::{Amount, Usage};
use super::{Judge, RetentionError, RetentionHistory};
use crate::event::EventId;
use crate::moderation::ModerationError;
use crate::moderation::purge::{Filter, Strfry};
use crate::settings::Settings;
use crate::state::PolicyState;
use crate::store::state_dir::StateDir;
use crate::util::clock::CautiousClock;
use crate::util::format::{bytes, count};

/// Clients' writes wait while strfry deletes, so the number of events in one call is kept to about this much time.
const DELETE_TIME: Duration = Duration::from_millis(80);
const FIRST_BATCH: usize = 100;
const SMALLEST_BATCH: usize = 50;

#[derive(Clone, Copy, Default)]
pub struct PassProgress {
    pub scanned: u64,
    pub deleted: u64,
}

/// Gives the state as it is now, or else the reason not to go by it.
pub type LoadState<'a> = dyn Fn() -> Result<PolicyState, RetentionError> + Send + Sync + 'a;

pub struct Pass<'a> {
    settings: &'a Settings,
    strfry: Strfry<'a>,
    clock: &'a CautiousClock,
    load: &'a LoadState<'a>,
    report: &'a (dyn Fn(PassProgress) + Sync),
    /// Events are judged as of this time, so that no more go than someone was shown.
    at: u64,
    stored_days: Option<Arc<StoredDays>>,
    batch: usize,
    progress: PassProgress,
    deleted: Usage,
}

impl<'a> Pass<'a> {
    /// Returns what it has deleted. If it fails, the next pass finds what is left.
    pub async fn run(
        settings: &'a Settings,
        at: u64,
        clock: &'a CautiousClock,
        load: &'a LoadState<'a>,
        report: &'a (dyn Fn(PassProgress) + Sync),
    ) -> Result<Usage, RetentionError> {
        let command = settings.strfry_command.as_ref().filter(|_| settings.min_retention.is_some());
        let strfry = Strfry(command.ok_or(RetentionError::Off)?);
        let lock = StateDir::new(&settings.state).try_named_lock("prune").map_err(ModerationError::from)?;
        let _lock = lock.ok_or_else(|| ModerationError::Unavailable("another pass is running".into()))?;
        let mut pass = Self {
            settings,
            strfry,
            clock,
            load,
            report,
            at,
            stored_days: None,
            batch: FIRST_BATCH,
            progress: PassProgress::default(),
            deleted: Usage::default(),
        };
        let outcome = pass.go_through_everything().await;
        pass.log(outcome.is_ok());
        outcome?;
        RetentionHistory::change_passes(settings, |passes| {
            passes.finished_at = Some(clock.now());
            passes.deleted = pass.deleted.total(|row| row.due);
        });
        Ok(pass.deleted)
    }

    fn judge(&self) -> Result<Judge, RetentionError> {
        let noted = Judge::note((self.load)()?, self.stored_days.clone(), self.clock.now());
        // A pass is most needed when the disk is full.
        let (judge, _saved) = noted.map_err(ModerationError::from)?;
        judge.wait().map_or(Ok(judge), |wait| Err(RetentionError::Waits(wait)))
    }

    async fn go_through_everything(&mut self) -> Result<(), RetentionError> {
        let state = self.judge()?.state().clone();
        let mut source = RelayEvents::Strfry(self.strfry);
        self.stored_days = source.count_days(&state, self.at, || true).await?;
        let mut until = Some(END_OF_TIME);
        while let Some(date) = until {
            let (events, Some(oldest)) = source.part_until(date).await? else { break };
            self.progress.scanned += events.len() as u64;
            self.delete_due(events).await?;
            self.delete_from_second(&mut source, oldest).await?;
            until = oldest.checked_sub(1);
        }
        Ok(())
    }

    /// One second can have more events than fit in memory.
    async fn delete_from_second(&mut self, source: &mut RelayEvents<'_>, second: u64) -> Result<(), RetentionError> {
        loop {
            let judge = self.judge()?;
            let mut due = Vec::new();
            let collect = |_, event: Option<Candidate>| {
                due.extend(
                    event.filter(|event| due.len() < PART_EVENTS && judge.is_due(event, self.at.min(judge.now))),
                );
            };
            source.scan(second..=second, None, collect).await?;
            let may_have_more = due.len() == PART_EVENTS;
            self.delete(&judge, &due).await?;
            if !may_have_more {
                return Ok(());
            }
        }
    }

    async fn delete_due(&mut self, mut events: Vec<Candidate>) -> Result<(), RetentionError> {
        let judge = self.judge()?;
        events.retain(|event| judge.is_due(event, self.at.min(judge.now)));
        self.delete(&judge, &events).await
    }

    async fn delete(&mut self, judge: &Judge, due: &[Candidate]) -> Result<(), RetentionError> {
        (self.report)(self.progress);
        let before = self.deleted.by_tier(|row| row.due);
        let outcome = self.delete_in_batches(judge, due).await;
        let now = self.deleted.by_tier(|row| row.due);
        if now != before {
            RetentionHistory::change_passes(self.settings, |passes| {
                for (tier, amount) in now {
                    let earlier = before.get(&tier).copied().unwrap_or_default();
                    let more = Amount { events: amount.events - earlier.events, bytes: amount.bytes - earlier.bytes };
                    *passes.totals.entry(tier).or_default() += more;
                }
            });
        }
        outcome
    }

    async fn delete_in_batches(&mut self, judge: &Judge, mut due: &[Candidate]) -> Result<(), RetentionError> {
        let mut is_first = true;
        while !due.is_empty() {
            let batch;
            (batch, due) = due.split_at(self.batch.min(due.len()));
            let ids = Vec::<EventId>::from_iter(batch.iter().map(|event| event.id));
            let began = Instant::now();
            self.strfry.delete(&ids).await?;
            self.fit_batch(began.elapsed(), batch.len());
            if std::mem::take(&mut is_first) && !self.strfry.stored_among(&ids).await?.is_empty() {
                return Err(ModerationError::Strfry("the events are still there after `delete`".into()).into());
            }
            for event in batch {
                self.deleted.row(judge.tier_name(event), event.kind).due += Amount::of(event);
            }
            self.progress.deleted += batch.len() as u64;
            (self.report)(self.progress);
        }
        Ok(())
    }

    /// It shrinks at once, and grows slowly.
    fn fit_batch(&mut self, took: Duration, events: usize) {
        if events == self.batch {
            let factor = DELETE_TIME.div_duration_f64(took).min(1.25);
            self.batch = ((events as f64 * factor) as usize).clamp(SMALLEST_BATCH, Filter::MAX_IDS);
        }
    }

    fn log(&self, is_whole: bool) {
        let words = |amount: Amount| format!("{} ({})", count(amount.events, "event"), bytes(amount.bytes));
        let total = self.deleted.total(|row| row.due);
        let tiers = self
            .deleted
            .by_tier(|row| row.due)
            .into_iter()
            .map(|(tier, amount)| format!("; {tier}: {}", words(amount)));
        let tiers = String::from_iter(tiers);
        if is_whole {
            tracing::info!("a pass of retention has deleted {} for good{tiers}", words(total));
        } else if total.events > 0 {
            tracing::info!("a pass of retention has stopped early, after deleting {} for good{tiers}", words(total));
        }
    }
}
