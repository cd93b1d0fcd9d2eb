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

mod agenda;
mod audience;
mod compile;
mod limitation;
pub mod protected;
mod reading;
mod request;
mod requirements;
mod screen;
mod snapshot;
mod verdict;

pub use self::agenda::{Agenda, Script};
pub use self::reading::Sight;
#[cfg(feature = "gateway")]
pub use self::request::parse_address;
pub use self::request::{Request, Source};
pub use self::snapshot::{Route, Snapshot};
pub use self::verdict::{Action, Cause, Reason, Step, Verdict};

#[cfg(test)]
mod tests;
