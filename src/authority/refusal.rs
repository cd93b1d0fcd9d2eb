//! Why a control event is not in force.

use crate::event::EventRef;
use crate::event::{EventId, Key, Malformed};
use crate::limits;
use crate::policy::{Policy, PolicyError, Scope};
use crate::util::text::excerpt;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("only this relay's owners and admins may publish a policy (kind 12345)")]
    NotStaff,
    #[error("{0}")]
    Forged(Malformed),
    #[error("dated more than 15 minutes ahead; check your clock and sign it again")]
    Future,
    #[error("a policy cannot have an expiration tag; publish it without one")]
    Expires,
    #[error("the policy is larger than {} bytes; move its keys into lists", limits::POLICY_EVENT_BYTES)]
    PolicyTooLarge,
    #[error("an event by a relay key may have {} bytes", limits::PART_BYTES)]
    PartTooLarge,
    #[error("a relay key can only add to the policy, with \"extend\": true")]
    NotAnExtension,
    #[error("the list has more than {} keys; split it up", limits::LIST_KEYS)]
    ListTooLong,
    #[error("{0}")]
    Unreadable(PolicyError),
    #[error("only an admin can publish an extension; as an owner, publish the whole policy without \"extend\"")]
    OwnerExtends,
    #[error("owners list cannot be empty; name at least yourself in \"owners\"")]
    NoOwners,
    #[error("cannot remove owner {0}, whom a more senior owner appointed")]
    RemovesOwner(Key),
    #[error("the newer policy {0} is in force; publish yours with a later date")]
    Superseded(EventId),
    #[error("the base policy has changed since this copy of it was dated; publish a fresh copy, or an extension")]
    Lapsed,
    #[error("an older policy must first be read from the store; try again")]
    Archived,
    #[error("{0}")]
    Script(String),
    #[error(transparent)]
    Violation(#[from] Violation),
}

/// Something that an admin's update does and may not.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Violation {
    #[error(
        "cannot modify the '{0}' field; only an owner changes the staff, so repeat it in a whole copy, or leave it out and set \"extend\": true"
    )]
    Staff(&'static str),
    #[error("cannot blacklist owner {0}")]
    BansOwner(Key),
    #[error("cannot blacklist policy admin {0}")]
    BansAdmin(Key),
    #[error("cannot remove kind {0} from {1}; ask an owner")]
    RemovesKind(u16, &'static str),
    #[error("cannot remove pubkey {0} from {1}; ask an owner")]
    RemovesKey(Key, String),
    #[error("cannot remove event {0} from global.event_deny; ask an owner")]
    RemovesEvent(EventRef),
    #[error("cannot remove list {list} from {1}; ask an owner", list = crate::util::text::safe(.0))]
    RemovesList(String, String),
    #[error("cannot remove rule for kind {0}; ask an owner")]
    RemovesRule(u16),
    #[error("cannot reduce {0} for {1}; admins may only raise limits")]
    Reduces(&'static str, Scope),
    #[error("cannot add required tag \"{tag}\" for {1}; ask an owner", tag = excerpt(.0))]
    RequiresTag(String, Scope),
    #[error("cannot modify {0}; ask an owner")]
    Modifies(String),
    #[error("cannot modify {0}: only an owner grants or withdraws \"*\"")]
    Everyone(String),
}

impl Violation {
    /// Where it stands in the admin's document.
    pub fn path(&self, document: &Policy) -> String {
        match self {
            Self::Staff(field) => (*field).to_owned(),
            Self::BansOwner(key) | Self::BansAdmin(key) => {
                let bans = document.all_rules().flat_map(|(scope, rule)| {
                    [(scope, "write_deny", &rule.write_deny), (scope, "read_deny", &rule.read_deny)]
                });
                bans.filter(|(.., keys)| keys.contains(key))
                    .map(|(scope, field, _)| scope.path(field))
                    .next()
                    .unwrap_or_default()
            }
            Self::RemovesKind(_, list) => format!("kind.{list}"),
            Self::RemovesRule(_) => "rules".into(),
            Self::RemovesEvent(_) => Scope::Global.path("event_deny"),
            Self::Reduces(field, scope) => scope.path(field),
            Self::RequiresTag(_, scope) => scope.path("must_have_tags"),
            Self::RemovesKey(_, path) | Self::RemovesList(_, path) | Self::Modifies(path) | Self::Everyone(path) => {
                path.clone()
            }
        }
    }

    /// Whether no base could ever have allowed this in an extension.
    pub fn is_always_illegal(&self) -> bool {
        matches!(self, Self::Staff(_) | Self::Everyone(_))
    }
}
