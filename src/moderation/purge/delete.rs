//! The steps of deleting: scan, decide each event's fate, fill the trash, and only then delete.

use std::sync::Arc;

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

#[expect(clippy::large_enum_variant, reason = "one is made for each event, and none is kept")]
enum Fate {
    /// With the id of the ban, if that is the cause.
    Trash(Cause, Option<EventId>),
    /// Gone for good.
    Erase,
}

/// What one scan has found to delete.
#[derive(Default)]
struct Round {
    ids: Vec<EventId>,
    batches: Vec<NewBatch>,
    /// What the trash may still take in this round.
    room: u64,
    has_left_some_out: bool,
}

impl Round {
    fn add(&mut self, event: &StoredEvent<'_>, fate: Fate) {
        if self.ids.len() >= IDS_AT_ONCE {
            return;
        }
        if let Fate::Trash(cause, ban) = fate {
            let Some(room) = self.room.checked_sub(NewBatch::bytes_for(event)) else {
                self.has_left_some_out = true;
                return;
            };
            self.room = room;
            NewBatch::add_to(&mut self.batches, cause, event, ban);
        }
        self.ids.push(event.id);
    }
}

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
            note(self.delete(filter, |snapshot, event| self.fate(snapshot, event, None)).await)?;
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
                deleted += self.delete(&filter, |snapshot, event| self.fate(snapshot, event, Some(request))).await?;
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
            deleted += self.delete(&filter, |_, event| is_meant(event).then_some(Fate::Erase)).await?;
        }
        Ok(deleted)
    }

    /// Scans and deletes until `filter` finds nothing more that has a fate.
    async fn delete(
        self,
        filter: &Filter,
        fate: impl Fn(&Snapshot, &StoredEvent<'_>) -> Option<Fate>,
    ) -> Result<usize, ModerationError> {
        let trash = Trash::of(&self.moderation.settings);
        let began_at = clock::now();
        let mut deleted = 0;
        let mut last = Vec::new();
        loop {
            let snapshot = self.snapshot().await?;
            let room = trash.room(BYTES_AT_ONCE);
            let version = trash.version();
            let mut round = Round { room: *room.as_ref().unwrap_or(&0), ..Round::default() };
            let collect = |event: &StoredEvent<'_>| {
                if let Some(fate) = fate(&snapshot, event).filter(|_| !event.is_control(&snapshot)) {
                    round.add(event, fate);
                }
            };
            self.strfry.scan(filter, collect).await?;
            if round.ids.is_empty() {
                return match round.has_left_some_out {
                    true => Err(room.err().unwrap_or_else(|| trash.full())),
                    false => Ok(deleted),
                };
            }
            if round.ids == last {
                return Err(ModerationError::Strfry("the events are still there after `delete`".into()));
            }
            // Held until the events are gone, or another process could put them back first, and they would be lost.
            let lock = if trash.is_on() && !round.batches.is_empty() { Some(trash.lock().await?) } else { None };
            if lock.is_some() && trash.version() != version {
                // Another process may have deleted the same events since the scan, and the trash would hold them twice.
                continue;
            }
            self.delete_round(&trash, lock, round.batches, &round.ids, began_at).await?;
            deleted += round.ids.len();
            last = round.ids;
        }
    }

    /// Without the trash's `lock`, the events go for good.
    async fn delete_round(
        self,
        trash: &Trash,
        lock: Option<TrashLock>,
        batches: Vec<NewBatch>,
        ids: &[EventId],
        began_at: u64,
    ) -> Result<(), ModerationError> {
        let told = Vec::from_iter(batches.iter().map(NewBatch::to_string));
        let erased = ids.len() - batches.iter().map(NewBatch::len).sum::<usize>();
        if let Some(lock) = &lock {
            self.settle(trash, lock).await?;
            let written = trash.add(lock, batches, Stage::Deleting, began_at).await?;
            self.strfry.delete(ids).await?;
            for batch in written {
                trash.set_stage(lock, &batch, Stage::Kept)?;
            }
        } else {
            self.strfry.delete(ids).await?;
        }
        let place = if lock.is_some() { "into the trash" } else { "for good" };
        for what in told {
            tracing::info!("deleted from strfry, {place}: {what}");
        }
        if erased > 0 {
            tracing::info!(
                "deleted from strfry, for good: {}, as their authors or the operator asked",
                count(erased, "event")
            );
        }
        Ok(())
    }
}
