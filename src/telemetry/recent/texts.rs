//! Groups of texts that share a passage or a link, or are much alike.

use std::collections::VecDeque;
use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::quality::RandomState;

use super::Sample;
use super::counter::{Counter, Period, STEP, Tally};
use super::shared_text::SharedText;
use super::summary::{RepeatedText, Wave};
use super::table::{CounterTable, events};
use crate::content::{BETWEEN_TEXTS, Sketch, links};
use crate::event::KindGroup;
use crate::policy::{Passages, SampleId};

/// A text "keeps repeating" from this many notes on.
const REPEATS: u64 = 3;
/// This many notes in the last ten to fifteen minutes are a wave.
const WAVE_NOTES: u64 = 20;
const TEXTS_SHOWN: usize = 15;
const LINKS_OF_ONE_TEXT: usize = 5;
/// The most groups that one text is compared with.
const CANDIDATES: usize = 8;

struct Group {
    first: Sample,
    shared: Shared,
    /// A hash of each of the latest authors, with when they last wrote it.
    authors: VecDeque<(u32, u64)>,
}

enum Shared {
    /// One that is too short to have a passage is only grouped with exact copies.
    Text(SharedText),
    Link(String),
}

#[derive(Default)]
pub struct TextGroups {
    groups: CounterTable<SampleId, Group>,
    /// Finds a group by the keys of its text. An entry may outlast its group until the table is next cut.
    by_key: HashMap<u64, SampleId>,
    hasher: RandomState,
}

/// Each once, and only those that lead to more than a site.
fn links_in(text: &str) -> Vec<String> {
    let mut found = Vec::from_iter(links(text).take(LINKS_OF_ONE_TEXT).map(|link| format!("https://{}", link.plain())));
    found.retain(|link| link.matches('/').count() > 2);
    found.sort_unstable();
    found.dedup();
    found
}

impl TextGroups {
    /// Returns whether it has a long text or a link that keeps repeating.
    pub fn add(&mut self, sample: &Sample, now: u64) -> bool {
        let text = SharedText::of(&sample.text);
        let links = links_in(&sample.text);
        // Nearly every reaction is one of a few signs.
        let is_sign = KindGroup::of(sample.kind) == KindGroup::Reactions && !text.has_passages();
        let mut repeats = false;
        if !sample.text.is_empty() && !is_sign && (text.has_letters() || links.is_empty()) {
            let id = self.join(&text).unwrap_or_else(|| SampleId::of(&sample.text));
            let is_long = text.is_long();
            repeats = self.count(id, Shared::Text(text), sample, now) && is_long;
        }
        for link in links {
            repeats |= self.count(SampleId::of(&link), Shared::Link(link), sample, now);
        }
        repeats
    }

    /// `shared` is for a group that is new. Returns whether the group keeps repeating.
    fn count(&mut self, id: SampleId, shared: Shared, sample: &Sample, now: u64) -> bool {
        if !self.groups.rows.contains_key(&id) {
            self.make_room(now);
            self.by_key.extend(shared.text().into_iter().flat_map(SharedText::keys).map(|key| (key, id)));
        }
        let new = || (Counter::default(), Group { first: sample.clone(), shared, authors: VecDeque::new() });
        let (counter, group) = self.groups.rows.entry(id).or_insert_with(new);
        counter.add(Tally::of(sample), now);
        group.note_author(self.hasher.hash_one(sample.author) as u32, now);
        counter.since(Period::Day.start(now)).events >= REPEATS
    }

    fn candidates(&self, text: &SharedText) -> Vec<(SampleId, &SharedText)> {
        let mut found = Vec::<(SampleId, &SharedText)>::new();
        for id in text.keys().filter_map(|key| self.by_key.get(&key)) {
            if found.len() < CANDIDATES && found.iter().all(|(known, _)| known != id) {
                found.extend(self.groups.rows.get(id).and_then(|(_, group)| Some((*id, group.shared.text()?))));
            }
        }
        found
    }

    /// The group that the text belongs to. What that group shares shrinks, if it has to.
    fn join(&mut self, text: &SharedText) -> Option<SampleId> {
        let candidates = self.candidates(text);
        if let Some((id, _)) = candidates.iter().find(|(_, shared)| shared.catches(text)) {
            return Some(*id);
        }
        let (id, shared) = candidates.iter().find_map(|(id, shared)| Some((*id, shared.shared_with(text)?)))?;
        self.by_key.extend(shared.keys().map(|key| (key, id)));
        self.groups.rows.get_mut(&id)?.1.shared = Shared::Text(shared);
        Some(id)
    }

    /// Whether it has a long text or a link that keeps repeating.
    pub fn repeats(&self, text: &str, now: u64) -> bool {
        let own = SharedText::of(text);
        let by_text = self.candidates(&own).into_iter().filter(|(_, shared)| own.is_long() && shared.catches(&own));
        let ids = by_text.map(|(id, _)| id).chain(links_in(text).into_iter().map(|link| SampleId::of(&link)));
        let mut groups = ids.filter_map(|id| self.groups.rows.get(&id));
        groups.any(|(counter, _)| counter.since(Period::Day.start(now)).events >= REPEATS)
    }

    fn make_room(&mut self, now: u64) {
        if self.groups.is_full() {
            self.groups.keep_busiest(now);
            self.index_again();
        }
    }

    fn index_again(&mut self) {
        self.by_key.clear();
        for (id, (_, group)) in &self.groups.rows {
            self.by_key.extend(group.shared.text().into_iter().flat_map(SharedText::keys).map(|key| (key, *id)));
        }
    }

    pub fn retain(&mut self, stays: impl Fn(&Sample) -> bool) {
        self.groups.retain(|_, group| stays(&group.first));
        self.index_again();
    }

    pub fn expire(&mut self, now: u64) {
        self.groups.rows.retain(|_, (counter, _)| counter.since(Period::Day.start(now)).events > 0);
        self.index_again();
    }

    /// The most repeated first. A link that always comes with the same text is shown only as that text.
    pub fn repeated(&self, since: u64) -> Vec<RepeatedText> {
        let rows =
            self.groups.top(since, events, 2 * TEXTS_SHOWN).into_iter().filter(|row| row.tally.events >= REPEATS);
        let rows = Vec::from_iter(rows.filter_map(|row| Some((&self.groups.rows.get(&row.name)?.1, row))));
        let comes_with_text = |link: &String, events: u64| {
            let mut texts =
                rows.iter().filter(|(group, row)| group.shared.text().is_some() && row.tally.events >= events);
            texts.any(|(group, _)| links_in(&group.first.text).contains(link))
        };
        let shown = rows.iter().filter(|(group, row)| match &group.shared {
            Shared::Text(_) => true,
            Shared::Link(link) => !comes_with_text(link, row.tally.events),
        });
        let texts = shown.take(TEXTS_SHOWN).map(|(group, row)| {
            let Sample { text, author, kind, sites, .. } = group.first.clone();
            let shared = match &group.shared {
                Shared::Text(shared) => &shared.text,
                Shared::Link(link) => link,
            };
            // A text of several parts is like none of them alone.
            let is_whole = *shared == text && !text.contains(BETWEEN_TEXTS);
            RepeatedText {
                id: row.name,
                passage: (!is_whole).then(|| shared.clone()),
                can_be_blocked: Passages::can_be_one(shared),
                keys: group.authors.iter().filter(|(_, at)| *at >= since).count(),
                tally: row.tally,
                text,
                author,
                kind,
                sites,
            }
        });
        texts.collect()
    }

    pub fn waves(&self, now: u64) -> impl Iterator<Item = Wave> {
        let repeated = self.repeated((now / STEP).saturating_sub(2) * STEP).into_iter();
        // Many people say good morning at once.
        let says_more = |text: &RepeatedText| Sketch::of(text.block().text()).is_some() || !text.sites.is_empty();
        repeated.filter(move |text| text.tally.events >= WAVE_NOTES && says_more(text)).map(|text| Wave {
            text: Some(text.id),
            events: text.tally.events,
            got_in: text.tally.got_in,
        })
    }
}

impl Shared {
    fn text(&self) -> Option<&SharedText> {
        if let Self::Text(text) = self { Some(text) } else { None }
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
