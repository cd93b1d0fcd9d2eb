//! The policies to start a relay from.

mod upgrade;

use serde_json::Value;

use crate::event::Key;
use crate::policy::Policy;
use crate::util::named::named_enum;

/// Public relays that collect everyone's lists and profiles. They are only ever offered: an owner has to choose them.
pub const INDEX_RELAYS: [&str; 2] = ["wss://purplepag.es", "wss://user.kindpag.es"];

named_enum! {
    pub enum Preset {
        Public = "public",
        Open = "open",
        Private = "private",
        Community = "community",
        Paid = "paid",
        Personal = "personal",
    }
}

impl Preset {
    pub fn about(self) -> &'static str {
        match self {
            Self::Public => {
                "Anyone may write. Newcomers get tight limits that stop spam, which ease as they become known"
            }
            Self::Open => "Anyone may write, except those whom the admins mute or ban",
            Self::Private => "Only the staff and the listed members may write",
            Self::Community => "Whoever an admin follows may write",
            Self::Paid => "Whoever has paid, according to an HTTP gate, may write",
            Self::Personal => "You write anything, and people in your web of trust may write what tags you",
        }
    }

    /// What it needs in `charter.toml`.
    pub fn gates(self) -> &'static str {
        if self == Self::Paid { concat!("\n", include_str!("../../../examples/paid-gate.toml")) } else { "" }
    }

    pub fn has_members(self) -> bool {
        matches!(self, Self::Private | Self::Community)
    }

    pub fn policy(self) -> Option<Policy> {
        Policy::parse(&self.document(&[], &[], &[]).ok()?.to_string()).ok()
    }

    /// The owners stand in for admins or members where it needs some and none are given.
    pub fn document(self, owners: &[Key], admins: &[Key], members: &[Key]) -> serde_json::Result<Value> {
        let mut policy: Value = serde_json::from_str(match self {
            Self::Public => include_str!("../../../examples/policies/public.json"),
            Self::Open => include_str!("../../../examples/policies/open.json"),
            Self::Private => include_str!("../../../examples/policies/private.json"),
            Self::Community => include_str!("../../../examples/policies/community.json"),
            Self::Paid => include_str!("../../../examples/policies/paid.json"),
            Self::Personal => include_str!("../../../examples/policies/personal.json"),
        })?;
        let npubs = |keys: &[Key]| if keys.is_empty() { owners } else { keys }.iter().map(Key::to_npub).collect();
        policy["owners"] = npubs(owners);
        if !admins.is_empty() || policy.get("policy_admins").is_some() {
            policy["policy_admins"] = npubs(admins);
        }
        if !members.is_empty() || policy["global"].get("write_allow").is_some() {
            policy["global"]["write_allow"] = npubs(members);
        }
        if self == Self::Private {
            policy["global"]["read_allow"] = policy["global"]["write_allow"].clone();
        }
        Ok(policy)
    }
}
