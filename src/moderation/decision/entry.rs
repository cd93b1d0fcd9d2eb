//! The entries that the relay key makes, and where each stands in an extension.

use serde_json::json;

use crate::event::{EventRef, Key, KeySet};
use crate::policy::{Edit, Policy, Scope, Terms};

/// The tags that date an entry's last change. A grant can have one for writing and one for reading.
const DATES_BYTES: usize = 2 * 44;

#[derive(Clone, Copy)]
pub enum Entry<'a> {
    Ban(Key),
    Grant(Key),
    BannedEvent(&'a EventRef),
    Whitelisted(u16),
    Blacklisted(u16),
}

impl Entry<'_> {
    pub fn is_in(self, policy: &Policy) -> bool {
        match self {
            Self::Ban(key) => policy.global.write_deny.contains(&key),
            Self::Grant(key) => policy.global.write_allow.keys.contains(&key),
            Self::BannedEvent(event) => policy.global.event_deny.contains_key(&event.id()),
            Self::Whitelisted(kind) => policy.kind.whitelist.contains(&kind),
            Self::Blacklisted(kind) => policy.kind.blacklist.contains(&kind),
        }
    }

    pub fn add(self, policy: &mut Policy, terms: &Terms, base: &Policy) {
        match self {
            Self::Ban(key) => policy.edit_keys(Edit::Ban, Scope::Global, &only(key), terms, base),
            Self::Grant(key) => policy.edit_keys(Edit::Allow, Scope::Global, &only(key), terms, base),
            Self::BannedEvent(event) => policy.edit_event(Edit::Ban, event, terms),
            Self::Whitelisted(kind) => _ = policy.kind.whitelist.insert(kind),
            Self::Blacklisted(kind) => _ = policy.kind.blacklist.insert(kind),
        }
    }

    /// The most that it adds to the event of a part, in which the extension is a string.
    pub fn bytes(self, terms: &Terms, base: &Policy) -> usize {
        let mut alone = Policy::default();
        self.add(&mut alone, terms, base);
        json!(json!(alone).to_string()).to_string().len() + DATES_BYTES
    }

    pub fn remove(self, policy: &mut Policy, base: &Policy) {
        let terms = &Terms::default();
        match self {
            Self::Ban(key) => policy.edit_keys(Edit::Unban, Scope::Global, &only(key), terms, base),
            Self::Grant(key) => policy.edit_keys(Edit::Disallow, Scope::Global, &only(key), terms, base),
            Self::BannedEvent(event) => policy.edit_event(Edit::Unban, event, terms),
            Self::Whitelisted(kind) => _ = policy.kind.whitelist.remove(&kind),
            Self::Blacklisted(kind) => _ = policy.kind.blacklist.remove(&kind),
        }
    }
}

fn only(key: Key) -> KeySet {
    KeySet::from_iter([key])
}
