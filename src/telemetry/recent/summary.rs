//! What the leader tells a console or a command about the last hour and the last day.

use serde::{Deserialize, Serialize};

use super::{Period, Sample, SampledRefusal, Tally, Verdicts};
use crate::decide::Block;
use crate::event::Key;
use crate::policy::SampleId;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Summary {
    /// Whether writes are being counted, which takes a process with a console.
    pub is_on: bool,
    pub hour: PeriodSummary,
    pub day: PeriodSummary,
    pub waves: Vec<Wave>,
    /// The latest note of each, newest first.
    pub newcomers: Vec<Sample>,
    /// Newest first, each with the start of its text.
    pub refusals: Vec<Sample>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct PeriodSummary {
    /// From old to new.
    pub chart: Vec<Verdicts>,
    /// How many of the chart's writes the tables have counted.
    pub sampled: u64,
    pub texts: Vec<RepeatedText>,
    pub sites: Ranking<String>,
    pub authors: Ranking<Key>,
    pub kinds: Ranking<u16>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RepeatedText {
    pub id: SampleId,
    /// The first of the texts, with its author, its kind and the sites that it links to.
    pub text: String,
    pub author: Key,
    pub kind: u16,
    pub sites: Vec<String>,
    /// What they all share, if that is less than the first text: a passage or a link.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub passage: Option<String>,
    /// Whether it has a letter or a link.
    pub can_be_blocked: bool,
    /// How many keys have sent it, up to [`MOST_KEYS`](Self::MOST_KEYS).
    pub keys: usize,
    #[serde(flatten)]
    pub tally: Tally,
}

impl RepeatedText {
    pub const MOST_KEYS: usize = 1000;

    /// What would catch them all.
    pub fn block(&self) -> Block {
        self.passage.clone().map_or_else(|| Block::Like(self.text.clone()), Block::Passage)
    }
}

/// Many writes in the last minutes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Wave {
    /// The text that they repeat. `None` if it is only their number that stands out.
    pub text: Option<SampleId>,
    pub events: u64,
    pub got_in: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ranking<K> {
    pub by_count: Vec<SummaryRow<K>>,
    pub by_bytes: Vec<SummaryRow<K>>,
}

impl<K> Default for Ranking<K> {
    fn default() -> Self {
        Self { by_count: Vec::new(), by_bytes: Vec::new() }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SummaryRow<K> {
    pub name: K,
    #[serde(flatten)]
    pub tally: Tally,
}

impl Summary {
    pub fn of(&self, period: Period) -> &PeriodSummary {
        match period {
            Period::Hour => &self.hour,
            Period::Day => &self.day,
        }
    }

    /// Takes out the texts that may not be shown, by their kind and author. The policy may have changed since they came.
    pub fn keep_texts(&mut self, may_show: impl Fn(u16, Key) -> bool) {
        for period in [&mut self.hour, &mut self.day] {
            period.texts.retain(|text| may_show(text.kind, text.author));
        }
        self.newcomers.retain(|sample| may_show(sample.kind, sample.author));
        for sample in self.refusals.iter_mut().filter(|sample| !may_show(sample.kind, sample.author)) {
            sample.text.clear();
            sample.sites.clear();
            sample.refusal.iter_mut().for_each(SampledRefusal::forget_text);
        }
    }
}
