//! Groups of texts that are alike, each with its first text as the sample.

use std::collections::VecDeque;
use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::quality::RandomState;

use super::Sample;
use super::counter::{Counter, Period, STEP, Tally};
use super::summary::{RepeatedText, Wave};
use super::table::{CounterTable, events};
use crate::content::{BANDS, Sketch};
use crate::policy::SampleId;

/// A text "keeps repeating" from this many notes on.
const REPEATS: u64 = 3;
/// This many notes in the last ten to fifteen minutes are a wave.
const WAVE_NOTES: u64 = 20;
const TEXTS_SHOWN: usize = 15;

struct Group {
    sample: Sample,
    /// `None` for a short text, which is only grouped with exact copies.
    sketch: Option<(Sketch, [u64; BANDS])>,
    /// A hash of each of the latest authors, with when they last wrote it.
    authors: VecDeque<(u32, u64)>,
}

#[derive(Default)]
pub struct Texts {
    groups: CounterTable<SampleId, Group>,
    /// Finds a group by the bands of its sketch. An entry may outlast its group until the table is next cut.
    by_band: HashMap<u64, SampleId>,
    hasher: RandomState,
}

impl Texts {
    /// Returns whether it is a long text that keeps repeating.
    pub fn add(&mut self, sample: &Sample, now: u64) -> bool {
        if sample.text.is_empty() {
            return false;
        }
        let sketch = Sketch::with_bands(&sample.text);
        let id = self.group_like(sketch.as_ref()).unwrap_or_else(|| SampleId::of(&sample.text));
        if !self.groups.rows.contains_key(&id) {
            self.make_room(now);
            self.by_band.extend(sketch.iter().flat_map(|(_, bands)| bands.map(|band| (band, id))));
        }
        let new = || (Counter::default(), Group { sample: sample.clone(), sketch, authors: VecDeque::new() });
        let (counter, group) = self.groups.rows.entry(id).or_insert_with(new);
        counter.add(Tally::of(sample), now);
        group.note_author(self.hasher.hash_one(sample.author) as u32, now);
        sketch.is_some() && counter.since(Period::Day.start(now)).events >= REPEATS
    }

    /// Whether it is a long text that keeps repeating.
    pub fn repeats(&self, text: &str, now: u64) -> bool {
        let group = self.group_like(Sketch::with_bands(text).as_ref()).and_then(|id| self.groups.rows.get(&id));
        group.is_some_and(|(counter, _)| counter.since(Period::Day.start(now)).events >= REPEATS)
    }

    fn group_like(&self, text: Option<&(Sketch, [u64; BANDS])>) -> Option<SampleId> {
        let (sketch, bands) = text?;
        let sketch_of = |id: &SampleId| Some(self.groups.rows.get(id)?.1.sketch?.0);
        let mut candidates = bands.iter().filter_map(|band| self.by_band.get(band).copied());
        candidates.find(|id| sketch_of(id).is_some_and(|other| other.is_like(sketch)))
    }

    fn make_room(&mut self, now: u64) {
        if self.groups.is_full() {
            self.groups.keep_busiest(now);
            self.index_again();
        }
    }

    fn index_again(&mut self) {
        self.by_band.clear();
        for (id, (_, group)) in &self.groups.rows {
            self.by_band.extend(group.sketch.iter().flat_map(|(_, bands)| bands.map(|band| (band, *id))));
        }
    }

    pub fn retain(&mut self, stays: impl Fn(&Sample) -> bool) {
        self.groups.retain(|_, group| stays(&group.sample));
        self.index_again();
    }

    pub fn expire(&mut self, now: u64) {
        self.groups.rows.retain(|_, (counter, _)| counter.since(Period::Day.start(now)).events > 0);
        self.index_again();
    }

    /// The most repeated first.
    pub fn repeated(&self, since: u64) -> Vec<RepeatedText> {
        let rows = self.groups.top(since, events, TEXTS_SHOWN).into_iter().filter(|row| row.tally.events >= REPEATS);
        let texts = rows.filter_map(|row| {
            let (_, group) = self.groups.rows.get(&row.name)?;
            let Sample { text, author, kind, sites, .. } = group.sample.clone();
            Some(RepeatedText {
                id: row.name,
                text,
                author,
                kind,
                sites,
                can_be_blocked: group.sketch.is_some(),
                keys: group.authors.iter().filter(|(_, at)| *at >= since).count(),
                tally: row.tally,
            })
        });
        texts.collect()
    }

    pub fn waves(&self, now: u64) -> impl Iterator<Item = Wave> {
        let repeated = self.repeated((now / STEP).saturating_sub(2) * STEP).into_iter();
        // Many people say good morning at once.
        let is_wave =
            |text: &RepeatedText| text.tally.events >= WAVE_NOTES && (text.can_be_blocked || !text.sites.is_empty());
        repeated.filter(is_wave).map(|text| Wave {
            text: Some(text.id),
            events: text.tally.events,
            got_in: text.tally.got_in,
        })
    }
}

impl Group {
    fn note_author(&mut self, hash: u32, now: u64) {
        if let Some(known) = self.authors.iter().position(|(other, _)| *other == hash) {
            self.authors.remove(known);
        } else if self.authors.len() >= RepeatedText::MOST_KEYS {
            self.authors.pop_front();
        }
        self.authors.push_back((hash, now));
    }
}
