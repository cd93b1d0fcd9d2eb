//! Small helpers that know nothing of Nostr or of policies.

pub mod backoff;
pub mod bounded;
pub mod clock;
pub mod format;
pub mod lines;
pub mod named;
pub mod secret;
pub mod text;
pub mod threads;
