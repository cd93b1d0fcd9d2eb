//! Banning what the staff have reported.

use std::sync::Arc;

use super::notes::look_up;
use super::{Queue, Report, Subject};
use crate::authority::{Origin, PolicyEvent};
use crate::event::{EventRef, Key};
use crate::moderation::decision::has_acted;
use crate::moderation::{Decision, Moderation, ModerationError, relay_key};
use crate::policy::Policy;
use crate::state::PolicyState;
use crate::store::JsonRecord;

impl Moderation {
    /// Carries out the reports that wait, and returns how many are left for a process that has the relay key.
    pub async fn carry_out_reports(self: &Arc<Self>) -> Result<usize, ModerationError> {
        let mut left = 0;
        for report in self.blocking(|moderation| Ok(Queue::read(&moderation.dir)?.to_carry_out)).await? {
            let state = self.blocking(Self::state).await?;
            let is_new = acts_since(&state, report.reporter).is_some_and(|since| report.created_at >= since);
            let mut bans = Vec::new();
            if is_new && report.is_plain {
                if relay_key::named_in(&state).is_err() {
                    left += 1;
                    continue;
                }
                bans = self.bans_for(&state, &report).await;
            }
            self.blocking(move |moderation| moderation.carry_out(&report, &bans)).await?;
        }
        Ok(left)
    }

    /// One tap by an admin does not remove a colleague's note. An article is banned by its address, so that it stays out.
    async fn bans_for(&self, state: &PolicyState, report: &Report) -> Vec<(Subject, Decision)> {
        let staff = &state.authority.staff;
        let is_by_owner = staff.owners.contains(&report.reporter);
        let is_colleague = |key: &Key| *key != report.reporter && staff.contains(key);
        let events = report.subjects().filter_map(Subject::event).map(|id| report.event_with(id));
        let wanted = events.filter(|event| event.address().is_none()).chain(report.later_version());
        let found = look_up(&self.settings, &Vec::from_iter(wanted)).await;
        let ban = |subject| {
            let id = match subject {
                Subject::Key(key) => return Some(Decision::BanKey(key, report.public_reason())),
                Subject::Event(id) => id,
            };
            let later = || found.notes.get(&report.later_version().filter(|_| subject == report.subject)?.id());
            let note = found.notes.get(&id).or_else(later);
            let event =
                note.and_then(|note| note.address.clone()).map_or_else(|| report.event_with(id), EventRef::Address);
            let is_colleagues = match event.address().map(|address| address.author).or(note.map(|note| note.author)) {
                Some(author) => is_colleague(&author),
                None => found.has_strfry_failed || report.said_authors.iter().any(is_colleague),
            };
            (is_by_owner || !is_colleagues).then(|| Decision::BanEvent(event, report.public_reason()))
        };
        report.subjects().filter_map(|subject| Some((subject, ban(subject)?))).collect()
    }

    fn carry_out(&self, report: &Report, bans: &[(Subject, Decision)]) -> Result<(), ModerationError> {
        // After a restore, only the relays know that an older report has acted, and that its ban was lifted.
        if report.created_at < self.started_at
            && !bans.is_empty()
            && let Some(url) = self.still_answering()?
        {
            return Err(ModerationError::Unanswered(url));
        }
        let mut banned = Vec::new();
        if has_acted(&self.state()?, report.id) {
            return Ok(Queue::update(&self.dir, |queue| queue.dismiss(|other| other.id == report.id))?);
        }
        for (index, (subject, ban)) in bans.iter().enumerate() {
            let mut ban = ban.clone();
            // With the last, so that a failure in between leaves the rest to be tried again.
            if index + 1 == bans.len() {
                ban = Decision::Reported(report.id, ban.into());
            }
            match self.record(report.reporter, &ban) {
                Ok(()) => {
                    tracing::info!(author = %report.reporter, id = %report.id, "a report has banned {subject}");
                    banned.push(*subject);
                }
                Err(error) if error.is_temporary() => return Err(error),
                Err(error) => {
                    tracing::warn!(author = %report.reporter, id = %report.id, "a report did not act: {error}")
                }
            }
        }
        Ok(Queue::update(&self.dir, |queue| queue.finish(report, &banned))?)
    }
}

/// Since when the owners' policies have let this person's reports act, without a break. `None` if they do not now.
fn acts_since(state: &PolicyState, reporter: Key) -> Option<u64> {
    let authority = &state.authority;
    let base = &authority.base;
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
