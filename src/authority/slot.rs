//! Slots and stamps: which events replace one another, and which is the newest.

use std::cmp::{Ordering, Reverse};

use serde::{Deserialize, Serialize};

use crate::event::{Event, EventId, Key};
use crate::limits;
use crate::policy::ListAddress;

pub mod kind {
    pub const FOLLOWS: u16 = 3;
    pub const MUTES: u16 = crate::policy::ListAddress::MUTES;
    pub const RELAYS: u16 = 10_002;
    pub const POLICY: u16 = 12_345;
    /// One part of the extension that a relay key signs for a member of the staff.
    pub const DELEGATED: u16 = 32_345;

    /// One part of a relay key's record of who came in by an invite.
    pub const INVITED: u16 = 32_346;

    /// Whether what is said in this kind is split over several events, each with a `d` tag of `name:part`.
    pub fn has_parts(kind: u16) -> bool {
        matches!(kind, DELEGATED | INVITED)
    }
}

const INVITED_NAME: &str = "members";

/// The place of a replaceable event: each new one takes it from the one before.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Slot {
    pub kind: u16,
    pub author: Key,
    /// The `d` tag of a named list, the staff member of a delegated extension, and empty otherwise.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub name: String,
    /// In a kind that has parts, `None` stands for all of them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub part: Option<u16>,
}

impl Slot {
    pub fn new(kind: u16, author: Key) -> Self {
        Self { kind, author, name: String::new(), part: None }
    }

    /// Every part of what `relay_key` signs for `staff`.
    pub fn delegated(relay_key: Key, staff: Key) -> Self {
        Self { name: staff.to_string(), ..Self::new(kind::DELEGATED, relay_key) }
    }

    /// Every part of the record of invited members that `relay_key` keeps.
    pub fn invited(relay_key: Key) -> Self {
        Self { name: INVITED_NAME.into(), ..Self::new(kind::INVITED, relay_key) }
    }

    /// The event's slot, if it can be a control event at all.
    #[inline]
    pub fn of(event: &Event<'_>) -> Option<Self> {
        let slot = Self::new(event.kind(), event.author());
        let identifier = || event.tag_values("d").next().unwrap_or_default();
        match slot.kind {
            kind::FOLLOWS | kind::MUTES | kind::RELAYS | kind::POLICY => Some(slot),
            _ if slot.is_named() => Some(Self { name: identifier().into(), ..slot }),
            _ if slot.has_parts() => slot.part_at(&identifier()),
            _ => None,
        }
    }

    /// Only one spelling counts, since relays keep an event for each.
    #[cold]
    fn part_at(self, identifier: &str) -> Option<Self> {
        let (name, part) = identifier.split_once(':')?;
        let slot =
            Self { name: name.into(), part: Some(part.parse().ok().filter(|part| *part < limits::PARTS)?), ..self };
        let is_named_well = if slot.kind == kind::INVITED { name == INVITED_NAME } else { slot.staff().is_some() };
        (is_named_well && slot.identifier() == identifier).then_some(slot)
    }

    /// The `d` tag.
    pub fn identifier(&self) -> String {
        self.part.map_or_else(|| self.name.clone(), |part| format!("{}:{part}", self.name))
    }

    /// Whom a delegated extension is for.
    pub fn staff(&self) -> Option<Key> {
        Key::from_lower_hex(&self.name).filter(|_| self.kind == kind::DELEGATED)
    }

    pub fn has_parts(&self) -> bool {
        kind::has_parts(self.kind)
    }

    /// The slot as a policy reads it: with all its parts.
    pub fn whole(self) -> Self {
        Self { part: None, ..self }
    }

    /// The slots of its events, from the first to the last.
    pub fn parts(&self) -> std::ops::RangeInclusive<Self> {
        let last = self.part.or(self.has_parts().then_some(u16::MAX));
        self.clone()..=Self { part: last, ..self.clone() }
    }

    pub fn is_named(&self) -> bool {
        ListAddress::KINDS.contains(&self.kind)
    }

    /// Its place among the lists in which a relay key shares its bans, if it is one of them.
    pub fn place_in_shared_bans(&self) -> Option<usize> {
        let number =
            self.name.strip_prefix(ListAddress::SHARED_BANS).filter(|_| self.kind == ListAddress::FOLLOW_SET)?;
        number.parse().ok().filter(|place| *place < limits::SHARED_BAN_LISTS)
    }

    /// Whether it holds a list that someone keeps in their client.
    pub fn is_list(&self) -> bool {
        self.kind != kind::POLICY && !self.has_parts()
    }

    /// What the event in this slot is called in logs and reports.
    pub fn noun(&self) -> &'static str {
        match self.kind {
            kind::POLICY => "policy",
            kind::DELEGATED => "delegated extension",
            kind::INVITED => "record of invited members",
            kind::FOLLOWS => "follow list",
            kind::MUTES => "mute list",
            kind::RELAYS => "relay list",
            _ if self.place_in_shared_bans().is_some() => "list of shared bans",
            _ => "named list",
        }
    }
}

impl From<&ListAddress> for Slot {
    fn from(list: &ListAddress) -> Self {
        Self { name: list.name.clone(), ..Self::new(list.kind, list.author) }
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

    pub fn is_too_far_ahead(self, now: u64) -> bool {
        self.created_at > now.saturating_add(limits::FUTURE_SECONDS)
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
