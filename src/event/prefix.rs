//! The word with which a relay's answer begins, and by which clients know what to do (NIP-01).

use crate::util::named::named_enum;

named_enum! {
    /// Each name has the colon and the space that follow the word.
    pub enum Prefix {
        Blocked = "blocked: ",
        Restricted = "restricted: ",
        Invalid = "invalid: ",
        AuthRequired = "auth-required: ",
        RateLimited = "rate-limited: ",
        Pow = "pow: ",
        Duplicate = "duplicate: ",
        Mute = "mute: ",
        Error = "error: ",
        /// strfry's, for an event of which it has a newer version.
        Replaced = "replaced: ",
        /// NIP-43's, for a request to join or leave that succeeds.
        Info = "info: ",
        /// NIP-77's, for an exchange that is not open.
        Closed = "closed: ",
    }
}

impl Prefix {
    /// The prefix of someone else's message, and the rest of it.
    pub fn split(message: &str) -> Option<(Self, &str)> {
        Self::ALL.into_iter().find_map(|prefix| Some((prefix, message.strip_prefix(prefix.name().trim_end())?)))
    }

    pub fn of(message: &str) -> Option<Self> {
        Self::split(message).map(|(prefix, _)| prefix)
    }

    /// Whether the message has the word anywhere, since strfry puts a word of its own first.
    pub fn is_in(self, message: &str) -> bool {
        let word = self.name().trim_end();
        // The hyphenated ones are no ordinary words, so they count without their colon too.
        message.contains(if word.contains('-') { word.trim_end_matches(':') } else { word })
    }

    /// Whether NIP-01 itself has it.
    pub fn is_standard(self) -> bool {
        !matches!(self, Self::Replaced | Self::Info | Self::Closed)
    }
}
