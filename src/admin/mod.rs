//! What the staff do, for any front end. Results, errors and warnings are typed, and nothing is printed.
//!
//! Everything starts from a [`LoadedState`]. A change takes two steps: one function prepares a
//! [`PendingUpdate`], and [`PendingUpdate::submit`] sends it out once its author has signed it.

pub mod backup;
pub mod block;
pub mod carry_over;
pub mod check;
pub mod doctor;
mod draft;
pub mod edit;
pub mod erase;
mod error;
pub mod explain;
pub mod follows;
pub mod history;
pub mod impact;
pub mod import;
pub mod invite_tree;
mod loaded;
mod moderation;
pub mod names;
pub mod notify;
pub mod outside_lists;
mod oversize;
pub mod people;
pub mod preset;
pub mod purge;
pub mod rebase;
pub mod records;
pub mod relay_key;
pub mod replay;
pub mod seed;
pub mod status;
#[cfg(test)]
mod testing;
pub mod tier;
mod update;
mod warning;

pub use self::error::AdminError;
pub use self::loaded::{LoadedState, MembersLists};
pub use self::oversize::Oversize;
pub use self::update::{Delivery, PendingUpdate, Purpose, Receipt};
pub use self::warning::AdminWarning;
