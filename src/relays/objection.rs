//! A relay's reason for refusing something.

use std::fmt;

use crate::event::Prefix;
use crate::util::text::safe;

/// It displays as the relay's own words, made safe to show.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Objection {
    prefix: Option<Prefix>,
    words: String,
}

impl Objection {
    pub fn new(words: &str) -> Self {
        let acted_on = [Prefix::AuthRequired, Prefix::RateLimited, Prefix::Duplicate, Prefix::Replaced];
        let prefix = acted_on.into_iter().find(|prefix| prefix.is_in(words));
        Self { prefix, words: safe(words).to_string() }
    }

    pub fn asks_for_auth(&self) -> bool {
        self.prefix == Some(Prefix::AuthRequired)
    }

    pub fn has_it_or_newer(&self) -> bool {
        matches!(self.prefix, Some(Prefix::Duplicate | Prefix::Replaced))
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
