//! The policy document: its types, its parser and its diagnostics.

mod advice;
mod blocklist;
mod check_values;
mod condition;
mod copy_mark;
mod diff;
mod document;
mod duration;
mod edit;
mod ended;
mod entries;
mod field;
mod groups;
mod key_runs;
mod lint;
mod list_address;
mod list_name;
mod locate;
mod lookalikes;
mod orly;
mod passages;
mod pattern;
mod problem;
mod reader;
mod reason;
mod rule;
mod rules;
mod samples;
mod scope;
mod sites;
mod tier;
mod values;
mod word_filter;
mod words;

pub use self::advice::PRIVATE_KINDS;
pub use self::blocklist::Blocklist;
pub use self::check_values::{
    Cidr, LocalName, OnError, Per, RateLimit, RateLimits, RatePenalty, RateUnit, RepeatLimit, ScriptProtocol,
    TrustedSource,
};
pub use self::condition::Condition;
pub use self::diff::Change;
pub use self::document::Policy;
pub use self::duration::IsoDuration;
pub use self::edit::Edit;
pub use self::entries::{END_DATES, EventList, KeyList, ListedEvent, PublicReason, Terms};
pub use self::field::Field;
pub use self::lint::Warning;
pub use self::list_address::ListAddress;
pub use self::list_name::{ListName, MemberBans, OutsideBan, RankSource};
pub use self::locate::Locator;
pub use self::lookalikes::skeletons;
pub use self::passages::Passages;
pub use self::pattern::Pattern;
pub use self::problem::{PolicyError, Problem};
pub use self::reader::syntax_tree;
pub use self::reason::{Messages, Reason, ReasonName, Step};
pub use self::rule::{Limit, Rule};
pub use self::rules::Rules;
pub use self::samples::{SampleId, Samples};
pub use self::scope::{KindRange, Place, Scope};
pub use self::sites::Sites;
pub use self::tier::{Tier, TierName, Who};
pub use self::values::{Allowed, Kinds, ZeroIsOff};
pub use self::words::{Words, fold};

/// Whether a list under this name is one of keys, rather than of text that may only look like them.
pub fn holds_keys(field: &str) -> bool {
    !matches!(
        field,
        "must_have_tags"
            | "allowed_tags"
            | "deny_words"
            | "deny_patterns"
            | "deny_like"
            | "deny_passages"
            | "deny_sites"
            | "description"
            | "identifier_regex"
    )
}

#[cfg(test)]
mod tests;
