//! Counting active days from a relay's old events, in whatever order they come.

use foldhash::HashMap;

use super::counts::{Days, ShortKey, day_of, short};
use super::file::KeyDays;
use crate::event::{EPHEMERAL, Event};

/// Beyond this, those who have written on the fewest days so far are dropped.
const MAX_KEYS: usize = 1_500_000;

#[derive(Clone, Copy, Default)]
struct Seen {
    last: u16,
    /// A bit for each day, which days that are 256 apart share.
    days: [u64; 4],
}

impl Seen {
    fn count(&self) -> u16 {
        self.days.iter().map(|bits| bits.count_ones() as u16).sum()
    }
}

#[derive(Default)]
pub struct Seed(HashMap<ShortKey, Seen>);

impl Seed {
    /// Returns whether the event counts.
    pub fn add(&mut self, event: &Event<'_>, now: u64) -> bool {
        if EPHEMERAL.contains(&event.kind()) || event.created_at() > now {
            return false;
        }
        if self.0.len() >= MAX_KEYS {
            self.make_room();
        }
        let day = day_of(event.created_at());
        let seen = self.0.entry(short(&event.author())).or_default();
        seen.last = seen.last.max(day);
        seen.days[usize::from(day / 64 % 4)] |= 1 << (day % 64);
        true
    }

    #[cold]
    fn make_room(&mut self) {
        for least in 2.. {
            self.0.retain(|_, seen| seen.count() >= least);
            if self.0.len() <= MAX_KEYS / 2 {
                return;
            }
        }
    }

    /// How many keys have written on at least so many days.
    pub fn keys_with(&self, days: u64) -> usize {
        self.0.values().filter(|seen| u64::from(seen.count()) >= days).count()
    }

    pub(super) fn rows(&self) -> impl Iterator<Item = KeyDays> {
        self.0.iter().map(|(key, seen)| (*key, Days { last: seen.last, count: seen.count() }))
    }
}
