//! How long deleted events are kept, and how many.

use std::time::Duration;

use crate::util::clock::DAY;

#[derive(Clone, Copy, Debug)]
pub struct TrashSettings {
    /// With zero there is no trash, and what is deleted is gone.
    pub keep_for: Duration,
    pub max_bytes: u64,
}

impl Default for TrashSettings {
    fn default() -> Self {
        Self { keep_for: Duration::from_secs(30 * DAY), max_bytes: 1 << 30 }
    }
}
