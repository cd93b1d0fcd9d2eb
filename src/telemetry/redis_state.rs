//! How Redis is doing, as each process that uses it reports.

use std::collections::BTreeMap;

use super::metric::Metric;
use super::series::{Counts, Series};
use crate::util::named::named_enum;

named_enum! {
    pub enum RedisState {
        Up = "up",
        Slow = "slow",
        Unreachable = "unreachable",
        Refusing = "refusing",
    }
}

impl RedisState {
    pub fn gauge(self) -> Series {
        Metric::RedisProcesses.with(&[("state", self.name())])
    }

    pub fn problem(self) -> Option<&'static str> {
        match self {
            Self::Up => None,
            Self::Slow => Some("does not answer in time"),
            Self::Unreachable => Some("cannot be reached"),
            Self::Refusing => Some("answers with an error, such as for a wrong password or a full memory"),
        }
    }

    /// How many of the running processes find it in each state, given their gauges.
    pub fn tally(gauges: &Counts) -> BTreeMap<Self, u64> {
        let counts = Self::ALL.into_iter().filter_map(|state| Some((state, *gauges.get(&state.gauge())?)));
        counts.filter(|(_, processes)| *processes > 0).collect()
    }
}
