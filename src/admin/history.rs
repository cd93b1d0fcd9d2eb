//! Who changed what, and when.

use std::cmp::Reverse;
use std::sync::Arc;

use serde::Serialize;

use super::{AdminError, LoadedState};
use crate::authority::{Authority, Control, Invited, ListEvent, Origin, Policies, PolicyEvent, kind};
use crate::event::{Event, EventId, Key};
use crate::policy::{Change, Policy};

#[derive(Serialize)]
pub struct History {
    pub entries: Vec<HistoryEvent>,
}

#[derive(Serialize)]
pub struct HistoryEvent {
    pub id: EventId,
    pub author: Key,
    /// Set if this key signed it for the author.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub relay_key: Option<Key>,
    pub created_at: u64,
    pub kind: u16,
    /// `base`, `additions`, or the name of a list.
    pub what: &'static str,
    pub in_force: bool,
    /// Why it never took effect.
    pub refused: Option<String>,
    pub changes: Vec<Change>,
    /// For the oldest list that is kept, how many keys it has. What it changed is not known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub oldest_kept_keys: Option<usize>,
}

impl History {
    /// The newest entries first.
    pub fn of(loaded: &LoadedState, limit: usize) -> Self {
        let mut entries: Vec<HistoryEvent> =
            policies(loaded).into_iter().chain(delegated(loaded)).chain(invited(loaded)).chain(lists(loaded)).collect();
        entries.sort_by_key(|entry| (Reverse(entry.created_at), entry.id));
        entries.truncate(limit);
        Self { entries }
    }
}

/// The policy of the event whose id starts with `id`, to publish again.
pub fn earlier_policy(loaded: &LoadedState, id: &str) -> Result<Policy, AdminError> {
    let start = id.trim().to_lowercase();
    let mut matching =
        loaded.state.ledger.policies.iter().filter(|event| event.stamp.id.to_string().starts_with(&start));
    match (matching.next(), matching.next()) {
        (Some(event), None) if !start.is_empty() => {
            event.document().map(|policy| Policy::clone(policy)).map_err(AdminError::Invalid)
        }
        (Some(_), _) => Err(AdminError::AmbiguousId(id.into())),
        (None, _) => Err(AdminError::UnknownId(id.into())),
    }
}

/// Plays the policy events in the order of their dates, and compares each with what it replaced.
fn policies(loaded: &LoadedState) -> Vec<HistoryEvent> {
    let state = &loaded.state;
    // The file's last change says nothing about which copies had lapsed before it.
    let mut local = state.local.clone();
    if let Some(file) = &mut local.file {
        file.changed_at = 0;
    }
    let mut so_far = Policies::default();
    let mut before = Authority::resolve(&local, &so_far);
    let entry = |event: &Arc<PolicyEvent>| {
        so_far.insert(event.clone());
        let after = Authority::resolve(&local, &so_far);
        let is_base = after.base.origin == event.origin();
        let document = |authority: &Authority| match authority.contribution(event.author) {
            _ if is_base && authority.base.origin == Origin::Default => Policy::default(),
            _ if is_base => Policy::clone(&authority.base.policy),
            Some(own) => Policy { extend: None, ..own.as_extension() },
            None => Policy::default(),
        };
        let in_force = state.authority.standing(event).is_ok();
        let refused = after.standing(event).err().filter(|_| !in_force).map(|refusal| refusal.to_string());
        // An event dated before its author's appointment can still be in force today.
        let changes = document(&before).changes_to(&document(if in_force && after.standing(event).is_err() {
            &state.authority
        } else {
            &after
        }));
        let what =
            if is_base || after.staff.owners.contains(&event.author) && after.contribution(event.author).is_none() {
                "base"
            } else {
                "additions"
            };
        before = after;
        HistoryEvent {
            id: event.stamp.id,
            author: event.author,
            relay_key: None,
            created_at: event.stamp.created_at,
            kind: kind::POLICY,
            what,
            in_force,
            refused,
            changes,
            oldest_kept_keys: None,
        }
    };
    // An admin's event of the same second as a base was written for it.
    let mut events = state.ledger.policies.by_date();
    events.sort_by_key(|event| (event.stamp.created_at, !state.authority.staff.owners.contains(&event.author)));
    events.into_iter().map(entry).collect()
}

/// Compares each version of a part with the one before it.
fn delegated(loaded: &LoadedState) -> Vec<HistoryEvent> {
    let parts = loaded.events.iter().filter(|((slot, _), _)| slot.kind == kind::DELEGATED);
    let parts = parts.filter_map(|(_, json)| match Control::read(&Event::parse(json).ok()?, &[])? {
        Control::Policy(event) => Some(event),
        Control::List(_) => None,
    });
    let mut before = None;
    let entry = |event: Arc<PolicyEvent>| {
        let document = event.document().map_or_else(|_| Policy::empty_extension(), |document| Policy::clone(document));
        let earlier = before.replace((event.slot(), document.clone())).filter(|(slot, _)| *slot == event.slot());
        HistoryEvent {
            id: event.stamp.id,
            author: event.staff(),
            relay_key: Some(event.author),
            created_at: event.stamp.created_at,
            kind: kind::DELEGATED,
            what: "additions",
            in_force: loaded.state.authority.standing(&event).is_ok(),
            refused: event.document().err().map(|refusal| refusal.to_string()),
            changes: earlier.map_or_else(Policy::empty_extension, |(_, earlier)| earlier).changes_to(&document),
            oldest_kept_keys: None,
        }
    };
    parts.map(entry).collect()
}

/// The same for the record of invited members, which is the relay key's own.
fn invited(loaded: &LoadedState) -> Vec<HistoryEvent> {
    let parts = loaded.events.iter().filter(|((slot, _), _)| slot.kind == kind::INVITED);
    let in_force = loaded.state.control_events();
    let mut before: Option<Arc<ListEvent>> = None;
    let entry = |list: Arc<ListEvent>| {
        let earlier = before.replace(Arc::clone(&list)).filter(|earlier| earlier.slot == list.slot);
        let [old, new] = [earlier.as_ref(), Some(&list)]
            .map(|list| list.and_then(|list| list.invited.as_ref()).map_or(&[][..], |part| &part.members));
        let only_in = |own: &[Invited], other: &[Invited]| {
            let entry = |invited: &Invited| Some(serde_json::json!({"key": invited.key, "by": invited.by}));
            Vec::from_iter(own.iter().filter(|invited| !other.contains(invited)).map(entry))
        };
        let change = |before, after| Change { path: "invited".into(), before, after };
        let left = only_in(old, new).into_iter().map(|entry| change(entry, None));
        HistoryEvent {
            id: list.stamp.id,
            author: list.slot.author,
            relay_key: None,
            created_at: list.stamp.created_at,
            kind: kind::INVITED,
            what: list.slot.noun(),
            in_force: in_force.contains(&list.stamp.id),
            refused: None,
            changes: left.chain(only_in(new, old).into_iter().map(|entry| change(None, entry))).collect(),
            oldest_kept_keys: None,
        }
    };
    parts.filter_map(|(_, json)| ListEvent::parse(json)).map(entry).collect()
}

fn lists(loaded: &LoadedState) -> Vec<HistoryEvent> {
    let read = loaded.state.slots.iter().filter(|slot| slot.is_list() && slot.kind != kind::RELAYS);
    let mut entries = Vec::new();
    for slot in read {
        let versions = loaded.lists_of(slot);
        for (index, list) in versions.iter().enumerate() {
            let before = versions.get(index + 1);
            entries.push(HistoryEvent {
                id: list.stamp.id,
                author: slot.author,
                relay_key: None,
                created_at: list.stamp.created_at,
                kind: slot.kind,
                what: slot.noun(),
                in_force: index == 0,
                refused: None,
                changes: before.map(|before| Change::of_keys("keys", &before.keys, &list.keys)).unwrap_or_default(),
                oldest_kept_keys: before.is_none().then(|| list.keys.len()),
            });
        }
    }
    entries
}
