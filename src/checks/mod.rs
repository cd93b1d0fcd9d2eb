//! Step 6: the checks that keep state or ask something outside, one to a file.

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

use self::duplicate::{Content, Duplicates};
use self::rate::{Bill, Rates};
use self::redis::{Answer, Redis};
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

    /// The first ruling that is not a pass.
    fn first(rulings: impl IntoIterator<Item = Self>) -> Self {
        Self(rulings.into_iter().find_map(|ruling| ruling.0))
    }
}

/// Every check, in the order that they run: the cheap before the costly.
pub struct Chain {
    rates: Rates,
    checks: Vec<Arc<dyn Check>>,
    /// Last, so that it remembers only what is accepted.
    duplicates: Duplicates,
    /// While it is there, it decides in place of `rates` and `duplicates`.
    redis: Option<Redis>,
    pub scripts: Arc<Scripts>,
    has_custom: bool,
}

impl Chain {
    pub fn new(settings: &Settings, counters: &Arc<Counters>) -> std::io::Result<Self> {
        let scripts = Arc::new(Scripts::new(settings, counters));
        let http_runtime = Arc::new(lookup::HttpRuntime::default());
        let checks: Vec<Arc<dyn Check>> = vec![
            Arc::new(gate::Gates::new(settings, &http_runtime, counters)),
            Arc::new(nip05::Names::new(settings, &http_runtime, counters)),
            scripts.clone(),
        ];
        let redis = settings.redis.as_ref().map(|redis| Redis::start(redis, counters)).transpose()?;
        Ok(Self {
            rates: Rates::default(),
            checks,
            duplicates: Duplicates::default(),
            redis,
            scripts,
            has_custom: false,
        })
    }

    pub fn add(&mut self, check: Arc<dyn Check>) {
        self.checks.push(check);
        self.has_custom = true;
    }

    /// Prepares for many writes at once.
    #[cfg(feature = "gateway")]
    pub fn expect_bursts(&self) {
        self.redis.iter().for_each(Redis::expect_bursts);
    }

    /// Whether the write has any check to pass.
    #[inline]
    pub fn applies(&self, snapshot: &Snapshot, request: &Request<'_>) -> bool {
        self.has_custom || snapshot.stateful_checks(request.event.kind(), request.source).is_some()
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
            None if self.has_custom => {
                empty = StatefulChecks::default();
                &empty
            }
            None => return None,
        };
        let is_staff = request.any_key(|key| snapshot.is_staff(key));
        let case = Case { request, snapshot, stateful_checks, is_staff, deadline: deadline() };
        self.run(&case).0
    }

    fn run(&self, case: &Case<'_>) -> Ruling {
        let content = Content::of(case);
        let fingerprint = content.as_ref().map(|content| self.duplicates.fingerprint(content));
        let (bill, now) = (Bill::of(case), case.request.received_at);
        let redis = self.redis.as_ref().filter(|_| bill.is_some() || content.is_some());
        // A penalty that Redis has missed or lost still runs to its end here.
        let redis = redis.filter(|_| !bill.as_ref().is_some_and(|bill| self.rates.is_penalized(bill, now)));
        let is_seen_here = || bill.as_ref().is_some_and(|bill| self.rates.has_seen(bill, now));
        let shared = redis.and_then(|redis| redis.ask(bill.as_ref(), is_seen_here(), content.as_ref()));
        if let Some(bill) = &bill {
            let refusal = match shared {
                None => self.rates.charge(bill, now).err(),
                Some(answer) => {
                    let refusal = if let Answer::Refused(refusal) = answer { Some(refusal) } else { None };
                    self.rates.follow(bill, refusal.as_ref(), now);
                    refusal
                }
            };
            if let Some(refusal) = refusal {
                return bill.ruling(refusal);
            }
        }
        let ruling = Ruling::first(self.checks.iter().map(|check| check.check(case)));
        let Some((content, fingerprint)) = content.zip(fingerprint) else { return ruling };
        if ruling != Ruling::PASS {
            redis.filter(|_| shared == Some(Answer::ContentIsNew)).inspect(|redis| redis.forget(&content));
            return ruling;
        }
        // It is remembered here too, for a time when Redis is away.
        let is_duplicate = shared == Some(Answer::Duplicate)
            || (self.duplicates.is_duplicate(&content, fingerprint, now) && shared.is_none());
        if is_duplicate { content.refusal() } else { Ruling::PASS }
    }
}
