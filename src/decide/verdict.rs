//! The answer to a request, with the reason for it.

use std::borrow::Cow;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Cause, Placement, Reason};
use crate::authority::Refusal;
use crate::event::{Malformed, Prefix};
use crate::util::text::safe;

/// What the relay should do with an event.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Action {
    /// Store it.
    Accept,
    /// Refuse it, and say why.
    Reject,
    /// Drop it, and let its author believe that it was stored.
    ShadowReject,
}

/// The answer to a [`Request`](super::Request). It displays as the action and the message.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Verdict {
    pub(crate) action: Action,
    pub(crate) reason: Reason,
    pub(crate) prefix: Option<Prefix>,
    /// What the author is told, after the prefix.
    pub(crate) detail: Cow<'static, str>,
    pub(crate) cause: Option<Cause>,
    /// For a refusal by `rate_limits`: the place in that list of the limit.
    pub(crate) limit: Option<u8>,
    pub(crate) tier: Option<Placement>,
}

impl Verdict {
    #[inline]
    pub(crate) fn accept(reason: Reason) -> Self {
        Self {
            action: Action::Accept,
            reason,
            prefix: None,
            detail: Cow::Borrowed(""),
            cause: None,
            limit: None,
            tier: None,
        }
    }

    #[inline]
    pub(crate) fn reject(reason: Reason, detail: impl Into<Cow<'static, str>>) -> Self {
        Self {
            action: Action::Reject,
            reason,
            prefix: reason.prefix(),
            detail: detail.into(),
            cause: None,
            limit: None,
            tier: None,
        }
    }

    /// A yes to a request that must not be stored. To a relay it is a shadow rejection, with words.
    pub(crate) fn answer(prefix: Prefix, detail: impl Into<Cow<'static, str>>) -> Self {
        Self { action: Action::ShadowReject, prefix: Some(prefix), ..Self::reject(Reason::Membership, detail) }
    }

    #[inline]
    pub(crate) fn is_answer(&self) -> bool {
        self.action == Action::ShadowReject && self.reason == Reason::Membership
    }

    #[inline]
    pub(crate) fn because(self, cause: Cause) -> Self {
        Self { cause: Some(cause), ..self }
    }

    pub(crate) fn unauthenticated() -> Self {
        Self::reject(Reason::AuthRequired, "authenticate (NIP-42), and send the event again")
    }

    /// The same verdict in someone else's words, which may bring a NIP-01 prefix of their own.
    pub(crate) fn reworded(self, message: &str) -> Self {
        let own = Prefix::split(message.trim()).filter(|(prefix, _)| prefix.is_standard());
        let (prefix, detail) = own.map_or((self.prefix, message), |(prefix, detail)| (Some(prefix), detail));
        match detail.trim() {
            "" => Self { prefix, ..self },
            detail => Self { prefix, detail: safe(detail).to_string().into(), ..self },
        }
    }

    pub(crate) fn with_prefix(self, prefix: Prefix) -> Self {
        Self { prefix: Some(prefix), ..self }
    }

    #[inline]
    pub(crate) fn prefix_text(&self) -> &'static str {
        self.prefix.map_or("", Prefix::name)
    }

    /// What the relay should do.
    pub fn action(&self) -> Action {
        self.action
    }

    /// A short, stable name for the reason, such as `banned` or `audience`.
    pub fn reason(&self) -> &'static str {
        self.reason.name()
    }

    /// What to tell the author, with its NIP-01 prefix. Empty unless it is a rejection, or the answer to a request
    /// to join or leave (NIP-43).
    pub fn message(&self) -> String {
        match self.action {
            Action::Reject => self.explanation(),
            Action::ShadowReject if self.is_answer() => self.explanation(),
            Action::Accept | Action::ShadowReject => String::new(),
        }
    }

    /// The message as the staff see it, even if the author is not told.
    pub(crate) fn explanation(&self) -> String {
        [self.prefix_text(), &self.detail].concat()
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.action {
            Action::Accept => out.write_str("accept"),
            Action::Reject => write!(out, "reject ({})", self.message()),
            Action::ShadowReject => out.write_str("shadow-reject"),
        }
    }
}

impl From<Malformed> for Verdict {
    fn from(malformed: Malformed) -> Self {
        Self::reject(Reason::Malformed, malformed.0)
    }
}

impl From<&Refusal> for Verdict {
    fn from(refusal: &Refusal) -> Self {
        let reason = match refusal {
            Refusal::NotStaff | Refusal::RemovesOwner(_) | Refusal::Violation(_) | Refusal::Script(_) => {
                Reason::Unauthorized
            }
            _ => Reason::BadUpdate,
        };
        Self::reject(reason, refusal.to_string())
    }
}
