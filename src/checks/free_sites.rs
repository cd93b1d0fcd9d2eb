//! The sites that several first-tier authors have linked lately. Links to those draw on no budget.
//!
//! A write touches only memory. A thread exchanges the sites with the other processes, through a file.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, SystemTime};

use foldhash::HashMap;
use parking_lot::Mutex;

use super::Case;
use crate::decide::{Source, WhyInTier};
use crate::store::JsonFile;
use crate::store::state_dir::{self, StateDir};
use crate::util::threads::Stop;

const AUTHORS: usize = 3;
const LATELY_DAYS: u32 = 14;
const MAX_SITES: usize = 10_000;
const SYNC_EVERY: Duration = Duration::from_secs(10);

/// Part of an author's key, and the last day on which their link counts.
type Link = (u32, u32);
type Links = HashMap<String, [Link; AUTHORS]>;

#[derive(Default)]
pub struct FreeSites {
    links: Mutex<Links>,
    has_unsaved: AtomicBool,
    /// Of the file, when it was last read.
    version: Mutex<Option<(u64, SystemTime)>>,
}

fn day_of(seconds: u64) -> u32 {
    u32::try_from(seconds / 86_400).unwrap_or(u32::MAX)
}

/// Returns whether that is news. The author's own earlier link makes room, or else the oldest.
fn add(links: &mut Links, site: &str, link: Link) -> bool {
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

fn merge(into: &mut Links, from: &Links) {
    for (site, links) in from {
        for link in links {
            add(into, site, *link);
        }
    }
}

impl FreeSites {
    pub fn has(&self, site: &str, now: u64) -> bool {
        self.links.lock().get(site).is_some_and(|links| links.iter().all(|(_, last)| day_of(now) <= *last))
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
        let link = (author, day_of(case.request.received_at).saturating_add(LATELY_DAYS));
        for site in case.sites() {
            if add(&mut self.links.lock(), site, link) {
                self.has_unsaved.store(true, Relaxed);
            }
        }
    }

    /// Until it is stopped, and then once more.
    pub fn keep_in_sync(&self, dir: &StateDir, stop: &Stop) {
        loop {
            let goes_on = stop.sleep(SYNC_EVERY);
            if let Err(error) = self.sync(dir) {
                tracing::debug!("cannot save the sites that are free to link to: {error}");
            }
            if !goes_on {
                return;
            }
        }
    }

    pub fn sync(&self, dir: &StateDir) -> io::Result<()> {
        let file = JsonFile::<Links>::new(dir, "free-sites.json");
        let mut version = self.version.lock();
        let current = state_dir::version_of(&file.path());
        if std::mem::replace(&mut *version, current) != current {
            let stored = file.read()?;
            merge(&mut self.links.lock(), &stored);
        }
        if self.has_unsaved.swap(false, Relaxed) {
            let ours = self.links.lock().clone();
            file.update(|stored| merge(stored, &ours)).inspect_err(|_| self.has_unsaved.store(true, Relaxed))?;
        }
        Ok(())
    }
}
