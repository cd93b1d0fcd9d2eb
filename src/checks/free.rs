//! The sites and the passages that several trusted people have used lately. No budget or limit on repeats counts those.
//!
//! A write touches only memory. A job exchanges them with the other processes, through two files.

use std::cmp::Reverse;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use foldhash::HashMap;
use parking_lot::Mutex;

use super::day_of;
use crate::event::Key;
use crate::store::state_dir::{FileVersion, StateDir};
use crate::store::{JsonRecord, Merge, Record};

const AUTHORS_FOR_A_SITE: usize = 3;
const LATELY_DAYS: u32 = 14;
/// Of sites, and likewise of passages.
const MAX_ENTRIES: usize = 10_000;

/// Part of an author's key, and the last day on which their link counts.
type LinkByAuthor = (u32, u32);
type LinksBySite = HashMap<String, [LinkByAuthor; AUTHORS_FOR_A_SITE]>;
/// The hash of each, and the last day on which it is free.
type FreePassages = HashMap<u64, u32>;

#[derive(Default)]
pub struct FreeContent {
    sites: Synced<LinksBySite>,
    passages: Synced<FreePassages>,
}

/// A record's value in memory.
#[derive(Default)]
struct Synced<T> {
    value: Mutex<T>,
    has_unsaved: AtomicBool,
    /// Of the file, when it was last read.
    version: Mutex<Option<FileVersion>>,
}

impl FreeContent {
    pub const SITES: Record = LinksBySite::RECORD;
    pub const PASSAGES: Record = FreePassages::RECORD;

    pub fn has_site(&self, site: &str, now: u64) -> bool {
        self.sites.value.lock().get(site).is_some_and(|links| are_all_lately(links, now))
    }

    pub fn has_passage(&self, hash: u64, now: u64) -> bool {
        self.passages.value.lock().get(&hash).is_some_and(|last| u32::from(day_of(now)) <= *last)
    }

    /// How many sites are free, and how many passages.
    pub fn count(&self, now: u64) -> (usize, usize) {
        let sites = self.sites.value.lock().values().filter(|links| are_all_lately(*links, now)).count();
        (sites, self.passages.value.lock().values().filter(|last| u32::from(day_of(now)) <= **last).count())
    }

    /// Notes that a trusted author has linked to the site at that time.
    pub fn add_link(&self, site: &str, author: Key, at: u64) {
        let author = u32::from_le_bytes(author.0.as_chunks().0[0]);
        self.sites.change(|links| add_link(links, site, (author, last_day(at))));
    }

    pub fn add_passage(&self, hash: u64, at: u64) {
        self.passages.change(|passages| add_passage(passages, hash, last_day(at)));
    }

    pub fn sync(&self, dir: &StateDir) -> io::Result<()> {
        self.sites.sync(dir).and(self.passages.sync(dir))
    }
}

fn last_day(used_at: u64) -> u32 {
    u32::from(day_of(used_at)) + LATELY_DAYS
}

fn are_all_lately(links: &[LinkByAuthor], now: u64) -> bool {
    links.iter().all(|(_, last)| u32::from(day_of(now)) <= *last)
}

impl<T: JsonRecord + Merge + Clone> Synced<T> {
    /// `change` returns whether it has changed anything.
    fn change(&self, change: impl FnOnce(&mut T) -> bool) {
        if change(&mut self.value.lock()) {
            self.has_unsaved.store(true, Relaxed);
        }
    }

    fn sync(&self, dir: &StateDir) -> io::Result<()> {
        let mut version = self.version.lock();
        let current = T::RECORD.version(dir);
        if std::mem::replace(&mut *version, current) != current {
            let stored = T::read(dir)?;
            self.value.lock().merge(stored);
        }
        if self.has_unsaved.swap(false, Relaxed) {
            let ours = self.value.lock().clone();
            T::update(dir, |stored| stored.merge(ours)).inspect_err(|_| self.has_unsaved.store(true, Relaxed))?;
        }
        Ok(())
    }
}

impl JsonRecord for LinksBySite {
    const RECORD: Record = Record::json::<Self>(
        "moderation/free-sites.json",
        "links to its sites draw on budgets until they are learnt again",
    );
}

impl Merge for LinksBySite {
    fn merge(&mut self, other: Self) {
        for (site, links) in other {
            for link in links {
                add_link(self, &site, link);
            }
        }
    }
}

/// Returns whether that is news. The author's own earlier link makes room, or else the oldest.
fn add_link(links: &mut LinksBySite, site: &str, link: LinkByAuthor) -> bool {
    if !links.contains_key(site) {
        // Those that are free for longest stay, and those nearest to being free.
        make_room(links, |own| own.iter().map(|(_, last)| u64::from(*last)).sum());
        links.insert(site.into(), Default::default());
    }
    let place =
        links.get_mut(site).and_then(|own| own.iter_mut().min_by_key(|(author, last)| (*author != link.0, *last)));
    place.filter(|place| place.1 < link.1).map(|place| *place = link).is_some()
}

impl JsonRecord for FreePassages {
    const RECORD: Record = Record::json::<Self>(
        "moderation/free-passages.json",
        "common phrases count as repeats until they are learnt again",
    );
}

impl Merge for FreePassages {
    fn merge(&mut self, other: Self) {
        for (hash, last) in other {
            add_passage(self, hash, last);
        }
    }
}

/// Returns whether that is news.
fn add_passage(passages: &mut FreePassages, hash: u64, last: u32) -> bool {
    let is_news = passages.get(&hash).is_none_or(|known| *known < last);
    if is_news {
        make_room(passages, |last| u64::from(*last));
        passages.insert(hash, last);
    }
    is_news
}

/// Keeps the half that is worth most.
fn make_room<K: Eq + std::hash::Hash, V>(entries: &mut HashMap<K, V>, worth: fn(&V) -> u64) {
    if entries.len() >= MAX_ENTRIES {
        let mut all = Vec::from_iter(entries.drain());
        all.sort_unstable_by_key(|(_, value)| Reverse(worth(value)));
        entries.extend(all.into_iter().take(MAX_ENTRIES / 2));
    }
}
