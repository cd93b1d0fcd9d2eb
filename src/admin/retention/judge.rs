//! Whether a stored event is due.

use std::io;
use std::time::{SystemTime, UNIX_EPOCH};

use super::DAY;
use super::record::{self, Record};
use super::standings::{GRACE, Standings};
use super::terms::{FOR_GOOD, START_AFTER, Terms, TierId};
use super::waits::lists_behind_tiers;
use crate::admin::LoadedState;
use crate::authority::{Origin, Slot, kind};
use crate::checks::{ActiveDays, DaysSummary, ShortKey, short};
use crate::decide::{EventClass, Snapshot, work};
use crate::event::{Event, EventId, Key, VANISH};
use crate::policy::TierName;
use crate::state::PolicyState;
use crate::store::state_dir::StateDir;
use crate::util::clock;

/// A clock may be corrected by this much without notice.
const CLOCK_SLACK: u64 = 3600;

/// All that retention needs to know of a stored event.
#[derive(Clone, Copy)]
pub struct Candidate {
    pub id: EventId,
    pub author: Key,
    pub recipient: Option<Key>,
    pub kind: u16,
    pub created_at: u64,
    pub work: u64,
    pub bytes: u64,
}

impl Candidate {
    pub fn of(event: &Event<'_>) -> Self {
        // Nearly every id shows that there is no work, without a look at the tags.
        let may_have_work = event.id().0[0] < 0x80;
        Self {
            id: event.id(),
            author: event.author(),
            recipient: event.recipient(),
            kind: event.kind(),
            created_at: event.created_at(),
            work: if may_have_work { work(event) } else { 0 },
            bytes: event.bytes_as_sent() as u64,
        }
    }
}

pub struct Judge {
    pub record: Record,
    pub(super) standings: Standings,
    pub(super) days_summary: DaysSummary,
    pub now: u64,
    state: PolicyState,
    snapshot: Snapshot,
    terms: Terms,
    days: ActiveDays,
}

/// When the policy in force was signed, or its file was written.
fn published_at(state: &PolicyState, now: u64) -> u64 {
    let base = &state.authority.base;
    if base.origin != Origin::File {
        return base.since;
    }
    let written = state.settings.policy.as_ref().and_then(|path| path.metadata().ok()?.modified().ok());
    written.and_then(seconds).unwrap_or(now).max(base.since)
}

/// When the store was set up, if that was over a day after a policy whose tiers depend on lists.
///
/// Such a server may still be fetching those lists, and has not seen whom they have lately dropped.
fn set_up_late_at(state: &PolicyState, now: u64) -> Option<u64> {
    let set_up_at = StateDir::new(&state.settings.state).marked_at().and_then(seconds)?;
    let is_late = published_at(state, now).saturating_add(DAY) < set_up_at;
    (is_late && !lists_behind_tiers(&state.authority.base.policy).is_empty()).then_some(set_up_at.min(now))
}

fn seconds(time: SystemTime) -> Option<u64> {
    time.duration_since(UNIX_EPOCH).ok().map(|time| time.as_secs())
}

impl Judge {
    /// Brings the record and the standings up to date with `state`, in memory.
    pub(super) fn new(
        state: PolicyState,
        days: impl FnOnce(&Snapshot) -> ActiveDays,
        record: Record,
        standings: Standings,
        now: u64,
    ) -> io::Result<Self> {
        let snapshot = state.snapshot();
        let days = days(&snapshot);
        let terms = Terms::of(&state.authority.base.policy);
        let mut judge = Self { days_summary: days.summary(), record, standings, now, state, snapshot, terms, days };
        judge.observe()?;
        Ok(judge)
    }

    fn from_disk(state: PolicyState, record: Record) -> io::Result<Self> {
        let dir = StateDir::new(&state.settings.state);
        let standings = Standings::read(&dir)?;
        Self::new(state, |snapshot| ActiveDays::read(&dir, snapshot), record, standings, clock::now())
    }

    /// For showing what would go.
    pub fn without_saving(loaded: &LoadedState) -> io::Result<Self> {
        let read = || Self::from_disk(loaded.state.clone(), Record::read(&loaded.dir())?);
        // Another process may be between its two files. Whoever cannot take its lock can still look.
        let _lock = loaded.dir().check_user().and_then(|()| loaded.dir().wait_for_lock(record::FILE_NAME));
        read()
    }

    /// Returns once what has changed is on disk.
    pub fn saving(state: PolicyState) -> io::Result<Self> {
        let dir = StateDir::new(&state.settings.state);
        record::file(&dir).update(|record| {
            let judge = Self::from_disk(state, record.clone())?;
            if judge.record.checksum != record.checksum || judge.record.lost_at != record.lost_at {
                judge.standings.write(&dir)?;
            }
            *record = judge.record.clone();
            Ok(judge)
        })?
    }

    /// How it would judge if `state` came into force now.
    pub fn after(&self, state: PolicyState) -> io::Result<Self> {
        let dir = StateDir::new(&state.settings.state);
        let mut record = self.record.clone();
        record.current = Some(self.terms.clone());
        Self::new(state, |snapshot| ActiveDays::read(&dir, snapshot), record, self.standings.clone(), self.now)
    }

    fn observe(&mut self) -> io::Result<()> {
        if self.state.authority.base.origin == Origin::Default {
            return Ok(());
        }
        let before = self.record.clone();
        // A change must not be dated back, so it is noted once the clock is right again.
        if self.is_clock_behind() {
            return Ok(());
        }
        let now = self.now.max(before.changed_at);
        if before.current.is_none() && self.snapshot.asks_for_retention() {
            self.record.lost_at = before.lost_at.max(set_up_late_at(&self.state, now));
        }
        if self.standings.checksum() != before.checksum {
            self.record.lost_at = Some(now);
        }
        self.record.note_terms(self.terms.clone(), published_at(&self.state, now), now);
        if self.snapshot.counts_active_days() {
            self.record.note_days(&self.days_summary, now);
        }
        self.standings.update(self.everyone_in_a_tier(), now)?;
        self.record.checksum = self.standings.checksum();
        // Also once a day, so that a clock which is set back is noticed after a quiet time too.
        if self.record != before || now >= before.changed_at + DAY {
            self.record.changed_at = now;
        }
        Ok(())
    }

    pub(super) fn is_clock_behind(&self) -> bool {
        self.now.saturating_add(CLOCK_SLACK) < self.record.changed_at
    }

    /// In order.
    fn everyone_in_a_tier(&self) -> Vec<(ShortKey, TierId)> {
        let named = self.snapshot.keys_named_by_tiers().filter_map(|key| Some((short(&key), self.tier_of(&key)?)));
        let mut all = Vec::from_iter(named);
        let tiers = &self.state.authority.base.policy.tiers;
        self.days.for_each(self.now, |key, days| {
            let mut least_days = tiers.iter().map_while(|tier| Some(tier.who.as_ref()?.active_days));
            all.extend(least_days.position(|least| least.is_some_and(|least| least <= days)).map(|index| (key, index)));
        });
        all.sort_unstable();
        all.dedup_by_key(|(key, _)| *key);
        all.into_iter().map(|(key, index)| (key, self.terms.tiers[index].id)).collect()
    }

    /// Its place among the tiers that name whom they take.
    fn tier_of(&self, key: &Key) -> Option<usize> {
        let placement = self.snapshot.place_key(key, self.days.before(key, self.now))?;
        Some(usize::from(placement.index)).filter(|index| *index < self.terms.tiers.len())
    }

    fn key_for(&self, event: &Candidate) -> Option<Key> {
        if self.terms.goes_by_recipient(event.kind) { event.recipient } else { Some(event.author) }
    }

    fn place_of(&self, event: &Candidate) -> Option<usize> {
        let by_key = self.key_for(event).and_then(|key| self.tier_of(&key));
        by_key.into_iter().chain(self.terms.tier_for_work(event.work)).min()
    }

    /// `None` if it is in no tier.
    pub fn tier_name(&self, event: &Candidate) -> Option<TierName> {
        let index = self.place_of(event).unwrap_or(self.terms.tiers.len());
        self.state.authority.base.policy.tiers.get(index).map(|tier| tier.name)
    }

    /// The terms that were replaced less than `time` before `at`, from old to new.
    fn replaced_within(&self, time: u64, at: u64) -> impl Iterator<Item = &Terms> {
        let earlier = self.record.earlier.iter();
        earlier.filter(move |(_, replaced_at)| at < replaced_at.saturating_add(time)).map(|(terms, _)| terms)
    }

    /// The longest that the tier has had in the last days. One that is gone keeps its last terms.
    fn keep_for(&self, tier: Option<TierId>, kind: u16, at: u64) -> u64 {
        let mut newest_first =
            [&self.terms].into_iter().chain(self.record.earlier.iter().rev().map(|(terms, _)| terms));
        let newest = newest_first.find_map(|terms| terms.keep_for(tier, kind)).unwrap_or(FOR_GOOD);
        let recent = self.replaced_within(START_AFTER, at).map(|terms| terms.keep_for(tier, kind).unwrap_or(FOR_GOOD));
        recent.fold(newest, u64::max)
    }

    /// Every tier that the event has been in during the time of grace. `None` is that for everyone else.
    fn tiers_of<'a>(&'a self, event: &'a Candidate, at: u64) -> impl Iterator<Item = Option<TierId>> {
        let by_work = |terms: &Terms| terms.tier_for_work(event.work).map(|index| terms.tiers[index].id);
        let has_other_work = self.replaced_within(GRACE, at).any(|terms| by_work(terms) != by_work(&self.terms));
        let rows = self.key_for(event).map_or(&[][..], |key| self.standings.of(&short(&key)));
        let is_settled = rows.iter().any(|row| row.is_settled_at(at));
        let is_always_by_work = by_work(&self.terms).is_some() && !has_other_work;
        let may_be_of_the_rest = !is_settled && !is_always_by_work;
        let current = self.place_of(event).map(|index| self.terms.tiers[index].id);
        let of_key = rows.iter().filter(move |row| row.counts_at(at)).map(|row| row.tier);
        let of_work = self.replaced_within(GRACE, at).chain([&self.terms]).filter_map(by_work);
        let of_work = of_work.filter(move |_| !is_settled || has_other_work);
        [current].into_iter().chain(of_key.chain(of_work).map(Some)).chain(may_be_of_the_rest.then_some(None))
    }

    fn is_never_deleted(&self, event: &Candidate) -> bool {
        let first = Slot::new(event.kind, event.author);
        let is_read = |slot: &Slot| slot.kind == event.kind && slot.author == event.author;
        matches!(event.kind, VANISH | kind::POLICY | kind::DELEGATED | kind::INVITED)
            || self.snapshot.classify_slot(&first) != EventClass::Ordinary
            || self.state.slots.range(first..).next().is_some_and(is_read)
    }

    /// Whether a pass at the time `at` would delete the event, if nothing changed until then.
    pub fn is_due(&self, event: &Candidate, at: u64) -> bool {
        let age = at.saturating_sub(event.created_at);
        let least = self.state.settings.min_retention.map_or(0, |time| time.as_secs());
        let by_recipient = self.terms.goes_by_recipient(event.kind);
        age > least
            && self.days_known_from().is_none_or(|from| event.created_at >= from)
            && self.tiers_of(event, at).all(|tier| age > self.keep_for(tier, event.kind, at))
            && self
                .replaced_within(GRACE, at)
                .all(|terms| terms.keeps_everything() || terms.goes_by_recipient(event.kind) == by_recipient)
            && !self.is_never_deleted(event)
    }

    /// `None` unless some events are older than the count of active days, on which the tiers depend.
    pub fn days_known_from(&self) -> Option<u64> {
        Some(self.record.days_known_from.unwrap_or(self.now))
            .filter(|from| *from > 0 && self.snapshot.counts_active_days())
    }

    /// When the terms in force apply in full, if they do not yet.
    pub fn starts_at(&self) -> Option<u64> {
        let longer = self.record.earlier.iter().filter(|(terms, _)| self.terms.are_shorter_than(terms));
        longer.map(|(_, replaced_at)| replaced_at.saturating_add(START_AFTER)).max().filter(|at| *at > self.now)
    }

    pub fn state(&self) -> &PolicyState {
        &self.state
    }

    pub fn counts_active_days(&self) -> bool {
        self.snapshot.counts_active_days()
    }
}
