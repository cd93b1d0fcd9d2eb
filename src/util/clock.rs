//! The wall clock. The pure core is handed the time and never reads it.

use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use parking_lot::Mutex;
use tokio::time::Instant;

/// In seconds.
pub const MINUTE: u64 = 60;
pub const HOUR: u64 = 60 * MINUTE;
pub const DAY: u64 = 24 * HOUR;
/// How long a wrong clock is taken to last, at most.
pub const WRONG_FOR: Duration = Duration::from_secs(HOUR);

pub fn since_epoch() -> Duration {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default()
}

/// Unix time in seconds.
pub fn now() -> u64 {
    since_epoch().as_secs()
}

/// A clock for deleting by date. It follows a jump forward only once that has lasted an hour, and a jump back at once.
#[derive(Clone)]
pub struct CautiousClock {
    system: Arc<dyn Fn() -> u64 + Send + Sync>,
    readings: Arc<Mutex<Readings>>,
}

struct Readings {
    trusted: Reading,
    /// The first reading since the system's clock last jumped.
    since_jump: Reading,
}

/// What the system's clock showed at a moment.
#[derive(Clone, Copy)]
struct Reading(u64, Instant);

impl Reading {
    fn plus_time_since(self) -> u64 {
        self.0.saturating_add(self.1.elapsed().as_secs())
    }

    fn agrees_with(self, shown: u64) -> bool {
        self.plus_time_since().abs_diff(shown) <= MINUTE
    }
}

impl Default for CautiousClock {
    fn default() -> Self {
        Self::following(now)
    }
}

impl CautiousClock {
    pub fn following(system: impl Fn() -> u64 + Send + Sync + 'static) -> Self {
        let first = Reading(system(), Instant::now());
        Self { system: Arc::new(system), readings: Arc::new(Readings { trusted: first, since_jump: first }.into()) }
    }

    pub fn now(&self) -> u64 {
        let shown = (self.system)();
        let reading = Reading(shown, Instant::now());
        let mut readings = self.readings.lock();
        if !readings.since_jump.agrees_with(shown) {
            readings.since_jump = reading;
        }
        if readings.trusted.agrees_with(shown) || readings.since_jump.1.elapsed() >= WRONG_FOR {
            *readings = Readings { trusted: reading, since_jump: reading };
        }
        shown.min(readings.trusted.plus_time_since())
    }
}
