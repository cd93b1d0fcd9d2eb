//! `network_percent`: what each network has lately taken from a shared budget.
//!
//! What a network has taken fades by a constant share in each second, so a network that keeps taking stays known. Each
//! is kept as one time: when it will have faded to nothing. A full table therefore keeps those who have taken most.

use super::bill::{Charge, SECOND};
use super::table::ExpiringTable;

/// This share of a whole budget counts as nothing.
const NOTHING: f64 = 1e-6;

#[derive(Default)]
pub struct Shares(ExpiringTable<()>);

impl Shares {
    /// The nanoseconds until the charge's network is within its share of what is `left`. `now` is in Unix seconds.
    pub fn wait(&self, charge: &Charge<'_>, left: u64, now: u64) -> u64 {
        let Some(share) = charge.share else { return 0 };
        let Some((faded_at, ())) = self.0.get(self.0.fingerprint((charge.budget, share.network))) else { return 0 };
        let allowed = left as f64 / charge.capacity as f64 * share.percent as f64 / 100.0;
        faded_at.saturating_sub(now.saturating_mul(SECOND)).saturating_sub(time_to_fade(allowed, charge))
    }

    pub fn take(&mut self, charge: &Charge<'_>, now: u64) {
        let Some(share) = charge.share else { return };
        let now = now.saturating_mul(SECOND);
        let name = self.0.fingerprint((charge.budget, share.network));
        let fading_for = self.0.get(name).map_or(0, |(faded_at, ())| faded_at.saturating_sub(now));
        let span = charge.capacity as f64;
        let taken = NOTHING * (fading_for as f64 / span).exp() + charge.cost as f64 / span;
        self.0.insert(name, now.saturating_add(time_to_fade(taken, charge)), (), now);
    }
}

/// For that share of the charge's whole budget. In each of the budget's spans, about two thirds fade.
fn time_to_fade(share: f64, charge: &Charge<'_>) -> u64 {
    (charge.capacity as f64 * (share / NOTHING).ln()) as u64
}
