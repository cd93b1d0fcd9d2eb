//! Yes-or-no questions about keys, put to an HTTP service that may be slow, down or wrong.
//!
//! Times are the requests' own, in seconds, so tests move the clock instead of waiting for it.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant, SystemTime};

use crossbeam_channel::Sender;
use moka::policy::EvictionPolicy;
use moka::sync::Cache;
use parking_lot::Mutex;
use reqwest::{Client, RequestBuilder, StatusCode};
use tokio::runtime::Runtime;
use tokio::sync::Semaphore;

use super::Case;
use crate::counters::Counters;
use crate::event::Key;
use crate::text::safe;

pub const CACHED_KEYS: u64 = 50_000;
const REPLY_BYTES: usize = 1 << 20;
const IN_FLIGHT: usize = 16;
/// Keys that are being looked up or wait their turn.
const PENDING: usize = 256;
/// Writes that may wait for one service, which leaves threads for those that do not need it.
const WAITING: usize = 64;
/// Failures in a row that open the breaker, and the seconds for which they do.
const FAILURES: u32 = 3;
const BREAK_SECONDS: u64 = 10;
const RETRY_AFTER_SECONDS: (u64, u64) = (60, 3600);
/// The relay may be kept waiting this long in one go, and after that for a fifth of its time.
const PATIENCE: Duration = Duration::from_secs(5);
const PATIENCE_PER_SECOND: Duration = Duration::from_millis(200);

pub enum Failure {
    RateLimited { retry_after: u64 },
    Broken(String),
}

impl From<reqwest::Error> for Failure {
    fn from(error: reqwest::Error) -> Self {
        // The URL may hold a token.
        let error = error.without_url();
        let root = std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source()).last();
        Self::Broken(root.map(ToString::to_string).unwrap_or_default())
    }
}

/// Sends a request, and returns its status and bounded body.
pub async fn fetch(request: RequestBuilder) -> Result<(StatusCode, Vec<u8>), Failure> {
    let mut response = request.send().await?;
    if response.status() == StatusCode::TOO_MANY_REQUESTS {
        let (by_default, at_most) = RETRY_AFTER_SECONDS;
        let asked = response
            .headers()
            .get(reqwest::header::RETRY_AFTER)
            .and_then(|value| seconds_in(value.to_str().ok()?.trim()));
        return Err(Failure::RateLimited { retry_after: asked.unwrap_or(by_default).clamp(1, at_most) });
    }
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        if body.len() + chunk.len() > REPLY_BYTES {
            return Err(Failure::Broken(format!("its reply is over {REPLY_BYTES} bytes")));
        }
        body.extend_from_slice(&chunk);
    }
    Ok((response.status(), body))
}

/// `Retry-After` is a number of seconds, or a date.
fn seconds_in(retry_after: &str) -> Option<u64> {
    let until = || httpdate::parse_http_date(retry_after).ok();
    retry_after.parse().ok().or_else(|| Some(until()?.duration_since(SystemTime::now()).unwrap_or_default().as_secs()))
}

/// With no name, since only those that the local settings define may be labels.
pub fn count_undefined(counters: &Counters, check: &str) {
    counters.add(&format!("charter_check_failures_total{{check={check:?}}}"), 1);
}

/// The HTTP client and its thread, made when a policy first needs them.
#[derive(Default)]
pub struct Web(OnceLock<Option<(Runtime, Client)>>);

impl Web {
    fn get(&self) -> Option<&(Runtime, Client)> {
        let start = || -> std::io::Result<_> {
            let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
            Ok((runtime, crate::tls::http_client()?))
        };
        self.0
            .get_or_init(|| start().inspect_err(|error| tracing::error!("cannot make HTTP requests: {error}")).ok())
            .as_ref()
    }
}

impl Drop for Web {
    fn drop(&mut self) {
        self.0.take().flatten().into_iter().for_each(|(runtime, _)| runtime.shutdown_background());
    }
}

/// How long to wait for an answer, and for how many seconds to remember each outcome.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    pub timeout: Duration,
    pub yes: u64,
    pub no: u64,
    pub failure: u64,
}

#[derive(Default)]
struct Breaker {
    failures: u32,
    open_until: u64,
    waited: Duration,
    waited_as_of: u64,
    /// The end of the last wait that was counted.
    counted_until: Option<Instant>,
}

/// A key, and whatever else the answer depends on.
pub type Question = (Key, Option<String>);

pub struct Service {
    web: Arc<Web>,
    shared: Arc<Shared>,
}

struct Shared {
    name: String,
    series: String,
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
    pub fn new(check: &str, name: &str, timing: Timing, web: &Arc<Web>, counters: &Arc<Counters>) -> Self {
        let shared = Shared {
            name: format!("{check} {}", safe(name)),
            series: format!("charter_check_failures_total{{check=\"{check}\",name={name:?}}}"),
            timing,
            yes: cache(),
            not_yes: cache(),
            in_flight: Semaphore::new(IN_FLIGHT),
            pending: Mutex::default(),
            breaker: Mutex::default(),
            counters: Arc::clone(counters),
        };
        Self { web: Arc::clone(web), shared: Arc::new(shared) }
    }

    /// Forgets that the key was refused, when there is news about it.
    pub fn reconsider(&self, key: Key) {
        self.shared.not_yes.invalidate(&key);
    }

    /// The answer, or `None` if none can be had now. A lookup that is not waited for still fills the cache.
    pub fn ask<F>(&self, question: Question, case: &Case<'_>, lookup: impl FnOnce(Client) -> F) -> Option<bool>
    where
        F: Future<Output = Result<bool, Failure>> + Send + 'static,
    {
        let answer =
            self.cached(question.0, case.request.received_at).unwrap_or_else(|| self.look_up(question, case, lookup));
        if answer.is_none() {
            self.shared.counters.add(&self.shared.series, 1);
        }
        answer
    }

    fn cached(&self, key: Key, now: u64) -> Option<Option<bool>> {
        let yes = self.shared.yes.get(&key).map(|until| (until, Some(true)));
        yes.into_iter().chain(self.shared.not_yes.get(&key)).find(|(until, _)| now < *until).map(|(_, answer)| answer)
    }

    fn look_up<F>(&self, question: Question, case: &Case<'_>, lookup: impl FnOnce(Client) -> F) -> Option<bool>
    where
        F: Future<Output = Result<bool, Failure>> + Send + 'static,
    {
        let (shared, now) = (Arc::clone(&self.shared), case.request.received_at);
        let (runtime, client) = self.web.get()?;
        let (began, (sender, answer)) = (Instant::now(), crossbeam_channel::bounded(1));
        let (may_wait, open_until) = {
            let mut breaker = shared.breaker.lock();
            (breaker.admit(now)?, breaker.open_until)
        };
        let mut pending = self.shared.pending.lock();
        let may_wait = may_wait && pending.values().map(Vec::len).sum::<usize>() < WAITING;
        if !pending.contains_key(&question) {
            if pending.len() >= PENDING {
                return None;
            }
            let (lookup, question) = (lookup(client.clone()), question.clone());
            runtime.spawn(async move {
                let _turn = shared.in_flight.acquire().await;
                // The breaker may have opened while this waited its turn.
                let answer = if shared.breaker.lock().open_until > open_until {
                    None
                } else {
                    let outcome = tokio::time::timeout(shared.timing.timeout, lookup).await;
                    let outcome = outcome.unwrap_or_else(|_| Err(Failure::Broken("no answer in time".into())));
                    // A pause runs from the failure, and a moment is not worth a whole second.
                    let took =
                        if outcome.is_ok() { 0 } else { (began.elapsed() + Duration::from_millis(750)).as_secs() };
                    shared.record(question.0, now.saturating_add(took), outcome)
                };
                shared
                    .pending
                    .lock()
                    .remove(&question)
                    .into_iter()
                    .flatten()
                    .for_each(|waiter| _ = waiter.send(answer));
            });
        }
        pending.entry(question).or_default().extend(may_wait.then_some(sender));
        drop(pending);
        let answer = may_wait.then(|| answer.recv_deadline(case.deadline.min(began + PATIENCE)).ok())?;
        self.shared.breaker.lock().count_wait(began, Instant::now());
        answer?
    }
}

impl Breaker {
    /// Waits that overlap keep the relay waiting only once.
    fn count_wait(&mut self, began: Instant, ended: Instant) {
        self.waited += ended.saturating_duration_since(self.counted_until.map_or(began, |until| until.max(began)));
        self.counted_until = self.counted_until.max(Some(ended));
    }

    /// `None` if the service is not to be asked. Otherwise, whether the answer may be waited for.
    fn admit(&mut self, now: u64) -> Option<bool> {
        if now < self.open_until {
            return None;
        }
        if self.failures >= FAILURES {
            // This request is the one trial until the next break is over.
            self.open_until = now.saturating_add(BREAK_SECONDS);
        }
        let seconds = u32::try_from(now.saturating_sub(self.waited_as_of)).unwrap_or(u32::MAX);
        (self.waited, self.waited_as_of) =
            (self.waited.min(PATIENCE * 2).saturating_sub(PATIENCE_PER_SECOND * seconds), now);
        Some(self.waited < PATIENCE)
    }
}

impl Shared {
    fn record(&self, key: Key, now: u64, outcome: Result<bool, Failure>) -> Option<bool> {
        let mut breaker = self.breaker.lock();
        match &outcome {
            Ok(_) if std::mem::take(&mut breaker.failures) >= FAILURES => breaker.open_until = 0,
            Ok(_) => {}
            Err(Failure::RateLimited { retry_after }) => {
                tracing::warn!("{} is rate-limiting us, and is left alone for {retry_after} s", self.name);
                (breaker.failures, breaker.open_until) = (0, now.saturating_add(*retry_after));
            }
            Err(Failure::Broken(why)) => {
                tracing::warn!("{} failed: {}", self.name, safe(why));
                breaker.failures = breaker.failures.saturating_add(1);
                if breaker.failures >= FAILURES {
                    breaker.open_until = breaker.open_until.max(now.saturating_add(BREAK_SECONDS));
                }
            }
        }
        drop(breaker);
        match outcome {
            Ok(true) => self.yes.insert(key, now.saturating_add(self.timing.yes)),
            Ok(false) => self.not_yes.insert(key, (now.saturating_add(self.timing.no), Some(false))),
            Err(Failure::Broken(_)) => self.not_yes.insert(key, (now.saturating_add(self.timing.failure), None)),
            Err(Failure::RateLimited { .. }) => {}
        }
        outcome.ok()
    }
}

#[test]
fn a_slow_service_gets_a_fifth_of_the_relays_time() {
    let mut breaker = Breaker::default();
    let waits = (1000..2000).filter(|now| {
        let may_wait = breaker.admit(*now) == Some(true);
        breaker.waited += Duration::from_secs(may_wait.into());
        may_wait
    });
    assert_eq!(waits.count(), 205);
}

#[test]
fn waits_that_overlap_count_once() {
    let (mut breaker, start) = (Breaker::default(), Instant::now());
    for (began, ended) in [(0, 2), (0, 2), (1, 3), (10, 11)] {
        breaker.count_wait(start + Duration::from_secs(began), start + Duration::from_secs(ended));
    }
    assert_eq!(breaker.waited, Duration::from_secs(4));
}

#[test]
fn retry_after_may_be_a_date() {
    let date = httpdate::fmt_http_date(SystemTime::now() + Duration::from_secs(3000));
    assert!(seconds_in(&date).is_some_and(|seconds| (2000..=3000).contains(&seconds)));
    assert_eq!(["7", "Sun, 06 Nov 1994 08:49:37 GMT", "soon"].map(seconds_in), [Some(7), Some(0), None]);
}
