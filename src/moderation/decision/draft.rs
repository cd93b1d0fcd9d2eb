//! Changes to what the relay key has recorded, on their way to being signed.

use std::collections::BTreeMap;

use nostr_sdk::Keys;
use serde_json::json;

use super::entry::Entry;
use crate::authority::{Contribution, Invited, Slot, Stamp};
use crate::event::{EventId, Key};
use crate::moderation::ModerationError;
use crate::moderation::invites::{InviteError, record};
use crate::moderation::parts::{self, Entries, Held};
use crate::policy::{Policy, Terms};
use crate::state::PolicyState;

pub struct Draft<'a> {
    state: &'a PolicyState,
    keys: &'a Keys,
    staff: Key,
    now: u64,
    /// In the order in which they are stored.
    edited: Vec<(Slot, Policy)>,
    /// By how many bytes the new entries make each part grow, at most.
    growth: BTreeMap<u16, usize>,
    /// The signed parts of the record of invited members.
    invited: Vec<String>,
    /// The report that is carried out.
    report: Option<EventId>,
    /// Whether an entry that is there already is dated anew.
    renews: bool,
    renewed: Vec<Entry<'a>>,
}

impl<'a> Draft<'a> {
    pub fn new(state: &'a PolicyState, keys: &'a Keys, staff: Key, now: u64) -> Self {
        Self {
            state,
            keys,
            staff,
            now,
            edited: Vec::new(),
            growth: BTreeMap::new(),
            invited: Vec::new(),
            report: None,
            renews: false,
            renewed: Vec::new(),
        }
    }

    /// What it adds is signed even if it is there already, and so beats a removal that this server has not heard of.
    pub fn renewing(self) -> Self {
        Self { renews: true, ..self }
    }

    /// The parts in force that this server's key has signed.
    fn parts(&self) -> impl Iterator<Item = &'a Contribution> + use<'a> {
        let relay_key = Key::from(self.keys.public_key());
        self.state.authority.delegated().filter(move |part| part.event.author == relay_key)
    }

    fn holding<'e>(&self, entry: Entry<'e>) -> impl Iterator<Item = &'a Contribution> + use<'a, 'e> {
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
    pub fn lift(&mut self, entry: Entry<'_>) {
        let staff = self.staff;
        let is_owner = self.state.authority.staff.owners.contains(&self.staff);
        let base = &self.state.authority.base.policy;
        for part in self.holding(entry).filter(|part| is_owner || part.event.staff() == staff) {
            self.edit(part.event.slot(), |policy| entry.remove(policy, base));
        }
    }

    pub fn add(&mut self, entry: Entry<'a>, terms: &Terms) -> Result<(), ModerationError> {
        let base = &self.state.authority.base.policy;
        let holder = self.holding(entry).find(|part| part.event.staff() == self.staff);
        let slot = match holder {
            Some(part) => part.event.slot(),
            None => self.make_room(entry.bytes(terms, base))?,
        };
        self.renewed.extend(self.renews.then_some(entry));
        self.edit(slot, |policy| entry.add(policy, terms, base));
        Ok(())
    }

    /// The part for a new entry of this size.
    fn make_room(&mut self, bytes: usize) -> Result<Slot, ModerationError> {
        let whole = Slot::delegated(self.keys.public_key().into(), self.staff);
        let own = self.state.ledger.policies.delegated().filter(|event| event.slot().whole() == whole);
        let mut held = Vec::from_iter(own.filter_map(|event| {
            let delegation = event.delegation.as_ref()?;
            // One that is not in force may be a later version's, so it is left alone.
            let bytes = if self.state.authority.standing(event).is_ok() { delegation.json.len() } else { usize::MAX };
            Some(Held { part: delegation.part, stamp: event.stamp, bytes })
        }));
        for (&part, &bytes) in &self.growth {
            match held.iter_mut().find(|held| held.part == part) {
                Some(held) => held.bytes = held.bytes.saturating_add(bytes),
                None => held.push(Held { part, stamp: Stamp::OLDEST, bytes }),
            }
        }
        let part = parts::with_room(&held, self.now)?;
        *self.growth.entry(part).or_default() += bytes;
        Ok(Slot { part: Some(part), ..whole })
    }

    pub fn remove_invited(&mut self, key: Key) -> Result<(), ModerationError> {
        self.invited = record::remove(self.state, self.keys, key, self.now)?;
        Ok(())
    }

    pub fn adopt(&mut self, key: Key) -> Result<(), ModerationError> {
        let adopted = Invited { by: self.staff, ..*self.state.invitation_of(key).ok_or(InviteError::NotInvited)? };
        self.invited = record::set(self.state, self.keys, adopted, None, self.now)?;
        Ok(())
    }

    /// Notes the report in the part that it changes, so that it acts only once, on any machine.
    pub fn note_report(&mut self, id: EventId) {
        self.report = Some(id);
    }

    /// The events of the parts that have changed.
    pub fn sign(&self) -> Result<Vec<String>, ModerationError> {
        let mut events = Vec::new();
        for (slot, policy) in &self.edited {
            let mut steps = Vec::new();
            if !self.renewed.is_empty() {
                let mut without = policy.clone();
                for entry in self.renewed.iter().filter(|entry| entry.is_in(policy)) {
                    entry.remove(&mut without, &self.state.authority.base.policy);
                }
                steps.push(self.entries(slot, &without));
            }
            steps.push(self.entries(slot, policy));
            events.extend(parts::sign(self.state, self.keys, slot, steps, self.now)?);
        }
        events.extend(self.invited.iter().cloned());
        Ok(events)
    }

    fn entries(&self, slot: &Slot, policy: &Policy) -> Entries {
        let mut entries = parts::current(self.state, slot).map(|part| part.entries).unwrap_or_default();
        entries.set_extension(json!(policy));
        if let Some(id) = self.report {
            entries.add_tag(report_tag(id));
        }
        entries
    }

    /// What would be in force afterwards.
    pub fn outcome(&self) -> Result<PolicyState, ModerationError> {
        Ok(self.state.with_events(&self.sign()?))
    }
}

fn report_tag(id: EventId) -> Vec<String> {
    vec!["report".into(), id.to_string()]
}

/// Whether a relay key has carried out this report.
pub fn has_acted(state: &PolicyState, report: EventId) -> bool {
    let tag = json!(report_tag(report)).to_string();
    let mut parts = state.ledger.policies.delegated().filter_map(|part| part.delegation.as_ref());
    parts.any(|part| part.json.contains(&tag))
}
