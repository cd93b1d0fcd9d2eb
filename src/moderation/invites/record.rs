//! Changing the record of who came in, and through whom.

use nostr_sdk::{EventBuilder, Keys, Tag};

use crate::authority::{Invited, Slot, kind};
use crate::event::Key;
use crate::moderation::ModerationError;
use crate::moderation::parts::{self, Held};
use crate::state::PolicyState;

/// The events by which `key` has this entry, or none. There is no event if that is so already.
pub fn set(
    state: &PolicyState,
    keys: &Keys,
    key: Key,
    mut entry: Option<Invited>,
    now: u64,
) -> Result<Vec<String>, ModerationError> {
    let whole = Slot::invited(keys.public_key().into());
    let own = Vec::from_iter(
        state.authority.invited_parts(&state.ledger).filter(|(list, _)| list.slot.author == whole.author),
    );
    let holding = own.iter().filter(|(_, part)| part.members.iter().any(|member| member.key == key));
    let mut slots = Vec::from_iter(holding.map(|(list, _)| list.slot.clone()));
    if slots.is_empty() && entry.is_some() {
        let held = own
            .iter()
            .filter_map(|(list, part)| Some(Held { part: list.slot.part?, stamp: list.stamp, bytes: part.json.len() }));
        slots.push(Slot { part: Some(parts::with_room(&Vec::from_iter(held), now)?), ..whole });
    }
    let mut events = Vec::new();
    for slot in slots {
        let before = own.iter().find(|(list, _)| list.slot == slot).map_or(&[][..], |(_, part)| &part.members);
        if entry.take_if(|entry| before.contains(entry)).is_none() {
            let members = before.iter().copied().filter(|member| member.key != key).chain(entry.take());
            let event = EventBuilder::new(kind::INVITED.into(), "")
                .tags(members.filter_map(|member| Tag::parse(member.to_tag()).ok()));
            events.push(parts::sign(keys, &slot, state.ledger.newest(&slot), event, now)?);
        }
    }
    Ok(events)
}
