//! Counts by Prometheus series. Labels come from the code or the local settings.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::Mutex;

pub type Series = BTreeMap<String, u64>;

/// For things that are rare enough to take a lock for.
#[derive(Debug, Default)]
pub struct Counters {
    counts: Mutex<Series>,
    gauges: Mutex<Series>,
}

impl Counters {
    pub fn add(&self, series: &str, amount: u64) {
        *self.counts.lock().entry(series.to_owned()).or_default() += amount;
    }

    /// With no name, since only those that the local settings define may be labels.
    pub fn check_failed(&self, check: &'static str) {
        self.add(&format!("charter_check_failures_total{{check={check:?}}}"), 1);
    }

    pub fn observe(&self, name: &str, duration: Duration) {
        let (histogram, mut series) = (Histogram::default(), Series::new());
        histogram.observe(duration);
        histogram.take(name, &mut series);
        series.iter().for_each(|(series, amount)| self.add(series, *amount));
    }

    pub fn adjust(&self, gauge: &str, change: i64) {
        let mut gauges = self.gauges.lock();
        let level = gauges.entry(gauge.to_owned()).or_default();
        *level = level.saturating_add_signed(change);
    }

    /// Everything counted since the last call.
    pub fn take(&self) -> Series {
        std::mem::take(&mut self.counts.lock())
    }

    pub fn gauges(&self) -> Series {
        self.gauges.lock().clone()
    }
}

/// Each bucket's label, and its bound in nanoseconds.
const BUCKETS: [(&str, u64); 9] = [
    ("0.000001", 1_000),
    ("0.00001", 10_000),
    ("0.0001", 100_000),
    ("0.001", 1_000_000),
    ("0.01", 10_000_000),
    ("0.1", 100_000_000),
    ("1", 1_000_000_000),
    ("10", 10_000_000_000),
    ("+Inf", u64::MAX),
];

/// Durations, counted without a lock. The sum is kept in nanoseconds, until it is shown.
#[derive(Debug, Default)]
pub struct Histogram {
    buckets: [AtomicU64; BUCKETS.len()],
    sum: AtomicU64,
}

impl Histogram {
    pub fn observe(&self, duration: Duration) {
        let nanos = u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX);
        self.buckets[BUCKETS.partition_point(|(_, bound)| *bound < nanos)].fetch_add(1, Ordering::Relaxed);
        self.sum.fetch_add(nanos, Ordering::Relaxed);
    }

    /// Moves everything observed since the last call into `series`.
    pub fn take(&self, name: &str, series: &mut Series) {
        let mut count = 0;
        let cumulative = self.buckets.each_ref().map(|bucket| {
            count += bucket.swap(0, Ordering::Relaxed);
            count
        });
        if count > 0 {
            series.extend(
                BUCKETS
                    .iter()
                    .zip(cumulative)
                    .map(|((label, _), count)| (format!("{name}_bucket{{le={label:?}}}"), count)),
            );
            series.extend([
                (format!("{name}_count"), count),
                (format!("{name}_sum"), self.sum.swap(0, Ordering::Relaxed)),
            ]);
        }
    }
}

/// The place of a histogram's bucket among its fellows.
pub fn bucket_index(series: &str) -> Option<usize> {
    BUCKETS.iter().position(|(label, _)| series.ends_with(&format!("le={label:?}}}")))
}
