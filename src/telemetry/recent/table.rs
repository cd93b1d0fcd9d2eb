//! A bounded table of counters, which keeps the busiest rows.

use std::cmp::Reverse;
use std::hash::Hash;

use foldhash::{HashMap, HashSet};

use super::counter::{Counter, Period, Tally};
use super::summary::{Ranking, SummaryRow};

pub const ROWS: usize = 4000;
const ROWS_SHOWN: usize = 10;

/// Each row is a counter, and a `V` beside it.
pub struct CounterTable<K, V = ()> {
    pub rows: HashMap<K, (Counter, V)>,
}

impl<K, V> Default for CounterTable<K, V> {
    fn default() -> Self {
        Self { rows: HashMap::default() }
    }
}

impl<K: Clone + Ord + Hash, V> CounterTable<K, V> {
    pub fn is_full(&self) -> bool {
        self.rows.len() >= ROWS
    }

    /// Frees half the rows or more, so that a new one has time to grow before the next cut.
    pub fn keep_busiest(&mut self, now: u64) {
        let mut kept = HashSet::default();
        for period in [Period::Hour, Period::Day] {
            for measure in [events, bytes] {
                kept.extend(self.top(period.start(now), measure, ROWS / 8).into_iter().map(|row| row.name));
            }
        }
        self.rows.retain(|key, _| kept.contains(key));
    }

    pub fn retain(&mut self, stays: impl Fn(&K, &V) -> bool) {
        self.rows.retain(|key, (_, value)| stays(key, value));
    }

    pub fn top(&self, since: u64, measure: fn(&Tally) -> u64, most: usize) -> Vec<SummaryRow<K>> {
        let mut rows = Vec::from_iter(self.rows.iter().map(|(key, (counter, _))| (key, counter.since(since))));
        rows.retain(|(_, tally)| tally.events > 0);
        rows.sort_unstable_by_key(|(key, tally)| (Reverse(measure(tally)), *key));
        rows.into_iter().take(most).map(|(key, tally)| SummaryRow { name: key.clone(), tally }).collect()
    }
}

impl<K: Clone + Ord + Hash> CounterTable<K> {
    pub fn add(&mut self, key: K, tally: Tally, now: u64) {
        if self.is_full() && !self.rows.contains_key(&key) {
            self.keep_busiest(now);
        }
        self.rows.entry(key).or_default().0.add(tally, now);
    }

    pub fn ranking(&self, since: u64) -> Ranking<K> {
        Ranking { by_count: self.top(since, events, ROWS_SHOWN), by_bytes: self.top(since, bytes, ROWS_SHOWN) }
    }
}

pub fn events(tally: &Tally) -> u64 {
    tally.events
}

fn bytes(tally: &Tally) -> u64 {
    tally.bytes
}
