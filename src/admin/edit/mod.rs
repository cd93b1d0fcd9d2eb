//! Edits.

pub mod document;
pub mod effects;
