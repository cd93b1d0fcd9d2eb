//! Control events: the signed policies and lists from which the policy in force is derived.

use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use super::shared_bans::SharedBlocks;
use super::{InvitedPart, Refusal, Slot, Stamp, kind};
use crate::event::{Event, EventId, Key, Tag};
use crate::limits;
use crate::net::url::RelayUrl;
use crate::policy::{END_DATES, KeyList, Policy, PolicyError, Terms};

/// Relays taken from one relay list. NIP-65 advises two to four.
const RELAYS_PER_LIST: usize = 8;

/// Some clients encrypt an empty list. It is never longer than this, and one with a key in it always is.
const EMPTY_CIPHERTEXT_BYTES: usize = 132;

/// False for a policy whose `relay` tags name only other relays than `urls`.
pub fn applies_at(event: &Event<'_>, urls: &[RelayUrl]) -> bool {
    let mut named = event.tag_values("relay").peekable();
    event.kind() != kind::POLICY || named.peek().is_none() || named.any(|name| RelayUrl::is_among(&name, urls))
}

/// The checks that every control event passes, whatever its source and whoever is staff.
pub fn validate(event: &Event<'_>, now: u64) -> Result<(), Refusal> {
    event.verify().map_err(Refusal::Forged)?;
    if Stamp::of(event).is_too_far_ahead(now) {
        return Err(Refusal::Future);
    }
    if kind::has_parts(event.kind()) {
        event.size_over(limits::PART_BYTES as u64).map_or(Ok(()), |_| Err(Refusal::PartTooLarge))?;
    } else if event.kind() != kind::POLICY {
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
    /// Set if its author is a relay key.
    pub delegation: Option<Delegation>,
    /// `None` while it is archived: known to be in the store, and not held here.
    content: Option<String>,
    /// Parsed on demand, because most of an author's history is never looked at.
    document: OnceLock<Result<Arc<Policy>, PolicyError>>,
}

/// What makes a policy event a part of a delegated extension.
#[derive(Debug)]
pub struct Delegation {
    pub staff: Key,
    pub part: u16,
    /// The signed event, which whoever holds the relay key sends on to the relays.
    pub json: Arc<str>,
}

#[derive(Debug)]
pub struct ListEvent {
    pub slot: Slot,
    pub stamp: Stamp,
    pub keys: KeyList,
    /// Of a relay list: where its author writes.
    pub relays: Vec<RelayUrl>,
    /// The `p` tags that hold no hex key.
    pub malformed_keys: usize,
    /// Whether it has encrypted entries (NIP-51), which only its author can read.
    pub has_private_entries: bool,
    /// Of a part of the record of invited members.
    pub invited: Option<InvitedPart>,
    /// Of a list of shared bans.
    pub blocks: Option<SharedBlocks>,
}

impl Control {
    /// `None` if the event is no control event for the relay at `urls`.
    pub fn read(event: &Event<'_>, urls: &[RelayUrl]) -> Option<Self> {
        let slot = Slot::of(event).filter(|_| applies_at(event, urls))?;
        let stamp = Stamp::of(event);
        let list = match slot.kind {
            kind::POLICY | kind::DELEGATED => {
                let delegation = slot.staff().zip(slot.part).map(|(staff, part)| Delegation {
                    staff,
                    part,
                    json: event.to_json().into(),
                });
                let policy = PolicyEvent::new(slot.author, stamp, event.content().into());
                return Some(Self::Policy(Arc::new(PolicyEvent { delegation, ..policy })));
            }
            kind::RELAYS => ListEvent { relays: write_relays(event), ..ListEvent::empty(slot, stamp) },
            kind::INVITED => ListEvent { invited: Some(InvitedPart::read(event)), ..ListEvent::empty(slot, stamp) },
            _ => {
                let is_shared = slot.place_in_shared_bans().is_some();
                let has_ends = is_shared || slot.kind == kind::MUTES;
                let blocks = is_shared.then(|| SharedBlocks::read(event)).flatten();
                let mut malformed_keys = 0;
                let keys = event.tags().filter(|tag| tag.name() == "p").map(|tag| entry(&tag, has_ends));
                let keys = keys.inspect(|key| malformed_keys += usize::from(key.is_none())).flatten().collect();
                let has_private_entries = slot.kind != kind::FOLLOWS && event.content().len() > EMPTY_CIPHERTEXT_BYTES;
                ListEvent { keys, malformed_keys, has_private_entries, blocks, ..ListEvent::empty(slot, stamp) }
            }
        };
        Some(Self::List(Arc::new(list)))
    }

    pub fn slot(&self) -> Slot {
        match self {
            Self::Policy(policy) => policy.slot(),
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

/// Damus gives a mute its end where other clients put a relay.
fn entry(tag: &Tag<'_>, has_ends: bool) -> Option<(Key, Terms)> {
    let third = has_ends.then(|| tag.fields().nth(2)).flatten();
    let until = third.and_then(|text| text.parse().ok()).filter(|until| END_DATES.contains(until));
    Some((Key::from_hex(&tag.value())?, Terms { reason: None, until }))
}

/// NIP-65: an `r` tag with no marker is for both reading and writing.
fn write_relays(event: &Event<'_>) -> Vec<RelayUrl> {
    let written =
        event.tags().filter(|tag| tag.name() == "r" && tag.fields().nth(2).is_none_or(|marker| marker != "read"));
    written.filter_map(|tag| tag.value().parse().ok()).take(RELAYS_PER_LIST).collect()
}

impl PolicyEvent {
    pub fn new(author: Key, stamp: Stamp, content: String) -> Self {
        Self { content: Some(content), ..Self::archived(author, stamp) }
    }

    pub fn archived(author: Key, stamp: Stamp) -> Self {
        Self { author, stamp, delegation: None, content: None, document: OnceLock::new() }
    }

    pub fn slot(&self) -> Slot {
        match &self.delegation {
            Some(own) => Slot { part: Some(own.part), ..Slot::delegated(self.author, own.staff) },
            None => Slot::new(kind::POLICY, self.author),
        }
    }

    /// Who speaks in it: its author, unless that is a relay key.
    pub fn staff(&self) -> Key {
        self.delegation.as_ref().map_or(self.author, |delegation| delegation.staff)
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
        let id = self.stamp.id;
        let author = self.staff();
        if self.delegation.is_some() { Origin::Delegated { id, author } } else { Origin::Event { id, author } }
    }
}

impl ListEvent {
    pub fn empty(slot: Slot, stamp: Stamp) -> Self {
        Self {
            slot,
            stamp,
            keys: Default::default(),
            relays: Default::default(),
            malformed_keys: Default::default(),
            has_private_entries: false,
            invited: Default::default(),
            blocks: None,
        }
    }

    pub fn parse(json: &str) -> Option<Arc<Self>> {
        if let Control::List(list) = Control::read(&Event::parse(json).ok()?, &[])? { Some(list) } else { None }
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
    /// An event that a relay key signed for `author`.
    Delegated {
        id: EventId,
        author: Key,
    },
}

impl Origin {
    /// The event, and who speaks in it.
    pub fn event(self) -> Option<(EventId, Key)> {
        match self {
            Self::Event { id, author } | Self::Delegated { id, author } => Some((id, author)),
            Self::Default | Self::File => None,
        }
    }
}
