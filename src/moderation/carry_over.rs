//! Keeping the bans, grants and members of a key that is lost or stolen, by signing them again.

use std::collections::BTreeMap;

use nostr_sdk::Keys;

use super::invites::record;
use super::parts::{self, Version};
use super::{Moderation, ModerationError};
use crate::authority::{Invited, ListEvent, Slot, kind};
use crate::event::Key;
use crate::state::PolicyState;
use crate::util::clock;

#[derive(Clone, Copy)]
pub enum CarryOver {
    /// All that an earlier relay key has signed.
    RelayKey(Key),
    /// What was done for someone of the staff, and those whom they invited, become another's.
    Staff { from: Key, to: Key },
}

impl CarryOver {
    /// The events to store. `earlier` has the newest event of each part that there is to take from.
    pub fn events(
        self,
        earlier: &BTreeMap<Slot, String>,
        state: &PolicyState,
        keys: &Keys,
    ) -> Result<Vec<String>, ModerationError> {
        let now = clock::now();
        let mut copies = BTreeMap::<Slot, Version>::new();
        for (slot, json) in earlier {
            let target = self.target(slot, state, keys.public_key().into());
            let Some((target, version)) = target.zip(Version::read(json)) else { continue };
            // Into the part of the same number, so that doing it twice brings back nothing that was lifted in between.
            let so_far = copies.remove(&target).or_else(|| parts::current(state, &target));
            let copy = so_far.unwrap_or_else(|| Version::empty(target.clone())).with_changes_of(&version);
            copies.insert(target, copy);
        }
        copies.retain(|slot, copy| !parts::current(state, slot).is_some_and(|own| own.says_the_same_as(copy)));
        let mut events = copies.values().map(|copy| copy.sign(keys, now)).collect::<Result<Vec<_>, _>>()?;
        if let Self::Staff { from, to } = self {
            let lists = Vec::from_iter(earlier.values().filter_map(|json| ListEvent::parse(json)));
            let members = lists.iter().flat_map(|list| &list.invited).flat_map(|part| &part.members);
            let guests = Vec::from_iter(members.filter(|member| member.by == from).copied());
            let adopt = |member: &Invited| guests.contains(member).then_some(Invited { by: to, ..*member });
            events.extend(record::change_members(state, keys, adopt, now)?);
        }
        Ok(events)
    }

    fn target(self, slot: &Slot, state: &PolicyState, relay_key: Key) -> Option<Slot> {
        let target = match self {
            Self::RelayKey(from) if slot.author == from => Slot { author: relay_key, ..slot.clone() },
            Self::Staff { from, to }
                if slot.kind == kind::DELEGATED
                    && slot.staff() == Some(from)
                    && state.authority.base.policy.relay_keys.contains(&slot.author) =>
            {
                Slot { part: slot.part, ..Slot::delegated(relay_key, to) }
            }
            _ => return None,
        };
        state.slots.contains(&target.clone().whole()).then_some(target)
    }
}

impl Moderation {
    /// Returns once it is on disk and in force.
    pub fn carry_over(&self, what: CarryOver, earlier: &BTreeMap<Slot, String>) -> Result<(), ModerationError> {
        self.with_relay_key(|state, keys| self.commit(&what.events(earlier, state, keys)?))
    }
}
