//! Finding each admin's one contribution.

use std::sync::Arc;

use super::PolicyEvent;
use super::findings::Findings;
use super::owners::{Succession, succession};
use super::refusal::Violation;
use super::review::{Reviewed, review};
use super::{Local, Policies, Refusal};
use crate::event::Key;
use crate::limits;
use crate::policy::{Kinds, Policy, Rule};

/// What an admin adds to the base.
#[derive(Debug)]
pub struct Contribution {
    pub event: Arc<PolicyEvent>,
    pub is_extension: bool,
    pub additions: Policy,
    /// The kinds that it admits everyone to, where the base neither admits nor restricts them.
    pub opens: Kinds,
    /// The kinds that it whitelists and names no readers for.
    pub opens_to_readers: Kinds,
    /// Entries that a later base has made illegal.
    pub skipped: Vec<Violation>,
}

impl Contribution {
    pub(super) fn new(event: &Arc<PolicyEvent>, is_extension: bool, reviewed: Reviewed) -> Self {
        let Reviewed { additions, opens, opens_to_readers, violations } = reviewed;
        Self { event: Arc::clone(event), is_extension, additions, opens, opens_to_readers, skipped: violations }
    }

    /// An extension with the same effect, and nothing in it that is skipped.
    pub fn as_extension(&self) -> Policy {
        if let (true, [], Ok(document)) = (self.is_extension, self.skipped.as_slice(), self.event.document()) {
            return Policy::clone(document);
        }
        let mut extension = Policy { extend: Some(true), ..self.additions.clone() };
        // Without the grant that was skipped, the whitelist's entry would open its kind to everyone.
        extension.kind.whitelist.retain(|kind| {
            let rule = self.additions.rules.single.get(kind);
            (self.opens.contains(kind) || rule.is_some_and(Rule::has_write_grant))
                && (self.opens_to_readers.contains(kind) || rule.is_some_and(Rule::has_read_grant))
        });
        for kind in self.opens.difference(&self.additions.kind.whitelist) {
            let described = || Rule { description: Some("Open to everyone".into()), ..Rule::default() };
            extension.rules.single.entry(*kind).or_insert_with(described);
        }
        extension
    }
}

/// What admins' events are reviewed against.
pub struct AdminReview<'a> {
    pub local: &'a Local,
    pub policies: &'a Policies,
    pub today: &'a Succession,
}

impl AdminReview<'_> {
    /// Takes the admin's newest valid event.
    pub fn contribution(&self, admin: Key, findings: &mut Findings) -> Option<Contribution> {
        for event in self.policies.by(admin) {
            // A whole document by an admin who is also an owner has been reviewed as a base.
            let is_owner = self.today.staff.owners.contains(&admin);
            if is_owner && !findings.read(event).is_ok_and(|document| document.is_extension()) {
                if findings.refusals.contains_key(&event.stamp.id) {
                    continue;
                }
                return None;
            }
            match self.review_event(event, findings) {
                Ok(contribution) => return Some(contribution),
                Err(refusal) => {
                    let has_lapsed = refusal == Refusal::Lapsed;
                    findings.refuse(event, refusal);
                    // A lapsed copy had replaced what came before it, and relays keep nothing older.
                    if has_lapsed {
                        return None;
                    }
                }
            }
        }
        None
    }

    fn review_event(&self, event: &Arc<PolicyEvent>, findings: &mut Findings) -> Result<Contribution, Refusal> {
        let Succession { base, staff, .. } = self.today;
        let document = findings.read(event)?;
        let is_extension = document.is_extension();
        if base.since > event.stamp.created_at && !is_extension {
            return Err(Refusal::Lapsed);
        }
        let reviewed = review(document, &base.policy, staff);
        let violations = &reviewed.violations;
        let fatal = violations.iter().find(|entry| entry.is_always_illegal()).or_else(|| {
            violations
                .first()
                .filter(|_| !is_extension || !findings.aside(|past| self.was_legal(event, document, past)))
        });
        if let Some(fatal) = fatal {
            return Err(fatal.clone().into());
        }
        Ok(Contribution::new(event, is_extension, reviewed))
    }

    /// Whether the extension was legal under a base that it may have been written for: one in
    /// force in its second, or dated so soon after that a difference of clocks would explain it.
    fn was_legal(&self, event: &PolicyEvent, extension: &Policy, findings: &mut Findings) -> bool {
        let date = event.stamp.created_at;
        let mut until = date.saturating_add(limits::FUTURE_SECONDS);
        let mut has_own_base = false;
        loop {
            let Succession { base, staff, chain } = succession(self.local, self.policies, until, findings);
            if base.since > until {
                break;
            }
            if staff.admins.contains(&event.author) {
                if review(extension, &base.policy, &staff).violations.is_empty() {
                    return true;
                }
                has_own_base |= base.since <= date;
            }
            match base.since.checked_sub(1).filter(|_| base.since >= date && !chain.is_empty()) {
                Some(before) => until = before,
                None => break,
            }
        }
        // Relays keep no old base, and without it there is no ground to void an admin's bans.
        !has_own_base && self.today.base.since > date
    }
}
