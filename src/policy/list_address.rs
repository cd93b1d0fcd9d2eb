//! The address of a list: who keeps it, of which kind, and under what name.

use std::fmt;
use std::str::FromStr;

use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::field::Field;
use super::reader::{Node, Reader};
use crate::event::{Address, Key};

const MAX_NAME_BYTES: usize = 256;

/// A NIP-51 follow set or starter pack.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ListAddress {
    pub kind: u16,
    pub author: Key,
    /// The list's `d` tag.
    pub name: String,
}

impl ListAddress {
    /// Follow sets, starter packs and media starter packs.
    pub const KINDS: [u16; 3] = [30_000, 39_089, 39_092];
}

impl FromStr for ListAddress {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let address = Address::read(text, "a list's address")?;
        if !Self::KINDS.contains(&address.kind) {
            return Err(format!("kind {} is not a follow set (30000) or a starter pack (39089, 39092)", address.kind));
        }
        if address.name.len() > MAX_NAME_BYTES {
            return Err(format!("the list's name is longer than {MAX_NAME_BYTES} bytes"));
        }
        Ok(Self { kind: address.kind, author: address.author, name: address.name })
    }
}

impl fmt::Display for ListAddress {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}:{}:{}", self.kind, self.author, self.name)
    }
}

impl Field for ListAddress {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        let address = reader.string(node, "a list's address in quotes")?.parse();
        reader.accept(node, address)
    }

    fn schema() -> Value {
        json!({"type": "string", "pattern": "^((nostr:)?naddr1[0-9a-z]+$|[0-9]+:[0-9a-zA-Z]+:)"})
    }
}

impl Serialize for ListAddress {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
