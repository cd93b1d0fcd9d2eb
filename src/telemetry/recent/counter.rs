//! Counting writes over time: in steps of five minutes for the last hour, and of an hour for the last day.

use serde::{Deserialize, Serialize};

use super::Sample;

use crate::util::clock::{DAY, HOUR};

pub const STEP: u64 = 300;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Period {
    Hour,
    Day,
}

impl Period {
    pub fn name(self) -> &'static str {
        match self {
            Self::Hour => "hour",
            Self::Day => "day",
        }
    }

    /// The seconds that one bar of its chart stands for, and the number of bars.
    pub(super) fn bars(self) -> (u64, u64) {
        match self {
            Self::Hour => (STEP, HOUR / STEP),
            Self::Day => (HOUR, DAY / HOUR),
        }
    }

    /// The start of its first bar.
    pub(super) fn start(self, now: u64) -> u64 {
        let (seconds, bars) = self.bars();
        (now / seconds + 1).saturating_sub(bars) * seconds
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tally {
    pub events: u64,
    /// How many of them were accepted.
    pub got_in: u64,
    pub bytes: u64,
}

impl Tally {
    pub(super) fn of(sample: &Sample) -> Self {
        Self { events: 1, got_in: sample.got_in.into(), bytes: sample.bytes }
    }

    fn plus(self, other: Self) -> Self {
        Self {
            events: self.events + other.events,
            got_in: self.got_in + other.got_in,
            bytes: self.bytes.saturating_add(other.bytes),
        }
    }
}

/// Each tally with the start of its step, from old to new.
#[derive(Default)]
pub struct Counter(Vec<(u64, Tally)>);

impl Counter {
    pub fn add(&mut self, tally: Tally, now: u64) {
        let start = now / STEP * STEP;
        match self.0.last_mut() {
            Some((last, sum)) if *last == start => *sum = sum.plus(tally),
            _ => {
                self.join_old_steps(now);
                self.0.push((start, tally));
            }
        }
    }

    fn join_old_steps(&mut self, now: u64) {
        self.0.retain(|(start, _)| (Period::Day.start(now)..=now).contains(start));
        for (start, _) in self.0.iter_mut().filter(|(start, _)| *start < Period::Hour.start(now)) {
            *start = *start / HOUR * HOUR;
        }
        self.0.dedup_by(|later, earlier| {
            let is_same_step = later.0 == earlier.0;
            if is_same_step {
                earlier.1 = earlier.1.plus(later.1);
            }
            is_same_step
        });
    }

    pub fn since(&self, since: u64) -> Tally {
        let steps = self.0.iter().filter(|(start, _)| *start >= since);
        steps.fold(Tally::default(), |sum, (_, tally)| sum.plus(*tally))
    }
}
