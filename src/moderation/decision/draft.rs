//! Changes to what the relay key has recorded, on their way to being signed.

use nostr_sdk::{EventBuilder, Keys};
use serde_json::json;

use super::entry::Entry;
use crate::authority::{Contribution, Invited, Slot, kind};
use crate::event::Key;
use crate::moderation::ModerationError;
use crate::moderation::invites::{InviteError, record};
use crate::moderation::parts::{self, Held};
use crate::policy::{Policy, Terms};
use crate::state::PolicyState;

pub struct Draft<'a> {
    state: &'a PolicyState,
    keys: &'a Keys,
    staff: Key,
    now: u64,
    /// In the order in which they are stored.
    edited: Vec<(Slot, Policy)>,
    /// The signed parts of the record of invited members.
    invited: Vec<String>,
}

impl<'a> Draft<'a> {
    pub fn new(state: &'a PolicyState, keys: &'a Keys, staff: Key, now: u64) -> Self {
        Self { state, keys, staff, now, edited: Vec::new(), invited: Vec::new() }
    }

    /// The parts in force that this server's key has signed.
    fn parts(&self) -> impl Iterator<Item = &'a Contribution> + use<'a> {
        let relay_key = Key::from(self.keys.public_key());
        self.state.authority.delegated().filter(move |part| part.event.author == relay_key)
    }

    fn holding(&self, entry: Entry) -> impl Iterator<Item = &'a Contribution> + use<'a> {
        self.parts().filter(move |part| part.event.document().is_ok_and(|document| entry.is_in(document)))
    }

    fn in_force(&self, slot: &Slot) -> Option<&'a Contribution> {
        self.parts().find(|part| part.event.slot() == *slot)
    }

    fn edit(&mut self, slot: Slot, change: impl FnOnce(&mut Policy)) {
        let earlier = self.edited.extract_if(.., |(own, _)| *own == slot).next().map(|(_, policy)| policy);
        let held = || self.in_force(&slot).map(Contribution::as_extension);
        let mut policy = earlier.or_else(held).unwrap_or_else(Policy::empty_extension);
        policy.drop_ended(self.now, self.staff);
        change(&mut policy);
        self.edited.push((slot, policy));
    }

    /// The staff lift their own entries, and owners anyone's.
    pub fn lift(&mut self, entry: Entry) {
        let (staff, is_owner) = (self.staff, self.state.authority.staff.owners.contains(&self.staff));
        for part in self.holding(entry).filter(|part| is_owner || part.event.staff() == staff) {
            self.edit(part.event.slot(), |policy| entry.remove(policy));
        }
    }

    pub fn add(&mut self, entry: Entry, terms: &Terms) -> Result<(), ModerationError> {
        let whole = Slot::delegated(self.keys.public_key().into(), self.staff);
        let own = self.state.ledger.policies.delegated().filter(|event| event.slot().whole() == whole);
        let held = own.filter_map(|event| {
            let delegation = event.delegation.as_ref()?;
            // One that is not in force may be a later version's, so it is left alone.
            let bytes = if self.state.authority.standing(event).is_ok() { delegation.json.len() } else { usize::MAX };
            Some(Held { part: delegation.part, stamp: event.stamp, bytes })
        });
        let slot = match self.holding(entry).find(|part| part.event.staff() == self.staff) {
            Some(part) => part.event.slot(),
            None => Slot { part: Some(parts::with_room(&Vec::from_iter(held), self.now)?), ..whole },
        };
        let base = &self.state.authority.base.policy;
        self.edit(slot, |policy| entry.add(policy, terms, base));
        Ok(())
    }

    pub fn remove_invited(&mut self, key: Key) -> Result<(), ModerationError> {
        self.invited = record::set(self.state, self.keys, key, None, self.now)?;
        Ok(())
    }

    pub fn adopt(&mut self, key: Key) -> Result<(), ModerationError> {
        let adopted = Invited { by: self.staff, ..*self.state.invitation_of(key).ok_or(InviteError::NotInvited)? };
        self.invited = record::set(self.state, self.keys, key, Some(adopted), self.now)?;
        Ok(())
    }

    /// The events of the parts that have changed.
    pub fn sign(&self) -> Result<Vec<String>, ModerationError> {
        let is_unchanged = |slot, policy: &Policy| {
            self.in_force(slot).is_some_and(|part| part.event.document().is_ok_and(|document| **document == *policy))
        };
        let signed = self.edited.iter().filter(|(slot, policy)| !is_unchanged(slot, policy)).map(|(slot, policy)| {
            let event = EventBuilder::new(kind::DELEGATED.into(), json!(policy).to_string());
            parts::sign(self.keys, slot, self.state.ledger.newest(slot), event, self.now)
        });
        signed.chain(self.invited.iter().cloned().map(Ok)).collect()
    }

    /// What would be in force afterwards.
    pub fn outcome(&self) -> Result<PolicyState, ModerationError> {
        Ok(self.state.with_events(&self.sign()?))
    }
}
