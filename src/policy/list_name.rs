//! Every way in which a policy names a list of people.

use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize, Serializer};
use serde_json::{Value, json};

use super::field::{Field, record};
use super::reader::{Node, Reader};
use super::{ListAddress, LocalName, Policy, Rule};
use crate::event::{Address, Key, RANK};
use crate::util::text::{excerpt, has_secret};

const MAX_TAG_BYTES: usize = 64;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ListName {
    /// One event: a follow set, a starter pack or a mute list.
    Published(ListAddress),
    /// The keys to which a provider gives at least this number (NIP-85).
    Ranked(RankSource, u64),
    /// A file or a URL that the local settings define.
    Local(LocalName),
}

/// One of the numbers that a provider publishes about each person.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct RankSource {
    pub provider: Key,
    pub tag: String,
}

/// An entry of `outside_bans`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum OutsideBan {
    List(ListName),
    /// What the charter with this relay key shares.
    Relay(Key),
}

record! {
    /// How many members it takes to shut a stranger out.
    pub struct MemberBans {
        /// Members who have publicly muted the key.
        mutes: Option<u64>,
        /// Members who have reported the key, or its notes, within a week.
        reports: Option<u64>,
    }
}

impl ListName {
    pub fn mutes_of(author: Key) -> Self {
        Self::Published(ListAddress { kind: ListAddress::MUTES, author, name: String::new() })
    }

    /// The address of its event, if it is one.
    pub fn address(&self) -> Option<&ListAddress> {
        match self {
            Self::Published(address) => Some(address),
            Self::Ranked(..) | Self::Local(_) => None,
        }
    }

    /// It completes "you are on …".
    pub fn description(&self) -> String {
        match self {
            Self::Published(address) => address.description(),
            Self::Ranked(RankSource { provider, tag }, least) => {
                format!("the list of those whose {tag} is {least} or more according to {}", provider.to_npub())
            }
            Self::Local(name) => format!("the local list \"{}\"", name.0),
        }
    }

    /// `condition` is such as `rank>=50`.
    fn ranked(provider: Key, condition: &str) -> Result<Self, String> {
        let is_tag = |tag: &str| {
            let is_plain = tag.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
            is_plain && (2..=MAX_TAG_BYTES).contains(&tag.len()) && !has_secret(tag)
        };
        let parts = condition.split_once(">=").map(|(tag, least)| (tag.trim(), least.trim().parse()));
        match parts {
            Some((tag, Ok(least @ 1..))) if is_tag(tag) => {
                Ok(Self::Ranked(RankSource { provider, tag: tag.into() }, least))
            }
            _ => Err(format!("\"{}\" is not a tag and a number above 0, such as rank>=50", excerpt(condition))),
        }
    }
}

impl FromStr for ListName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if let Some(name) = text.trim().strip_prefix("local:") {
            let name = LocalName::new(name).filter(|name| !has_secret(&name.0));
            return name.map(Self::Local).ok_or_else(|| format!("after \"local:\" comes {}", LocalName::EXPECTED));
        }
        match Address::read(text, "a list's address")? {
            Address { kind: RANK, author, name } => Self::ranked(author, &name),
            address => address.try_into().map(Self::Published),
        }
    }
}

impl fmt::Display for ListName {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Published(address) => address.fmt(out),
            Self::Ranked(RankSource { provider, tag }, least) => write!(out, "{RANK}:{provider}:{tag}>={least}"),
            Self::Local(name) => write!(out, "local:{}", name.0),
        }
    }
}

impl Field for ListName {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        let name = reader.string(node, "a list's address in quotes")?.parse();
        reader.accept(node, name)
    }

    fn schema() -> Value {
        json!({"type": "string", "pattern": "^((nostr:)?naddr1[0-9a-z]+$|[0-9]+:[0-9a-zA-Z]+:|local:)"})
    }
}

impl Serialize for ListName {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl OutsideBan {
    pub fn lists(&self) -> Vec<ListName> {
        match self {
            Self::List(list) => vec![list.clone()],
            Self::Relay(key) => ListAddress::of_shared_bans(*key).map(ListName::Published).collect(),
        }
    }
}

impl FromStr for OutsideBan {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.parse() {
            Ok(key) => Ok(Self::Relay(key)),
            Err(secret @ crate::KeyError::Secret) => Err(secret.to_string()),
            Err(_) => text.parse().map(Self::List),
        }
    }
}

impl fmt::Display for OutsideBan {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::List(list) => list.fmt(out),
            Self::Relay(key) => key.fmt(out),
        }
    }
}

impl Field for OutsideBan {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        let entry = reader.string(node, "a list's address or a relay key, in quotes")?.parse();
        reader.accept(node, entry)
    }

    fn schema() -> Value {
        json!({"anyOf": [ListName::schema(), Key::schema()]})
    }
}

impl Serialize for OutsideBan {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl Policy {
    /// Those in its rules, in its tiers and in `outside_bans`.
    pub(crate) fn named_lists(&self) -> BTreeSet<ListName> {
        let in_rules = self.all_rules().flat_map(|(_, rule)| Rule::named_lists(rule));
        in_rules
            .chain(self.lists_of_tiers())
            .cloned()
            .chain(self.outside_bans.iter().flat_map(OutsideBan::lists))
            .collect()
    }

    pub(crate) fn mutes_that_ban(&self) -> Option<u64> {
        self.member_bans.as_ref()?.mutes.filter(|least| *least > 0)
    }

    pub(crate) fn reports_that_ban(&self) -> Option<u64> {
        self.member_bans.as_ref()?.reports.filter(|least| *least > 0)
    }

    /// Whether someone other than the staff can shut a stranger out.
    pub(crate) fn has_outside_bans(&self) -> bool {
        !self.outside_bans.is_empty() || self.mutes_that_ban().or(self.reports_that_ban()).is_some()
    }
}

#[test]
fn each_kind_of_list_is_written_as_it_is_read() {
    use crate::testing::expand;
    for name in ["30000:@cora:team", "10000:@cora:", "30382:@cora:followers>=50", "local:members", "@cora"].map(expand)
    {
        assert_eq!(name.parse::<OutsideBan>().unwrap().to_string(), name);
    }
    for (name, cause) in [
        ("30382:@cora:rank", "such as rank>=50"),
        ("30382:@cora:rank>=0", "above 0"),
        ("10000:@cora:x", "has no name"),
        ("local:../etc/passwd", "a name of letters"),
    ] {
        assert!(expand(name).parse::<ListName>().unwrap_err().contains(cause), "{name}");
    }
}
