//! From control events to the policy in force.
//!
//! Everything here is a pure function of the local settings and the *set* of events. That is what
//! lets every process and machine that has seen the same events decide alike.

mod admins;
mod bans;
mod cause;
mod control;
mod delegated;
mod findings;
mod flatten;
mod invited;
mod ledger;
mod loss;
mod merged;
pub mod outside;
mod owners;
mod reads;
mod refusal;
mod review;
pub mod shared_bans;
mod slot;
mod web;
mod web_index;

use std::collections::BTreeSet;
use std::sync::Arc;

use self::admins::AdminReview;
pub use self::admins::Contribution;
pub use self::bans::Ban;
pub use self::cause::Cause;
pub use self::control::{Control, ListEvent, Origin, PolicyEvent, applies_at, validate};
use self::findings::Findings;
pub use self::invited::{Invited, InvitedPart, with_whole_chain};
pub use self::ledger::{Ledger, Policies};
pub use self::loss::Loss;
use self::owners::Succession;
pub use self::refusal::{Refusal, Violation};
pub use self::review::violations;
pub use self::slot::{Slot, Stamp, kind};
pub use self::web::{Trusted, WebOfTrust};
pub use self::web_index::{WebIndex, WebIndexBuilder};
use crate::event::{Key, KeySet};
use crate::limits;
use crate::policy::Policy;

/// What the machine itself says.
#[derive(Clone, Debug, Default)]
pub struct Local {
    pub owners: KeySet,
    pub file: Option<LocalFile>,
}

#[derive(Clone, Debug)]
pub struct LocalFile {
    pub policy: Arc<Policy>,
    /// When the content last changed, or 0 if it is the first that was seen.
    pub changed_at: u64,
}

/// The owners' policy, before any admin's additions.
#[derive(Clone, Debug)]
pub struct Base {
    pub policy: Arc<Policy>,
    pub origin: Origin,
    /// Admins' events dated before this were written against an earlier base.
    pub since: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Staff {
    /// The owners named on the machine, whom no event removes.
    pub roots: KeySet,
    pub owners: KeySet,
    pub admins: KeySet,
}

impl Staff {
    pub fn contains(&self, key: &Key) -> bool {
        self.owners.contains(key) || self.admins.contains(key)
    }

    pub fn everyone(&self) -> KeySet {
        self.owners.union(&self.admins)
    }
}

/// Who the staff are, and which of their policy events are in force.
#[derive(Debug)]
pub struct Authority {
    pub base: Base,
    pub staff: Staff,
    /// The base event, after those that appointed its author.
    pub chain: Vec<Arc<PolicyEvent>>,
    /// In the order of the admins' keys, and then the parts of the delegated extensions.
    pub contributions: Vec<Contribution>,
    /// Those that the local policy file names. A signed policy may name just these commands too.
    pub operators_scripts: BTreeSet<String>,
    findings: Findings,
}

impl Authority {
    pub fn resolve(local: &Local, policies: &Policies) -> Self {
        let mut findings = Findings::default();
        let today = owners::succession(local, policies, u64::MAX, &mut findings);
        let admin_review = AdminReview { local, policies, today: &today };
        let of_admins = today.staff.admins.iter().filter_map(|admin| admin_review.contribution(admin, &mut findings));
        let mut contributions = Vec::from_iter(of_admins);
        contributions.extend(delegated::contributions(&today.base, &today.staff, policies, &mut findings));
        let Succession { base, staff, chain } = today;
        let operators_scripts = local.file.iter().flat_map(|file| file.policy.scripts()).map(String::from).collect();
        Self { base, staff, chain, contributions, operators_scripts, findings }
    }

    /// The archived events that must be read before this result can be trusted.
    pub fn lacking(&self) -> impl Iterator<Item = (Slot, Stamp)> {
        self.findings.lacking.iter().map(|(author, stamp)| (Slot::new(kind::POLICY, *author), *stamp))
    }

    /// Whether the result depends on the event's content.
    pub fn has_read(&self, event: &PolicyEvent) -> bool {
        self.findings.read.contains(&event.stamp.id)
    }

    pub fn in_force(&self) -> impl Iterator<Item = &Arc<PolicyEvent>> {
        self.chain.iter().chain(self.contributions.iter().map(|contribution| &contribution.event))
    }

    /// The events in force that staff signed themselves, and not the relay key for them.
    pub fn signed_in_force(&self) -> impl Iterator<Item = &Arc<PolicyEvent>> {
        self.in_force().filter(|event| event.delegation.is_none())
    }

    /// The contributions that admins signed themselves.
    pub fn signed_contributions(&self) -> impl Iterator<Item = &Contribution> {
        self.contributions.iter().filter(|own| own.event.delegation.is_none())
    }

    /// What the admin has signed themselves.
    pub fn contribution(&self, admin: Key) -> Option<&Contribution> {
        self.signed_contributions().find(|own| own.event.author == admin)
    }

    /// Whether an event that was resolved with the rest is in force, and if not, why.
    pub fn standing(&self, event: &PolicyEvent) -> Result<(), Refusal> {
        if self.in_force().any(|held| held.stamp == event.stamp) {
            return Ok(());
        }
        if !self.staff.contains(&event.staff()) {
            return Err(Refusal::NotStaff);
        }
        if let Some(refusal) = self.findings.refusals.get(&event.stamp.id) {
            return Err(refusal.clone());
        }
        let own = self.contribution(event.author).map(|contribution| &contribution.event);
        let newer = own.or(self.chain.last().filter(|_| self.staff.owners.contains(&event.author)));
        Err(newer.map_or(Refusal::Lapsed, |newer| Refusal::Superseded(newer.stamp.id)))
    }

    /// Whether `event` is an update that its author can be told "yes" to.
    ///
    /// This asks more than [`standing`](Self::standing): a new event must take effect whole.
    pub fn admit(&self, local: &Local, policies: &Policies, event: &Arc<PolicyEvent>) -> Result<(), Refusal> {
        if event.delegation.is_some() {
            return self.admit_delegated(event);
        }
        let mut policies = policies.clone();
        let is_new = policies.insert(Arc::clone(event));
        let after = Self::resolve(local, &policies);
        after.standing(event)?;
        if is_new {
            let own = after.contribution(event.author).filter(|own| own.event.stamp == event.stamp);
            match (own, after.base.origin) {
                (Some(own), _) => own.skipped.first().map_or(Ok(()), |skipped| Err(skipped.clone()))?,
                (None, Origin::Event { id, .. }) if after.base.origin == self.base.origin => {
                    return Err(Refusal::Superseded(id));
                }
                (None, _) => {}
            }
        }
        Ok(())
    }

    /// The events by `author` that are too old to keep. None of them is in force.
    pub fn surplus<'p>(&self, policies: &'p Policies, author: Key) -> impl Iterator<Item = &'p Arc<PolicyEvent>> {
        policies.by(author).iter().skip(limits::POLICY_HISTORY).filter(|event| self.standing(event).is_err())
    }
}

#[cfg(test)]
pub mod scene;
#[cfg(test)]
mod tests;
