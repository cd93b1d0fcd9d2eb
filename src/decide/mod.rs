//! From a request to a verdict. Pure: the time comes in with the request.

/// A field as a place in the base inherits it, with its [`Cause`], unless it is unset or off.
macro_rules! setting {
    ($inherited:expr, $field:ident) => {
        $inherited
            .find(stringify!($field), |rule| rule.$field.clone())
            .filter(|(value, _)| !crate::policy::Field::is_off(value))
    };
}

mod audience;
mod banned;
mod blocked;
mod compile;
mod conditions;
mod content_checks;
mod invites;
mod limitation;
mod members;
mod outside_bans;
pub mod protected;
mod reading;
mod request;
mod requirements;
mod snapshot;
mod stateful_checks;
mod stateless_checks;
pub mod tier_words;
mod tiers;
mod verdict;
mod work;

pub use self::audience::STRANGER;
pub use self::blocked::Block;
pub use self::content_checks::texts_for_blocks;
pub use self::invites::INVITES;
pub use self::reading::Visibility;
pub use self::request::{Request, Source};
pub use self::snapshot::{EventClass, Snapshot};
pub use self::stateful_checks::{Script, StatefulChecks};
pub use self::tiers::{Placement, WhyInTier};
pub use self::verdict::{Action, Verdict};
pub use self::work::work;
pub use crate::authority::Cause;
pub use crate::policy::{Reason, Step};

#[cfg(test)]
mod tests;
