//! The plain values of a policy, read as forgivingly as stays unambiguous.

use std::collections::{BTreeMap, BTreeSet};

use serde::ser::SerializeSeq;
use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::KeyList;
use super::field::Field;
use super::reader::{Node, Reader};
use crate::event::{Key, KeySet};
use crate::net::url::RelayUrl;

pub type Kinds = BTreeSet<u16>;

const DIGITS: &str = "^[0-9]+$";

/// Digits alone: `+1`, `1.5` and `1e3` are more likely slips than counts.
pub fn whole_number<T: std::str::FromStr>(text: &str) -> Option<T> {
    let digits = text.trim();
    digits.bytes().all(|byte| byte.is_ascii_digit()).then(|| digits.parse().ok()).flatten()
}

fn read_number<T: std::str::FromStr>(node: &Node<'_>, reader: &mut Reader<'_>, expected: &str) -> Option<T> {
    let number = match node {
        Node::NumberLit(number) => whole_number(number.value),
        Node::StringLit(text) => whole_number(&text.value),
        _ => None,
    };
    number.or_else(|| reader.mismatch(node, expected))
}

impl Field for u64 {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        read_number(node, reader, "a whole number, 0 or more")
    }

    fn schema() -> Value {
        json!({"type": ["integer", "string"], "minimum": 0, "pattern": DIGITS})
    }
}

impl Field for u16 {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        read_number(node, reader, "a kind from 0 to 65535")
    }

    fn schema() -> Value {
        json!({"type": ["integer", "string"], "minimum": 0, "maximum": u16::MAX, "pattern": DIGITS})
    }
}

/// A number for which 0 means "no bound".
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct ZeroIsOff(pub u64);

impl ZeroIsOff {
    pub fn get(self) -> Option<u64> {
        (self.0 > 0).then_some(self.0)
    }
}

impl Field for ZeroIsOff {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        u64::read(node, reader).map(Self)
    }

    fn schema() -> Value {
        u64::schema()
    }

    fn is_off(&self) -> bool {
        self.0 == 0
    }
}

/// Reads one of a few words, in any case.
pub fn read_word<T: Copy>(node: &Node<'_>, reader: &mut Reader<'_>, words: &[(&str, T)], expected: &str) -> Option<T> {
    let typed = reader.string(node, expected)?.trim();
    let found = words.iter().find(|(word, _)| typed.eq_ignore_ascii_case(word));
    found.map(|(_, value)| *value).or_else(|| reader.mismatch(node, expected))
}

impl Field for bool {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        match node {
            Node::BooleanLit(flag) => Some(flag.value),
            _ => read_word(node, reader, &[("true", true), ("false", false)], "true or false"),
        }
    }

    fn schema() -> Value {
        json!({"type": "boolean"})
    }

    fn is_off(&self) -> bool {
        !self
    }
}

impl Field for String {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        reader.string(node, "text in quotes").map(str::to_owned)
    }

    fn schema() -> Value {
        json!({"type": "string"})
    }

    fn is_off(&self) -> bool {
        self.is_empty()
    }
}

/// Defines a field that is one of a few words. `off` names the one that is the same as none.
macro_rules! choice {
    ($(#[$meta:meta])* pub enum $name:ident { $($variant:ident = $word:literal),* } $(off: $off:ident)?) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize)]
        pub enum $name {
            $(#[serde(rename = $word)] $variant,)*
        }

        impl Field for $name {
            fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
                let expected = [$(concat!('"', $word, '"')),*].join(" or ");
                super::values::read_word(node, reader, &[$(($word, Self::$variant)),*], &expected)
            }

            /// ORLY saves a choice that was not made as `""`.
            fn is_left_out(node: &Node<'_>) -> bool {
                node.as_null_keyword().is_some() || node.as_string_lit().is_some_and(|text| text.value.is_empty())
            }

            fn schema() -> Value {
                json!({"enum": [$($word,)* ""]})
            }

            $(fn is_off(&self) -> bool {
                *self == Self::$off
            })?
        }
    };
}

pub(super) use choice;

choice! {
    /// Who may write where no rule names an audience.
    pub enum DefaultPolicy { Allow = "allow", Deny = "deny" } off: Allow
}

impl Field for Key {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        let key = reader.string(node, "a public key in quotes")?.parse();
        reader.accept(node, key)
    }

    fn schema() -> Value {
        json!({"type": "string", "pattern": "^(nostr:)?([0-9a-fA-F]{64}|(npub|nprofile)1[0-9a-z]+)$"})
    }
}

impl Field for RelayUrl {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        let url = reader.string(node, "a relay's address in quotes")?.parse::<Self>();
        reader.accept(node, url.map_err(|error| error.to_string()))
    }

    fn schema() -> Value {
        json!({"type": "string", "pattern": "^[Ww][Ss][Ss]?://"})
    }
}

impl Field for KeySet {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        reader.list(node, Key::read)
    }

    fn schema() -> Value {
        BTreeSet::<Key>::schema()
    }

    fn is_off(&self) -> bool {
        self.is_empty()
    }
}

/// A list of keys in which `"*"` stands for everyone.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Allowed {
    pub everyone: bool,
    pub keys: KeyList,
}

impl Field for Allowed {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        let mut everyone = false;
        let keys = reader.list(node, |node, reader| {
            let is_star = node.as_string_lit().is_some_and(|text| text.value.trim() == "*");
            everyone |= is_star;
            if is_star { None } else { KeyList::read_entry(node, reader) }
        })?;
        Some(Self { everyone, keys })
    }

    fn schema() -> Value {
        json!({"type": "array", "items": {"anyOf": [KeyList::entry_schema(), {"const": "*"}]}})
    }

    fn is_off(&self) -> bool {
        !self.everyone && self.keys.is_empty()
    }
}

impl Serialize for Allowed {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut list = serializer.serialize_seq(None)?;
        self.everyone.then_some("*").iter().try_for_each(|star| list.serialize_element(star))?;
        self.keys.written().try_for_each(|entry| list.serialize_element(&entry))?;
        list.end()
    }
}

/// An object whose names are the author's own, such as tag names.
impl<T: Field> Field for BTreeMap<String, T> {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        let mut map = Self::new();
        reader.entries(node, |entry, reader| {
            let name = entry.name.as_str();
            if crate::util::text::has_secret(name) {
                reader.report(entry, crate::KeyError::Secret, None);
            } else if entry.value.as_null_keyword().is_none() && !super::reader::is_comment(name) {
                map.extend(T::read(&entry.value, reader).map(|value| (name.to_owned(), value)));
            }
        })?;
        Some(map)
    }

    fn schema() -> Value {
        json!({"type": "object", "patternProperties": {"^[_$]": true}, "additionalProperties": T::schema()})
    }

    fn is_off(&self) -> bool {
        self.is_empty()
    }
}
