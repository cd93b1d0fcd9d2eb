//! Finding the base policy among the owners' events, by seniority.

use std::sync::Arc;

use super::control::PolicyEvent;
use super::ledger::Policies;
use super::{Refusal, Refusals};
use crate::event::KeySet;
use crate::policy::Policy;

pub struct Succession {
    pub owners: KeySet,
    /// The winner of each round. The last is the base, and the others appointed its author.
    pub chain: Vec<(Arc<PolicyEvent>, Arc<Policy>)>,
}

/// Each round takes the newest valid event of anyone who is an owner by then.
///
/// A junior owner only ever competes after its senior's newest event has named it, so once
/// dismissed it gains nothing by dating an event back or ahead.
pub fn succession(roots: &KeySet, policies: &Policies, refusals: &mut Refusals) -> Succession {
    let mut found = Succession { owners: roots.clone(), chain: Vec::new() };
    loop {
        let base = found.chain.last().map(|(event, _)| event.stamp);
        let appointed: KeySet = found.owners.without(roots).collect();
        let candidates = found.owners.iter().filter_map(|owner| {
            let mut newer = policies.by(owner).iter().take_while(|event| Some(event.stamp) > base);
            newer.find_map(|event| match validate(event, &appointed) {
                Ok(document) => Some((event, document)),
                Err(refusal) => {
                    refusals.insert(event.stamp.id, refusal);
                    None
                }
            })
        });
        let Some((event, document)) = candidates.max_by_key(|(event, _)| event.stamp) else { return found };
        found.owners = found.owners.union(&document.owners);
        found.chain.push((Arc::clone(event), Arc::clone(document)));
    }
}

fn validate<'e>(event: &'e PolicyEvent, appointed: &KeySet) -> Result<&'e Arc<Policy>, Refusal> {
    let document = event.document()?;
    if document.is_extension() {
        return Err(Refusal::OwnerExtends);
    }
    if document.owners.is_empty() {
        return Err(Refusal::NoOwners);
    }
    appointed.without(&document.owners).next().map_or(Ok(document), |owner| Err(Refusal::RemovesOwner(owner)))
}
