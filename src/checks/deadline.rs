//! When a verdict is due.

use std::sync::OnceLock;
use std::time::{Duration, Instant};

/// How long a write's checks may take together, which leaves the reply inside 8 s.
pub const CHECK_TIME: Duration = Duration::from_millis(7500);

/// The time runs from the first step that may wait, so most writes never read the clock.
#[derive(Default)]
pub struct Deadline(OnceLock<Instant>);

impl Deadline {
    pub fn get(&self) -> Instant {
        *self.0.get_or_init(|| Instant::now() + CHECK_TIME)
    }
}
