//! From a request to a verdict. Pure: the time comes in with the request.

/// A base rule's field as a scope inherits it, with its [`Cause`], unless it is unset or off.
macro_rules! setting {
    ($base:expr, $scope:expr, $field:ident) => {
        $base
            .policy
            .inherited($scope, |rule| rule.$field.clone())
            .filter(|(_, value)| !crate::policy::Field::is_off(value))
            .map(|(at, value)| (value, Cause::rule($base.origin, at, stringify!($field))))
    };
}

mod audience;
mod banned;
mod compile;
mod invites;
mod limitation;
pub mod protected;
mod reading;
mod request;
mod requirements;
mod snapshot;
mod stateful_checks;
mod stateless_checks;
mod verdict;

pub use self::audience::STRANGER;
pub use self::invites::INVITES;
pub use self::reading::Visibility;
pub use self::request::{Request, Source};
pub use self::snapshot::{EventClass, Snapshot};
pub use self::stateful_checks::{Script, StatefulChecks};
pub use self::verdict::{Action, Verdict};
pub use crate::authority::Cause;
pub use crate::policy::{Reason, Step};

#[cfg(test)]
mod tests;
