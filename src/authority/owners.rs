//! Finding the base policy among the owners' events, by seniority.

use std::sync::Arc;

use super::PolicyEvent;
use super::findings::Findings;
use super::ledger::Policies;
use super::{Base, Local, Origin, Refusal, Staff};
use crate::event::KeySet;
use crate::policy::Policy;

pub struct Succession {
    pub base: Base,
    pub staff: Staff,
    /// The winner of each round. The last is the base, and the others appointed its author.
    pub chain: Vec<Arc<PolicyEvent>>,
}

/// Each round takes the newest valid event, dated `until` or earlier, of anyone who is an owner by then.
///
/// A junior owner only ever competes after its senior's newest event has named it, so once
/// dismissed it gains nothing by dating an event back or ahead.
pub fn succession(local: &Local, policies: &Policies, until: u64, findings: &mut Findings) -> Succession {
    let roots =
        local.file.as_ref().map_or_else(|| local.owners.clone(), |file| local.owners.union(&file.policy.owners));
    let mut base = match &local.file {
        Some(file) => Base { policy: Arc::clone(&file.policy), origin: Origin::File, since: file.changed_at },
        None => Base { policy: Arc::new(Policy::staff_only()), origin: Origin::Default, since: 0 },
    };
    let mut owners = roots.clone();
    let mut chain = Vec::<Arc<PolicyEvent>>::new();
    loop {
        let last = chain.last().map(|event| event.stamp);
        let appointed = owners.without(&roots).collect();
        let candidates = owners.iter().filter_map(|owner| {
            let newer = policies.by(owner).iter().take_while(|event| Some(event.stamp) > last);
            newer.filter(|event| event.stamp.created_at <= until).find_map(|event| {
                let document = findings.read(event).and_then(|document| validate(document, &appointed));
                document.map(|document| (event, document)).map_err(|refusal| findings.refuse(event, refusal)).ok()
            })
        });
        let Some((event, document)) = candidates.max_by_key(|(event, _)| event.stamp) else {
            let staff = Staff { roots, owners, admins: base.policy.policy_admins.clone() };
            return Succession { base, staff, chain };
        };
        owners = owners.union(&document.owners);
        base = Base { policy: Arc::clone(document), origin: event.origin(), since: event.stamp.created_at };
        chain.push(Arc::clone(event));
    }
}

fn validate<'e>(document: &'e Arc<Policy>, appointed: &KeySet) -> Result<&'e Arc<Policy>, Refusal> {
    if document.is_extension() {
        return Err(Refusal::OwnerExtends);
    }
    if document.owners.is_empty() {
        return Err(Refusal::NoOwners);
    }
    appointed.without(&document.owners).next().map_or(Ok(document), |owner| Err(Refusal::RemovesOwner(owner)))
}
