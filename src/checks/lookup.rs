//! Yes-or-no questions about keys, put to an HTTP service that may be slow, down or wrong.
//!
//! Times are the requests' own, in seconds, so tests move the clock instead of waiting for it.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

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
            .and_then(|value| value.to_str().ok()?.trim().parse().ok());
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
}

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
    in_flight: Arc<Semaphore>,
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
            in_flight: Arc::new(Semaphore::new(IN_FLIGHT)),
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
    pub fn ask<F>(&self, key: Key, case: &Case<'_>, lookup: impl FnOnce(Client) -> F) -> Option<bool>
    where
        F: Future<Output = Result<bool, Failure>> + Send + 'static,
    {
        let answer = self.cached(key, case.request.received_at).unwrap_or_else(|| self.look_up(key, case, lookup));
        if answer.is_none() {
            self.shared.counters.add(&self.shared.series, 1);
        }
        answer
    }

    fn cached(&self, key: Key, now: u64) -> Option<Option<bool>> {
        let yes = self.shared.yes.get(&key).map(|until| (until, Some(true)));
        yes.into_iter().chain(self.shared.not_yes.get(&key)).find(|(until, _)| now < *until).map(|(_, answer)| answer)
    }

    fn look_up<F>(&self, key: Key, case: &Case<'_>, lookup: impl FnOnce(Client) -> F) -> Option<bool>
    where
        F: Future<Output = Result<bool, Failure>> + Send + 'static,
    {
        let (shared, now) = (Arc::clone(&self.shared), case.request.received_at);
        let may_wait = shared.breaker.lock().admit(now)?;
        let permit = Arc::clone(&shared.in_flight).try_acquire_owned().ok()?;
        let (runtime, client) = self.web.get()?;
        let (lookup, (sender, answer)) = (lookup(client.clone()), crossbeam_channel::bounded(1));
        runtime.spawn(async move {
            let outcome = tokio::time::timeout(shared.timing.timeout, lookup).await;
            let answer =
                shared.record(key, now, outcome.unwrap_or_else(|_| Err(Failure::Broken("no answer in time".into()))));
            drop((permit, sender.send(answer)));
        });
        let began = Instant::now();
        let answer = may_wait.then(|| answer.recv_deadline(case.deadline).ok())??;
        self.shared.breaker.lock().waited += began.elapsed();
        answer
    }
}

impl Breaker {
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
