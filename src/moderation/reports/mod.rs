//! Reports (NIP-56). The staff's act, once. Everyone else's wait in a queue for the staff.

mod notes;
mod queue;
mod report;

use std::sync::Arc;

pub use self::notes::{Note, Notes};
pub use self::queue::Case;
use self::queue::Queue;
pub use self::report::{Report, Subject};
use super::{Decision, Moderation, ModerationError};
use crate::authority::{Origin, PolicyEvent};
use crate::decide::{Action, Request, Snapshot};
use crate::event::{EventId, Key, REPORT};
use crate::policy::{Policy, Scope};
use crate::state::PolicyState;
use crate::store::JsonFile;
use crate::util::clock;

impl Moderation {
    fn queue(&self) -> JsonFile<Queue> {
        JsonFile::new(&self.dir, "reports.json")
    }

    /// What waits for the staff, the most reported first.
    pub fn cases(&self, snapshot: &Snapshot) -> Result<Vec<Case>, ModerationError> {
        Ok(self.queue().read()?.cases(snapshot))
    }

    /// Takes the reports about `subject` out of the queue. Sending them again does not bring them back.
    pub fn dismiss(&self, subject: Subject) -> Result<(), ModerationError> {
        Ok(self.queue().update(|queue| queue.dismiss(|report| report.subject == subject))?)
    }

    /// The same, for an id that may be a reported event's or a report's own.
    pub fn dismiss_id(&self, id: EventId) -> Result<(), ModerationError> {
        Ok(self.queue().update(|queue| {
            let own = queue.find(id).map(|report| report.subject).filter(|subject| matches!(subject, Subject::Key(_)));
            queue.dismiss(|report| report.id == id || report.subject == own.unwrap_or(Subject::Event(id)));
        })?)
    }

    pub(super) fn take_report(&self, request: &Request<'_>, snapshot: &Snapshot) -> Result<(), ModerationError> {
        let reporter = request.event.author();
        let may_write = snapshot.access(reporter, &[], Scope::Global).action == Action::Accept;
        let Some(mut report) = may_write.then(|| Report::read(&request.event, request.received_at)).flatten() else {
            return Ok(());
        };
        if snapshot.is_staff(&reporter) {
            return self.take_staff_report(report);
        }
        // Where gates say who the members are, this report has just passed them.
        let checks = snapshot.stateful_checks(REPORT, request.source);
        report.is_by_member = snapshot.membership(&reporter).is_some()
            || checks.is_some_and(|checks| checks.gates.is_some() || checks.nip05_domains.is_some());
        if self.members_reports.try_send(report).is_err() {
            tracing::warn!("reports come faster than they can be kept, so some are left out of the queue");
        }
        Ok(())
    }

    pub(super) fn add_to_queue(&self, reports: Vec<Report>) -> Result<(), ModerationError> {
        Ok(self.queue().update(|queue| reports.into_iter().for_each(|report| queue.add(report)))?)
    }

    /// The date from which the staff's reports are taken here at all.
    pub(super) fn reports_begin(&self) -> Result<u64, ModerationError> {
        Ok(self.queue().update(|queue| queue.begin(clock::now()))?)
    }

    /// A report that cannot act joins the queue, so that it is not lost.
    pub(super) fn take_staff_report(&self, report: Report) -> Result<(), ModerationError> {
        self.queue().update(|queue| {
            if queue.has_handled(&report, clock::now()) {
                return Ok(());
            }
            let has_acted = match self.act_on(&report) {
                Err(error) if error.is_temporary() => return Err(error),
                Err(error) => {
                    tracing::warn!(author = %report.reporter, id = %report.id, "a report did not act: {error}");
                    false
                }
                Ok(has_acted) => has_acted,
            };
            queue.mark_handled(&report);
            if has_acted {
                tracing::info!(author = %report.reporter, id = %report.id, "a report has banned {}", report.subject);
                queue.dismiss(|other| other.subject == report.subject);
            } else {
                queue.add(report);
            }
            Ok(())
        })?
    }

    fn act_on(&self, report: &Report) -> Result<bool, ModerationError> {
        let state = self.state()?;
        let (staff, reporter) = (&state.authority.staff, report.reporter);
        let is_new = acts_since(&state, reporter).is_some_and(|since| report.created_at >= since);
        // Deleting cannot be undone, so one tap by an admin does not do it to a colleague.
        let is_colleagues = report.said_author.is_some_and(|author| author != reporter && staff.contains(&author));
        if !is_new || !report.is_plain || (is_colleagues && !staff.owners.contains(&reporter)) {
            return Ok(false);
        }
        let ban = |subject| match subject {
            Subject::Event(id) => self.record(reporter, &Decision::BanEvent(id, report.public_reason())),
            Subject::Key(key) => self.record(reporter, &Decision::BanKey(key, report.public_reason())),
        };
        let more = report.more_events.iter().copied().map(Subject::Event);
        [report.subject].into_iter().chain(more).try_for_each(ban).map(|()| true)
    }
}

/// Since when the owners' policies have let this person's reports act, without a break. `None` if they do not now.
fn acts_since(state: &PolicyState, reporter: Key) -> Option<u64> {
    let (authority, base) = (&state.authority, &state.authority.base);
    let lets_act = |policy: &Policy| {
        let is_staff =
            [&authority.staff.roots, &policy.owners, &policy.policy_admins].iter().any(|keys| keys.contains(&reporter));
        policy.acts_on_reports() && is_staff
    };
    if !base.policy.acts_on_reports() || !authority.staff.contains(&reporter) {
        return None;
    }
    let is_earlier_base = |event: &&Arc<PolicyEvent>| {
        base.origin != Origin::File
            && authority.staff.owners.contains(&event.author)
            && event.stamp.created_at <= base.since
            && !event.document().is_ok_and(|document| document.is_extension())
    };
    let earlier = state.ledger.policies.by_date().into_iter().rev().filter(is_earlier_base);
    let unbroken = earlier.take_while(|event| event.document().is_ok_and(|document| lets_act(document)));
    Some(unbroken.last().map_or(base.since, |event| event.stamp.created_at))
}
