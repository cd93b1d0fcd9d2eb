//! What has been written in the last day, as the leader keeps it: in memory, and bounded whatever comes.

mod counter;
mod history;
mod sample;
mod shared_text;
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
pub use self::sample::{Sample, SampledRefusal, Sampler, WaveLikeness};
pub use self::summary::{PeriodSummary, Ranking, RepeatedText, Summary, SummaryRow, Wave};
use self::table::CounterTable;
use self::texts::TextGroups;
use crate::event::{EventId, Key, KindGroup};
use crate::util::bounded::make_room;
use crate::util::clock::DAY;

const NEWCOMERS: usize = 200;
const NEWCOMERS_SHOWN: usize = 20;
const REFUSALS: usize = 2000;
/// With one reason and one [`WaveLikeness`]. So a flood leaves their places to the refusals that are not like it.
const REFUSALS_ALIKE: usize = 400;
const REFUSALS_OF_ONE_AUTHOR: usize = 20;
const REFUSED_CHARS: usize = 200;

#[derive(Default)]
pub struct RecentActivity {
    pub history: History,
    sampled: Counter,
    texts: TextGroups,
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
        if sample.refusal.is_some() {
            self.add_refusal(sample.clone(), repeats, now);
        }
        let is_note = matches!(KindGroup::of(sample.kind), KindGroup::Notes | KindGroup::Articles | KindGroup::Chat);
        // A wave must not push the honest newcomers out.
        if sample.is_by_newcomer && is_note && !sample.text.is_empty() && !repeats {
            make_room(&mut self.newcomers, |other| other.author == sample.author, 1, NEWCOMERS);
            self.newcomers.push_back(sample);
        }
    }

    fn add_refusal(&mut self, mut sample: Sample, repeats: bool, now: u64) {
        let Some(refusal) = &mut sample.refusal else { return };
        let author = self.authors.rows.get(&sample.author).map(|(counter, ())| counter.since(Period::Day.start(now)));
        refusal.looks_like_wave = match author {
            _ if repeats => WaveLikeness::RepeatedText,
            Some(tally) if tally.got_in > u64::from(sample.got_in) => WaveLikeness::KnownAuthor,
            _ => WaveLikeness::NewAuthor,
        };
        let is_alike =
            |other: &SampledRefusal| other.looks_like_wave == refusal.looks_like_wave && other.reason == refusal.reason;
        make_room(&mut self.refusals, |other| other.author == sample.author, REFUSALS_OF_ONE_AUTHOR, usize::MAX);
        make_room(&mut self.refusals, |other| other.refusal.as_ref().is_some_and(is_alike), REFUSALS_ALIKE, REFUSALS);
        sample.text = sample.text.chars().take(REFUSED_CHARS).collect();
        self.refusals.push_back(sample);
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
