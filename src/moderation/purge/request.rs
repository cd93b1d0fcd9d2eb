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
use crate::store::state_dir::StateDir;
use crate::store::{JsonRecord, Merge, Record};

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

    /// Whether it is the same request, whatever has become of its ban's end.
    fn is(&self, other: &Self) -> bool {
        *self == Self { ban_ends_at: self.ban_ends_at, ..other.clone() }
    }

    /// The request with its ban's present end, if that ban has been extended, shortened or lifted.
    pub fn with_new_end_of_ban(&self, snapshot: &Snapshot) -> Option<Self> {
        let key = self.target.key().filter(|_| self.needs_ban)?;
        let ban_ends_at = match snapshot.is_banned_everywhere(&key) {
            true => snapshot.end_of_ban(&key),
            // An end that is still to come will never be reached.
            false => self.ban_ends_at.filter(|end| *end <= snapshot.now()),
        };
        (ban_ends_at != self.ban_ends_at).then(|| Self { ban_ends_at, ..self.clone() })
    }

    pub fn may_run(&self, snapshot: &Snapshot) -> bool {
        !self.is_by_dismissed(snapshot) && !self.lacks_ban(snapshot)
    }

    /// Whether what it deleted goes back. A ban that has run its time was no mistake, so that brings nothing back.
    pub fn is_undone(&self, snapshot: &Snapshot) -> bool {
        let has_run_its_time = self.ban_ends_at.is_some_and(|end| end <= snapshot.now());
        self.is_by_dismissed(snapshot) || (self.lacks_ban(snapshot) && !has_run_its_time)
    }
}

pub type WaitingPurges = Vec<PurgeRequest>;
/// As an older charter noted them.
pub type OlderPurges = BTreeMap<Key, u64>;

const LOSS: &str = "the purges that waited are not made";

impl JsonRecord for WaitingPurges {
    const RECORD: Record = Record::json::<Self>("moderation/purge-requests.json", LOSS);
}

impl Merge for WaitingPurges {
    fn merge(&mut self, mut backed_up: Self) {
        backed_up.retain(|request| !self.contains(request));
        self.extend(backed_up);
        self.truncate(limits::PURGES);
    }
}

impl JsonRecord for OlderPurges {
    const RECORD: Record = Record::json::<Self>("moderation/purges.json", LOSS);
}

impl Merge for OlderPurges {
    fn merge(&mut self, mut backed_up: Self) {
        backed_up.append(self);
        *self = backed_up;
    }
}

/// Those for this relay.
pub fn waiting(settings: &Settings) -> io::Result<Vec<PurgeRequest>> {
    let dir = StateDir::new(&settings.state);
    let mut requests = WaitingPurges::read(&dir)?;
    requests.extend(OlderPurges::read(&dir)?.into_iter().map(PurgeRequest::of_older_charter));
    requests.retain(|request| request.database.is_that_of(settings));
    Ok(requests)
}

impl Moderation {
    /// Once this returns, the requests survive a restart.
    pub fn request_purges(&self, new: &[PurgeRequest]) -> Result<(), ModerationError> {
        WaitingPurges::update(&self.dir, |requests| {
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
        WaitingPurges::update(&self.dir, |requests| {
            requests.retain(|request| !done.iter().any(|one| one.is(request)))
        })?;
        if OlderPurges::RECORD.exists(&self.dir) {
            let is_done = |key: &Key, until: &u64| done.contains(&PurgeRequest::of_older_charter((*key, *until)));
            OlderPurges::update(&self.dir, |requests| requests.retain(|key, until| !is_done(key, until)))?;
        }
        Ok(())
    }
}
