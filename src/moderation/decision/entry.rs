//! The entries that the relay key makes, and where each stands in an extension.

use crate::event::{EventId, Key};
use crate::policy::{Policy, Terms};

#[derive(Clone, Copy)]
pub enum Entry {
    Ban(Key),
    Grant(Key),
    BannedEvent(EventId),
    Whitelisted(u16),
    Blacklisted(u16),
}

impl Entry {
    pub fn is_in(self, policy: &Policy) -> bool {
        match self {
            Self::Ban(key) => policy.global.write_deny.contains(&key),
            Self::Grant(key) => policy.global.write_allow.keys.contains(&key),
            Self::BannedEvent(id) => policy.global.event_deny.contains_key(&id),
            Self::Whitelisted(kind) => policy.kind.whitelist.contains(&kind),
            Self::Blacklisted(kind) => policy.kind.blacklist.contains(&kind),
        }
    }

    pub fn add(self, policy: &mut Policy, terms: &Terms, base: &Policy) {
        let (global, only) = (&mut policy.global, |key| [key].into_iter().collect());
        match self {
            Self::Ban(key) => global.write_deny.set(&only(key), terms),
            Self::Grant(key) => {
                global.write_allow.keys.set(&only(key), terms);
                if base.global.has_one_member_list() {
                    global.read_allow.keys.set(&only(key), &Terms::default());
                }
            }
            Self::BannedEvent(id) => global.event_deny.set(id, terms.reason.clone()),
            Self::Whitelisted(kind) => _ = policy.kind.whitelist.insert(kind),
            Self::Blacklisted(kind) => _ = policy.kind.blacklist.insert(kind),
        }
    }

    pub fn remove(self, policy: &mut Policy) {
        let global = &mut policy.global;
        match self {
            Self::Ban(key) => global.write_deny.retain(|other, _| *other != key),
            Self::Grant(key) => {
                for list in [&mut global.write_allow.keys, &mut global.read_allow.keys] {
                    list.retain(|other, _| *other != key);
                }
            }
            Self::BannedEvent(id) => global.event_deny.remove(&id),
            Self::Whitelisted(kind) => _ = policy.kind.whitelist.remove(&kind),
            Self::Blacklisted(kind) => _ = policy.kind.blacklist.remove(&kind),
        }
    }
}
