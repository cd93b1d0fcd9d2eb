//! The policy document: its types, its parser and its diagnostics.

mod advice;
mod check_values;
mod copy_mark;
mod diff;
mod document;
mod duration;
mod edit;
mod ended;
mod entries;
mod field;
mod key_runs;
mod lint;
mod list_address;
mod locate;
mod lookalikes;
mod orly;
mod pattern;
mod problem;
mod reader;
mod reason;
mod rule;
mod values;
mod word_filter;
mod words;

use std::fmt;

pub use self::advice::PRIVATE_KINDS;
pub use self::check_values::{Cidr, LocalName, OnError, Per, RateLimits, RatePenalty, ScriptProtocol, TrustedSource};
pub use self::diff::Change;
pub use self::document::Policy;
pub use self::edit::Edit;
pub use self::entries::{END_DATES, EventList, KeyList, PublicReason, Terms};
pub use self::field::Field;
pub use self::lint::Warning;
pub use self::list_address::ListAddress;
pub use self::locate::Locator;
pub use self::lookalikes::skeletons;
pub use self::pattern::Pattern;
pub use self::problem::{PolicyError, Problem};
pub use self::reader::syntax_tree;
pub use self::reason::{Messages, Reason, ReasonName, Step};
pub use self::rule::{Limit, Rule};
pub use self::values::{Allowed, Kinds, ZeroIsOff};
pub use self::words::{Words, fold};

/// Whether a list under this name is one of keys, rather than of text that may only look like them.
pub fn holds_keys(field: &str) -> bool {
    !matches!(
        field,
        "must_have_tags" | "allowed_tags" | "deny_words" | "deny_patterns" | "description" | "identifier_regex"
    )
}

/// Which of a policy's rules is meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Scope {
    Global,
    Kind(u16),
}

impl Scope {
    pub fn kind(self) -> Option<u16> {
        if let Self::Kind(kind) = self { Some(kind) } else { None }
    }

    /// Where the rule, or one of its fields, stands in the document.
    pub fn path(self, field: &str) -> String {
        let dot = if field.is_empty() { "" } else { "." };
        match self {
            Self::Global => format!("global{dot}{field}"),
            Self::Kind(kind) => format!("rules.{kind}{dot}{field}"),
        }
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Global => out.write_str("global"),
            Self::Kind(kind) => write!(out, "kind {kind}"),
        }
    }
}

#[cfg(test)]
mod tests;
