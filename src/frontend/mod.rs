//! Front ends: thin translations from a relay's protocol onto the [`Agent`](crate::Agent).

pub mod strfry;
