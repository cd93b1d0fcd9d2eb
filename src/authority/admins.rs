//! Finding each admin's one contribution.

use std::sync::Arc;

use super::control::PolicyEvent;
use super::refusal::Overreach;
use super::review::{Reviewed, review};
use super::{Base, Refusal, Refusals, Staff};
use crate::event::Key;
use crate::policy::{Kinds, Policy, Rule};

/// What an admin adds to the base.
#[derive(Debug)]
pub struct Contribution {
    pub event: Arc<PolicyEvent>,
    pub is_extension: bool,
    pub additions: Policy,
    /// The kinds that it admits everyone to, where the base neither admits nor restricts them.
    pub opens: Kinds,
    /// Entries that a later base has made illegal.
    pub skipped: Vec<Overreach>,
}

impl Contribution {
    /// An extension with the same effect, and nothing in it that is skipped.
    pub fn as_extension(&self) -> Policy {
        if let (true, [], Ok(document)) = (self.is_extension, self.skipped.as_slice(), self.event.document()) {
            return Policy::clone(document);
        }
        let mut extension = Policy { extend: Some(true), ..self.additions.clone() };
        for kind in self.opens.difference(&self.additions.kind.whitelist) {
            let described = || Rule { description: Some("Open to everyone".into()), ..Rule::default() };
            extension.rules.entry(*kind).or_insert_with(described);
        }
        extension
    }
}

/// Takes the newest valid event in `history`, which runs from new to old.
pub fn contribution(
    admin: Key,
    history: &[Arc<PolicyEvent>],
    base: &Base,
    staff: &Staff,
    refusals: &mut Refusals,
) -> Option<Contribution> {
    for event in history {
        // A whole document by an admin who is also an owner has been weighed as a base.
        if staff.owners.contains(&admin) && !event.document().is_ok_and(|document| document.is_extension()) {
            if refusals.contains_key(&event.stamp.id) {
                continue;
            }
            return None;
        }
        match weigh(event, base, staff) {
            Ok(contribution) => return Some(contribution),
            Err(refusal) => {
                let has_lapsed = refusal == Refusal::Lapsed;
                refusals.insert(event.stamp.id, refusal);
                // A lapsed copy had replaced what came before it, and relays keep nothing older.
                if has_lapsed {
                    return None;
                }
            }
        }
    }
    None
}

fn weigh(event: &Arc<PolicyEvent>, base: &Base, staff: &Staff) -> Result<Contribution, Refusal> {
    let document = event.document()?;
    let is_extension = document.is_extension();
    let base_is_later = base.since > event.stamp.created_at;
    if base_is_later && !is_extension {
        return Err(Refusal::Lapsed);
    }
    let Reviewed { additions, opens, overreach } = review(document, &base.policy, staff);
    if let Some(fatal) = overreach.iter().find(|entry| !base_is_later || entry.is_always_illegal()) {
        return Err(fatal.clone().into());
    }
    Ok(Contribution { event: Arc::clone(event), is_extension, additions, opens, skipped: overreach })
}
