//! Delegated extensions: what a relay key has recorded for each member of the staff.

use std::sync::Arc;

use super::findings::Findings;
use super::review::review;
use super::{Authority, Base, Contribution, Policies, PolicyEvent, Refusal, Slot, Staff};

/// The slots that count, each with all its parts.
pub fn slots(base: &Base, staff: &Staff) -> Vec<Slot> {
    let of_key = |relay_key| Vec::from_iter(staff.everyone().iter().map(|member| Slot::delegated(relay_key, member)));
    base.policy.relay_keys.iter().flat_map(of_key).collect()
}

pub fn contributions(base: &Base, staff: &Staff, policies: &Policies, findings: &mut Findings) -> Vec<Contribution> {
    let counts =
        |event: &&Arc<PolicyEvent>| base.policy.relay_keys.contains(&event.author) && staff.contains(&event.staff());
    let reviewed = |event| contribution(event, base, staff).map_err(|refusal| findings.refuse(event, refusal)).ok();
    policies.delegated().filter(counts).filter_map(reviewed).collect()
}

/// A part holds many separate decisions, so an entry that an admin may not make costs only itself.
fn contribution(event: &Arc<PolicyEvent>, base: &Base, staff: &Staff) -> Result<Contribution, Refusal> {
    let document = event.document()?;
    if !document.is_extension() {
        return Err(Refusal::NotAnExtension);
    }
    let reviewed = review(document, &base.policy, staff);
    match reviewed.violations.iter().find(|entry| entry.is_always_illegal()) {
        Some(fatal) => Err(fatal.clone().into()),
        None => Ok(Contribution::new(event, true, reviewed)),
    }
}

impl Authority {
    /// The parts in force.
    pub fn delegated(&self) -> impl Iterator<Item = &Contribution> {
        self.contributions.iter().filter(|contribution| contribution.event.delegation.is_some())
    }

    /// An older part is harmless, and one with skipped entries may have been right when it was signed.
    pub(super) fn admit_delegated(&self, event: &Arc<PolicyEvent>) -> Result<(), Refusal> {
        contribution(event, &self.base, &self.staff).map(drop)
    }
}
