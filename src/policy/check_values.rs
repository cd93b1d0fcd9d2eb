//! The values of the fields that configure checks.

use ipnet::IpNet;
use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::field::{Field, record};
use super::reader::{Node, Reader};
use super::values::choice;
use crate::util::text::excerpt;

const MAX_RATE_LIMITS: usize = 8;

choice! {
    /// What a failed script counts as.
    pub enum OnError { Accept = "accept", Reject = "reject" }
}

choice! {
    /// How a script is spoken to.
    pub enum ScriptProtocol { Orly = "orly", Strfry = "strfry" }
}

choice! {
    /// Whose budget a rate limit draws on.
    pub enum Per { Ip = "ip", Pubkey = "pubkey", Site = "site", Recipient = "recipient", Tier = "tier", Network = "network" }
}

choice! {
    /// The ways in which an operator copies events in. Clients are never a trusted source.
    pub enum TrustedSource { Import = "Import", Stream = "Stream", Sync = "Sync", Stored = "Stored" }
}

record! {
    /// A rate limit as it is written.
    pub struct RateFields {
        /// Whose budget this is: each "ip" address's, "network"'s, "pubkey"'s, linked "site"'s or "recipient"'s, or the whole "tier"'s.
        per: Option<Per>,
        /// How many events, which may all come at once.
        events: Option<u64>,
        /// How many bytes, in place of events.
        bytes: Option<u64>,
        /// In how many seconds.
        seconds: Option<u64>,
        /// For a shared budget: it grows in proportion once the first tier writes more events an hour than this.
        grows_from: Option<u64>,
        /// For a shared budget: a network is refused once it has lately taken this percentage of what is left.
        network_percent: Option<u64>,
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum RateUnit {
    Events,
    Bytes,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RateLimit {
    pub per: Per,
    pub unit: RateUnit,
    pub amount: u64,
    pub seconds: u64,
    pub grows_from: Option<u64>,
    pub network_percent: Option<u64>,
}

impl Per {
    /// Whether many authors, at many addresses, draw on one budget.
    pub fn is_shared(self) -> bool {
        match self {
            Self::Ip | Self::Network | Self::Pubkey => false,
            Self::Site | Self::Recipient | Self::Tier => true,
        }
    }
}

impl RateLimit {
    fn from_fields(fields: RateFields) -> Result<Self, &'static str> {
        const NEEDS: &str =
            "a rate limit needs \"per\", and \"events\" and \"seconds\" of 1 or more; \"bytes\" may replace \"events\"";
        let RateFields { per: Some(per), seconds: Some(seconds @ 1..), grows_from, network_percent, .. } = fields
        else {
            return Err(NEEDS);
        };
        let (unit, amount) = match (fields.events, fields.bytes) {
            (Some(events @ 1..), None) => (RateUnit::Events, events),
            (None, Some(bytes @ 1..)) => (RateUnit::Bytes, bytes),
            _ => return Err(NEEDS),
        };
        let limit = Self { per, unit, amount, seconds, grows_from, network_percent };
        if limit.goes_by_traffic() && !per.is_shared() {
            Err("\"grows_from\" and \"network_percent\" are for a limit per \"tier\", \"site\" or \"recipient\"")
        } else if grows_from == Some(0) {
            Err("\"grows_from\" must be 1 or more")
        } else if network_percent.is_some_and(|percent| !(1..=100).contains(&percent)) {
            Err("\"network_percent\" must be from 1 to 100")
        } else {
            Ok(limit)
        }
    }

    /// Whether it depends on what a process has seen lately, and so cannot be shared through Redis.
    pub fn goes_by_traffic(&self) -> bool {
        self.grows_from.is_some() || self.network_percent.is_some()
    }
}

impl Serialize for RateLimit {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self { per, unit, amount, seconds, grows_from, network_percent } = *self;
        let [events, bytes] = [RateUnit::Events, RateUnit::Bytes].map(|own| (own == unit).then_some(amount));
        RateFields { per: Some(per), events, bytes, seconds: Some(seconds), grows_from, network_percent }
            .serialize(serializer)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct RateLimits(
    /// Sorted, and each once. Every write walks it, which is slow in a tree.
    pub Vec<RateLimit>,
);

impl Field for RateLimits {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        let limits: std::collections::BTreeSet<_> = reader.list(node, |node, reader| {
            let limit = RateLimit::from_fields(RateFields::read(node, reader)?);
            reader.accept(node, limit)
        })?;
        let limits = Self(limits.into_iter().collect());
        let is_few = limits.0.len() <= MAX_RATE_LIMITS;
        reader.accept(node, is_few.then_some(limits).ok_or(format!("a rule may have {MAX_RATE_LIMITS} rate limits")))
    }

    fn schema() -> Value {
        let amount = json!([{"required": ["events"]}, {"required": ["bytes"]}]);
        let limit = json!({"allOf": [RateFields::schema()], "required": ["per", "seconds"], "oneOf": amount});
        json!({"type": "array", "maxItems": MAX_RATE_LIMITS, "items": limit})
    }

    fn is_off(&self) -> bool {
        self.0.is_empty()
    }
}

record! {
    /// A penalty as it is written.
    pub struct PenaltyFields {
        /// After how many of an address's writes in a row have been over a rate limit. 0 is no penalty.
        after: Option<u64>,
        /// For how many seconds the address is then refused.
        seconds: Option<u64>,
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct RatePenalty {
    pub after: u64,
    pub seconds: u64,
}

impl Field for RatePenalty {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        match PenaltyFields::read(node, reader)? {
            PenaltyFields { after: Some(0), seconds } => Some(Self { after: 0, seconds: seconds.unwrap_or(0) }),
            PenaltyFields { after: Some(after), seconds: Some(seconds @ 1..) } => Some(Self { after, seconds }),
            _ => reader.accept(node, Err("a penalty needs \"after\", and \"seconds\" of 1 or more")),
        }
    }

    fn schema() -> Value {
        json!({"allOf": [PenaltyFields::schema()], "required": ["after"]})
    }

    fn is_off(&self) -> bool {
        self.after == 0
    }
}

record! {
    /// A limit on repeats as it is written.
    pub struct RepeatFields {
        /// How many keys may send one passage or link. 0 is no limit.
        keys: Option<u64>,
        /// For how many seconds after the last of them it is remembered.
        seconds: Option<u64>,
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct RepeatLimit {
    pub keys: u64,
    pub seconds: u64,
}

impl Field for RepeatLimit {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        match RepeatFields::read(node, reader)? {
            RepeatFields { keys: Some(0), seconds } => Some(Self { keys: 0, seconds: seconds.unwrap_or(0) }),
            RepeatFields { keys: Some(keys @ ..=1000), seconds: Some(seconds @ 1..) } => Some(Self { keys, seconds }),
            _ => reader.accept(node, Err("a limit on repeats needs \"keys\" up to 1000, and \"seconds\" of 1 or more")),
        }
    }

    fn schema() -> Value {
        json!({"allOf": [RepeatFields::schema()], "required": ["keys"]})
    }

    fn is_off(&self) -> bool {
        self.keys == 0
    }
}

/// A range of addresses, or a single one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cidr(pub IpNet);

impl std::str::FromStr for Cidr {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let range = text.trim().parse().or_else(|_| text.trim().parse::<std::net::IpAddr>().map(IpNet::from));
        let range: IpNet =
            range.map_err(|_| format!("\"{}\" is not an address, or a range such as 192.0.2.0/24", excerpt(text)))?;
        // Addresses are compared in their IPv4 form where they have one, so ranges must be too.
        let mapped = IpNet::new(range.addr().to_canonical(), range.prefix_len().wrapping_sub(96)).ok();
        Ok(Self(mapped.filter(|mapped| mapped.addr() != range.addr()).unwrap_or(range).trunc()))
    }
}

impl Field for Cidr {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        let range = reader.string(node, "an address or range in quotes")?.parse();
        reader.accept(node, range)
    }

    fn schema() -> Value {
        json!({"type": "string", "pattern": "^[0-9a-fA-F:.]+(/[0-9]{1,3})?$"})
    }
}

impl Serialize for Cidr {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0)
    }
}

/// The name of a gate or domain that the local settings define. It can never be a URL.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct LocalName(pub String);

impl LocalName {
    pub const EXPECTED: &str = "a name of letters, digits, \".\", \"-\" and \"_\"";

    pub fn new(text: &str) -> Option<Self> {
        let name = text.trim().to_ascii_lowercase();
        let is_plain = (1..=253).contains(&name.len())
            && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte));
        is_plain.then_some(Self(name))
    }
}

impl Field for LocalName {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        Self::new(reader.string(node, Self::EXPECTED)?).or_else(|| reader.mismatch(node, Self::EXPECTED))
    }

    fn schema() -> Value {
        json!({"type": "string", "pattern": "^[A-Za-z0-9._-]{1,253}$"})
    }
}
