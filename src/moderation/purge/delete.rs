//! The steps of deleting: scan, decide each event's fate, fill the trash, and only then delete.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashSet;

use super::{Filter, PurgeRequest, StoredEvent, Strfry, waiting};
use crate::decide::Snapshot;
use crate::event::{EventId, Key};
use crate::moderation::trash::{Cause, NewBatch, Stage, Trash, TrashLock};
use crate::moderation::{Moderation, ModerationError};
use crate::util::clock;
use crate::util::format::count;

/// The most that is held in memory between a scan and its deletion.
const IDS_AT_ONCE: usize = 100_000;
const BYTES_AT_ONCE: u64 = 16 << 20;
/// Between two rounds, so that a new ban gets the trash's lock.
const LOCK_PAUSE: Duration = Duration::from_millis(3);

#[expect(clippy::large_enum_variant, reason = "one is made for each event, and none is kept")]
enum Fate {
    /// With the id of the ban, if that is the cause.
    Trash(Cause, Option<EventId>),
    /// Gone for good.
    Erase,
}

/// The events that one run of `strfry delete` takes.
#[derive(Default)]
struct Round {
    ids: Vec<EventId>,
    batches: Vec<NewBatch>,
    /// What the trash may still take in this round.
    room: u64,
    /// Those for which there was no room.
    left_out: Vec<EventId>,
}

impl Round {
    fn add(&mut self, event: &StoredEvent<'_>, fate: Fate) {
        if let Fate::Trash(cause, ban) = fate {
            let Some(room) = self.room.checked_sub(NewBatch::bytes_for(event)) else {
                return self.left_out.push(event.id);
            };
            self.room = room;
            NewBatch::add_to(&mut self.batches, cause, event, ban);
        }
        self.ids.push(event.id);
    }
}

/// Says what becomes of an event. `None` if it stays.
type FateOf<'f> = &'f (dyn Fn(&Snapshot, &StoredEvent<'_>) -> Option<Fate> + Sync);

#[derive(Clone, Copy)]
pub struct Deleter<'a> {
    pub moderation: &'a Arc<Moderation>,
    pub strfry: Strfry<'a>,
}

impl<'a> Deleter<'a> {
    /// `None` without `--strfry-command`.
    pub fn new(moderation: &'a Arc<Moderation>) -> Option<Self> {
        Some(Self { moderation, strfry: Strfry(moderation.settings.strfry_command.as_ref()?) })
    }

    pub(in crate::moderation) async fn snapshot(self) -> Result<Snapshot, ModerationError> {
        self.moderation.blocking(|moderation| Ok(moderation.state()?.snapshot())).await
    }

    /// Deletes what `filters` find that is banned or has vanished, and carries out `requests`.
    ///
    /// Returns how many events went. If the trash has no room, all that needs none is still done.
    pub async fn purge(self, filters: &[Filter], requests: Vec<PurgeRequest>) -> Result<usize, ModerationError> {
        let mut deleted = 0;
        let mut held_back = None;
        let mut note = |outcome| match outcome {
            Ok(events) => {
                deleted += events;
                Ok(true)
            }
            Err(error @ (ModerationError::TrashFull(_) | ModerationError::TrashUnwritable(_))) => {
                held_back = Some(error);
                Ok(false)
            }
            Err(error) => Err(error),
        };
        for filter in filters {
            note(self.delete(filter, &|snapshot, event| self.fate(snapshot, event, None)).await)?;
        }
        for request in requests {
            if note(self.carry_out(&request).await)? {
                self.moderation.blocking(move |moderation| moderation.drop_purge_requests(&[request])).await?;
            }
        }
        held_back.map_or(Ok(deleted), Err)
    }

    async fn carry_out(self, request: &PurgeRequest) -> Result<usize, ModerationError> {
        if !request.may_run(&self.snapshot().await?) {
            tracing::info!(
                "the purge of {} is dropped, since its ban has ended or whoever asked is no longer staff",
                request.target
            );
            return Ok(0);
        }
        let mut deleted = 0;
        for filter in request.filters() {
            // It may have been cancelled while earlier ones ran.
            if waiting(&self.moderation.settings)?.contains(request) {
                deleted += self.delete(&filter, &|snapshot, event| self.fate(snapshot, event, Some(request))).await?;
            }
        }
        Ok(deleted)
    }

    fn fate(self, snapshot: &Snapshot, event: &StoredEvent<'_>, request: Option<&PurgeRequest>) -> Option<Fate> {
        if self.moderation.vanished.covers_stored(event) {
            return Some(Fate::Erase);
        }
        if let Some(request) = request.filter(|request| request.takes(event, snapshot)) {
            return Some(Fate::Trash(Cause::Purge(request.clone()), None));
        }
        let ban = event.ban(snapshot)?;
        Some(Fate::Trash(Cause::ban_of(ban, snapshot)?, Some(ban)))
    }

    /// Deletes these events, those by these keys, and their reposts, for good. Returns how many strfry held.
    pub async fn erase(self, ids: &[EventId], authors: &[Key]) -> Result<usize, ModerationError> {
        let is_meant = |event: &StoredEvent<'_>| event.is_or_holds(ids, authors);
        let mut deleted = 0;
        for filter in super::of_erased(ids, authors) {
            deleted += self.delete(&filter, &|_, event| is_meant(event).then_some(Fate::Erase)).await?;
        }
        Ok(deleted)
    }

    /// Scans and deletes until `filter` finds nothing more that has a fate.
    async fn delete(self, filter: &Filter, fate: FateOf<'_>) -> Result<usize, ModerationError> {
        let fate = |snapshot: &Snapshot, event: &StoredEvent<'_>| {
            fate(snapshot, event).filter(|_| !event.is_control(snapshot))
        };
        let trash = Trash::of(&self.moderation.settings);
        let began_at = clock::now();
        let mut deleted = 0;
        loop {
            let snapshot = self.snapshot().await?;
            let mut for_good = Vec::new();
            let mut for_the_trash = Vec::new();
            let collect = |event: &StoredEvent<'_>| {
                let ids = match fate(&snapshot, event) {
                    Some(Fate::Trash(..)) if trash.is_on() => &mut for_the_trash,
                    Some(_) => &mut for_good,
                    None => return,
                };
                ids.extend((ids.len() < IDS_AT_ONCE).then_some(event.id));
            };
            self.strfry.scan(filter, collect).await?;
            let may_have_more = for_good.len().max(for_the_trash.len()) == IDS_AT_ONCE;
            let before = deleted;
            for (mut ids, needs_trash) in [(for_good, false), (for_the_trash, true)] {
                while !ids.is_empty() {
                    // Held until the events are gone, or another process could put them back first, and they would be lost.
                    let lock = if needs_trash { Some(trash.lock().await?) } else { None };
                    let some = ids.split_off(ids.len().saturating_sub(Filter::MAX_IDS));
                    let round = self.prepare_round(&trash, lock.as_ref(), &some, &fate).await?;
                    self.delete_round(&trash, lock, &round, began_at).await?;
                    deleted += round.ids.len();
                    ids.extend(round.left_out);
                    if needs_trash && !ids.is_empty() {
                        std::thread::sleep(LOCK_PAUSE);
                    }
                }
            }
            if !may_have_more || deleted == before {
                return Ok(deleted);
            }
        }
    }

    /// Looks at the events again, since the policy may have changed, and another process may have deleted them.
    async fn prepare_round(
        self,
        trash: &Trash,
        lock: Option<&TrashLock>,
        ids: &[EventId],
        fate: FateOf<'_>,
    ) -> Result<Round, ModerationError> {
        let snapshot = self.snapshot().await?;
        let room = if trash.is_on() && lock.is_none() { 0 } else { trash.room(BYTES_AT_ONCE)? };
        let mut round = Round { room, ..Round::default() };
        let mut wanted = HashSet::from_iter(ids);
        for filter in Filter::ids(ids) {
            let add = |event: &StoredEvent<'_>| {
                if let Some(fate) = wanted.take(&event.id).and_then(|_| fate(&snapshot, event)) {
                    round.add(event, fate);
                }
            };
            self.strfry.scan(&filter, add).await?;
        }
        if round.ids.is_empty() && !round.left_out.is_empty() { Err(trash.full()) } else { Ok(round) }
    }

    /// Without the trash's `lock`, the events go for good.
    async fn delete_round(
        self,
        trash: &Trash,
        lock: Option<TrashLock>,
        round: &Round,
        began_at: u64,
    ) -> Result<(), ModerationError> {
        if let Some(lock) = &lock {
            let written = trash.add(lock, &round.batches, Stage::Deleting, began_at)?;
            if let Err(error) = self.strfry.delete_for_sure(&round.ids).await {
                // One copy is enough, however often this fails.
                trash.stop_watching(lock, &round.ids.iter().copied().collect(), &written)?;
                return Err(error);
            }
            written.iter().try_for_each(|batch| trash.set_stage(lock, batch, Stage::Kept))?;
        } else {
            self.strfry.delete_for_sure(&round.ids).await?;
        }
        let place = if lock.is_some() { "into the trash" } else { "for good" };
        for batch in &round.batches {
            tracing::info!("deleted from strfry, {place}: {batch}");
        }
        let erased = round.ids.len() - round.batches.iter().map(NewBatch::len).sum::<usize>();
        if erased > 0 {
            tracing::info!(
                "deleted from strfry, for good: {}, as their authors or the operator asked",
                count(erased, "event")
            );
        }
        Ok(())
    }
}
