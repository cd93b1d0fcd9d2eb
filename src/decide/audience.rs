//! Bans and grants: sets of people, each with the field that named it.

use super::{Cause, Request};
use crate::authority::Trusted;
use crate::event::{Key, KeySet};
use crate::policy::Allowed;

#[derive(Debug)]
pub struct Grant {
    pub to: Grantee,
    pub cause: Cause,
}

#[derive(Debug)]
pub enum Grantee {
    Everyone,
    Keys(KeySet),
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
        !matches!(&self.to, Grantee::Keys(keys) | Grantee::Tagging(keys) if keys.is_empty())
    }

    /// Whether the key is granted for who it is, whatever it writes.
    #[inline]
    pub fn names(&self, key: &Key) -> bool {
        match &self.to {
            Grantee::Everyone => true,
            Grantee::Keys(keys) => keys.contains(key),
            Grantee::Trusted(trusted, min_followers) => trusted.followers(key) >= *min_followers,
            Grantee::Tagging(_) => false,
        }
    }

    #[inline]
    pub fn admits(&self, request: &Request<'_>) -> bool {
        match &self.to {
            Grantee::Tagging(keys) => request.event.tagged_keys().any(|key| keys.contains(&key)),
            _ => request.any_key(|key| self.names(key)),
        }
    }
}
