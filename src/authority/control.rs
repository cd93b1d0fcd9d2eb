//! Control events: the signed policies and lists from which the policy in force is derived.

use std::cmp::{Ordering, Reverse};
use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use super::Refusal;
use crate::event::{Event, EventId, Key, KeySet};
use crate::limits;
use crate::net::url::RelayUrl;
use crate::policy::{ListAddress, Policy, PolicyError};

pub mod kind {
    pub const FOLLOWS: u16 = 3;
    pub const MUTES: u16 = 10_000;
    pub const RELAYS: u16 = 10_002;
    pub const POLICY: u16 = 12_345;
}

/// Relays taken from one relay list. NIP-65 advises two to four.
const RELAYS_PER_LIST: usize = 8;

/// Some clients encrypt an empty list. It is never longer than this, and one with a key in it always is.
const EMPTY_CIPHERTEXT_BYTES: usize = 132;

/// The place of a replaceable event: each new one takes it from the one before.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Slot {
    pub kind: u16,
    pub author: Key,
    /// The `d` tag of a named list, and empty otherwise.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub name: String,
}

impl Slot {
    pub fn new(kind: u16, author: Key) -> Self {
        Self { kind, author, name: String::new() }
    }

    /// The event's slot, if its kind can be a control event at all.
    #[inline]
    pub fn of(event: &Event<'_>) -> Option<Self> {
        let name = match event.kind() {
            kind::FOLLOWS | kind::MUTES | kind::RELAYS | kind::POLICY => String::new(),
            other if ListAddress::KINDS.contains(&other) => event.tag_values("d").next().unwrap_or_default().into(),
            _ => return None,
        };
        Some(Self { kind: event.kind(), author: event.author(), name })
    }

    pub fn is_named(&self) -> bool {
        ListAddress::KINDS.contains(&self.kind)
    }

    /// What the event in this slot is called in logs and reports.
    pub fn noun(&self) -> &'static str {
        match self.kind {
            kind::POLICY => "policy",
            kind::FOLLOWS => "follow list",
            kind::MUTES => "mute list",
            kind::RELAYS => "relay list",
            _ => "named list",
        }
    }
}

impl From<&ListAddress> for Slot {
    fn from(list: &ListAddress) -> Self {
        Self { kind: list.kind, author: list.author, name: list.name.clone() }
    }
}

/// An event's place in NIP-01's order. The greater is the newer: later, then with the lower id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stamp {
    pub created_at: u64,
    pub id: EventId,
}

impl Stamp {
    pub const OLDEST: Self = Self { created_at: 0, id: EventId([0xff; 32]) };
    pub const NEWEST: Self = Self { created_at: u64::MAX, id: EventId([0; 32]) };

    pub fn of(event: &Event<'_>) -> Self {
        Self { created_at: event.created_at(), id: event.id() }
    }
}

impl Ord for Stamp {
    fn cmp(&self, other: &Self) -> Ordering {
        (self.created_at, Reverse(self.id)).cmp(&(other.created_at, Reverse(other.id)))
    }
}

impl PartialOrd for Stamp {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// False for a policy whose `relay` tags name only other relays than `url`.
pub fn applies_at(event: &Event<'_>, url: Option<&RelayUrl>) -> bool {
    let mut named = event.tag_values("relay").peekable();
    event.kind() != kind::POLICY
        || named.peek().is_none()
        || url.is_some_and(|url| named.any(|name| name.parse().as_ref() == Ok(url)))
}

/// The checks that every control event passes, whatever its source and whoever is staff.
pub fn validate(event: &Event<'_>, now: u64) -> Result<(), Refusal> {
    event.verify().map_err(Refusal::Forged)?;
    if event.created_at() > now.saturating_add(limits::FUTURE_SECONDS) {
        return Err(Refusal::Future);
    }
    if event.kind() != kind::POLICY {
        return event.tag_values("p").nth(limits::LIST_KEYS).map_or(Ok(()), |_| Err(Refusal::ListTooLong));
    }
    if event.tag_values("expiration").next().is_some() {
        return Err(Refusal::Expires);
    }
    event.content_over(limits::POLICY_EVENT_BYTES as u64).map_or(Ok(()), |_| Err(Refusal::PolicyTooLarge))
}

/// A control event that has passed [`validate`], reduced to what the merge reads.
#[derive(Clone, Debug)]
pub enum Control {
    Policy(Arc<PolicyEvent>),
    List(Arc<ListEvent>),
}

#[derive(Debug)]
pub struct PolicyEvent {
    pub author: Key,
    pub stamp: Stamp,
    /// `None` while it is archived: known to be in the store, and not held here.
    content: Option<String>,
    /// Parsed on demand, because most of an author's history is never looked at.
    document: OnceLock<Result<Arc<Policy>, PolicyError>>,
}

#[derive(Debug)]
pub struct ListEvent {
    pub slot: Slot,
    pub stamp: Stamp,
    pub keys: KeySet,
    /// Of a relay list: where its author writes.
    pub relays: Vec<RelayUrl>,
    /// The `p` tags that hold no hex key.
    pub malformed_keys: usize,
    /// Whether it has encrypted entries (NIP-51), which only its author can read.
    pub has_private_entries: bool,
}

impl Control {
    /// `None` if the event is no control event for the relay at `url`.
    pub fn read(event: &Event<'_>, url: Option<&RelayUrl>) -> Option<Self> {
        let slot = Slot::of(event).filter(|_| applies_at(event, url))?;
        let stamp = Stamp::of(event);
        let mut malformed_keys = 0;
        let (keys, relays) = match slot.kind {
            kind::POLICY => {
                return Some(Self::Policy(Arc::new(PolicyEvent::new(slot.author, stamp, event.content().into()))));
            }
            kind::RELAYS => (KeySet::default(), write_relays(event)),
            _ => {
                let keys = event.tag_values("p").map(|hex| Key::from_hex(&hex));
                (keys.inspect(|key| malformed_keys += usize::from(key.is_none())).flatten().collect(), Vec::new())
            }
        };
        let has_private_entries =
            (slot.kind == kind::MUTES || slot.is_named()) && event.content().len() > EMPTY_CIPHERTEXT_BYTES;
        Some(Self::List(Arc::new(ListEvent { slot, stamp, keys, relays, malformed_keys, has_private_entries })))
    }

    pub fn slot(&self) -> Slot {
        match self {
            Self::Policy(policy) => Slot::new(kind::POLICY, policy.author),
            Self::List(list) => list.slot.clone(),
        }
    }

    pub fn stamp(&self) -> Stamp {
        match self {
            Self::Policy(policy) => policy.stamp,
            Self::List(list) => list.stamp,
        }
    }
}

/// NIP-65: an `r` tag with no marker is for both reading and writing.
fn write_relays(event: &Event<'_>) -> Vec<RelayUrl> {
    let written =
        event.tags().filter(|tag| tag.name() == "r" && tag.fields().nth(2).is_none_or(|marker| marker != "read"));
    written.filter_map(|tag| tag.value().parse().ok()).take(RELAYS_PER_LIST).collect()
}

impl PolicyEvent {
    pub fn new(author: Key, stamp: Stamp, content: String) -> Self {
        Self { author, stamp, content: Some(content), document: OnceLock::new() }
    }

    pub fn archived(author: Key, stamp: Stamp) -> Self {
        Self { author, stamp, content: None, document: OnceLock::new() }
    }

    pub fn is_archived(&self) -> bool {
        self.content.is_none()
    }

    /// The same event in less memory, if it can be: archived if it is large, and otherwise unparsed.
    pub fn evict(&self) -> Option<Self> {
        match self.content.as_ref()? {
            content if content.len() > limits::HELD_POLICY_BYTES => Some(Self::archived(self.author, self.stamp)),
            content => self.document.get().map(|_| Self::new(self.author, self.stamp, content.clone())),
        }
    }

    pub fn document(&self) -> Result<&Arc<Policy>, Refusal> {
        let content = self.content.as_ref().ok_or(Refusal::Archived)?;
        let parsed = self.document.get_or_init(|| Policy::parse_published(content).map(Arc::new));
        parsed.as_ref().map_err(|error| Refusal::Unreadable(error.clone()))
    }

    pub fn origin(&self) -> Origin {
        Origin::Event { id: self.stamp.id, author: self.author }
    }
}

impl ListEvent {
    pub fn parse(json: &str) -> Option<Arc<Self>> {
        if let Control::List(list) = Control::read(&Event::parse(json).ok()?, None)? { Some(list) } else { None }
    }

    pub fn origin(&self) -> Origin {
        Origin::Event { id: self.stamp.id, author: self.slot.author }
    }
}

/// Where a piece of the policy in force came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "from", rename_all = "snake_case")]
pub enum Origin {
    /// No policy yet, so only the owners may write.
    Default,
    File,
    Event {
        id: EventId,
        author: Key,
    },
}
