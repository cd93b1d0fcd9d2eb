//! Putting events back into strfry, and finding out what became of a deletion that was cut short.

use std::collections::BTreeSet;

use foldhash::HashSet;

use super::batch::events;
use super::{Batch, Cause, NewBatch, Stage, Trash, TrashLock};
use crate::decide::Snapshot;
use crate::event::{EventId, VANISH};
use crate::moderation::ModerationError;
use crate::moderation::purge::{Deleter, Filter, StoredEvent};
use crate::util::clock;
use crate::util::format::count;

/// A new ban waits for one round of putting back, so a round ends at the first of these.
const ROUND_EVENTS: usize = 2000;
const ROUND_BATCHES: usize = 100;
const ROUND_BYTES: u64 = 4 << 20;

/// A batch, and which of its events leave it in this round.
struct Leaving<'l> {
    batch: &'l Batch,
    /// Each with the id of its ban, if it was banned.
    going_back: Vec<(StoredEvent<'l>, Option<EventId>)>,
    /// They have been banned since, and move to a batch of that ban.
    banned_again: Vec<NewBatch>,
    vanished: Vec<EventId>,
    /// Whether more of its events are due than this round takes.
    has_more: bool,
}

impl Deleter<'_> {
    /// Keeps each event of a deletion that was cut short, if it has gone from strfry and no other batch has it.
    pub async fn settle(self, trash: &Trash, lock: &TrashLock) -> Result<(), ModerationError> {
        for batch in trash.batches_at(Stage::Deleting)?.into_iter().filter(|batch| trash.is_own(batch)) {
            let lines = batch.read()?;
            let mut safe = self.strfry.stored_among(&Vec::from_iter(events(&lines).map(|event| event.id))).await?;
            if safe.len() >= batch.header.events {
                continue;
            }
            for other in trash.batches()?.iter().filter(|other| other.stage != Stage::Deleting && trash.is_own(other)) {
                if !other.header.keys.is_disjoint(&batch.header.keys) {
                    safe.extend(events(&other.read()?).map(|event| event.id));
                }
            }
            let mut gone = Vec::new();
            for (event, ban) in batch.with_bans(&lines).filter(|(event, _)| !safe.contains(&event.id)) {
                NewBatch::add_to(&mut gone, batch.header.cause.clone(), &event, ban);
            }
            trash.add(lock, &gone, Stage::Kept, batch.header.deleted_at)?;
        }
        Ok(())
    }

    /// Puts back all that is due.
    pub async fn put_back_all(self) -> Result<(), ModerationError> {
        let trash = Trash::of(&self.moderation.settings);
        if trash.exists() {
            self.settle(&trash, &trash.lock().await?).await?;
            while self.put_back_some().await? > 0 {}
        }
        Ok(())
    }

    /// One round. Returns how many events have left their batches, which is 0 once nothing more is due.
    ///
    /// An event leaves only once strfry is seen to have it, or it is in another batch.
    pub async fn put_back_some(self) -> Result<usize, ModerationError> {
        let trash = Trash::of(&self.moderation.settings);
        let lock = trash.lock().await?;
        let snapshot = self.snapshot().await?;
        let mut batches = Vec::new();
        let mut bytes = 0;
        for batch in trash.batches()? {
            if trash.is_own(&batch)
                && batch.due_back(&snapshot) > 0
                && batches.len() < ROUND_BATCHES
                && bytes < ROUND_BYTES
            {
                bytes += batch.bytes;
                batches.push((batch.read()?, batch));
            }
        }
        self.read_requests_to_vanish(batches.iter().map(|(_, batch)| batch), &snapshot).await?;
        let mut room = ROUND_EVENTS;
        let all_leaving =
            Vec::from_iter(batches.iter().map(|(lines, batch)| self.sort_out(batch, lines, &snapshot, &mut room)));
        let going_back = all_leaving.iter().flat_map(|leaving| &leaving.going_back).map(|(event, _)| event);
        let imported = self.strfry.import(going_back.collect()).await?;

        let mut moved = 0;
        for Leaving { batch, going_back, banned_again, vanished, has_more } in all_leaving {
            let cause = &batch.header.cause;
            let mut refused = Vec::new();
            for (event, ban) in going_back.iter().filter(|(event, _)| imported.refused.contains(&event.id)) {
                NewBatch::add_to(&mut refused, cause.clone(), event, *ban);
            }
            trash.add(&lock, &refused, Stage::Refused, batch.header.deleted_at)?;
            trash.add(&lock, &banned_again, Stage::Kept, batch.header.deleted_at)?;
            let mut leaving = HashSet::from_iter(vanished);
            leaving.extend(refused.iter().chain(&banned_again).flat_map(|other| &other.ids));
            let back =
                Vec::from_iter(going_back.iter().map(|(event, _)| event.id).filter(|id| imported.stored.contains(id)));
            leaving.extend(&back);
            moved += trash.remove_events(&lock, batch, |event| leaving.contains(&event.id))?.len();
            if batch.stage == Stage::Restoring && !has_more && imported.failure.is_none() {
                // What is left is banned.
                trash.set_stage(&lock, batch, Stage::Kept)?;
            }
            for refused in refused {
                tracing::warn!(
                    "strfry did not take back {refused}; they may be too large, or replaced or deleted by their authors"
                );
            }
            if !back.is_empty() {
                tracing::info!("put back into strfry: {}, {cause}", count(back.len(), "event"));
            }
        }
        imported.failure.filter(|_| moved == 0).map_or(Ok(moved), Err)
    }

    /// No more than `room` events go back.
    fn sort_out<'l>(self, batch: &'l Batch, lines: &'l str, snapshot: &Snapshot, room: &mut usize) -> Leaving<'l> {
        let mut leaving =
            Leaving { batch, going_back: Vec::new(), banned_again: Vec::new(), vanished: Vec::new(), has_more: false };
        for (event, old_ban) in batch.with_bans(lines) {
            let new_ban = event.ban(snapshot);
            match new_ban.and_then(|ban| Cause::ban_of(ban, snapshot)) {
                _ if old_ban.is_some_and(|ban| snapshot.bans_event(&ban)) => {}
                _ if self.moderation.vanished.covers_stored(&event) => leaving.vanished.push(event.id),
                Some(new_cause) => NewBatch::add_to(&mut leaving.banned_again, new_cause, &event, new_ban),
                None if *room == 0 => leaving.has_more = true,
                None => {
                    *room -= 1;
                    leaving.going_back.push((event, old_ban));
                }
            }
        }
        leaving
    }

    /// After a restore, strfry may hold a request that the state directory has forgotten.
    async fn read_requests_to_vanish(
        self,
        batches: impl Iterator<Item = &Batch>,
        snapshot: &Snapshot,
    ) -> Result<(), ModerationError> {
        let vanished = &self.moderation.vanished;
        let keys = BTreeSet::from_iter(batches.flat_map(|batch| &batch.header.keys).copied());
        let mut requests = Vec::new();
        let mut read = |stored: &StoredEvent<'_>| {
            let event = stored.parsed.as_ref().filter(|event| event.kind() == VANISH);
            requests.extend(event.and_then(|event| vanished.read_request(event, clock::now(), snapshot)));
        };
        for filter in Filter::requests_to_vanish_by(&Vec::from_iter(keys)) {
            self.strfry.scan(&filter, &mut read).await?;
        }
        Ok(requests.iter().try_for_each(|request| vanished.add(request))?)
    }
}
