//! What a purge deletes: a key's events, those that a blocked text catches, or those that link to a blocked site.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::{Filter, StoredEvent};
use crate::decide::{Request, Snapshot, texts_for_blocks};
use crate::event::{Event, Key, KindGroup, NUTZAP};
use crate::policy::{SampleId, Sites};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Target {
    Key(Key),
    Text(SampleId),
    Site(String),
}

impl Target {
    pub fn key(&self) -> Option<Key> {
        if let Self::Key(key) = self { Some(*key) } else { None }
    }

    /// Whether the policy bans or blocks it.
    pub fn is_shut_out(&self, snapshot: &Snapshot) -> bool {
        match self {
            Self::Key(key) => snapshot.is_banned_everywhere(key),
            Self::Text(id) => snapshot.blocked.text(*id).is_some(),
            Self::Site(site) => snapshot.blocked.covering(site).is_some(),
        }
    }

    /// Finds the candidates that are dated `since` or later.
    pub(super) fn filters(&self, since: u64) -> Vec<Filter> {
        match self {
            Self::Key(key) => Filter::authors(&[*key]),
            Self::Text(_) | Self::Site(_) => vec![Filter::since(since)],
        }
    }

    /// Whether the event has this author, has this text, or links to this site.
    pub fn matches(&self, event: &Event<'_>, snapshot: &Snapshot) -> bool {
        match self {
            Self::Key(key) => event.author() == *key,
            _ if !KindGroup::of(event.kind()).is_shown() => false,
            Self::Text(id) => snapshot.blocked.catches(*id, &texts_for_blocks(event)),
            Self::Site(site) => {
                texts_for_blocks(event).links().any(|link| Sites::names_over(&link.host).any(|name| name == site))
            }
        }
    }

    /// Trusted people often quote spam to warn of it, so a text or a site takes none of their events.
    pub(super) fn takes(&self, stored: &StoredEvent<'_>, snapshot: &Snapshot) -> bool {
        match (self, &stored.parsed) {
            (Self::Key(key), _) => stored.author == *key,
            (_, Some(event)) => self.matches(event, snapshot) && Self::may_take(event, snapshot),
            (_, None) => false,
        }
    }

    /// Whether a purge by text or site may take the event. It takes no money, nothing by a trusted author, and nothing
    /// that the policy would accept.
    pub fn may_take(event: &Event<'_>, snapshot: &Snapshot) -> bool {
        let tier = snapshot.place_key(&event.author(), 0);
        event.kind() != NUTZAP
            && !snapshot.trusts(&event.author(), tier)
            && snapshot.refuses_content(&Request::new(event.clone(), event.created_at()), tier)
    }

    /// It completes "events …".
    pub fn description(&self) -> String {
        match self {
            Self::Key(_) => format!("by {self}"),
            Self::Text(_) => format!("like the blocked text {self}"),
            Self::Site(_) => format!("with a link to {self}"),
        }
    }
}

/// As people type it.
impl fmt::Display for Target {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Key(key) => out.write_str(&key.to_npub()),
            Self::Text(id) => id.fmt(out),
            Self::Site(site) => out.write_str(site),
        }
    }
}

impl FromStr for Target {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        (text.parse().map(Self::Key).ok())
            .or_else(|| text.parse().map(Self::Text).ok())
            .or_else(|| Sites::name_in(text).map(Self::Site))
            .ok_or("expected a key, a site, or the id of a blocked text")
    }
}
