//! The address of a published list: who keeps it, of which kind, and under what name.

use std::fmt;

use crate::event::{Address, Key};
use crate::limits;
use crate::util::text::excerpt;

const MAX_NAME_BYTES: usize = 256;

/// A NIP-51 follow set, starter pack or mute list.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ListAddress {
    pub kind: u16,
    pub author: Key,
    /// The list's `d` tag.
    pub name: String,
}

impl ListAddress {
    pub const MUTES: u16 = 10_000;
    pub const FOLLOW_SET: u16 = 30_000;
    /// The kinds that have a name: follow sets, starter packs and media starter packs.
    pub const KINDS: [u16; 3] = [Self::FOLLOW_SET, 39_089, 39_092];
    /// A relay key shares its bans in follow sets whose names are this and a number.
    pub const SHARED_BANS: &str = "charter-bans-";

    /// Each list in which `relay_key` may share bans. It fills them in this order.
    pub fn of_shared_bans(relay_key: Key) -> impl Iterator<Item = Self> {
        let name = |number| format!("{}{number}", Self::SHARED_BANS);
        (0..limits::SHARED_BAN_LISTS).map(move |number| Self {
            kind: Self::FOLLOW_SET,
            author: relay_key,
            name: name(number),
        })
    }

    pub fn description(&self) -> String {
        let author = self.author.to_npub();
        match self.kind {
            Self::MUTES => format!("the mute list of {author}"),
            _ if self.name.starts_with(Self::SHARED_BANS) => format!("the list of bans that the relay {author} shares"),
            _ => format!("the list \"{}\" of {author}", excerpt(&self.name)),
        }
    }
}

impl TryFrom<Address> for ListAddress {
    type Error = String;

    fn try_from(Address { kind, author, name }: Address) -> Result<Self, Self::Error> {
        if kind == Self::MUTES && !name.is_empty() {
            Err("a mute list has no name, so its address ends with a colon".into())
        } else if kind != Self::MUTES && !Self::KINDS.contains(&kind) {
            Err(format!(
                "kind {kind} is not a follow set (30000), a starter pack (39089, 39092), a mute list (10000) or a rank (30382)"
            ))
        } else if name.len() > MAX_NAME_BYTES {
            Err(format!("the list's name is longer than {MAX_NAME_BYTES} bytes"))
        } else {
            Ok(Self { kind, author, name })
        }
    }
}

impl fmt::Display for ListAddress {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}:{}:{}", self.kind, self.author, self.name)
    }
}
