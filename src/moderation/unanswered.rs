//! Whether this server knows what the relays know. After a restore, or on a new machine, its store is behind them.

use std::sync::atomic::{AtomicBool, Ordering};

use super::{Moderation, ModerationError};
use crate::cluster::protocol::LeaderStatus;
use crate::net::url::RelayUrl;

/// A `--relay` that has not delivered all that the policy reads.
pub struct Unanswered {
    pub url: RelayUrl,
    pub is_down: bool,
}

impl Unanswered {
    pub fn according_to(leader: &LeaderStatus) -> Vec<Self> {
        leader.unanswered().map(|(url, health)| Self { url: url.clone(), is_down: health.is_failing() }).collect()
    }
}

/// Each stays true, since what a relay has once delivered is in the store.
#[derive(Default)]
pub struct RelaysHeard {
    have_all_answered: AtomicBool,
    have_all_answered_or_failed: AtomicBool,
    has_stopped_waiting: AtomicBool,
}

impl Moderation {
    /// Empty once every relay has answered since the start.
    pub fn unanswered(&self) -> Result<Vec<Unanswered>, ModerationError> {
        let heard = &self.relays_heard;
        if heard.have_all_answered.load(Ordering::Relaxed) {
            return Ok(Vec::new());
        }
        let unanswered = self.store.unanswered().map_err(ModerationError::Unavailable)?;
        heard.have_all_answered.fetch_or(unanswered.is_empty(), Ordering::Relaxed);
        heard.have_all_answered_or_failed.fetch_or(unanswered.iter().all(|relay| relay.is_down), Ordering::Relaxed);
        Ok(unanswered)
    }

    /// Logs that, the first time.
    pub fn stop_waiting_for(&self, url: &RelayUrl) {
        if !self.relays_heard.has_stopped_waiting.swap(true, Ordering::Relaxed) {
            tracing::warn!(
                "{url} has not answered in the ten minutes since the start, so deleting goes on by the policy that is known"
            );
        }
    }

    /// A relay that has neither answered nor failed since the start.
    pub fn still_answering(&self) -> Result<Option<RelayUrl>, ModerationError> {
        if self.relays_heard.have_all_answered_or_failed.load(Ordering::Relaxed) {
            return Ok(None);
        }
        Ok(self.unanswered()?.into_iter().find(|relay| !relay.is_down).map(|relay| relay.url))
    }
}
