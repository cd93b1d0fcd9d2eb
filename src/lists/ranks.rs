//! A provider's ranks (NIP-85), as the job that follows them holds them.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::copy::{FetchProgress, ListCopy};
use crate::authority::Stamp;
use crate::authority::outside::{Growth, ListHealth, OutsideList};
use crate::event::{Event, Key, RANK};
use crate::limits;
use crate::policy::RankSource;
use crate::util::clock::{DAY, HOUR};

/// Ranks count as stale once no relay has been in step for this long.
const FRESH_FOR: u64 = 3 * DAY;

#[derive(Clone, Copy, PartialEq, Eq)]
struct Rank {
    created_at: u64,
    number: u64,
}

pub struct Ranks {
    source: RankSource,
    by_key: HashMap<Key, Rank>,
    /// As in [`FetchProgress::relays`].
    pub relays: BTreeMap<String, u64>,
    health: ListHealth,
    /// How many keys it had when it was whole, within the last hour, and when that was.
    lately: Option<(usize, u64)>,
    pub has_unsaved: bool,
}

impl Ranks {
    pub fn new(source: RankSource, copy: Option<ListCopy>) -> Self {
        let (list, progress) = copy.map(|copy| (copy.list, copy.progress)).unwrap_or_default();
        let entries = list.entries().zip(progress.dates);
        let by_key = entries.map(|((key, number), created_at)| (key, Rank { created_at, number })).collect();
        Self { source, by_key, relays: progress.relays, health: list.health, lately: None, has_unsaved: false }
    }

    /// Returns whether the event is one of the provider's. Only news is verified.
    pub fn add(&mut self, event: &Event<'_>, now: u64) -> bool {
        let is_wanted = event.kind() == RANK && event.author() == self.source.provider;
        let subject = event.tag_values("d").next().and_then(|hex| Key::from_lower_hex(&hex));
        let Some(key) = subject.filter(|_| is_wanted && !Stamp::of(event).is_too_far_ahead(now)) else { return false };
        // A fraction is rounded down. Anything that is no number, or is below 0, counts as 0.
        let number = event.tag_values(&self.source.tag).next().and_then(|text| text.trim().parse::<f64>().ok());
        let rank = Rank {
            created_at: event.created_at(),
            number: number.filter(|number| number.is_finite()).unwrap_or(0.0) as u64,
        };
        let known = self.by_key.get(&key).copied();
        if known.is_some_and(|known| known == rank || known.created_at > rank.created_at) {
            return true;
        }
        if event.verify().is_err() || (known.is_none() && self.by_key.len() >= limits::OUTSIDE_LIST_KEYS) {
            return false;
        }
        self.by_key.insert(key, rank);
        self.health.updated_at = self.health.updated_at.max(Some(rank.created_at));
        self.has_unsaved = true;
        true
    }

    fn problem(&self) -> Option<String> {
        if self.by_key.is_empty() {
            Some("no relay has given any rank; name the provider's relay in lookup_relays".into())
        } else if self.by_key.len() >= limits::OUTSIDE_LIST_KEYS {
            Some(format!("the provider ranks more than {} keys", limits::OUTSIDE_LIST_KEYS))
        } else if self.relays.is_empty() {
            Some("there is no relay to fetch them from".into())
        } else {
            let (relay, _) = self.relays.iter().find(|(_, until)| **until == 0)?;
            Some(format!("{relay} has not yet given all its ranks"))
        }
    }

    /// What is to be saved now.
    pub fn take_copy(&mut self, now: u64) -> (OutsideList, FetchProgress) {
        let entries = self.by_key.iter().map(|(key, rank)| (*key, rank.number)).collect();
        let mut list = OutsideList::with_numbers(entries, ListHealth::default());
        let keys = list.keys.len();
        let growth = self.lately.and_then(|(before, _)| Growth::of(before, keys.saturating_sub(before), now));
        if self.lately.is_none_or(|(_, at)| now.abs_diff(at) >= HOUR) {
            self.lately = self.problem().is_none().then_some((keys, now));
        }
        self.health = ListHealth {
            fresh_until: self.relays.values().min().map(|until| until + FRESH_FOR),
            problem: self.problem(),
            growth: growth.or(self.health.growth),
            ..self.health.clone()
        };
        list.health = self.health.clone();
        self.has_unsaved = false;
        let dates = list.keys.iter().map(|key| self.by_key.get(&key).map_or(0, |rank| rank.created_at)).collect();
        (list, FetchProgress { dates, relays: self.relays.clone() })
    }
}
