//! The set of verified control events.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Control, ListEvent, PolicyEvent, Slot, Stamp, kind};
use crate::event::Key;

#[derive(Clone, Debug, Default)]
pub struct Policies {
    /// Newest first.
    by_author: BTreeMap<Key, Vec<Arc<PolicyEvent>>>,
    /// Only the newest of each part.
    delegated: BTreeMap<Slot, Arc<PolicyEvent>>,
}

impl Policies {
    pub fn by(&self, author: Key) -> &[Arc<PolicyEvent>] {
        self.by_author.get(&author).map_or(&[], Vec::as_slice)
    }

    /// The events that people have signed themselves.
    pub fn iter(&self) -> impl Iterator<Item = &Arc<PolicyEvent>> {
        self.by_author.values().flatten()
    }

    pub fn delegated(&self) -> impl Iterator<Item = &Arc<PolicyEvent>> {
        self.delegated.values()
    }

    /// Those, from old to new.
    pub fn by_date(&self) -> Vec<&Arc<PolicyEvent>> {
        let mut events: Vec<_> = self.iter().collect();
        events.sort_by_key(|event| event.stamp);
        events
    }

    /// Returns whether the event is new, or was only archived.
    pub fn insert(&mut self, event: Arc<PolicyEvent>) -> bool {
        if event.delegation.is_some() {
            let is_newest = self.delegated.get(&event.slot()).is_none_or(|held| held.stamp < event.stamp);
            self.delegated.extend(is_newest.then(|| (event.slot(), event)));
            return is_newest;
        }
        let history = self.by_author.entry(event.author).or_default();
        match history.binary_search_by(|held| event.stamp.cmp(&held.stamp)) {
            Ok(index) if history[index].is_archived() && !event.is_archived() => history[index] = event,
            Ok(_) => return false,
            Err(index) => history.insert(index, event),
        }
        true
    }

    /// Frees the memory of the replaced events that are not `needed`.
    pub fn evict(&mut self, needed: impl Fn(&PolicyEvent) -> bool) {
        for event in
            self.by_author.values_mut().flat_map(|history| history.iter_mut().skip(1)).filter(|event| !needed(event))
        {
            event.evict().into_iter().for_each(|lighter| *event = Arc::new(lighter));
        }
    }
}

/// A slot's newest list, and which came before it.
#[derive(Clone, Debug)]
struct Lists {
    newest: Arc<ListEvent>,
    before: Option<Stamp>,
}

impl Lists {
    fn insert(&mut self, list: Arc<ListEvent>) -> bool {
        if list.stamp == self.newest.stamp || Some(list.stamp) <= self.before {
            return false;
        }
        let older = if list.stamp > self.newest.stamp { std::mem::replace(&mut self.newest, list) } else { list };
        self.before = Some(older.stamp);
        true
    }
}

/// What it holds depends only on which events were inserted, not on their order or repeats.
#[derive(Clone, Debug, Default)]
pub struct Ledger {
    pub policies: Policies,
    lists: BTreeMap<Slot, Lists>,
}

impl Ledger {
    /// Returns whether the event was new and was kept.
    pub fn insert(&mut self, event: Control) -> bool {
        match event {
            Control::Policy(policy) => self.policies.insert(policy),
            Control::List(list) => match self.lists.get_mut(&list.slot) {
                Some(lists) => lists.insert(list),
                None => self.lists.insert(list.slot.clone(), Lists { newest: list, before: None }).is_none(),
            },
        }
    }

    pub fn list(&self, slot: &Slot) -> Option<&Arc<ListEvent>> {
        self.lists.get(slot).map(|lists| &lists.newest)
    }

    /// The newest list of each part of the slot, or its only one.
    pub fn lists_in(&self, slot: &Slot) -> impl Iterator<Item = &Arc<ListEvent>> + use<'_> {
        self.lists.range(slot.parts()).map(|(_, lists)| &lists.newest)
    }

    pub fn newest(&self, slot: &Slot) -> Option<Stamp> {
        match slot.kind {
            kind::POLICY => self.policies.by(slot.author).first().map(|event| event.stamp),
            kind::DELEGATED => self.policies.delegated.get(slot).map(|event| event.stamp),
            _ => self.list(slot).map(|list| list.stamp),
        }
    }

    /// Drops one policy event, or all that is held of a list.
    pub fn forget(&mut self, slot: &Slot, stamp: Stamp) {
        if slot.kind == kind::POLICY {
            let history = self.policies.by_author.entry(slot.author);
            history.and_modify(|history| history.retain(|held| held.stamp != stamp));
        } else if self.newest(slot) == Some(stamp) {
            self.policies.delegated.remove(slot);
            self.lists.remove(slot);
        }
    }
}
