//! Lists of keys and of events, in which an entry may have a reason and an end.

use std::collections::BTreeMap;
use std::ops::Deref;
use std::sync::Arc;

use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::field::{Field, record};
use super::reader::{Node, Reader};
use crate::event::{EventId, EventRef, Key, KeySet};
use crate::limits;
use crate::util::text::has_secret;

/// The dates that an entry can end at: from 2001 to 5138. Any other is a span of time, or in milliseconds.
pub const END_DATES: std::ops::Range<u64> = 1_000_000_000..100_000_000_000;

/// Why an entry was made, and when it ends.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Terms {
    pub reason: Option<PublicReason>,
    /// The first second in which it no longer counts.
    pub until: Option<u64>,
}

impl Terms {
    #[inline]
    pub fn hold_at(&self, now: u64) -> bool {
        self.until.is_none_or(|until| now < until)
    }

    fn outlast(&self, other: &Self) -> bool {
        self.until.unwrap_or(u64::MAX) > other.until.unwrap_or(u64::MAX)
    }

    /// Of two entries for one key, the longer counts.
    fn merged(self, other: Self) -> Self {
        let (longer, shorter) = if other.outlast(&self) { (other, self) } else { (self, other) };
        Self { reason: longer.reason.or(shorter.reason), until: longer.until }
    }
}

/// Text that is fit to be published with an entry.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct PublicReason(Arc<str>);

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadReason {
    #[error("a reason may have {} characters", limits::REASON_CHARS)]
    TooLong,
    #[error("the reason holds a secret key, and reasons are public")]
    Secret,
}

impl PublicReason {
    /// `None` if the text is blank.
    pub fn new(text: &str) -> Result<Option<Self>, BadReason> {
        match text.trim() {
            "" => Ok(None),
            text if has_secret(text) => Err(BadReason::Secret),
            text if text.chars().nth(limits::REASON_CHARS).is_some() => Err(BadReason::TooLong),
            text => Ok(Some(Self(text.into()))),
        }
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl Field for PublicReason {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        let reason = Self::new(reader.string(node, "text in quotes")?);
        reader.accept(node, reason)?
    }

    fn schema() -> Value {
        json!({"type": "string", "maxLength": limits::REASON_CHARS})
    }
}

record! {
    /// A key with a reason or an end.
    pub struct KeyEntry {
        /// The key.
        key: Option<Key>,
        /// Why it is here. Anyone can read this.
        reason: Option<PublicReason>,
        /// The Unix time at which the entry ends.
        until: Option<u64>,
    }
}

record! {
    /// An event with a reason.
    pub struct EventEntry {
        /// The event's id, or its address.
        id: Option<EventRef>,
        /// Why it is here. Anyone can read this.
        reason: Option<PublicReason>,
    }
}

/// Keys with their terms. As a [`KeySet`], it also has those whose entries have ended.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct KeyList {
    keys: KeySet,
    /// Only of the keys that have any, so that a plain list costs nothing more.
    terms: Option<Arc<BTreeMap<Key, Terms>>>,
}

impl KeyList {
    #[inline]
    pub fn covers(&self, key: &Key, now: u64) -> bool {
        self.keys.contains(key) && self.terms(key).hold_at(now)
    }

    #[inline]
    pub fn terms(&self, key: &Key) -> &Terms {
        static NONE: Terms = Terms { reason: None, until: None };
        self.terms.as_ref().and_then(|terms| terms.get(key)).unwrap_or(&NONE)
    }

    pub fn entries(&self) -> impl Iterator<Item = (Key, Terms)> {
        self.keys.iter().map(|key| (key, self.terms(&key).clone()))
    }

    /// The keys whose entries have not ended.
    pub fn current(&self, now: u64) -> impl Iterator<Item = Key> {
        self.keys.iter().filter(move |key| self.terms(key).hold_at(now))
    }

    pub fn ends(&self) -> impl Iterator<Item = u64> {
        self.terms.iter().flat_map(|terms| terms.values()).filter_map(|terms| terms.until)
    }

    pub fn union(&self, other: &Self) -> Self {
        if other.is_empty() { self.clone() } else { self.entries().chain(other.entries()).collect() }
    }

    pub fn retain(&mut self, keep: impl Fn(&Key, &Terms) -> bool) {
        if !self.keys.iter().all(|key| keep(&key, self.terms(&key))) {
            *self = self.entries().filter(|(key, terms)| keep(key, terms)).collect();
        }
    }

    /// Gives `keys` these terms. An entry keeps its reason unless there is a new one.
    pub fn set(&mut self, keys: &KeySet, terms: &Terms) {
        let new = |key| Terms { reason: terms.reason.clone().or(self.terms(&key).reason.clone()), until: terms.until };
        let others = self.entries().filter(|(key, _)| !keys.contains(key));
        *self = others.chain(keys.iter().map(|key| (key, new(key)))).collect();
    }

    /// The entries that `base` lacks, or ends sooner.
    pub fn beyond(&self, base: &Self) -> Self {
        self.entries().filter(|(key, terms)| !base.contains(key) || terms.outlast(base.terms(key))).collect()
    }

    pub(super) fn read_entry(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<ListElement> {
        if let Some(run) = reader.key_runs.take(node) {
            return Some(ListElement::Run(run));
        }
        if node.as_object().is_none() {
            return Some(ListElement::One(Key::read(node, reader)?, Terms::default()));
        }
        let KeyEntry { key, reason, until } = KeyEntry::read(node, reader)?;
        if until.is_some_and(|until| !END_DATES.contains(&until)) {
            reader.report(node, "\"until\" must be a Unix time in seconds, such as 1800000000", None);
        }
        Some(ListElement::One(require(key, "key", node, reader)?, Terms { reason, until }))
    }

    pub(super) fn entry_schema() -> Value {
        json!({"anyOf": [Key::schema(), KeyEntry::schema()]})
    }

    pub(super) fn written(&self) -> impl Iterator<Item = impl Serialize> {
        self.entries().map(|(key, Terms { reason, until })| match (reason, until) {
            (None, None) => Written::Plain(key),
            (reason, until) => Written::WithTerms(KeyEntry { key: Some(key), reason, until }),
        })
    }
}

#[derive(Serialize)]
#[serde(untagged)]
enum Written<P, T> {
    Plain(P),
    WithTerms(T),
}

/// A value that could not be read has been reported already.
fn require<T>(value: Option<T>, name: &str, node: &Node<'_>, reader: &mut Reader<'_>) -> Option<T> {
    let given = node.as_object().and_then(|entry| entry.get(name));
    if given.is_none_or(|given| given.value.as_null_keyword().is_some()) {
        reader.report(node, format_args!("this entry has no \"{name}\""), None);
    }
    value
}

impl Deref for KeyList {
    type Target = KeySet;

    fn deref(&self) -> &KeySet {
        &self.keys
    }
}

impl From<KeySet> for KeyList {
    fn from(keys: KeySet) -> Self {
        Self { keys, terms: None }
    }
}

impl FromIterator<(Key, Terms)> for KeyList {
    fn from_iter<I: IntoIterator<Item = (Key, Terms)>>(entries: I) -> Self {
        let mut plain = Vec::new();
        let mut all_terms = BTreeMap::<Key, Terms>::new();
        for (key, terms) in entries {
            if terms == Terms::default() {
                plain.push(key);
            } else {
                all_terms.entry(key).and_modify(|old| *old = old.clone().merged(terms.clone())).or_insert(terms);
            }
        }
        let keys_with_terms = Vec::from_iter(all_terms.keys().copied());
        for key in plain.iter() {
            if let Some(terms) = all_terms.get_mut(key) {
                terms.until = None;
            }
        }
        all_terms.retain(|_, terms| *terms != Terms::default());
        plain.extend(keys_with_terms);
        Self { keys: plain.into_iter().collect(), terms: (!all_terms.is_empty()).then(|| Arc::new(all_terms)) }
    }
}

/// What one element of a list in a policy stands for.
pub enum ListElement {
    One(Key, Terms),
    Run(Vec<Key>),
}

impl FromIterator<ListElement> for KeyList {
    fn from_iter<I: IntoIterator<Item = ListElement>>(entries: I) -> Self {
        let expand = |entry| {
            let (one, run) = match entry {
                ListElement::One(key, terms) => (Some((key, terms)), Vec::new()),
                ListElement::Run(run) => (None, run),
            };
            one.into_iter().chain(run.into_iter().map(|key| (key, Terms::default())))
        };
        entries.into_iter().flat_map(expand).collect()
    }
}

impl Field for KeyList {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        reader.list(node, Self::read_entry)
    }

    fn schema() -> Value {
        json!({"type": "array", "items": Self::entry_schema()})
    }

    fn is_off(&self) -> bool {
        self.is_empty()
    }
}

impl Serialize for KeyList {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.written())
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ListedEvent {
    pub event: EventRef,
    pub reason: Option<PublicReason>,
}

/// Events by [`EventRef::id`]. A clone shares them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct EventList(Arc<BTreeMap<EventId, ListedEvent>>);

impl EventList {
    /// An entry keeps its reason unless there is a new one, and an address stays one.
    pub fn set(&mut self, ListedEvent { event, reason }: ListedEvent) {
        let entries = Arc::make_mut(&mut self.0);
        let own = entries.entry(event.id()).or_insert_with(|| ListedEvent { event: event.clone(), reason: None });
        own.reason = reason.or(own.reason.take());
        if event.address().is_some() {
            own.event = event;
        }
    }

    pub fn remove(&mut self, id: &EventId) {
        if self.contains_key(id) {
            Arc::make_mut(&mut self.0).remove(id);
        }
    }
}

impl Deref for EventList {
    type Target = BTreeMap<EventId, ListedEvent>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl FromIterator<ListedEvent> for EventList {
    fn from_iter<I: IntoIterator<Item = ListedEvent>>(entries: I) -> Self {
        let mut list = Self::default();
        for entry in entries {
            list.set(entry);
        }
        list
    }
}

impl Field for EventRef {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        let event = reader.string(node, "an event's id or address in quotes")?.parse();
        reader.accept(node, event)
    }

    fn schema() -> Value {
        let pattern = "^(nostr:)?([0-9a-fA-F]{64}|(note|nevent|naddr)1[0-9a-z]+)$|^[0-9]+:[0-9a-zA-Z]+:";
        json!({"type": "string", "pattern": pattern})
    }
}

impl Field for EventList {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        reader.list(node, |node, reader| {
            if node.as_object().is_none() {
                return Some(ListedEvent { event: EventRef::read(node, reader)?, reason: None });
            }
            let EventEntry { id, reason } = EventEntry::read(node, reader)?;
            Some(ListedEvent { event: require(id, "id", node, reader)?, reason })
        })
    }

    fn schema() -> Value {
        json!({"type": "array", "items": {"anyOf": [EventRef::schema(), EventEntry::schema()]}})
    }

    fn is_off(&self) -> bool {
        self.is_empty()
    }
}

impl Serialize for EventList {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.values().map(|ListedEvent { event, reason }| match reason {
            None => Written::Plain(event),
            Some(_) => Written::WithTerms(EventEntry { id: Some(event.clone()), reason: reason.clone() }),
        }))
    }
}
