//! Requests to delete all the events of a [`Target`]. They wait on disk until a process that can run strfry carries them out.

use std::collections::BTreeMap;
use std::io;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::{Database, Filter, StoredEvent, Target};
use crate::decide::Snapshot;
use crate::event::Key;
use crate::limits;
use crate::moderation::{Moderation, ModerationError};
use crate::settings::Settings;
use crate::store::JsonFile;
use crate::store::state_dir::StateDir;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PurgeRequest {
    pub target: Target,
    /// The dates of the events that it takes.
    dates: RangeInclusive<u64>,
    /// Which of the staff asked. `None` for the operator.
    pub by: Option<Key>,
    /// Only the operator can purge a key that is not banned.
    needs_ban: bool,
    /// When that ban runs out by itself, if it does.
    ban_ends_at: Option<u64>,
    database: Database,
}

impl PurgeRequest {
    pub fn new(
        target: Target,
        dates: RangeInclusive<u64>,
        by: Option<Key>,
        snapshot: &Snapshot,
        settings: &Settings,
    ) -> Self {
        Self {
            dates,
            by,
            needs_ban: by.is_some() || target.is_shut_out(snapshot),
            ban_ends_at: target.key().and_then(|key| snapshot.end_of_ban(&key)),
            database: Database::of(settings),
            target,
        }
    }

    /// An older charter noted only the key and the date.
    fn of_older_charter((key, until): (Key, u64)) -> Self {
        Self {
            target: Target::Key(key),
            dates: 0..=until,
            by: None,
            needs_ban: true,
            ban_ends_at: None,
            database: Database::default(),
        }
    }

    pub(super) fn filters(&self) -> Vec<Filter> {
        self.target.filters(*self.dates.start())
    }

    pub(super) fn takes(&self, event: &StoredEvent<'_>, snapshot: &Snapshot) -> bool {
        self.dates.contains(&event.created_at) && self.target.takes(event, snapshot) && self.may_run(snapshot)
    }

    fn is_by_dismissed(&self, snapshot: &Snapshot) -> bool {
        self.by.is_some_and(|staff| !snapshot.is_staff(&staff))
    }

    fn lacks_ban(&self, snapshot: &Snapshot) -> bool {
        self.needs_ban && !self.target.is_shut_out(snapshot)
    }

    pub fn may_run(&self, snapshot: &Snapshot) -> bool {
        !self.is_by_dismissed(snapshot) && !self.lacks_ban(snapshot)
    }

    /// Whether what it deleted goes back. A ban that has run its time was no mistake, so that brings nothing back.
    pub fn is_undone(&self, snapshot: &Snapshot, now: u64) -> bool {
        let has_run_its_time = self.ban_ends_at.is_some_and(|end| end <= now);
        self.is_by_dismissed(snapshot) || (self.lacks_ban(snapshot) && !has_run_its_time)
    }
}

fn file(dir: &StateDir) -> JsonFile<Vec<PurgeRequest>> {
    JsonFile::new(dir, "purge-requests.json")
}

fn older_file(dir: &StateDir) -> JsonFile<BTreeMap<Key, u64>> {
    JsonFile::new(dir, "purges.json")
}

/// Those for this relay.
pub fn waiting(settings: &Settings) -> io::Result<Vec<PurgeRequest>> {
    let dir = StateDir::new(&settings.state);
    let mut requests = file(&dir).read()?;
    requests.extend(older_file(&dir).read()?.into_iter().map(PurgeRequest::of_older_charter));
    requests.retain(|request| request.database.is_that_of(settings));
    Ok(requests)
}

impl Moderation {
    /// Once this returns, the requests survive a restart.
    pub fn request_purges(&self, new: &[PurgeRequest]) -> Result<(), ModerationError> {
        file(&self.dir).update(|requests| {
            if requests.len() + new.len() > limits::PURGES {
                return Err(ModerationError::Unavailable(
                    "too many deletions are waiting; see why in the status".into(),
                ));
            }
            requests.retain(|request| !new.contains(request));
            requests.extend_from_slice(new);
            Ok(())
        })?
    }

    /// The staff cancel their own, and owners anyone's. Without `staff`, it is the operator who asks.
    pub fn cancel_purge(&self, target: &Target, staff: Option<Key>) -> Result<usize, ModerationError> {
        let mut requests = waiting(&self.settings)?;
        requests.retain(|request| request.target == *target);
        for request in &requests {
            self.require_right_to_undo(request.by, staff)?;
        }
        self.drop_purge_requests(&requests)?;
        Ok(requests.len())
    }

    pub(in crate::moderation) fn require_right_to_undo(
        &self,
        by: Option<Key>,
        staff: Option<Key>,
    ) -> Result<(), ModerationError> {
        let Some(staff) = staff.filter(|staff| by != Some(*staff)) else { return Ok(()) };
        let is_owner = self.state()?.authority.staff.owners.contains(&staff);
        is_owner.then_some(()).ok_or(ModerationError::NotYourDeletion)
    }

    pub(in crate::moderation) fn drop_purge_requests(&self, done: &[PurgeRequest]) -> Result<(), ModerationError> {
        if done.is_empty() {
            return Ok(());
        }
        file(&self.dir).update(|requests| requests.retain(|request| !done.contains(request)))?;
        if older_file(&self.dir).exists() {
            let is_done = |key: &Key, until: &u64| done.contains(&PurgeRequest::of_older_charter((*key, *until)));
            older_file(&self.dir).update(|requests| requests.retain(|key, until| !is_done(key, until)))?;
        }
        Ok(())
    }
}
