//! The checks that keep state or ask something outside, one to a file.

mod budgets;
mod duplicate;
mod gate;
mod lookup;
mod name;
mod nip05;
pub mod program;
mod rate;
mod redis;
mod script;
mod table;

use std::sync::Arc;
use std::time::Instant;

use self::budgets::Budgets;
pub use self::script::Scripts;
use crate::Settings;
use crate::decide::{Action, Cause, Reason, Request, Snapshot, StatefulChecks, Verdict};
use crate::telemetry::counters::Counters;

/// A check on writes that the policy's rules have admitted.
///
/// Add your own with [`Agent::with_check`](crate::Agent::with_check). One that panics rejects the event.
pub trait Check: Send + Sync {
    /// Judges a write. It may be called from several threads at once.
    fn check(&self, case: &Case<'_>) -> Ruling;
}

/// A write that is put to a [`Check`].
pub struct Case<'a> {
    pub(crate) request: &'a Request<'a>,
    pub(crate) snapshot: &'a Snapshot,
    pub(crate) stateful_checks: &'a StatefulChecks,
    pub(crate) is_staff: bool,
    pub(crate) deadline: Instant,
}

impl std::fmt::Debug for Case<'_> {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Case")
            .field("request", self.request)
            .field("is_staff", &self.is_staff)
            .finish_non_exhaustive()
    }
}

impl<'a> Case<'a> {
    /// The write itself.
    pub fn request(&self) -> &'a Request<'a> {
        self.request
    }

    /// Whether the author or an authenticated key is an owner or admin.
    pub fn is_staff(&self) -> bool {
        self.is_staff
    }

    /// When the answer is due. The relay's writer is blocked until it comes.
    pub fn deadline(&self) -> Instant {
        self.deadline
    }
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

/// Every check that keeps state or asks outside.
pub struct Chain {
    budgets: Budgets,
    gates: gate::Gates,
    names: nip05::Names,
    pub scripts: Arc<Scripts>,
    /// Those that a user of the library has added.
    custom: Vec<Box<dyn Check>>,
}

impl Chain {
    pub fn new(settings: &Settings, counters: &Arc<Counters>) -> std::io::Result<Self> {
        let http_runtime = Arc::new(lookup::HttpRuntime::default());
        Ok(Self {
            budgets: Budgets::new(settings, counters)?,
            gates: gate::Gates::new(settings, &http_runtime, counters),
            names: nip05::Names::new(settings, &http_runtime, counters),
            scripts: Arc::new(Scripts::new(settings, counters)),
            custom: Vec::new(),
        })
    }

    pub fn add(&mut self, check: Box<dyn Check>) {
        self.custom.push(check);
    }

    /// Prepares for many writes at once.
    #[cfg(feature = "gateway")]
    pub fn expect_bursts(&self) {
        self.budgets.expect_bursts();
    }

    /// Whether the write has any check to pass.
    #[inline]
    pub fn applies(&self, snapshot: &Snapshot, request: &Request<'_>) -> bool {
        !self.custom.is_empty() || snapshot.stateful_checks(request.event.kind(), request.source).is_some()
    }

    /// `deadline` is only called if there is a check to run.
    #[inline]
    pub fn refusal(
        &self,
        snapshot: &Snapshot,
        request: &Request<'_>,
        deadline: impl FnOnce() -> Instant,
    ) -> Option<Verdict> {
        let empty;
        let stateful_checks = match snapshot.stateful_checks(request.event.kind(), request.source) {
            Some(stateful_checks) => stateful_checks,
            None if !self.custom.is_empty() => {
                empty = StatefulChecks::default();
                &empty
            }
            None => return None,
        };
        let is_staff = request.any_key(|key| snapshot.is_staff(key));
        let case = Case { request, snapshot, stateful_checks, is_staff, deadline: deadline() };
        self.run(&case).err()
    }

    /// The cheap come before the costly. Content comes last, so that only what is accepted is remembered.
    fn run(&self, case: &Case<'_>) -> Result<(), Verdict> {
        let charged = self.budgets.charge(case)?;
        self.ask_outside(case).inspect_err(|_| self.budgets.forget_content(&charged))?;
        self.budgets.remember_content(&charged)
    }

    fn ask_outside(&self, case: &Case<'_>) -> Result<(), Verdict> {
        self.gates.check(case).into_result()?;
        self.names.check(case).into_result()?;
        self.scripts.check(case).into_result()?;
        self.custom.iter().try_for_each(|check| check.check(case).into_result())
    }
}
