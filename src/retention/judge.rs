//! Whether a stored event is due.

use std::io;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use super::standings::{GRACE, Standings};
use super::stored_days::StoredDays;
use super::terms::{FOR_GOOD, RetentionTerms, START_AFTER, TierId};
use super::{RetentionHistory, Wait, lists_behind_tiers};
use crate::authority::{Origin, Slot, kind};
use crate::checks::{ActiveDays, ShortKey, short};
use crate::decide::{EventClass, Snapshot, work};
use crate::event::{Event, EventId, Key, VANISH, ZAP_RECEIPT, is_mail_or_money};
use crate::policy::TierName;
use crate::state::PolicyState;
use crate::store::JsonRecord;
use crate::store::state_dir::StateDir;
use crate::util::clock::{self, DAY, HOUR};

/// A clock may be corrected by this much without notice.
const CLOCK_SLACK: u64 = HOUR;
/// The most recipients of one event that are looked at.
const MAX_RECIPIENTS: usize = 16;

/// All that retention needs to know of a stored event.
#[derive(Clone)]
pub struct Candidate {
    pub id: EventId,
    pub author: Key,
    /// A zap's sender is among them, since a wallet signs its receipt.
    pub recipients: Box<[Key]>,
    pub kind: u16,
    pub created_at: u64,
    pub work: u64,
    pub bytes: u64,
}

impl Candidate {
    pub fn of(event: &Event<'_>) -> Self {
        // Nearly every id shows that there is no work, without a look at the tags.
        let may_have_work = event.id().0[0] < 0x80;
        let zap_sender = (event.kind() == ZAP_RECEIPT).then(|| event.zap_senders().next()).flatten();
        Self {
            id: event.id(),
            author: event.author(),
            recipients: match is_mail_or_money(event.kind()) {
                true => event.tagged_keys().take(MAX_RECIPIENTS).chain(zap_sender).collect(),
                false => event.recipient().into_iter().collect(),
            },
            kind: event.kind(),
            created_at: event.created_at(),
            work: if may_have_work { work(event) } else { 0 },
            bytes: event.bytes_as_sent() as u64,
        }
    }
}

pub struct Judge {
    pub history: RetentionHistory,
    pub(super) standings: Standings,
    pub now: u64,
    state: PolicyState,
    snapshot: Snapshot,
    terms: RetentionTerms,
    days: ActiveDays,
    /// Without them, it can take notes and tell how retention stands, but must judge no event.
    stored_days: Option<Arc<StoredDays>>,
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
    let policy = &state.authority.base.policy;
    let has_lists = !lists_behind_tiers(policy).is_empty() || policy.lists_of_tiers().next().is_some();
    (is_late && has_lists).then_some(set_up_at.min(now))
}

fn seconds(time: SystemTime) -> Option<u64> {
    time.duration_since(UNIX_EPOCH).ok().map(|time| time.as_secs())
}

impl Judge {
    /// Brings the history and the standings up to date with `state`, in memory.
    pub(super) fn new(
        state: PolicyState,
        days: impl FnOnce(&Snapshot) -> ActiveDays,
        stored_days: Option<Arc<StoredDays>>,
        (history, standings): (RetentionHistory, Standings),
        now: u64,
    ) -> io::Result<Self> {
        let snapshot = state.snapshot();
        let days = days(&snapshot);
        let terms = RetentionTerms::of(&state.authority.base.policy);
        let mut judge = Self { history, standings, now, state, snapshot, terms, days, stored_days };
        judge.observe()?;
        Ok(judge)
    }

    /// For showing what would go. It changes nothing.
    pub fn read(state: PolicyState, stored_days: Option<Arc<StoredDays>>) -> io::Result<Self> {
        let dir = StateDir::new(&state.settings.state);
        // Another process may be between its two files. Whoever cannot take its lock can still look.
        let _lock = dir.check_user().and_then(|()| RetentionHistory::RECORD.lock(&dir));
        let past = (RetentionHistory::load(&dir).unwrap_or_default(), Standings::read(&dir)?);
        Self::new(state, |snapshot| ActiveDays::read(&dir, snapshot), stored_days, past, clock::now())
    }

    /// Also saves what has changed, and returns how that went.
    ///
    /// The judge is good either way. A change that is not saved counts from the time at which it is next seen.
    pub fn note(
        state: PolicyState,
        stored_days: Option<Arc<StoredDays>>,
        now: u64,
    ) -> io::Result<(Self, io::Result<()>)> {
        let dir = StateDir::new(&state.settings.state);
        let _lock = RetentionHistory::RECORD.lock(&dir)?;
        let before = RetentionHistory::read_with_lock(&dir)?;
        let standings = Standings::read(&dir)?;
        let on_disk = standings.checksum();
        let days = |snapshot: &Snapshot| ActiveDays::read(&dir, snapshot);
        let mut judge = Self::new(state, days, stored_days, (before.clone(), standings), now)?;
        let has_changed = judge.history != before;
        let saved = if has_changed { judge.standings.save_with(&mut judge.history, on_disk, &dir) } else { Ok(()) };
        Ok((judge, saved))
    }

    /// How it would judge if `state` came into force now.
    pub fn after(&self, state: PolicyState) -> io::Result<Self> {
        let dir = StateDir::new(&state.settings.state);
        let mut history = self.history.clone();
        history.current = Some(self.terms.clone());
        let past = (history, self.standings.clone());
        Self::new(state, |snapshot| ActiveDays::read(&dir, snapshot), self.stored_days.clone(), past, self.now)
    }

    fn observe(&mut self) -> io::Result<()> {
        // A change must not be dated back, so it is noted once the clock is right again.
        if self.state.authority.base.origin == Origin::Default || self.is_clock_behind() {
            return Ok(());
        }
        let before = self.history.clone();
        let now = self.now.max(before.changed_at);
        if before.current.is_none() && self.snapshot.asks_for_retention() {
            self.history.lost_at = before.lost_at.max(set_up_late_at(&self.state, now));
        }
        if ![Some(before.checksum), self.history.earlier_checksum.take()].contains(&Some(self.standings.checksum())) {
            self.history.lost_at = Some(now);
        }
        self.history.note_terms(self.terms.clone(), published_at(&self.state, now), now);
        self.standings.update(self.everyone_in_a_tier(), now)?;
        self.history.checksum = self.standings.checksum();
        // Also once a day, so that a clock which is set back is noticed after a quiet time too.
        if self.history != before || now >= before.changed_at.saturating_add(DAY) {
            self.history.changed_at = now;
        }
        Ok(())
    }

    fn is_clock_behind(&self) -> bool {
        self.now.saturating_add(CLOCK_SLACK) < self.history.changed_at
    }

    /// What keeps a pass from running, as far as the history tells.
    pub fn wait(&self) -> Option<Wait> {
        if self.is_clock_behind() {
            return Some(Wait::Clock(self.history.changed_at));
        }
        self.history.lost_at.map(|at| at.saturating_add(GRACE)).filter(|at| *at > self.now).map(Wait::LostTiers)
    }

    /// In order. A key whose stored events show more days than the record has is in the tiers for both.
    fn everyone_in_a_tier(&self) -> Vec<(ShortKey, TierId)> {
        let tier_of = |key: &Key| self.tier_with_days(key, self.days.before(key, self.now));
        let mut all =
            Vec::from_iter(self.snapshot.keys_named_by_tiers().filter_map(|key| Some((short(&key), tier_of(&key)?))));
        let banned = self.snapshot.banned_keys().filter(|key| self.snapshot.is_banned_everywhere(key));
        let suspended = foldhash::HashSet::from_iter(banned.map(|key| short(&key)));
        let tiers = &self.state.authority.base.policy.tiers;
        let by_days = |(key, days): (ShortKey, u64)| {
            let mut least_days = tiers.iter().map_while(|tier| Some(tier.who.as_ref()?.active_days));
            let index = least_days.position(|least| least.is_some_and(|least| least <= days))?;
            // A key that was banned before it was first noted gets its row too, and with that its time of grace.
            (!suspended.contains(&key) || self.standings.of(&key).is_empty()).then_some((key, index))
        };
        self.days.for_each(self.now, |key, days| all.extend(by_days((key, days))));
        all.sort_unstable();
        all.dedup_by_key(|(key, _)| *key);
        let on_record = all.len();
        for (key, index) in self.stored_days.iter().flat_map(|days| days.iter()).filter_map(by_days) {
            let known = all[..on_record].binary_search_by_key(&key, |(key, _)| *key).ok();
            if known.is_none_or(|at| index < all[at].1) {
                all.push((key, index));
            }
        }
        let mut all = Vec::from_iter(all.into_iter().map(|(key, index)| (key, self.terms.tiers[index].id)));
        all.sort_unstable();
        all
    }

    /// Its place among the tiers that name whom they take.
    fn tier_with_days(&self, key: &Key, days: u64) -> Option<usize> {
        let placement = self.snapshot.place_key(key, days)?;
        Some(usize::from(placement.index)).filter(|index| *index < self.terms.tiers.len())
    }

    fn tier_of(&self, key: &Key) -> Option<usize> {
        let stored_days = self.stored_days.as_ref().map_or(0, |days| days.of(key));
        self.tier_with_days(key, stored_days.max(self.days.before(key, self.now)))
    }

    /// Those by the most trusted of whom the event goes.
    fn parties<'e>(&self, event: &'e Candidate, at: u64) -> impl Iterator<Item = &'e Key> + Clone + use<'e> {
        let mut lately = self.replaced_within(GRACE, at).chain([&self.terms]);
        let is_shared = is_mail_or_money(event.kind) || lately.any(|terms| terms.goes_by_recipient(event.kind));
        [&event.author].into_iter().chain(if is_shared { &*event.recipients } else { &[] })
    }

    fn place_of(&self, event: &Candidate, at: u64) -> Option<usize> {
        let by_key = self.parties(event, at).filter_map(|key| self.tier_of(key));
        by_key.chain(self.terms.tier_for_work(event.work)).min()
    }

    /// `None` if it is in no tier.
    pub fn tier_name(&self, event: &Candidate) -> Option<TierName> {
        let index = self.place_of(event, self.now).unwrap_or(self.terms.tiers.len());
        self.state.authority.base.policy.tiers.get(index).map(|tier| tier.name)
    }

    /// The terms that were replaced less than `time` before `at`, from old to new.
    fn replaced_within(&self, time: u64, at: u64) -> impl Iterator<Item = &RetentionTerms> {
        let earlier = self.history.earlier.iter();
        earlier.filter(move |(_, replaced_at)| at < replaced_at.saturating_add(time)).map(|(terms, _)| terms)
    }

    /// The longest that the tier has had in the last days. One that is gone keeps its last terms.
    fn keep_for(&self, tier: Option<TierId>, kind: u16, at: u64) -> u64 {
        let mut newest_first =
            [&self.terms].into_iter().chain(self.history.earlier.iter().rev().map(|(terms, _)| terms));
        let newest = newest_first.find_map(|terms| terms.keep_for(tier, kind)).unwrap_or(FOR_GOOD);
        let recent = self.replaced_within(START_AFTER, at).map(|terms| terms.keep_for(tier, kind).unwrap_or(FOR_GOOD));
        recent.fold(newest, u64::max)
    }

    /// Every tier that the event has been in during the time of grace. `None` is that for everyone else.
    fn tiers_of<'a>(&'a self, event: &'a Candidate, at: u64) -> impl Iterator<Item = Option<TierId>> {
        let by_work = |terms: &RetentionTerms| terms.tier_for_work(event.work).map(|index| terms.tiers[index].id);
        let has_other_work = self.replaced_within(GRACE, at).any(|terms| by_work(terms) != by_work(&self.terms));
        let rows = self.parties(event, at).flat_map(|key| self.standings.of(&short(key)));
        let is_settled = rows.clone().any(|row| row.is_settled_at(at));
        let is_always_by_work = by_work(&self.terms).is_some() && !has_other_work;
        let may_be_of_the_rest = !is_settled && !is_always_by_work;
        let current = self.place_of(event, at).map(|index| self.terms.tiers[index].id);
        let of_key = rows.filter(move |row| row.counts_at(at)).map(|row| row.tier);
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
        age > least
            && (self.stored_days.is_some() || !self.snapshot.counts_active_days())
            && self.tiers_of(event, at).all(|tier| age > self.keep_for(tier, event.kind, at))
            && !self.is_never_deleted(event)
    }

    /// When the terms in force apply in full, if they do not yet.
    pub fn starts_at(&self) -> Option<u64> {
        let longer = self.history.earlier.iter().filter(|(terms, _)| self.terms.are_shorter_than(terms));
        longer.map(|(_, replaced_at)| replaced_at.saturating_add(START_AFTER)).max().filter(|at| *at > self.now)
    }

    pub fn state(&self) -> &PolicyState {
        &self.state
    }
}
