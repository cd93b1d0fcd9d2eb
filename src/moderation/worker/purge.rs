//! When to delete what, and when to put it back.
//!
//! Bans, requests to vanish and the trash are on disk anyway, so each start looks at all of them again.

use std::collections::{BTreeSet, VecDeque};
use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tokio::time::{Instant, sleep, timeout};

use super::{Changes, PAUSE, RETRY, current_state, take_turn};
use crate::event::{EventRef, Key};
use crate::moderation::purge::{self, Database, Deleter, Filter};
use crate::moderation::trash::{Batch, Trash};
use crate::moderation::{Moderation, ModerationError, NewlyVanished, Task, Unanswered};
use crate::state::PolicyState;
use crate::util::backoff::Backoff;
use crate::util::clock;

/// How long a relay that stays down keeps everything from being deleted.
const RELAY_WAIT: Duration = Duration::from_secs(600);
/// An event that was accepted just before its ban may be stored just after the first look.
const SECOND_LOOK: Duration = Duration::from_secs(5);
/// A repost's tags need not say what it holds, so all are looked at. Strangers can cause that by vanishing.
const ALL_REPOSTS_AT_MOST_EVERY: Duration = Duration::from_secs(60);
/// `strfry import` asks no plugin.
const SWEEP: Duration = Duration::from_secs(6 * 3600);

pub async fn run(moderation: &Arc<Moderation>, changes: Changes) {
    let settings = &moderation.settings;
    let mut relays_due = Some(Instant::now() + RELAY_WAIT);
    // Without strfry, all that there is to do is to empty a trash that a command has filled.
    while settings.strfry_command.is_none() && Trash::of(settings).version().is_none() {
        sleep(10 * RETRY).await;
    }
    let mut backoff = Backoff::new(3 * RETRY, Duration::from_secs(60));
    let database = serde_json::json!(Database::of(settings)).to_string();
    loop {
        let turn = take_turn(moderation, "purge", &database).await;
        if let Some(until) = relays_due.take() {
            let unanswered = async || moderation.blocking(Moderation::unanswered).await;
            // Only a process that can delete says that deleting waits, and later that it no longer does.
            let report = |error| {
                if settings.strfry_command.is_some() {
                    moderation.note_failure(Task::Purge, &error);
                }
            };
            wait_for_relays(until, unanswered, report).await;
        }
        // After a failure, and now and then, everything is news again.
        let mut purger = Purger::new(moderation, changes.clone());
        let Ok(Err(error)) = timeout(SWEEP, purger.follow(&mut backoff)).await else { continue };
        moderation.note_failure(Task::Purge, &error);
        purger.trash_version = purger.trash.version();
        drop(turn);
        // Long enough for a process that waits to take the turn.
        let until = Instant::now() + backoff.pause();
        sleep(2 * RETRY).await;
        while Instant::now() < until && !purger.has_news() {
            sleep(RETRY).await;
        }
    }
}

/// Until the relays have answered, the policy may be an old one, with bans that were lifted or admins who were dismissed.
async fn wait_for_relays(
    until: Instant,
    unanswered: impl AsyncFn() -> Result<Vec<Unanswered>, ModerationError>,
    mut report: impl FnMut(ModerationError),
) {
    let mut pause = Backoff::new(PAUSE / 4, RETRY);
    loop {
        match unanswered().await.as_deref() {
            Ok([]) => return,
            Ok([relay, ..]) if Instant::now() >= until => {
                return tracing::warn!(
                    "{} has not answered in the ten minutes since the start, so deleting goes on by the policy that is known",
                    relay.url
                );
            }
            Ok(relays) => {
                if let Some(relay) = relays.iter().find(|relay| relay.is_down) {
                    report(ModerationError::Unanswered(relay.url.clone()));
                }
            }
            Err(_) => {}
        }
        sleep(pause.pause()).await;
    }
}

/// What has been dealt with since the last full look.
struct Purger<'a> {
    moderation: &'a Arc<Moderation>,
    changes: Changes,
    trash: Trash,
    banned: BTreeSet<EventRef>,
    newly_vanished: NewlyVanished,
    second_looks: VecDeque<(Instant, Vec<Filter>)>,
    /// When all reposts were last looked at for a new ban.
    all_reposts_at: Option<Instant>,
    are_all_reposts_due: bool,
    /// The batches in the trash, as of this version of it.
    batches: Vec<Batch>,
    trash_version: Option<(u64, SystemTime)>,
    /// When they were last looked at for having expired.
    looked_at: u64,
}

impl<'a> Purger<'a> {
    fn new(moderation: &'a Arc<Moderation>, mut changes: Changes) -> Self {
        changes.mark_changed();
        Self {
            moderation,
            changes,
            trash: Trash::of(&moderation.settings),
            banned: BTreeSet::new(),
            newly_vanished: NewlyVanished::default(),
            second_looks: VecDeque::new(),
            all_reposts_at: None,
            are_all_reposts_due: false,
            batches: Vec::new(),
            trash_version: None,
            looked_at: 0,
        }
    }

    fn has_news(&self) -> bool {
        self.changes.has_changed().unwrap_or(false)
            || self.newly_vanished.may_have_any(&self.moderation.vanished)
            || self.trash.version() != self.trash_version
    }

    /// Deals with whatever is new, until that fails.
    async fn follow(&mut self, backoff: &mut Backoff) -> Result<Infallible, ModerationError> {
        let mut state = current_state(self.moderation).await;
        let mut is_first = true;
        loop {
            let has_changed = self.changes.has_changed().unwrap_or(false);
            if has_changed {
                self.changes.mark_unchanged();
                state = current_state(self.moderation).await;
            }
            let newly_vanished = self.newly_vanished.take(&self.moderation.vanished);
            let mut filters = purge::of_vanished(&Vec::from_iter(newly_vanished.iter().copied()));
            if has_changed {
                filters.extend(purge::of_banned(&self.newly_banned(&state)));
            }
            if is_first {
                filters = purge::of_everything(&state, &self.moderation.vanished);
            }
            // Each is tried whatever becomes of the others. What leaves the trash makes room for what is deleted.
            let erased = self.erase_from_trash(newly_vanished).await;
            let tidied = self.tidy_trash(&state, has_changed).await;
            let deleted = self.delete(filters).await;
            erased.and(tidied).and(deleted)?;
            if std::mem::take(&mut is_first) && self.moderation.settings.strfry_command.is_some() {
                self.moderation.note_success(&Task::Purge);
                backoff.reset();
            }
            sleep(2 * PAUSE).await;
        }
    }

    fn newly_banned(&mut self, state: &PolicyState) -> Vec<EventRef> {
        let before = std::mem::replace(&mut self.banned, purge::banned_events(state).into_iter().collect());
        self.banned.difference(&before).cloned().collect()
    }

    async fn erase_from_trash(&self, vanished: BTreeSet<Key>) -> Result<(), ModerationError> {
        if vanished.is_empty() {
            return Ok(());
        }
        self.moderation
            .blocking(move |moderation| moderation.vanished.erase_from_trash(&vanished, &moderation.settings))
            .await
    }

    async fn tidy_trash(&mut self, state: &PolicyState, has_changed: bool) -> Result<(), ModerationError> {
        let version = self.trash.version();
        let has_other_batches = std::mem::replace(&mut self.trash_version, version) != version;
        if has_other_batches {
            self.batches = self.trash.batches().map_err(|error| ModerationError::TrashUnwritable(error.to_string()))?;
        }
        let now = clock::now();
        let has_expired = self.batches.iter().any(|batch| (self.looked_at..now).contains(&batch.header.expires_at));
        self.looked_at = now;
        if self.batches.is_empty() || !(has_changed || has_other_batches || has_expired) {
            return Ok(());
        }
        let snapshot = state.snapshot();
        if self.batches.iter().any(|batch| batch.needs_tidying(&snapshot, &self.moderation.settings, now)) {
            self.moderation.tidy_trash().await?;
        }
        Ok(())
    }

    async fn delete(&mut self, mut filters: Vec<Filter>) -> Result<(), ModerationError> {
        let Some(deleter) = Deleter::new(self.moderation) else { return Ok(()) };
        let again = Vec::from_iter(filters.iter().filter(|filter| **filter != Filter::all_reposts()).cloned());
        if !again.is_empty() {
            self.are_all_reposts_due |= !filters.contains(&Filter::all_reposts());
            self.second_looks.push_back((Instant::now() + SECOND_LOOK, again));
        }
        while let Some((_, due)) = self.second_looks.pop_front_if(|(at, _)| *at <= Instant::now()) {
            filters.extend(due);
        }
        if self.are_all_reposts_due && self.all_reposts_at.is_none_or(|at| at.elapsed() >= ALL_REPOSTS_AT_MOST_EVERY) {
            self.are_all_reposts_due = false;
            self.all_reposts_at = Some(Instant::now());
            filters.push(Filter::all_reposts());
        }
        deleter.purge(&filters, purge::waiting(&self.moderation.settings)?).await.map(drop)
    }
}

#[tokio::test(start_paused = true)]
async fn a_relay_that_stays_down_holds_up_deleting_for_ten_minutes() {
    let down_for = async |time: Duration| {
        let began = Instant::now();
        let relay = || Unanswered { url: "wss://relay.example".parse().unwrap(), is_down: true };
        let mut is_reported = false;
        wait_for_relays(
            began + RELAY_WAIT,
            async || Ok(Vec::from_iter((began.elapsed() < time).then(relay))),
            |_| is_reported = true,
        )
        .await;
        (began.elapsed().as_secs(), is_reported)
    };
    assert_eq!(down_for(Duration::ZERO).await, (0, false));
    assert_eq!(down_for(Duration::from_secs(90)).await, (90, true));
    assert_eq!(down_for(Duration::MAX).await, (600, true));
}
