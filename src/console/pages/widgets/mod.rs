//! What several pages share. Nothing here imports a page.

pub mod access;
pub mod blocks;
pub mod caught;
pub mod changes;
pub mod chart;
pub mod deletion;
pub mod edit_forms;
pub mod fields;
pub mod form_field;
pub mod frames;
pub mod inputs;
pub mod kinds;
pub mod layout;
pub mod offers;
pub mod signed;
pub mod tier_forms;
pub mod units;
pub mod words;
