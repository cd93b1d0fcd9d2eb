//! Small helpers that know nothing of Nostr or of policies.

pub mod backoff;
pub mod clock;
pub mod lines;
pub mod text;
pub mod threads;
