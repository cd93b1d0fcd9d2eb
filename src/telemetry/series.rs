//! One line of the metrics: a metric with its labels. Labels come from the code, the local settings or an owner.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::metric::{Metric, MetricKind};

pub type Counts = BTreeMap<Series, u64>;

/// Each bucket's label, and its bound in nanoseconds.
pub const BUCKETS: [(&str, u64); 9] = [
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

/// It displays as in Prometheus's text format, and goes between processes in that form.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(into = "String", from = "String")]
pub enum Series {
    /// The labels stand in their braces.
    Labelled(Metric, String),
    Histogram(Metric, HistogramPart),
    /// From a newer charter on the same state directory.
    Unknown(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum HistogramPart {
    /// By its place in [`BUCKETS`].
    Bucket(usize),
    Count,
    /// In nanoseconds, until it is shown.
    Sum,
}

impl HistogramPart {
    fn all() -> impl Iterator<Item = Self> {
        (0..BUCKETS.len()).map(Self::Bucket).chain([Self::Count, Self::Sum])
    }
}

impl Metric {
    pub fn with(self, labels: &[(&str, &str)]) -> Series {
        let pairs = Vec::from_iter(labels.iter().map(|(name, value)| format!("{name}={value:?}")));
        Series::Labelled(self, format!("{{{}}}", pairs.join(",")))
    }
}

impl Series {
    pub fn metric(&self) -> Option<Metric> {
        match self {
            Self::Labelled(metric, _) | Self::Histogram(metric, _) => Some(*metric),
            Self::Unknown(_) => None,
        }
    }

    /// The value of one label. No value has a comma or a quote.
    pub fn label(&self, name: &str) -> Option<&str> {
        let Self::Labelled(_, labels) = self else { return None };
        let mut pairs = labels.trim_matches(['{', '}']).split(',').filter_map(|pair| pair.split_once('='));
        pairs.find(|(own, _)| *own == name).map(|(_, value)| value.trim_matches('"'))
    }

    fn read(metric: Metric, text: &str) -> Option<Self> {
        let rest = text.strip_prefix(metric.name())?;
        if metric.kind() == MetricKind::Histogram {
            return HistogramPart::all().map(|part| Self::Histogram(metric, part)).find(|own| own.to_string() == text);
        }
        (rest.is_empty() || rest.starts_with('{')).then(|| Self::Labelled(metric, rest.into()))
    }
}

impl From<Metric> for Series {
    fn from(metric: Metric) -> Self {
        Self::Labelled(metric, String::new())
    }
}

impl From<String> for Series {
    fn from(text: String) -> Self {
        Metric::ALL.into_iter().find_map(|metric| Self::read(metric, &text)).unwrap_or(Self::Unknown(text))
    }
}

impl From<Series> for String {
    fn from(series: Series) -> Self {
        series.to_string()
    }
}

impl fmt::Display for Series {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Labelled(metric, labels) => write!(out, "{}{labels}", metric.name()),
            Self::Histogram(metric, HistogramPart::Bucket(place)) => {
                write!(out, "{}_bucket{{le={:?}}}", metric.name(), BUCKETS[*place].0)
            }
            Self::Histogram(metric, HistogramPart::Count) => write!(out, "{}_count", metric.name()),
            Self::Histogram(metric, HistogramPart::Sum) => write!(out, "{}_sum", metric.name()),
            Self::Unknown(text) => out.write_str(text),
        }
    }
}

#[test]
fn every_series_comes_back_from_its_text() {
    let all = [
        (Metric::RedisFallbacks.into(), "charter_redis_fallbacks_total"),
        (
            Metric::CheckFailures.with(&[("check", "gate"), ("name", "a")]),
            r#"charter_check_failures_total{check="gate",name="a"}"#,
        ),
        (
            Series::Histogram(Metric::EoseTime, HistogramPart::Bucket(8)),
            r#"charter_gateway_eose_seconds_bucket{le="+Inf"}"#,
        ),
        (Series::Unknown("charter_members_later".into()), "charter_members_later"),
    ];
    for (series, text) in all {
        assert_eq!(series.to_string(), text);
        assert_eq!(Series::from(text.to_owned()), series);
    }
}
