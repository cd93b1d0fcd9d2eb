//! Why a verdict falls as it does. Replies, logs, metrics and a policy's `messages` all use these names.

use std::cmp::Ordering;

use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::field::Field;
use super::reader::{Node, Reader};
use crate::event::Prefix;
use crate::util::named::named_enum;
use crate::util::text::{excerpt, nearest};

named_enum! {
    /// The steps of a decision, in order.
    pub enum Step {
        Shape = "shape",
        Control = "control",
        Bans = "bans",
        Kind = "kind",
        Requirements = "requirements",
        Audience = "audience",
        Default = "default",
        Checks = "checks",
    }
}

macro_rules! reasons {
    ($($reason:ident: $name:literal, $step:ident, $prefix:expr;)*) => {
        named_enum! {
            pub enum Reason { $($reason = $name,)* }
        }

        impl Reason {
            pub fn step(self) -> Step {
                match self { $(Self::$reason => Step::$step,)* }
            }

            /// The NIP-01 prefix of a rejection, or `None` for a reason to accept.
            pub fn prefix(self) -> Option<Prefix> {
                match self { $(Self::$reason => $prefix,)* }
            }
        }
    };
}

reasons! {
    Malformed: "malformed", Shape, Some(Prefix::Invalid);
    Unavailable: "unavailable", Shape, Some(Prefix::Error);
    Protected: "protected", Shape, Some(Prefix::AuthRequired);
    Control: "control", Control, None;
    Unauthorized: "unauthorized_update", Control, Some(Prefix::Restricted);
    BadUpdate: "bad_update", Control, Some(Prefix::Invalid);
    Membership: "membership", Control, Some(Prefix::Restricted);
    SignIn: "sign_in", Control, None;
    Banned: "banned", Bans, Some(Prefix::Blocked);
    OutsideBan: "outside_ban", Bans, Some(Prefix::Blocked);
    BannedEvent: "banned_event", Bans, Some(Prefix::Blocked);
    Vanished: "vanished", Bans, Some(Prefix::Blocked);
    Kind: "kind", Kind, Some(Prefix::Blocked);
    Size: "size", Requirements, Some(Prefix::Invalid);
    Age: "age", Requirements, Some(Prefix::Invalid);
    Expiry: "expiry", Requirements, Some(Prefix::Invalid);
    Tags: "tags", Requirements, Some(Prefix::Invalid);
    Staff: "staff", Audience, None;
    Granted: "granted", Audience, None;
    Audience: "audience", Audience, Some(Prefix::Restricted);
    Open: "open", Default, None;
    Closed: "closed", Default, Some(Prefix::Restricted);
    Trusted: "trusted_source", Audience, None;
    AuthRequired: "auth_required", Checks, Some(Prefix::AuthRequired);
    AuthAllow: "auth_allow", Checks, Some(Prefix::Restricted);
    Ip: "ip", Checks, Some(Prefix::Blocked);
    Pow: "pow", Checks, Some(Prefix::Pow);
    MaxMentions: "max_mentions", Checks, Some(Prefix::Blocked);
    MaxTags: "max_tags", Checks, Some(Prefix::Blocked);
    MaxLinks: "max_links", Checks, Some(Prefix::Blocked);
    Content: "content", Checks, Some(Prefix::Blocked);
    Rate: "rate", Checks, Some(Prefix::RateLimited);
    // Not "duplicate: ", which clients take to mean that the event is stored.
    Duplicate: "duplicate", Checks, Some(Prefix::Blocked);
    NearDuplicate: "near_duplicate", Checks, Some(Prefix::Blocked);
    Repeated: "repeated", Checks, Some(Prefix::Blocked);
    Gate: "gate", Checks, Some(Prefix::Restricted);
    Nip05: "nip05", Checks, Some(Prefix::Restricted);
    Script: "script", Checks, Some(Prefix::Blocked);
    Custom: "custom", Checks, Some(Prefix::Blocked);
    CheckFailed: "check_failed", Checks, Some(Prefix::Error);
}

/// A reason for which the policy refuses an ordinary write, and which it may therefore reword or hide.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReasonName(pub Reason);

impl ReasonName {
    fn all() -> impl Iterator<Item = Reason> {
        let is_the_policys =
            |reason: &Reason| reason.step() >= Step::Bans && !matches!(reason, Reason::Custom | Reason::CheckFailed);
        Reason::ALL.into_iter().filter(move |reason| is_the_policys(reason) && reason.prefix().is_some())
    }

    fn parse(text: &str) -> Result<Self, String> {
        let known = Self::all().find(|reason| text.trim().eq_ignore_ascii_case(reason.name()));
        let guess = || nearest(text, Self::all().map(Reason::name)).unwrap_or_default();
        known.map(Self).ok_or_else(|| format!("\"{}\" is not a reason; did you mean \"{}\"?", excerpt(text), guess()))
    }
}

/// By name, since the order in which a policy is written out is part of its digest.
impl Ord for ReasonName {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.name().cmp(other.0.name())
    }
}

impl PartialOrd for ReasonName {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Serialize for ReasonName {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.serialize(serializer)
    }
}

impl Field for ReasonName {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        let name = Self::parse(reader.string(node, "a reason in quotes")?);
        reader.accept(node, name)
    }

    fn schema() -> Value {
        json!({"enum": Vec::from_iter(Self::all())})
    }
}

pub type Messages = std::collections::BTreeMap<ReasonName, String>;

impl Field for Messages {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        let mut messages = Self::new();
        reader.entries(node, |entry, reader| {
            if !super::reader::is_comment(entry.name.as_str()) && entry.value.as_null_keyword().is_none() {
                let reason = reader.accept(entry, ReasonName::parse(entry.name.as_str()));
                messages.extend(reason.zip(String::read(&entry.value, reader)));
            }
        })?;
        Some(messages)
    }

    fn schema() -> Value {
        super::field::record_schema(
            ReasonName::all().map(|reason| (reason.name(), "What the author is told.", String::schema())),
        )
    }

    fn is_off(&self) -> bool {
        self.is_empty()
    }
}
