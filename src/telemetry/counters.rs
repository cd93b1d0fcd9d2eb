//! Counting, for the metrics.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::Mutex;

use super::metric::Metric;
use super::series::{BUCKETS, Counts, HistogramPart, Series};

/// For things that are rare enough to take a lock for.
#[derive(Debug, Default)]
pub struct Counters {
    counts: Mutex<Counts>,
    gauges: Mutex<Counts>,
}

impl Counters {
    pub fn add(&self, series: impl Into<Series>, amount: u64) {
        *self.counts.lock().entry(series.into()).or_default() += amount;
    }

    /// With no name, since only those that the local settings define may be labels.
    pub fn check_failed(&self, check: &'static str) {
        self.add(Metric::CheckFailures.with(&[("check", check)]), 1);
    }

    pub fn observe(&self, metric: Metric, duration: Duration) {
        let histogram = Histogram::default();
        histogram.observe(duration);
        for (series, amount) in histogram.take(metric) {
            self.add(series, amount);
        }
    }

    pub fn adjust(&self, gauge: impl Into<Series>, change: i64) {
        let mut gauges = self.gauges.lock();
        let level = gauges.entry(gauge.into()).or_default();
        *level = level.saturating_add_signed(change);
    }

    /// Everything counted since the last call.
    pub fn take(&self) -> Counts {
        std::mem::take(&mut self.counts.lock())
    }

    pub fn gauges(&self) -> Counts {
        self.gauges.lock().clone()
    }
}

/// Durations, counted without a lock.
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

    /// Everything observed since the last call.
    pub fn take(&self, metric: Metric) -> Counts {
        let mut counts = Counts::new();
        let mut total = 0;
        for (place, bucket) in self.buckets.iter().enumerate() {
            total += bucket.swap(0, Ordering::Relaxed);
            counts.insert(Series::Histogram(metric, HistogramPart::Bucket(place)), total);
        }
        if total == 0 {
            return Counts::new();
        }
        counts.insert(Series::Histogram(metric, HistogramPart::Count), total);
        counts.insert(Series::Histogram(metric, HistogramPart::Sum), self.sum.swap(0, Ordering::Relaxed));
        counts
    }
}
