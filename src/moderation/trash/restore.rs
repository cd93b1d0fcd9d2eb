//! How events leave the trash: back to strfry when their ban ends, and for good when they expire or their author vanishes.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use super::batch::events;
use super::{Batch, Cause, NewBatch, Stage, Trash, TrashLock};
use crate::decide::Snapshot;
use crate::event::{Key, VANISH};
use crate::moderation::purge::{Deleter, Filter, StoredEvent};
use crate::moderation::{Moderation, ModerationError, Vanished};
use crate::settings::Settings;
use crate::util::clock;
use crate::util::format::count;

/// Another relay's batch is left to that relay for this much longer, since only it knows whether it should go back.
const OTHER_RELAYS_SECONDS: u64 = 30 * 86_400;

impl Batch {
    /// How many of its events should be in strfry again, at most.
    pub fn due_back(&self, snapshot: &Snapshot, now: u64) -> usize {
        match (&self.header.cause, self.stage) {
            (_, Stage::Refused) => 0,
            (_, Stage::Restoring) => self.header.events,
            (Cause::Ban { .. }, _) => self.header.ids.iter().filter(|id| !snapshot.bans_event(id)).count(),
            (Cause::Purge(request), _) if request.is_undone(snapshot, now) => self.header.events,
            (Cause::Purge(_), _) => 0,
        }
    }

    fn has_expired(&self, snapshot: &Snapshot, settings: &Settings, now: u64) -> bool {
        match self.header.database.is_that_of(settings) {
            true => now >= self.header.expires_at && self.due_back(snapshot, now) == 0,
            false => now >= self.header.expires_at.saturating_add(OTHER_RELAYS_SECONDS),
        }
    }

    /// Whether [`Moderation::tidy_trash`] would do anything with it.
    pub fn needs_tidying(&self, snapshot: &Snapshot, settings: &Settings, now: u64) -> bool {
        let can_reach_strfry = settings.strfry_command.is_some() && self.header.database.is_that_of(settings);
        let needs_strfry = self.stage == Stage::Deleting || self.due_back(snapshot, now) > 0;
        (needs_strfry && can_reach_strfry) || self.has_expired(snapshot, settings, now)
    }
}

impl Vanished {
    /// Takes out of the trash what these keys' requests to vanish cover.
    pub fn erase_from_trash(&self, keys: &BTreeSet<Key>, settings: &Settings) -> Result<(), ModerationError> {
        let trash = Trash::of(settings);
        if keys.is_empty() || trash.version().is_none() {
            return Ok(());
        }
        let lock = trash.wait_for_lock()?;
        for batch in trash.batches()? {
            if batch.header.database.is_that_of(settings) && !batch.header.keys.is_disjoint(keys) {
                let erased = trash.remove_events(&lock, &batch, |event| self.covers_stored(event))?;
                if erased > 0 {
                    tracing::info!("erased {} from the trash, after a request to vanish", count(erased, "event"));
                }
            }
        }
        Ok(())
    }

    pub fn erase_all_from_trash(&self, settings: &Settings) -> Result<(), ModerationError> {
        self.erase_from_trash(&self.all().keys().copied().collect(), settings)
    }
}

impl Moderation {
    /// Puts back what is due, and drops what has expired. Returns how many events strfry took back.
    pub async fn tidy_trash(self: &Arc<Self>) -> Result<usize, ModerationError> {
        let trash = Trash::of(&self.settings);
        if trash.version().is_none() {
            return Ok(0);
        }
        let lock = trash.lock().await?;
        let deleter = Deleter::new(self);
        if let Some(deleter) = deleter {
            deleter.settle(&trash, &lock).await?;
        }
        let snapshot = self.blocking(|moderation| Ok(moderation.state()?.snapshot())).await?;
        let now = clock::now();
        let mut restored = 0;
        let mut failure = None;
        for batch in trash.batches()?.iter().filter(|batch| batch.needs_tidying(&snapshot, &self.settings, now)) {
            if batch.has_expired(&snapshot, &self.settings, now) {
                trash.remove(&lock, batch)?;
                tracing::info!("{} {} expired from the trash", count(batch.header.events, "event"), batch.header.cause);
            } else if let Some(deleter) = deleter {
                // One batch that strfry cannot take must not hold up the others.
                match deleter.restore(&trash, &lock, batch, &snapshot).await {
                    Ok(events) => restored += events,
                    Err(error) => failure = Some(error),
                }
            }
        }
        failure.map_or(Ok(restored), Err)
    }
}

impl Deleter<'_> {
    /// After a deletion that was cut short, leaves in the trash only what strfry has really lost.
    pub(in crate::moderation) async fn settle(self, trash: &Trash, lock: &TrashLock) -> Result<(), ModerationError> {
        let is_own = |batch: &Batch| batch.header.database.is_that_of(&self.moderation.settings);
        for batch in trash.batches_at(Stage::Deleting)?.into_iter().filter(is_own) {
            let ids = Vec::from_iter(events(&batch.read()?).map(|event| event.id));
            let stored = self.strfry.stored_among(&ids).await?;
            trash.remove_events(lock, &batch, |event| stored.contains(&event.id))?;
            if ids.iter().any(|id| !stored.contains(id)) {
                trash.set_stage(lock, &batch, Stage::Kept)?;
            }
        }
        Ok(())
    }

    /// An event leaves the batch only once strfry is seen to have it, or it is in another batch.
    async fn restore(
        self,
        trash: &Trash,
        lock: &TrashLock,
        batch: &Batch,
        snapshot: &Snapshot,
    ) -> Result<usize, ModerationError> {
        self.read_requests_to_vanish(batch, snapshot).await?;
        let cause = &batch.header.cause;
        let lines = batch.read()?;
        let mut staying = HashSet::new();
        let mut going_back = NewBatch::new(cause.clone());
        let mut banned_since = Vec::new();
        for (event, old_ban) in batch.with_bans(&lines) {
            let new_ban = event.ban(snapshot);
            match new_ban.and_then(|ban| Cause::ban_of(ban, snapshot)) {
                _ if old_ban.is_some_and(|ban| snapshot.bans_event(&ban)) => _ = staying.insert(event.id),
                _ if self.moderation.vanished.covers_stored(&event) => {}
                Some(new_cause) => NewBatch::add_to(&mut banned_since, new_cause, &event, new_ban),
                None => going_back.add(&event, old_ban),
            }
        }
        if !going_back.ids.is_empty() {
            self.strfry.import(&going_back.lines).await?;
        }
        let stored = self.strfry.stored_among(&going_back.ids).await?;
        let mut refused = Vec::new();
        let lost = HashSet::<_>::from_iter(going_back.ids.iter().filter(|id| !stored.contains(id)));
        for (event, ban) in batch.with_bans(&lines).filter(|(event, _)| lost.contains(&event.id)) {
            NewBatch::add_to(&mut refused, cause.clone(), &event, ban);
        }
        for batch in &refused {
            tracing::warn!(
                "strfry did not take back {batch}, perhaps because they were replaced or deleted by their authors"
            );
        }
        trash.add(lock, refused, Stage::Refused, batch.header.deleted_at).await?;
        trash.add(lock, banned_since, Stage::Kept, batch.header.deleted_at).await?;
        let has_left = trash.remove_events(lock, batch, |event| !staying.contains(&event.id))? < batch.header.events;
        if has_left && batch.stage == Stage::Restoring {
            trash.set_stage(lock, batch, Stage::Kept).or_else(crate::store::state_dir::ignore_missing)?;
        }
        if !stored.is_empty() {
            tracing::info!("put back into strfry: {}, {cause}", count(stored.len(), "event"));
        }
        Ok(stored.len())
    }

    /// After a restore, strfry may hold a request that the state directory has forgotten.
    async fn read_requests_to_vanish(self, batch: &Batch, snapshot: &Snapshot) -> Result<(), ModerationError> {
        let vanished = &self.moderation.vanished;
        let mut requests = Vec::new();
        let mut read = |stored: &StoredEvent<'_>| {
            let event = stored.parsed.as_ref().filter(|event| event.kind() == VANISH);
            requests.extend(event.and_then(|event| vanished.read_request(event, clock::now(), snapshot)));
        };
        for filter in Filter::requests_to_vanish_by(&Vec::from_iter(batch.header.keys.iter().copied())) {
            self.strfry.scan(&filter, &mut read).await?;
        }
        Ok(requests.iter().try_for_each(|request| vanished.add(request))?)
    }
}
