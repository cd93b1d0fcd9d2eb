//! When a service is left alone, and when its answer is not waited for.

use std::time::{Duration, Instant};

use super::LookupError;

/// Failures in a row that open the breaker, and the seconds for which they do.
const FAILURES: u32 = 3;
const BREAK_SECONDS: u64 = 10;
/// The relay may be kept waiting this long in one go, and after that for a fifth of its time.
pub const WAIT_TIMEOUT: Duration = Duration::from_secs(5);
const WAIT_PER_SECOND: Duration = Duration::from_millis(200);

#[derive(Default)]
pub struct Breaker {
    failures: u32,
    pub open_until: u64,
    waited: Duration,
    waited_as_of: u64,
    /// The end of the last wait that was counted.
    counted_until: Option<Instant>,
}

impl Breaker {
    pub fn record(&mut self, now: u64, failure: Option<&LookupError>) {
        match failure {
            None if std::mem::take(&mut self.failures) >= FAILURES => self.open_until = 0,
            // It was no trial, so the next request may be one.
            Some(LookupError::Unanswerable) if self.failures >= FAILURES => self.open_until = self.open_until.min(now),
            None | Some(LookupError::Unanswerable) => {}
            Some(LookupError::RateLimited { retry_after }) => {
                (self.failures, self.open_until) = (0, now.saturating_add(*retry_after))
            }
            Some(LookupError::Broken(_)) => {
                self.failures = self.failures.saturating_add(1);
                if self.failures >= FAILURES {
                    self.open_until = self.open_until.max(now.saturating_add(BREAK_SECONDS));
                }
            }
        }
    }

    /// Waits that overlap keep the relay waiting only once.
    pub fn count_wait(&mut self, began: Instant, ended: Instant) {
        self.waited += ended.saturating_duration_since(self.counted_until.map_or(began, |until| until.max(began)));
        self.counted_until = self.counted_until.max(Some(ended));
    }

    /// `None` if the service is not to be asked. Otherwise, whether the answer may be waited for.
    pub fn admit(&mut self, now: u64) -> Option<bool> {
        if now < self.open_until {
            return None;
        }
        if self.failures >= FAILURES {
            // This request is the one trial until the next break is over.
            self.open_until = now.saturating_add(BREAK_SECONDS);
        }
        let seconds = u32::try_from(now.saturating_sub(self.waited_as_of)).unwrap_or(u32::MAX);
        self.waited = self.waited.min(WAIT_TIMEOUT * 2).saturating_sub(WAIT_PER_SECOND * seconds);
        self.waited_as_of = now;
        Some(self.waited < WAIT_TIMEOUT)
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
    let mut breaker = Breaker::default();
    let start = Instant::now();
    for (began, ended) in [(0, 2), (0, 2), (1, 3), (10, 11)] {
        breaker.count_wait(start + Duration::from_secs(began), start + Duration::from_secs(ended));
    }
    assert_eq!(breaker.waited, Duration::from_secs(4));
}
