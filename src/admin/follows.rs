//! Bringing back the follows that a client has wiped.

use std::collections::HashSet;

use nostr_sdk::{Tag, UnsignedEvent};

use super::draft::date_after;
use super::{AdminError, AdminWarning, LoadedState, MembersLists, PendingUpdate, Purpose};
use crate::authority::{ListEvent, Loss, Slot, kind, validate};
use crate::event::{Event, Key, KeySet};
use crate::policy::Change;
use crate::util::clock;

/// Makes sure that the store's lists by `author` are loaded, also if they are only a member.
pub fn load_lists(loaded: &mut LoadedState, author: Key) -> Result<(), AdminError> {
    let is_curator = loaded.state.slots.contains(&Slot::new(kind::FOLLOWS, author));
    loaded.add_members_lists(if is_curator { MembersLists::None } else { MembersLists::All })
}

/// Adds an event from elsewhere, if it really is a follow list by `author`.
pub fn offer_list(loaded: &mut LoadedState, author: Key, event: &Event<'_>) {
    if Slot::of(event) == Some(Slot::new(kind::FOLLOWS, author)) && validate(event, clock::now()).is_ok() {
        loaded.add(event.to_json());
    }
}

/// A follow list with the keys that were lost, and those that were added since.
pub fn restore(loaded: &LoadedState, author: Key) -> Result<PendingUpdate, AdminError> {
    loaded.require_answer()?;
    let slot = Slot::new(kind::FOLLOWS, author);
    let lists = loaded.lists_of(&slot);
    let [newest, previous, ..] = lists.as_slice() else { return Err(AdminError::NoEarlierList(author)) };
    // A smaller loss beside a wipe was most likely meant, and must not let anyone back in.
    let losses = Loss::in_history(&lists, clock::now());
    let has_wipe = losses.iter().any(Loss::is_wipe);
    let (restored, meant): (Vec<&Loss<'_>>, Vec<_>) = losses.iter().partition(|loss| loss.is_wipe() || !has_wipe);
    let mut lost: Vec<&ListEvent> = restored.iter().map(|loss| loss.before).collect();
    if lost.is_empty() {
        // The loss is a small one, or so old that only an export has the list.
        let earlier = lists.iter().find(|list| list.keys.len() > 2 * newest.keys.len()).unwrap_or(previous);
        lost.extend((earlier.keys.len() > newest.keys.len()).then_some(&**earlier));
    }
    let event_of = |list: &ListEvent| Event::parse(loaded.events.get(&(slot.clone(), list.stamp))?).ok();
    let Some(earlier) = lost.first().and_then(|list| event_of(list)) else {
        return Err(AdminError::NothingToRestore { now: newest.keys.len(), before: previous.keys.len() });
    };

    let sources = || lost.iter().copied().chain([&**newest]);
    let keys: KeySet = sources().flat_map(|list| list.keys.iter()).collect();
    let mut seen = HashSet::new();
    let tags = sources().filter_map(event_of).flat_map(|list| list.tags());
    let tags =
        tags.filter(|tag| seen.insert((tag.name(), tag.value()))).filter_map(|tag| Tag::parse(tag.fields()).ok());
    let created_at = date_after([newest.stamp.created_at], 0)?;
    let settings = &loaded.state.settings;
    let outboxes = loaded.state.ledger.list(&Slot::new(kind::RELAYS, author)).into_iter().flat_map(|list| &list.relays);
    let outboxes = outboxes.filter(|url| settings.discovered_relays > 0 && !settings.relays.contains(url));
    let lists = lost.iter().map(|list| list.stamp).collect();
    Ok(PendingUpdate {
        purpose: Purpose::RestoreFollows { before: newest.keys.len(), after: keys.len(), lists },
        event: UnsignedEvent::new(author.into(), created_at.into(), kind::FOLLOWS.into(), tags, earlier.content()),
        also_to: outboxes.map(|url| settings.discovered(url)).collect(),
        changes: Change::of_keys("follows", &newest.keys, &keys.clone().into()),
        warnings: meant.iter().map(|loss| AdminWarning::ListLeftOut(loss.before.stamp)).collect(),
    })
}
