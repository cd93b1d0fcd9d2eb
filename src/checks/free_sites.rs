//! The sites that several first-tier authors have linked lately. Links to those draw on no budget.
//!
//! A write touches only memory. A job exchanges the sites with the other processes, through a file.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use foldhash::HashMap;
use parking_lot::Mutex;

use super::{Case, day_of};
use crate::decide::{Source, WhyInTier};
use crate::store::state_dir::{FileVersion, StateDir};
use crate::store::{JsonRecord, Merge, Record};

const AUTHORS: usize = 3;
const LATELY_DAYS: u32 = 14;
const MAX_SITES: usize = 10_000;

/// Part of an author's key, and the last day on which their link counts.
type LinkByAuthor = (u32, u32);
type Links = HashMap<String, [LinkByAuthor; AUTHORS]>;

#[derive(Default)]
pub struct FreeSites {
    links: Mutex<Links>,
    has_unsaved: AtomicBool,
    /// Of the file, when it was last read.
    version: Mutex<Option<FileVersion>>,
}

impl JsonRecord for Links {
    const RECORD: Record = Record::json::<Self>(
        "moderation/free-sites.json",
        "links to its sites draw on budgets until they are learnt again",
    );
}

impl Merge for Links {
    fn merge(&mut self, other: Self) {
        for (site, links) in other {
            for link in links {
                add(self, &site, link);
            }
        }
    }
}

/// Returns whether that is news. The author's own earlier link makes room, or else the oldest.
fn add(links: &mut Links, site: &str, link: LinkByAuthor) -> bool {
    if !links.contains_key(site) {
        make_room(links);
        links.insert(site.into(), Default::default());
    }
    let place =
        links.get_mut(site).and_then(|own| own.iter_mut().min_by_key(|(author, last)| (*author != link.0, *last)));
    place.filter(|place| place.1 < link.1).map(|place| *place = link).is_some()
}

/// Keeps the half that is free for longest, or nearest to being free.
fn make_room(links: &mut Links) {
    if links.len() >= MAX_SITES {
        let mut all = Vec::from_iter(links.drain());
        all.sort_by_key(|(_, own)| std::cmp::Reverse(own.iter().map(|(_, last)| u64::from(*last)).sum::<u64>()));
        links.extend(all.into_iter().take(MAX_SITES / 2));
    }
}

impl FreeSites {
    pub const RECORD: Record = Links::RECORD;

    pub fn has(&self, site: &str, now: u64) -> bool {
        self.links.lock().get(site).is_some_and(|links| links.iter().all(|(_, last)| u32::from(day_of(now)) <= *last))
    }

    /// Notes the links of an accepted write.
    #[inline]
    pub fn learn_from(&self, case: &Case<'_>) {
        // Anyone can bring proof of work, or write to a trusted recipient.
        let is_trusted = case.tier.is_some_and(|tier| tier.why != WhyInTier::Work && !tier.is_by_recipient);
        if !case.stateful_checks.vouches_for_sites || !is_trusted || case.request.source != Source::Client {
            return;
        }
        let author = u32::from_le_bytes(case.request.event.author().0.as_chunks().0[0]);
        let link = (author, u32::from(day_of(case.request.received_at)) + LATELY_DAYS);
        for site in case.sites() {
            if add(&mut self.links.lock(), site, link) {
                self.has_unsaved.store(true, Relaxed);
            }
        }
    }

    pub fn sync(&self, dir: &StateDir) -> io::Result<()> {
        let mut version = self.version.lock();
        let current = Self::RECORD.version(dir);
        if std::mem::replace(&mut *version, current) != current {
            let stored = Links::read(dir)?;
            self.links.lock().merge(stored);
        }
        if self.has_unsaved.swap(false, Relaxed) {
            let ours = self.links.lock().clone();
            Links::update(dir, |stored| stored.merge(ours)).inspect_err(|_| self.has_unsaved.store(true, Relaxed))?;
        }
        Ok(())
    }
}
