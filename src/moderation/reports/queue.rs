//! The reports that wait, and those that have been dealt with.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, VecDeque};

use serde::{Deserialize, Serialize};

use super::{Report, Subject};
use crate::decide::Snapshot;
use crate::event::{EventId, EventRef};
use crate::limits;
use crate::store::{JsonRecord, Merge, Record};

/// strfry starts its plugin at the first write, which may be a report that is already a moment old.
const GRACE_SECONDS: u64 = 60;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Queue {
    /// Nobody remembers whether a report from before this date has acted, so none does.
    remembers_from: Option<u64>,
    /// The staff's reports, by date.
    handled: BTreeSet<(u64, EventId)>,
    dismissed: VecDeque<EventId>,
    /// The staff's, until a process with the relay key has carried them out. Meanwhile they are shown with the rest.
    pub to_carry_out: VecDeque<Report>,
    by_members: VecDeque<Report>,
    /// Apart, so that where anyone may write, they cannot crowd the members out.
    by_strangers: VecDeque<Report>,
}

impl JsonRecord for Queue {
    const RECORD: Record = Record::json::<Self>("moderation/reports.json", "its reports are no longer in the queue");
}

impl Merge for Queue {
    /// The backup's reports by the staff only wait, since they may have acted since.
    fn merge(&mut self, backed_up: Self) {
        for report in backed_up.waiting() {
            self.add(report.clone());
        }
    }
}

/// All the waiting reports about one event or key, from old to new.
pub struct Case {
    pub subject: Subject,
    pub reports: Vec<Report>,
}

/// How many reporters a case has of each rank. One of a higher rank outweighs any number below, since keys cost nothing.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Strength([usize; limits::TIERS + 2]);

fn strengths<'r>(reports: impl Iterator<Item = &'r Report>) -> BTreeMap<Subject, Strength> {
    let mut strengths = BTreeMap::<Subject, Strength>::new();
    for report in reports {
        strengths.entry(report.subject).or_default().0[report.rank()] += 1;
    }
    strengths
}

/// Whether it or its reporter has been banned since.
fn is_settled(report: &Report, snapshot: &Snapshot) -> bool {
    match report.subject {
        _ if snapshot.is_banned_everywhere(&report.reporter) => true,
        Subject::Event(id) => snapshot.bans_event(&id),
        Subject::Key(key) => snapshot.is_banned_everywhere(&key),
    }
}

impl Case {
    /// Its event first, and then the address under which that may have been signed again.
    pub fn events_to_look_up(&self) -> impl Iterator<Item = EventRef> {
        self.event().into_iter().chain(self.reports.iter().find_map(Report::later_version))
    }

    pub fn note_among<'n>(
        &self,
        notes: &'n std::collections::HashMap<EventId, super::Note>,
    ) -> Option<&'n super::Note> {
        self.events_to_look_up().find_map(|event| notes.get(&event.id()))
    }

    pub fn event(&self) -> Option<EventRef> {
        let id = self.subject.event()?;
        self.reports.iter().map(|report| report.event_with(id)).max()
    }
}

impl Queue {
    pub fn begin(&mut self, now: u64) -> u64 {
        // A date that has not come yet is from a clock that was ahead.
        let from = self.remembers_from.filter(|from| *from <= now + limits::FUTURE_SECONDS);
        *self.remembers_from.insert(from.unwrap_or(now.saturating_sub(GRACE_SECONDS)))
    }

    /// Takes a report by the staff, unless it has come before.
    pub fn add_to_carry_out(&mut self, report: Report, now: u64) {
        if self.has_handled(&report, now) {
            return;
        }
        self.mark_handled(&report);
        if self.to_carry_out.len() < limits::REPORTS { self.to_carry_out.push_back(report) } else { self.add(report) }
    }

    /// What a report could not ban waits for the staff, so that it is not lost.
    pub fn finish(&mut self, report: &Report, banned: &[Subject]) {
        let Some(index) = self.to_carry_out.iter().position(|other| other.id == report.id) else { return };
        self.to_carry_out.remove(index);
        for subject in report.subjects().filter(|subject| !banned.contains(subject)) {
            let address = report.address.clone().filter(|_| subject == report.subject);
            self.add(Report { subject, address, ..report.clone() });
        }
        self.dismiss_from_queues(|other| banned.contains(&other.subject));
    }

    fn has_handled(&mut self, report: &Report, now: u64) -> bool {
        report.created_at < self.begin(now) || self.handled.contains(&(report.created_at, report.id))
    }

    fn mark_handled(&mut self, report: &Report) {
        self.handled.insert((report.created_at, report.id));
        if self.handled.len() > limits::REPORTS_REMEMBERED {
            self.remembers_from = self.remembers_from.max(self.handled.pop_first().map(|(date, _)| date + 1));
        }
    }

    fn waiting(&self) -> impl Iterator<Item = &Report> {
        self.to_carry_out.iter().chain(&self.by_members).chain(&self.by_strangers)
    }

    /// Whether a waiting report has this id, or is about the event that has.
    pub fn is_about(&self, id: EventId) -> bool {
        self.waiting().any(|report| report.id == id || report.subject == Subject::Event(id))
    }

    /// The event or the address that a case with this id is about.
    pub fn event_with(&self, id: EventId) -> EventRef {
        self.waiting().map(|report| report.event_with(id)).max().unwrap_or(id.into())
    }

    pub fn has_any(&self, is_meant: impl Fn(&Report) -> bool) -> bool {
        self.waiting().any(is_meant)
    }

    pub fn find(&self, id: EventId) -> Option<&Report> {
        self.waiting().find(|report| report.id == id)
    }

    pub fn add(&mut self, report: Report) {
        let is_repeat =
            self.waiting().any(|other| (other.reporter, other.subject) == (report.reporter, report.subject));
        if is_repeat || self.dismissed.contains(&report.id) {
            return;
        }
        let Report { is_by_member, reporter, subject, .. } = report;
        // With several keys, nothing says whose the event is.
        let said_authors = if report.said_authors.len() == 1 { report.said_authors.clone() } else { Vec::new() };
        self.queue_of(is_by_member).push_back(Report { more_events: Vec::new(), said_authors, ..report });
        let (each, total) = match is_by_member {
            true => (limits::REPORTS_EACH, limits::REPORTS),
            false => (limits::STRANGERS_REPORTS_EACH, limits::STRANGERS_REPORTS),
        };
        self.drop_weakest_beyond(each, is_by_member, |other| other.reporter == reporter);
        if !is_by_member {
            self.drop_weakest_beyond(limits::STRANGERS_REPORTS_A_CASE, false, |other| other.subject == subject);
        }
        self.drop_weakest_beyond(total, is_by_member, |_| true);
    }

    fn queue_of(&mut self, is_by_member: bool) -> &mut VecDeque<Report> {
        if is_by_member { &mut self.by_members } else { &mut self.by_strangers }
    }

    /// If over `most` reports count, one goes: that of the weakest case, by the lowest rank, and the oldest of those.
    fn drop_weakest_beyond(&mut self, most: usize, is_by_member: bool, counts: impl Fn(&Report) -> bool) {
        if self.queue_of(is_by_member).iter().filter(|report| counts(report)).count() <= most {
            return;
        }
        let strengths = strengths(self.waiting());
        let queue = self.queue_of(is_by_member);
        let candidates = queue.iter().enumerate().filter(|(_, report)| counts(report));
        let weakest = candidates.min_by_key(|(_, report)| (strengths.get(&report.subject), Reverse(report.rank())));
        if let Some((index, _)) = weakest {
            queue.remove(index);
        }
    }

    pub fn is_full(&self) -> bool {
        self.by_members.len() >= limits::REPORTS || self.by_strangers.len() >= limits::STRANGERS_REPORTS
    }

    /// Strong cases that have been dealt with must not keep new ones out.
    pub fn drop_settled(&mut self, snapshot: &Snapshot) {
        self.by_members.retain(|report| !is_settled(report, snapshot));
        self.by_strangers.retain(|report| !is_settled(report, snapshot));
    }

    pub fn dismiss(&mut self, is_meant: impl Fn(&Report) -> bool) {
        self.to_carry_out.retain(|report| !is_meant(report));
        self.dismiss_from_queues(is_meant);
    }

    fn dismiss_from_queues(&mut self, is_meant: impl Fn(&Report) -> bool) {
        let queued = self.by_members.iter().chain(&self.by_strangers);
        let ids = Vec::from_iter(queued.filter(|report| is_meant(report)).map(|report| report.id));
        self.by_members.retain(|report| !is_meant(report));
        self.by_strangers.retain(|report| !is_meant(report));
        self.dismissed.extend(ids);
        self.dismissed.drain(..self.dismissed.len().saturating_sub(limits::REPORTS_REMEMBERED));
    }

    /// The strongest first, without what is settled.
    pub fn cases(&self, snapshot: &Snapshot) -> Vec<Case> {
        let open = || self.waiting().filter(|report| !is_settled(report, snapshot));
        let strengths = strengths(open());
        let mut by_subject = BTreeMap::<Subject, Vec<Report>>::new();
        for report in open() {
            by_subject.entry(report.subject).or_default().push(report.clone());
        }
        let mut cases = Vec::from_iter(by_subject.into_iter().map(|(subject, reports)| Case { subject, reports }));
        cases.sort_by_cached_key(|Case { subject, reports }| {
            Reverse((strengths.get(subject), reports.iter().map(|report| report.created_at).max()))
        });
        cases
    }
}

#[test]
fn a_report_that_is_too_old_to_be_remembered_counts_as_handled() {
    let report = |number: usize| Report {
        id: EventId(crate::event::digest(&number.to_be_bytes())),
        reporter: crate::Key([1; 32]),
        created_at: 100 + number as u64,
        subject: Subject::Event(EventId([2; 32])),
        address: None,
        said_address: None,
        more_events: Vec::new(),
        said_authors: Vec::new(),
        reason: String::new(),
        is_plain: true,
        is_by_member: true,
        tier: None,
    };
    let mut queue = Queue::default();
    assert!(!queue.has_handled(&report(0), 100));
    for number in 0..limits::REPORTS_REMEMBERED + 9 {
        queue.mark_handled(&report(number));
    }
    assert_eq!(queue.handled.len(), limits::REPORTS_REMEMBERED);
    assert!((0..20).all(|number| queue.has_handled(&report(number), 100)));
    assert!(!queue.has_handled(&report(limits::REPORTS_REMEMBERED + 9), 100));
}

#[test]
fn a_clock_that_was_ahead_keeps_no_report_from_acting() {
    let mut queue = Queue::default();
    queue.begin(1_000_000 + 86_400);
    assert_eq!(queue.begin(1_000_000), 1_000_000 - GRACE_SECONDS);
}
