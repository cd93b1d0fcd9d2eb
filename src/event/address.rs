//! The address of a replaceable event, which stays the same when the event is signed again.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use nostr_sdk::nips::nip01::Coordinate;
use nostr_sdk::nips::nip19::{FromBech32, Nip19Coordinate, ToBech32};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Event, EventId, Key, bare_entity, digest};
use crate::util::text::{excerpt, has_secret};

/// NIP-19 has one byte for a name's length, and strfry searches by no longer tag.
const MAX_NAME_BYTES: usize = 255;
/// The kinds of which an author has one event for each `d` tag (NIP-01).
const ADDRESSABLE: Range<u16> = 30_000..40_000;

fn is_replaceable(kind: u16) -> bool {
    matches!(kind, 0 | 3 | 10_000..20_000)
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Address {
    pub kind: u16,
    pub author: Key,
    /// The `d` tag. It is empty for a kind of which an author has only one event.
    pub name: String,
}

impl Address {
    /// `None` unless the event is of a kind that is replaced.
    pub fn of(event: &Event<'_>) -> Option<Self> {
        let kind = event.kind();
        let name = match ADDRESSABLE.contains(&kind) {
            true => event.tag_values("d").next().unwrap_or_default().into_owned(),
            false => is_replaceable(kind).then(String::new)?,
        };
        Some(Self { kind, author: event.author(), name })
    }

    /// Reads `naddr…` or `kind:pubkey:d`, whatever the kind. `noun` is what an error calls it.
    pub fn read(text: &str, noun: &str) -> Result<Self, String> {
        if let Ok(Nip19Coordinate { coordinate, .. }) = Nip19Coordinate::from_bech32(&bare_entity(text)) {
            let Coordinate { kind, public_key, identifier } = coordinate;
            return Ok(Self { kind: kind.as_u16(), author: public_key.into(), name: identifier });
        }
        let mut parts = text.trim_start().splitn(3, ':');
        let kind = parts.next().filter(|kind| !kind.starts_with('+')).and_then(|kind| kind.trim().parse().ok());
        let (Some(kind), Some(author), Some(name)) = (kind, parts.next(), parts.next()) else {
            return Err(format!("\"{}\" is not {noun} (naddr… or kind:pubkey:d)", excerpt(text)));
        };
        Ok(Self { kind, author: author.parse().map_err(|error| format!("{error}"))?, name: name.to_owned() })
    }

    pub fn has_name(&self) -> bool {
        ADDRESSABLE.contains(&self.kind)
    }

    /// It stands for the address wherever only an id fits, as in NIP-86. No event has it, since events are hashed as JSON.
    pub fn id(&self) -> EventId {
        EventId(digest(self.to_string().as_bytes()))
    }

    pub fn to_naddr(&self) -> String {
        let coordinate = Coordinate::new(self.kind.into(), self.author.into()).identifier(&self.name);
        Nip19Coordinate::new(coordinate, []).to_bech32().unwrap_or_else(|_| self.id().to_note())
    }

    /// Whether it can stand in a policy.
    pub fn checked(self) -> Result<Self, String> {
        if !self.has_name() && !is_replaceable(self.kind) {
            Err(format!("events of kind {} have no address; give the event's id", self.kind))
        } else if !self.has_name() && !self.name.is_empty() {
            Err(format!("the address of an event of kind {} has no d tag", self.kind))
        } else if self.name.len() > MAX_NAME_BYTES {
            Err(format!("the d tag is longer than {MAX_NAME_BYTES} bytes"))
        } else if has_secret(&self.name) {
            Err("the d tag holds a secret key".into())
        } else {
            Ok(self)
        }
    }
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Self::read(text, "an address")?.checked()
    }
}

impl fmt::Display for Address {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}:{}:{}", self.kind, self.author, self.name)
    }
}

impl Serialize for Address {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Address {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

/// One event by its id, or every version of one by its address.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(untagged)]
pub enum EventRef {
    Id(EventId),
    Address(Address),
}

impl EventRef {
    pub fn id(&self) -> EventId {
        match self {
            Self::Id(id) => *id,
            Self::Address(address) => address.id(),
        }
    }

    pub fn address(&self) -> Option<&Address> {
        if let Self::Address(address) = self { Some(address) } else { None }
    }
}

impl From<EventId> for EventRef {
    fn from(id: EventId) -> Self {
        Self::Id(id)
    }
}

impl FromStr for EventRef {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let bare = bare_entity(text);
        match EventId::parse(text) {
            Some(id) => Ok(Self::Id(id)),
            None if bare.starts_with("naddr") || bare.contains(':') => text.parse().map(Self::Address),
            None => Err(format!(
                "\"{}\" is not an event's id (64 hex digits, note1… or nevent1…) or address (naddr1…)",
                excerpt(text)
            )),
        }
    }
}

/// As people know it (NIP-19).
impl fmt::Display for EventRef {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&match self {
            Self::Id(id) => id.to_note(),
            Self::Address(address) => address.to_naddr(),
        })
    }
}

#[test]
fn both_spellings_name_one_address_and_only_kinds_that_are_replaced_have_one() {
    let mia = crate::testing::key("mia");
    let article: EventRef = format!("30023:{mia}:a:b é").parse().unwrap();
    assert_eq!(format!("nostr:{article}").parse(), Ok(article));
    let too_long = format!("30023:{mia}:{}", "x".repeat(257));
    for bad in [format!("1:{mia}:"), format!("0:{mia}:x"), format!("30023:{mia}"), too_long, "naddr1x".into()] {
        assert!(bad.parse::<EventRef>().is_err(), "{bad}");
    }
}
