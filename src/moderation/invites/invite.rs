//! An invite, and its code.

use std::fmt;
use std::str::FromStr;

use nostr_sdk::Keys;
use serde::{Deserialize, Serialize};

use crate::event::{EventId, Key, digest, fingerprint};
use crate::net::url::RelayUrl;
use crate::util::secret::{is_same_secret, random_token};
use crate::util::text::is_deceptive;

const CODE_CHARS: std::ops::RangeInclusive<usize> = 8..=128;

/// A secret. It has no `Display`, and its `Debug` hides it, so that none gets into a log by mistake.
#[derive(Clone, Serialize, Deserialize)]
pub struct Code(String);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Invite {
    pub code: Code,
    pub inviter: Key,
    pub created_at: u64,
    pub expires_at: u64,
    pub uses: u32,
    pub used: u32,
    /// Those for whom a use has been taken, and whom a crash or a failure may have kept off the record.
    pub(super) joining: Vec<Key>,
    /// Tells it from an earlier one with the same code.
    #[serde(default)]
    pub(super) salt: u32,
}

/// Flotilla looks for the words "invite code" in a refusal to join.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum InviteError {
    #[error("invites are off; an owner switches them on in the console, under Invites")]
    Off,
    #[error("only members can invite")]
    NotAMember,
    #[error("only this relay's owners and admins can invite")]
    OnlyStaff,
    #[error("each member may bring in {0}, and you have done so")]
    NoneLeft(u64),
    #[error("too many invites are open; wait until some are used, or delete some")]
    TooMany,
    #[error("an invite code must have from 8 to 128 characters, and no control characters")]
    BadCode,
    #[error("that invite code is taken, or has been used; choose another")]
    Taken,
    #[error("that invite is someone else's of the staff, so only they or an owner can delete it")]
    NotYours,
    #[error("they did not come in by an invite to this server")]
    NotInvited,

    #[error("this relay is for members, and joining takes an invite code")]
    NoCode,
    #[error("that is an invalid invite code")]
    WrongCode,
    #[error("that invite code is used up; ask for a new one")]
    UsedUp,
    #[error("that invite code is expired; ask for a new one")]
    Expired,
    #[error("that invite code no longer counts, as whoever made it can bring nobody in; ask for a new one")]
    InviterGone,
    #[error("too many wrong invite codes have come from your address; try again in ten minutes")]
    TooManyGuesses,
}

impl Code {
    pub fn random() -> Self {
        Self(random_token())
    }

    pub fn reveal(&self) -> &str {
        &self.0
    }

    /// The code stands after the `#`, which a browser sends to no server and so to no proxy's log.
    pub fn link(&self, site: &str) -> String {
        format!("{site}/join#{}", form_urlencoded::Serializer::new(String::new()).append_pair("code", &self.0).finish())
    }

    /// The relay and the code, for Flotilla's field. It is no web address, so no browser sends the code to a proxy's log.
    pub fn for_flotilla(&self, url: &RelayUrl) -> String {
        let relay = url.to_string();
        let query =
            form_urlencoded::Serializer::new(String::new()).extend_pairs([("r", &relay), ("c", &self.0)]).finish();
        format!("{}/?{query}", relay.trim_end_matches('/'))
    }

    /// People paste the whole link where a client asks for the code.
    pub fn from_link_or_text(typed: &str) -> Result<Self, InviteError> {
        let field = |start: &str, wanted: &str| {
            let mut pairs = form_urlencoded::parse(typed.split_once(start)?.1.as_bytes());
            pairs.find_map(|(name, code)| (name == wanted).then_some(code))
        };
        field("/join#", "code").or_else(|| field("/?r=", "c")).unwrap_or(typed.into()).parse()
    }

    pub fn link_at(&self, url: &RelayUrl) -> String {
        self.link(&url.http_origin())
    }
}

impl FromStr for Code {
    type Err = InviteError;

    fn from_str(text: &str) -> Result<Self, InviteError> {
        let text = text.trim();
        let is_good = CODE_CHARS.contains(&text.chars().count()) && !text.contains(is_deceptive);
        is_good.then(|| Self(text.into())).ok_or(InviteError::BadCode)
    }
}

impl PartialEq for Code {
    fn eq(&self, other: &Self) -> bool {
        is_same_secret(&self.0, &other.0)
    }
}

impl fmt::Debug for Code {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("<code>")
    }
}

impl Invite {
    pub fn is_open(&self, now: u64) -> bool {
        self.check(now).is_ok()
    }

    pub(super) fn check(&self, now: u64) -> Result<(), InviteError> {
        match now < self.expires_at {
            _ if self.used >= self.uses => Err(InviteError::UsedUp),
            is_in_time => is_in_time.then_some(()).ok_or(InviteError::Expired),
        }
    }

    /// Its name in the public record. Without the relay's secret key, it says nothing about even a weak code.
    pub(super) fn fingerprint(&self, keys: &Keys) -> u64 {
        let secret = keys.secret_key().to_secret_hex();
        fingerprint(format!("{secret} {} {} {}", self.created_at, self.salt, self.code.0))
    }

    /// A name for pages and logs. It is too short to find even a weak code by.
    pub fn id(&self) -> String {
        format!("{}-{:.4}", self.created_at, EventId(digest(format!("{} {}", self.inviter, self.code.0).as_bytes())))
    }
}
