//! From a request to a verdict. Pure: the time comes in with the request.

mod audience;
mod compile;
mod request;
mod requirements;
mod snapshot;
mod verdict;

pub use self::request::{Request, Source};
pub use self::snapshot::{Route, Snapshot};
pub use self::verdict::{Action, Cause, Reason, Step, Verdict};

#[cfg(test)]
mod tests;
