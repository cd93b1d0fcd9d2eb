//! Active days as the relay's own events show them. The record of active days may be lost, old or never seeded.

use foldhash::HashMap;

use super::judge::Candidate;
use crate::checks::{ShortKey, day_of, short};
use crate::event::Key;

/// Whoever is beyond these is taken to have written on every day.
const MAX_KEYS: usize = 3_500_000;

#[derive(Clone, Copy)]
struct Counted {
    oldest_day: u16,
    days: u16,
}

pub struct StoredDays {
    today: u16,
    keys: HashMap<ShortKey, Counted>,
}

impl StoredDays {
    pub fn before(now: u64) -> Self {
        Self { today: day_of(now), keys: HashMap::default() }
    }

    /// The events come from new to old.
    pub fn add(&mut self, event: &Candidate) {
        let day = day_of(event.created_at);
        let key = short(&event.author);
        if self.keys.len() < MAX_KEYS || self.keys.contains_key(&key) {
            let counted = self.keys.entry(key).or_insert(Counted { oldest_day: self.today, days: 0 });
            if day < counted.oldest_day {
                *counted = Counted { oldest_day: day, days: counted.days + 1 };
            }
        }
    }

    pub fn of(&self, key: &Key) -> u64 {
        let unknown = if self.keys.len() < MAX_KEYS { 0 } else { u64::MAX };
        self.keys.get(&short(key)).map_or(unknown, |counted| counted.days.into())
    }

    pub fn iter(&self) -> impl Iterator<Item = (ShortKey, u64)> {
        self.keys.iter().map(|(key, counted)| (*key, counted.days.into()))
    }
}
