//! Why the gateway itself says no. It becomes text only as it is sent.

use std::borrow::Cow;
use std::fmt;

use serde::{Serialize, Serializer};

use crate::decide::Verdict;
use crate::event::Prefix;

#[derive(Clone, Debug)]
pub struct ClientRefusal {
    pub prefix: Prefix,
    detail: Cow<'static, str>,
}

impl ClientRefusal {
    pub fn new(prefix: Prefix, detail: impl Into<Cow<'static, str>>) -> Self {
        Self { prefix, detail: detail.into() }
    }

    pub fn invalid(detail: impl Into<Cow<'static, str>>) -> Self {
        Self::new(Prefix::Invalid, detail)
    }

    pub fn restricted(detail: impl Into<Cow<'static, str>>) -> Self {
        Self::new(Prefix::Restricted, detail)
    }

    pub fn error(detail: impl Into<Cow<'static, str>>) -> Self {
        Self::new(Prefix::Error, detail)
    }

    pub fn unauthenticated_reader() -> Self {
        Self::new(Prefix::AuthRequired, "authenticate (NIP-42) to read this")
    }
}

impl From<Verdict> for ClientRefusal {
    fn from(verdict: Verdict) -> Self {
        Self::new(verdict.prefix.unwrap_or(Prefix::Blocked), verdict.detail)
    }
}

impl fmt::Display for ClientRefusal {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}{}", self.prefix.name(), self.detail)
    }
}

impl Serialize for ClientRefusal {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
