//! A relay's reason for refusing something.

use std::fmt;

use crate::util::text::safe;

/// It displays as the relay's own words, made safe to show.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Objection {
    prefix: Option<Prefix>,
    words: String,
}

/// The prefixes of NIP-01 that we act on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Prefix {
    AuthRequired,
    RateLimited,
    /// It has the event, or a newer one in its place.
    Duplicate,
}

impl Objection {
    pub fn new(words: &str) -> Self {
        // Not only at the start, since strfry puts a word of its own first.
        let known = [
            ("auth-required", Prefix::AuthRequired),
            ("rate-limited", Prefix::RateLimited),
            ("duplicate:", Prefix::Duplicate),
            ("replaced:", Prefix::Duplicate),
        ];
        let prefix = known.into_iter().find_map(|(name, prefix)| words.contains(name).then_some(prefix));
        Self { prefix, words: safe(words).to_string() }
    }

    pub fn asks_for_auth(&self) -> bool {
        self.prefix == Some(Prefix::AuthRequired)
    }

    pub fn has_it_or_newer(&self) -> bool {
        self.prefix == Some(Prefix::Duplicate)
    }

    pub fn asks_to_slow_down(&self) -> bool {
        self.prefix == Some(Prefix::RateLimited)
    }
}

impl fmt::Display for Objection {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.words)
    }
}
