//! What has been written in the last day, as the leader keeps it: in memory, and bounded whatever comes.

mod counter;
mod history;
mod sample;
mod summary;
mod table;
#[cfg(test)]
mod tests;
mod texts;

use std::collections::VecDeque;

use foldhash::HashSet;

use self::counter::Counter;
pub use self::counter::{Period, Tally};
pub use self::history::{History, TierVerdicts, Verdicts};
pub use self::sample::{Sample, Sampler};
pub use self::summary::{PeriodSummary, Ranking, RepeatedText, Summary, SummaryRow, Wave};
use self::table::CounterTable;
use self::texts::Texts;
use crate::event::{EventId, Key};
use crate::util::bounded::make_room;
use crate::util::clock::DAY;

const NEWCOMERS: usize = 200;
const NEWCOMERS_SHOWN: usize = 20;
const REFUSALS: usize = 1000;
/// So that a flood with one reason leaves the other reasons their places.
const REFUSALS_OF_ONE_REASON: usize = 200;
const REFUSED_CHARS: usize = 200;

#[derive(Default)]
pub struct RecentActivity {
    pub history: History,
    sampled: Counter,
    texts: Texts,
    sites: CounterTable<String>,
    authors: CounterTable<Key>,
    kinds: CounterTable<u16>,
    /// The latest note of each, from old to new.
    newcomers: VecDeque<Sample>,
    refusals: VecDeque<Sample>,
}

impl RecentActivity {
    pub fn with_history(history: History) -> Self {
        Self { history, ..Self::default() }
    }

    pub fn add(&mut self, sample: Sample, now: u64) {
        let tally = Tally::of(&sample);
        self.sampled.add(tally, now);
        self.authors.add(sample.author, tally, now);
        self.kinds.add(sample.kind, tally, now);
        for site in &sample.sites {
            self.sites.add(site.clone(), tally, now);
        }
        let repeats = self.texts.add(&sample, now);
        if let Some(refusal) = &sample.refusal {
            let has_same_reason = |other: &Sample| other.reason() == Some(&refusal.reason);
            make_room(&mut self.refusals, has_same_reason, REFUSALS_OF_ONE_REASON, REFUSALS);
            let text = sample.text.chars().take(REFUSED_CHARS).collect();
            self.refusals.push_back(Sample { text, ..sample.clone() });
        }
        // A wave must not push the honest newcomers out.
        if sample.is_by_newcomer && !sample.text.is_empty() && !repeats {
            make_room(&mut self.newcomers, |other| other.author == sample.author, 1, NEWCOMERS);
            self.newcomers.push_back(sample);
        }
    }

    /// Drops all that is known of these authors and events.
    pub fn forget(&mut self, authors: &[Key], events: &[EventId]) {
        let authors = HashSet::from_iter(authors);
        let stays = |sample: &Sample| !authors.contains(&sample.author) && !events.contains(&sample.id);
        self.texts.retain(stays);
        self.newcomers.retain(stays);
        self.refusals.retain(stays);
        self.authors.retain(|author, _| !authors.contains(author));
    }

    /// Drops the texts that are over a day old.
    pub fn expire(&mut self, now: u64) {
        self.texts.expire(now);
        self.newcomers.retain(|sample| sample.at.saturating_add(DAY) > now);
        self.refusals.retain(|sample| sample.at.saturating_add(DAY) > now);
    }

    pub fn summary(&self, is_on: bool, now: u64) -> Summary {
        let newcomers = self.newcomers.iter().rev().filter(|sample| !self.texts.repeats(&sample.text, now));
        Summary {
            is_on,
            hour: self.summary_of(Period::Hour, now),
            day: self.summary_of(Period::Day, now),
            waves: self.texts.waves(now).chain(self.history.surge(now)).collect(),
            newcomers: newcomers.take(NEWCOMERS_SHOWN).cloned().collect(),
            refusals: self.refusals.iter().rev().cloned().collect(),
        }
    }

    fn summary_of(&self, period: Period, now: u64) -> PeriodSummary {
        let since = period.start(now);
        PeriodSummary {
            chart: self.history.bars(period, now),
            sampled: self.sampled.since(since).events,
            texts: self.texts.repeated(since),
            sites: self.sites.ranking(since),
            authors: self.authors.ranking(since),
            kinds: self.kinds.ranking(since),
        }
    }
}
