//! The set of verified control events.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::outside::{ListSource, OutsideLists};
use super::web_index::IndexedList;
use super::{Cause, Control, ListEvent, PolicyEvent, Slot, Stamp, WebIndex, kind};
use crate::event::{Key, KeySet};
use crate::limits;
use crate::policy::{KeyList, ListName};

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
            if let Some(lighter) = event.evict() {
                *event = Arc::new(lighter);
            }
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

/// A follow list, wherever its keys are.
#[derive(Debug)]
pub enum FollowList {
    Held(Arc<ListEvent>),
    Indexed(Arc<WebIndex>, IndexedList),
}

impl FollowList {
    pub fn stamp(&self) -> Stamp {
        match self {
            Self::Held(list) => list.stamp,
            Self::Indexed(_, list) => list.stamp,
        }
    }

    /// Whether it is short enough to count in the web of trust.
    pub fn counts(&self) -> bool {
        !matches!(self, Self::Held(list) if list.keys.len() > limits::WEB_LIST_KEYS)
    }

    pub fn keys(&self) -> KeySet {
        match self {
            Self::Held(list) => KeySet::clone(&list.keys),
            Self::Indexed(index, list) => index.keys_in(list),
        }
    }

    pub fn follows(&self, key: &Key) -> bool {
        match self {
            Self::Held(list) => list.keys.contains(key),
            Self::Indexed(index, list) => index.follows(list, key),
        }
    }
}

/// What it holds depends only on which events were inserted, not on their order or repeats.
#[derive(Clone, Debug, Default)]
pub struct Ledger {
    pub policies: Policies,
    lists: BTreeMap<Slot, Lists>,
    /// The lists that are no single event, as this process last loaded them.
    pub outside: OutsideLists,
    /// Further follow lists, and the authors of those in it that have been replaced or dropped.
    index: Option<(Arc<WebIndex>, BTreeSet<Key>)>,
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

    /// Frees the lists that the index has. [`hold_lists`](Self::hold_lists) brings back those that are needed whole.
    pub fn set_index(&mut self, index: WebIndex, gone: BTreeSet<Key>, slots: &BTreeSet<Slot>) {
        self.index = Some((Arc::new(index), gone));
        let mut lists = std::mem::take(&mut self.lists);
        lists.retain(|slot, held| {
            let indexed = (slot.kind == kind::FOLLOWS && !slots.contains(slot)).then(|| self.indexed(slot.author));
            indexed.flatten().is_none_or(|indexed| indexed.stamp() < held.newest.stamp)
        });
        self.lists = lists;
    }

    pub fn index(&self) -> Option<&Arc<WebIndex>> {
        self.index.as_ref().map(|(index, _)| index)
    }

    fn indexed(&self, author: Key) -> Option<FollowList> {
        let (index, _) = self.index.as_ref().filter(|(_, gone)| !gone.contains(&author))?;
        Some(FollowList::Indexed(Arc::clone(index), index.list_by(&author).filter(IndexedList::has_keys)?))
    }

    /// The author's newest.
    pub fn follow_list(&self, author: Key) -> Option<FollowList> {
        let held = self.list(&Slot::new(kind::FOLLOWS, author)).cloned().map(FollowList::Held);
        held.into_iter().chain(self.indexed(author)).max_by_key(FollowList::stamp)
    }

    /// Copies these slots' lists out of the index, as is needed when a member becomes a curator.
    pub fn hold_lists(&mut self, slots: &BTreeSet<Slot>) {
        for slot in slots.iter().filter(|slot| slot.kind == kind::FOLLOWS) {
            let held = self.list(slot).map(|list| list.stamp);
            if let Some(list) = self.indexed(slot.author).filter(|list| Some(list.stamp()) > held) {
                let list = ListEvent { keys: list.keys().into(), ..ListEvent::empty(slot.clone(), list.stamp()) };
                self.insert(Control::List(Arc::new(list)));
            }
        }
    }

    /// For a member's follow list, use [`follow_list`](Self::follow_list).
    pub fn list(&self, slot: &Slot) -> Option<&Arc<ListEvent>> {
        self.lists.get(slot).map(|lists| &lists.newest)
    }

    /// The keys of a list that a policy names, whatever its kind. `None` if it has not been found.
    pub fn keys_of(&self, name: &ListName) -> Option<KeyList> {
        match name {
            ListName::Published(address) => Some(self.list(&address.into())?.keys.clone()),
            ListName::Ranked(..) | ListName::Local(_) => {
                let (source, least) = ListSource::of(name)?;
                self.outside.get(&source).map(|_| self.outside.keys(&source, least).into())
            }
        }
    }

    /// The same, with its cause. The field asks for the list, but where that is an event, it is the event that names the key.
    pub fn named(&self, name: &ListName, field: Cause) -> Option<(KeyList, Cause)> {
        let event = name.address().and_then(|address| self.list(&address.into()));
        Some((self.keys_of(name)?, Cause { origin: event.map_or(field.origin, |event| event.origin()), ..field }))
    }

    /// The newest list of each part of the slot, or its only one.
    pub fn lists_in(&self, slot: &Slot) -> impl Iterator<Item = &Arc<ListEvent>> + use<'_> {
        self.lists.range(slot.parts()).map(|(_, lists)| &lists.newest)
    }

    /// The newest event of one of a relay key's parts, as JSON.
    pub fn part(&self, slot: &Slot) -> Option<&Arc<str>> {
        match slot.kind {
            kind::DELEGATED => Some(&self.policies.delegated.get(slot)?.delegation.as_ref()?.json),
            _ => Some(&self.list(slot)?.invited.as_ref()?.json),
        }
    }

    pub fn newest(&self, slot: &Slot) -> Option<Stamp> {
        match slot.kind {
            kind::POLICY => self.policies.by(slot.author).first().map(|event| event.stamp),
            kind::DELEGATED => self.policies.delegated.get(slot).map(|event| event.stamp),
            kind::FOLLOWS => self.follow_list(slot.author).map(|list| list.stamp()),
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
            if let Some((_, gone)) = &mut self.index {
                gone.extend((slot.kind == kind::FOLLOWS).then_some(slot.author));
            }
        }
    }
}
