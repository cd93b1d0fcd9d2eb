//! Reports (NIP-56). The staff's act, once. Everyone else's wait in a queue for the staff.

mod carry_out;
mod notes;
mod queue;
mod report;
mod withdraw;

use std::time::{Duration, Instant};

use crossbeam_channel::Sender;

pub use self::notes::{Note, Notes};
pub use self::queue::{Case, Queue};
pub use self::report::{Report, Subject};
pub use self::withdraw::Withdrawal;
use super::{Moderation, ModerationError};
use crate::decide::{Action, Placement, Request, Snapshot};
use crate::event::{EventId, EventRef};
use crate::policy::Scope;
use crate::store::JsonRecord;
use crate::util::clock;

/// How long the verdict on a report by the staff waits for its ban. The ban follows in any case.
const CARRY_OUT_TIME: Duration = Duration::from_secs(3);

/// What the job is to do to the queue. These keep their order, so a deletion never overtakes its report.
pub enum QueueChange {
    Add(Box<NewReport>),
    Withdraw(Withdrawal),
}

/// A report on its way to the queue.
pub struct NewReport {
    pub report: Report,
    pub may_act: bool,
    /// Hears whether it is on disk. It is dropped once the report has been carried out, if it can be here.
    pub reply: Sender<Result<(), String>>,
}

impl Moderation {
    /// What waits for the staff, the strongest case first.
    pub fn cases(&self, snapshot: &Snapshot) -> Result<Vec<Case>, ModerationError> {
        Ok(Queue::read(&self.dir)?.cases(snapshot))
    }

    /// Takes the reports about `subject` out of the queue. Sending them again does not bring them back.
    pub fn dismiss(&self, subject: Subject) -> Result<(), ModerationError> {
        Ok(Queue::update(&self.dir, |queue| queue.dismiss(|report| report.subject == subject))?)
    }

    /// What a client means by this id. It knows a reported address only by the id that stands for it.
    pub fn event_with(&self, id: EventId) -> EventRef {
        Queue::read(&self.dir).map_or(id.into(), |queue| queue.event_with(id))
    }

    pub fn is_reported(&self, id: EventId) -> bool {
        Queue::read(&self.dir).is_ok_and(|queue| queue.is_about(id))
    }

    /// Like `dismiss`, for an id that may be a reported event's or a report's own.
    pub fn dismiss_id(&self, id: EventId) -> Result<(), ModerationError> {
        Ok(Queue::update(&self.dir, |queue| {
            let own = queue.find(id).map(|report| report.subject).filter(|subject| matches!(subject, Subject::Key(_)));
            queue.dismiss(|report| report.id == id || report.subject == own.unwrap_or(Subject::Event(id)));
        })?)
    }

    /// A member's report is on disk before this returns.
    pub(super) fn take_report(
        &self,
        request: &Request<'_>,
        tier: Option<Placement>,
        snapshot: &Snapshot,
        deadline: Instant,
    ) -> Result<(), ModerationError> {
        let reporter = request.event.author();
        let may_write = snapshot.access(reporter, &[], Scope::Global).action == Action::Accept;
        let Some(mut report) = may_write.then(|| Report::read(&request.event, request.received_at)).flatten() else {
            return Ok(());
        };
        // Where gates say who the members are, this report has just passed them.
        let checks = snapshot.stateful_checks(request, None);
        let is_staff = snapshot.is_staff(&reporter);
        let is_by_member = is_staff
            || snapshot.membership(&reporter).is_some()
            || checks.is_some_and(|checks| checks.gates.is_some() || checks.nip05_domains.is_some());
        report.is_by_member = is_by_member;
        report.tier = tier.map(|tier| tier.index);
        let (reply, outcome) = crossbeam_channel::bounded(1);
        let new = QueueChange::Add(Box::new(NewReport { report, may_act: is_staff, reply }));
        if !is_by_member {
            self.send_if_there_is_room(new);
            return Ok(());
        }
        self.queue_changes.try_send(new).map_err(|_| ModerationError::Late)?;
        outcome.recv_deadline(deadline).map_err(|_| ModerationError::Late)?.map_err(ModerationError::Unavailable)?;
        drop(outcome.recv_deadline(deadline.min(Instant::now() + CARRY_OUT_TIME)));
        Ok(())
    }

    /// Strangers neither hold up the relay's writer, nor take the members' places.
    fn send_if_there_is_room(&self, change: QueueChange) {
        if self.queue_changes.capacity() > self.queue_changes.max_capacity() / 2 {
            drop(self.queue_changes.try_send(change));
        }
    }

    /// Each report comes with whether it may act.
    pub fn add_to_queue(&self, reports: Vec<(Report, bool)>) -> Result<(), ModerationError> {
        let is_full = Queue::read(&self.dir)?.is_full();
        let snapshot = is_full.then(|| self.state().ok()).flatten().map(|state| state.snapshot());
        let add = |queue: &mut Queue| {
            if let Some(snapshot) = &snapshot {
                queue.drop_settled(snapshot);
            }
            for (report, may_act) in reports.into_iter().filter(|(report, _)| !self.vanished.covers_report(report)) {
                if may_act { queue.add_to_carry_out(report, clock::now()) } else { queue.add(report) }
            }
        };
        Ok(Queue::update(&self.dir, add)?)
    }

    /// The date from which the staff's reports are taken here at all.
    pub fn reports_begin(&self) -> Result<u64, ModerationError> {
        Ok(Queue::update(&self.dir, |queue| queue.begin(clock::now()))?)
    }
}
