//! How each relay is doing.

use serde::{Deserialize, Serialize};

use super::SubscriptionPlan;
use crate::net::target::RelayTarget;
use crate::util::clock;
use crate::util::text::safe;

pub enum Progress {
    /// Everything that the relay has for this generation of the plan is delivered.
    CaughtUp(u64),
    /// The relay refused a subscription in these words, and has fewer now.
    Limited(super::Objection),
    /// What the relay had lost has been sent again, with this problem or none.
    Resent(Option<String>),
    Failed(String),
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Health {
    /// Why the relay is failing, if it is.
    pub error: Option<String>,
    /// The words in which it refused a subscription, if it works with fewer than we would like.
    pub limited: Option<String>,
    /// Why it still lacks a control event that it once had, if it does.
    pub lost: Option<String>,
    /// When it last went from failing to working, or back.
    pub since: u64,
    #[serde(skip)]
    generation: Option<u64>,
}

impl Health {
    /// Logs changes only, so that a relay that stays down does not fill the log.
    pub fn record(&mut self, target: &RelayTarget, progress: Progress) {
        let (generation, error) = match progress {
            Progress::CaughtUp(generation) => (Some(generation), None),
            Progress::Limited(words) => {
                if self.limited.is_none() {
                    tracing::warn!(relay = %target.url, "relay limits subscriptions, so some lists are fetched only at intervals: {words}");
                }
                return self.limited = Some(words.to_string());
            }
            Progress::Resent(problem) => {
                self.lost = problem.map(|problem| safe(&problem).to_string());
                if let Some(problem) = &self.lost {
                    tracing::warn!(relay = %target.url, "relay has lost an event, and does not take it back: {problem}");
                }
                return;
            }
            Progress::Failed(error) => (None, Some(safe(&error).to_string())),
        };
        let is_change = self.since == 0 || error.is_some() != self.error.is_some();
        match &error {
            Some(error) if is_change => {
                tracing::warn!(relay = %target.url, "relay is failing, and will be retried: {error}")
            }
            None if is_change => tracing::info!(relay = %target.url, "relay is subscribed"),
            _ => {}
        }
        // A new connection finds both out again.
        if error.is_some() {
            self.limited = None;
            self.lost = None;
        }
        if is_change {
            self.since = clock::now();
        }
        self.error = error;
        self.generation = generation;
    }

    pub fn is_current(&self, plan: &SubscriptionPlan) -> bool {
        self.generation == Some(plan.generation)
    }

    pub fn is_up(&self) -> bool {
        self.since > 0 && self.error.is_none()
    }

    pub fn is_failing(&self) -> bool {
        self.error.is_some()
    }
}
