//! The record of who came in and through whom, and of which invites are spent.

use nostr_sdk::Keys;

use super::Invite;
use crate::authority::{Invited, InvitedPart, Slot};
use crate::event::{Key, fingerprint};
use crate::moderation::ModerationError;
use crate::moderation::parts::{self, Entries, Held};
use crate::state::PolicyState;

type Events = Result<Vec<String>, ModerationError>;

fn own_parts<'s>(state: &'s PolicyState, keys: &Keys) -> impl Iterator<Item = (&'s Slot, &'s InvitedPart)> {
    let relay_key = Key::from(keys.public_key());
    let parts = state.authority.invited_parts(&state.ledger).map(|(list, part)| (&list.slot, part));
    parts.filter(move |(slot, _)| slot.author == relay_key)
}

fn holding(state: &PolicyState, keys: &Keys, key: Key) -> Vec<Slot> {
    let holding = own_parts(state, keys).filter(|(_, part)| part.members.iter().any(|member| member.key == key));
    holding.map(|(slot, _)| slot.clone()).collect()
}

fn with_room(state: &PolicyState, keys: &Keys, now: u64) -> Result<Slot, ModerationError> {
    let held = own_parts(state, keys).filter_map(|(slot, part)| {
        Some(Held { part: slot.part?, stamp: state.ledger.newest(slot)?, bytes: part.json.len() })
    });
    let part = parts::with_room(&Vec::from_iter(held), now)?;
    Ok(Slot { part: Some(part), ..Slot::invited(keys.public_key().into()) })
}

fn change(state: &PolicyState, keys: &Keys, slots: &[Slot], now: u64, edit: impl Fn(&mut Entries)) -> Events {
    let mut events = Vec::new();
    for slot in slots {
        let mut entries = parts::current(state, slot).map(|part| part.entries).unwrap_or_default();
        edit(&mut entries);
        events.extend(parts::sign(state, keys, slot, [entries], now)?);
    }
    Ok(events)
}

/// The events by which the member is on record, and with them a use of `invite`.
pub fn set(state: &PolicyState, keys: &Keys, member: Invited, invite: Option<&Invite>, now: u64) -> Events {
    let mut slots = holding(state, keys, member.key);
    if slots.is_empty() {
        slots.push(with_room(state, keys, now)?);
    }
    let use_tag = invite.map(|invite| {
        let this_use = fingerprint(member.to_tag().concat()) as u32;
        vec![InvitedPart::USED.into(), format!("{:016x}", invite.fingerprint(keys)), format!("{this_use:08x}")]
    });
    let (first, others) = slots.split_at(1);
    let mut events = change(state, keys, first, now, |entries| {
        entries.add_tag(member.to_tag().into());
        if let Some(tag) = use_tag.clone() {
            entries.add_tag(tag);
        }
    })?;
    events.extend(change(state, keys, others, now, |entries| entries.remove_member(member.key))?);
    Ok(events)
}

/// There is no event if the key is not on record.
pub fn remove(state: &PolicyState, keys: &Keys, key: Key, now: u64) -> Events {
    change(state, keys, &holding(state, keys, key), now, |entries| entries.remove_member(key))
}

/// Replaces each member for whom `replacement` gives one.
pub fn change_members(
    state: &PolicyState,
    keys: &Keys,
    replacement: impl Fn(&Invited) -> Option<Invited>,
    now: u64,
) -> Events {
    let mut events = Vec::new();
    for (slot, part) in own_parts(state, keys) {
        events.extend(change(state, keys, std::slice::from_ref(slot), now, |entries| {
            for member in part.members.iter().filter_map(&replacement) {
                entries.add_tag(member.to_tag().into());
            }
        })?);
    }
    Ok(events)
}

pub fn note_deleted(state: &PolicyState, keys: &Keys, invite: &Invite, now: u64) -> Events {
    let tag = vec![InvitedPart::DELETED.into(), format!("{:016x}", invite.fingerprint(keys))];
    change(state, keys, &[with_room(state, keys, now)?], now, |entries| entries.add_tag(tag.clone()))
}

/// Brings an invite from a backup up to date with the record. Returns false if it has been deleted since.
pub fn catch_up(state: &PolicyState, keys: &Keys, invite: &mut Invite) -> bool {
    let own = invite.fingerprint(keys);
    let uses = own_parts(state, keys).flat_map(|(_, part)| &part.used).filter(|used| **used == own).count();
    invite.used = invite.used.max(uses.try_into().unwrap_or(u32::MAX));
    !own_parts(state, keys).any(|(_, part)| part.deleted.contains(&own))
}
