//! Yes-or-no questions about keys, put to an HTTP service that may be slow, down or wrong.
//!
//! Times are the requests' own, in seconds, so tests move the clock instead of waiting for it.

mod breaker;
mod http;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::Sender;
use moka::policy::EvictionPolicy;
use moka::sync::Cache;
use parking_lot::Mutex;
use reqwest::Client;
use tokio::sync::Semaphore;

use self::breaker::{Breaker, WAIT_TIMEOUT};
pub use self::http::{HttpRuntime, LookupError, fetch, fetch_up_to};
use super::Case;
use crate::event::Key;
use crate::telemetry::counters::Counters;
use crate::telemetry::metric::Metric;
use crate::telemetry::series::Series;
use crate::util::text::safe;

pub const CACHED_KEYS: u64 = 50_000;
const IN_FLIGHT: usize = 16;
/// Keys that are being looked up or wait their turn.
const PENDING: usize = 256;
/// Writes that may wait for one service, which leaves threads for those that do not need it.
const WAITING: usize = 64;

/// How long to wait for an answer, and for how many seconds to remember each outcome.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    pub timeout: Duration,
    pub yes: u64,
    pub no: u64,
    pub failure: u64,
}

/// A key, and whatever else the answer depends on.
pub type Question = (Key, Option<String>);

pub struct Service {
    http_runtime: Arc<HttpRuntime>,
    answers: Arc<Answers>,
}

struct Answers {
    name: String,
    series: Series,
    timing: Timing,
    /// Apart, so that a stream of fresh keys cannot push the members out. Each has its expiry.
    yes: Cache<Key, u64>,
    not_yes: Cache<Key, (u64, Option<bool>)>,
    in_flight: Semaphore,
    /// Who waits for each key, so that many writes by one author make one lookup.
    pending: Mutex<HashMap<Question, Vec<Sender<Option<bool>>>>>,
    breaker: Mutex<Breaker>,
    counters: Arc<Counters>,
}

pub fn cache<V: Clone + Send + Sync + 'static>() -> Cache<Key, V> {
    Cache::builder().max_capacity(CACHED_KEYS).eviction_policy(EvictionPolicy::lru()).build()
}

impl Service {
    pub fn new(
        check: &str,
        name: &str,
        timing: Timing,
        http_runtime: &Arc<HttpRuntime>,
        counters: &Arc<Counters>,
    ) -> Self {
        let answers = Answers {
            name: format!("{check} {}", safe(name)),
            series: Metric::CheckFailures.with(&[("check", check), ("name", name)]),
            timing,
            yes: cache(),
            not_yes: cache(),
            in_flight: Semaphore::new(IN_FLIGHT),
            pending: Mutex::default(),
            breaker: Mutex::default(),
            counters: Arc::clone(counters),
        };
        Self { http_runtime: Arc::clone(http_runtime), answers: Arc::new(answers) }
    }

    /// Forgets that the key was refused, when there is news about it.
    pub fn reconsider(&self, key: Key) {
        self.answers.not_yes.invalidate(&key);
    }

    /// The answer, or `None` if none can be had now. A lookup that is not waited for still fills the cache.
    pub fn ask<F>(&self, question: Question, case: &Case<'_>, lookup: impl FnOnce(Client) -> F) -> Option<bool>
    where
        F: Future<Output = Result<bool, LookupError>> + Send + 'static,
    {
        let answer =
            self.cached(question.0, case.request.received_at).unwrap_or_else(|| self.look_up(question, case, lookup));
        if answer.is_none() {
            self.answers.counters.add(self.answers.series.clone(), 1);
        }
        answer
    }

    fn cached(&self, key: Key, now: u64) -> Option<Option<bool>> {
        let yes = self.answers.yes.get(&key).map(|until| (until, Some(true)));
        yes.into_iter().chain(self.answers.not_yes.get(&key)).find(|(until, _)| now < *until).map(|(_, answer)| answer)
    }

    fn look_up<F>(&self, question: Question, case: &Case<'_>, lookup: impl FnOnce(Client) -> F) -> Option<bool>
    where
        F: Future<Output = Result<bool, LookupError>> + Send + 'static,
    {
        let answers = Arc::clone(&self.answers);
        let now = case.request.received_at;
        let (runtime, client) = self.http_runtime.get()?;
        let began = Instant::now();
        let (sender, answer) = crossbeam_channel::bounded(1);
        let (may_wait, open_until) = {
            let mut breaker = answers.breaker.lock();
            (breaker.admit(now)?, breaker.open_until)
        };
        let mut pending = self.answers.pending.lock();
        let may_wait = may_wait && pending.values().map(Vec::len).sum::<usize>() < WAITING;
        if !pending.contains_key(&question) {
            if pending.len() >= PENDING {
                return None;
            }
            let lookup = lookup(client.clone());
            let question = question.clone();
            runtime.spawn(async move {
                let _turn = answers.in_flight.acquire().await;
                // The breaker may have opened while this waited its turn.
                let answer = if answers.breaker.lock().open_until > open_until {
                    None
                } else {
                    let outcome = tokio::time::timeout(answers.timing.timeout, lookup).await;
                    let outcome = outcome.unwrap_or_else(|_| Err(LookupError::Broken("no answer in time".into())));
                    // A pause runs from the failure, and a moment is not worth a whole second.
                    let took =
                        if outcome.is_ok() { 0 } else { (began.elapsed() + Duration::from_millis(750)).as_secs() };
                    answers.record(question.0, now.saturating_add(took), outcome)
                };
                let waiters = answers.pending.lock().remove(&question).unwrap_or_default();
                for waiter in waiters {
                    let _ = waiter.send(answer);
                }
            });
        }
        pending.entry(question).or_default().extend(may_wait.then_some(sender));
        drop(pending);
        let answer = may_wait.then(|| answer.recv_deadline(case.deadline().min(began + WAIT_TIMEOUT)).ok())?;
        self.answers.breaker.lock().count_wait(began, Instant::now());
        answer?
    }
}

impl Answers {
    fn record(&self, key: Key, now: u64, outcome: Result<bool, LookupError>) -> Option<bool> {
        self.breaker.lock().record(now, outcome.as_ref().err());
        match &outcome {
            Ok(_) | Err(LookupError::Unanswerable) => {}
            Err(LookupError::RateLimited { retry_after }) => {
                tracing::warn!("{} is rate-limiting us, and is left alone for {retry_after} s", self.name)
            }
            Err(LookupError::Broken(why)) => tracing::warn!("{} failed: {}", self.name, safe(why)),
        }
        match outcome {
            Ok(true) => self.yes.insert(key, now.saturating_add(self.timing.yes)),
            Ok(false) => self.not_yes.insert(key, (now.saturating_add(self.timing.no), Some(false))),
            Err(LookupError::Broken(_) | LookupError::Unanswerable) => {
                self.not_yes.insert(key, (now.saturating_add(self.timing.failure), None))
            }
            Err(LookupError::RateLimited { .. }) => {}
        }
        outcome.ok()
    }
}
