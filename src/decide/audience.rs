//! Bans and grants: sets of people, each with the field that named it.

use super::{Cause, Request};
use crate::authority::Trusted;
use crate::event::{Key, KeySet};
use crate::policy::{Allowed, KeyList};

/// A key that nothing names, to stand for everyone else.
pub const STRANGER: Key = Key([0xff; 32]);

#[derive(Debug)]
pub struct Grant {
    pub to: Grantee,
    pub cause: Cause,
}

#[derive(Debug)]
pub enum Grantee {
    Everyone,
    Keys(KeyList),
    /// Keys with at least this many followers in the web of trust.
    Trusted(Trusted, u64),
    /// Whoever `p`-tags one of these keys.
    Tagging(KeySet),
}

impl Grantee {
    pub fn named(allowed: &Allowed) -> Self {
        if allowed.everyone { Self::Everyone } else { Self::Keys(allowed.keys.clone()) }
    }
}

impl Grant {
    pub fn can_admit(&self) -> bool {
        match &self.to {
            Grantee::Keys(keys) => !keys.is_empty(),
            Grantee::Tagging(keys) => !keys.is_empty(),
            Grantee::Everyone | Grantee::Trusted(..) => true,
        }
    }

    /// Whether the key is granted for who it is, whatever it writes.
    #[inline]
    pub fn names(&self, key: &Key, now: u64) -> bool {
        match &self.to {
            Grantee::Everyone => true,
            Grantee::Keys(keys) => keys.covers(key, now),
            Grantee::Trusted(trusted, min_followers) => trusted.followers(key) >= *min_followers,
            Grantee::Tagging(_) => false,
        }
    }

    /// The same, but a grant to everyone names nobody.
    pub fn singles_out(&self, key: &Key, now: u64) -> bool {
        !matches!(self.to, Grantee::Everyone) && self.names(key, now)
    }

    #[inline]
    pub fn admits(&self, request: &Request<'_>) -> bool {
        match &self.to {
            Grantee::Tagging(keys) => request.event.tagged_keys().any(|key| keys.contains(&key)),
            _ => request.any_key(|key| self.names(key, request.received_at)),
        }
    }
}
