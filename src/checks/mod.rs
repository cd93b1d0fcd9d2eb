//! The checks that keep state or ask something outside, one to a file.

#![expect(clippy::result_large_err, reason = "a refusal is an ordinary outcome, and boxing it would slow a flood down")]

mod active_days;
mod bill;
mod budgets;
mod case;
mod chain;
mod deadline;
mod duplicate;
mod free;
mod gate;
mod habits;
pub mod lookup;
mod name;
mod named_events;
mod near_duplicate;
mod nip05;
pub mod program;
mod rate;
mod redis;
mod repeats;
mod script;
mod shares;
mod table;
mod traffic;

pub use self::active_days::{ActiveDays, Seed, ShortKey, day_of, short};
pub use self::case::Case;
pub use self::chain::Chain;
pub use self::deadline::{CHECK_TIME, Deadline};
pub use self::free::FreeContent;
pub use self::habits::Habits;
pub use self::redis::Redis;
pub use self::script::Scripts;
use crate::decide::{Action, Cause, Reason, Verdict};

/// A check on writes that the policy's rules have admitted.
///
/// Add your own with [`Agent::with_check`](crate::Agent::with_check). One that panics rejects the event.
pub trait Check: Send + Sync {
    /// Judges a write. It may be called from several threads at once.
    fn check(&self, case: &Case<'_>) -> Ruling;
}

/// A [`Check`]'s answer: pass, reject or shadow-reject.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Ruling(Option<Verdict>);

impl Ruling {
    /// Leaves the decision to the other checks.
    pub const PASS: Self = Self(None);

    /// Refuses the event. A message with no NIP-01 prefix gets `blocked: `.
    pub fn reject(message: &str) -> Self {
        Self(Some(Verdict::reject(Reason::Custom, "this relay does not take this event").reworded(message)))
    }

    /// Drops the event, and lets its author believe that it was stored.
    pub fn shadow_reject() -> Self {
        Self(Some(Verdict { action: Action::ShadowReject, ..Verdict::reject(Reason::Custom, "a check dropped it") }))
    }

    fn refuse(verdict: Verdict, cause: Cause) -> Self {
        Self(Some(verdict.because(cause)))
    }

    fn into_result(self) -> Result<(), Verdict> {
        self.0.map_or(Ok(()), Err)
    }
}
