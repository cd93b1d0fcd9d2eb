//! The last day's verdicts, by reason and by tier. These are whole counts, and hold nothing about anyone.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::counter::{Period, STEP};
use super::summary::Wave;
use crate::decide::Reason;
use crate::telemetry::activity::ActionLabel;
use crate::telemetry::metric::Metric;
use crate::telemetry::series::Counts;
use crate::util::clock::HOUR;

/// The fewest writes, in the last five to ten minutes, that are a surge.
const SURGE_WRITES: u64 = 200;
/// How many times the usual number that must be.
const SURGE_FACTOR: u64 = 5;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Verdicts {
    /// The Unix time from which they were counted.
    pub from: u64,
    pub accepted: u64,
    pub refused_by_reason: BTreeMap<String, u64>,
    /// A write that is in no tier is not in here.
    pub by_tier: BTreeMap<String, TierVerdicts>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct TierVerdicts {
    pub accepted: u64,
    pub refused: u64,
}

impl TierVerdicts {
    fn add(&mut self, other: Self) {
        self.accepted = self.accepted.saturating_add(other.accepted);
        self.refused = self.refused.saturating_add(other.refused);
    }
}

impl Verdicts {
    pub fn sum<'v>(all: impl IntoIterator<Item = &'v Self>) -> Self {
        let mut sum = Self::default();
        for verdicts in all {
            sum.add(verdicts);
        }
        sum
    }

    fn add(&mut self, other: &Self) {
        self.accepted = self.accepted.saturating_add(other.accepted);
        for (reason, count) in &other.refused_by_reason {
            let sum = self.refused_by_reason.entry(reason.clone()).or_default();
            *sum = sum.saturating_add(*count);
        }
        for (tier, verdicts) in &other.by_tier {
            self.by_tier.entry(tier.clone()).or_default().add(*verdicts);
        }
    }

    pub fn of(counts: &Counts) -> Self {
        let mut verdicts = Self::default();
        for (series, count) in counts {
            let (Some(action), Some(reason)) = (series.label("action"), series.label("reason")) else { continue };
            // A request to join that succeeds is a shadow rejection too, since it must not be stored.
            let is_accepted = action == ActionLabel::Accept.name()
                || (action == ActionLabel::ShadowReject.name() && reason == Reason::Membership.name());
            match (series.metric(), series.label("tier")) {
                (Some(Metric::Decisions), _) if is_accepted => verdicts.accepted += count,
                (Some(Metric::Decisions), _) => *verdicts.refused_by_reason.entry(reason.into()).or_default() += count,
                (Some(Metric::TierDecisions), Some(tier)) => {
                    let own = verdicts.by_tier.entry(tier.into()).or_default();
                    if is_accepted { own.accepted += count } else { own.refused += count }
                }
                _ => {}
            }
        }
        verdicts
    }

    pub fn refused(&self) -> u64 {
        self.refused_by_reason.values().copied().fold(0, u64::saturating_add)
    }

    pub fn total(&self) -> u64 {
        self.accepted.saturating_add(self.refused())
    }

    pub fn outside_tiers(&self) -> TierVerdicts {
        let mut inside = TierVerdicts::default();
        for own in self.by_tier.values() {
            inside.add(*own);
        }
        TierVerdicts {
            accepted: self.accepted.saturating_sub(inside.accepted),
            refused: self.refused().saturating_sub(inside.refused),
        }
    }
}

/// By the start of each step of five minutes.
#[derive(Default, Serialize, Deserialize)]
pub struct History(BTreeMap<u64, Verdicts>);

impl History {
    /// Returns whether `counts` had any verdicts.
    pub fn add(&mut self, counts: &Counts, now: u64) -> bool {
        let new = Verdicts::of(counts);
        if new.total() == 0 {
            return false;
        }
        self.0.entry(now / STEP * STEP).or_default().add(&new);
        self.0.retain(|start, _| (Period::Day.start(now)..=now).contains(start));
        true
    }

    fn between(&self, from: u64, until: u64) -> Verdicts {
        Verdicts { from, ..Verdicts::sum(self.0.range(from..until.max(from)).map(|(_, verdicts)| verdicts)) }
    }

    pub(super) fn bars(&self, period: Period, now: u64) -> Vec<Verdicts> {
        let (seconds, bars) = period.bars();
        let starts = (0..bars).map(|bar| period.start(now) + bar * seconds);
        starts.map(|from| self.between(from, from + seconds)).collect()
    }

    /// Far more writes than usual. Until it is known what is usual, only refusals count.
    pub(super) fn surge(&self, now: u64) -> Option<Wave> {
        let from = (now / STEP).saturating_sub(1) * STEP;
        let lately = self.between(from, u64::MAX);
        let known_for = from.saturating_sub(*self.0.keys().next()?);
        let is_surge = if known_for < HOUR {
            lately.refused() >= SURGE_WRITES.max(lately.accepted)
        } else {
            let usual = self.between(0, from).total() / (known_for / (2 * STEP));
            lately.total() >= SURGE_WRITES.max(usual.saturating_mul(SURGE_FACTOR))
        };
        is_surge.then(|| Wave { text: None, events: lately.total(), got_in: lately.accepted })
    }
}
