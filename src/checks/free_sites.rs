//! The sites that several first-tier authors have linked lately. Links to those draw on no budget.

use parking_lot::Mutex;

use super::Case;
use super::table::Table;
use crate::decide::{Source, WhyInTier};

const AUTHORS: usize = 3;
const LATELY_SECONDS: u64 = 14 * 86_400;

/// Part of an author's key, and the hour until which their link counts.
type Link = (u32, u32);

#[derive(Default)]
pub struct FreeSites(Mutex<Table<[Link; AUTHORS]>>);

fn hour_of(seconds: u64) -> u32 {
    u32::try_from(seconds / 3600).unwrap_or(u32::MAX)
}

impl FreeSites {
    pub fn has(&self, site: &str, now: u64) -> bool {
        let table = self.0.lock();
        table
            .get(table.fingerprint(site))
            .is_some_and(|(_, links)| links.iter().all(|(_, until)| hour_of(now) < *until))
    }

    /// Notes the links of an accepted write.
    #[inline]
    pub fn learn_from(&self, case: &Case<'_>) {
        // Anyone can bring proof of work, or write to a trusted recipient.
        let is_trusted = case.tier.is_some_and(|tier| tier.why != WhyInTier::Work && !tier.is_by_recipient);
        if !case.stateful_checks.vouches_for_sites || !is_trusted || case.request.source != Source::Client {
            return;
        }
        let now = case.request.received_at;
        let until = now.saturating_add(LATELY_SECONDS);
        for site in case.sites() {
            let mut table = self.0.lock();
            let author = table.fingerprint(case.request.event.author()) as u32;
            let site = table.fingerprint(site.as_str());
            let mut links = table.get(site).map(|(_, links)| links).unwrap_or_default();
            // The author's own earlier link makes room, or else the oldest.
            if let Some(link) = links.iter_mut().min_by_key(|(other, until)| (*other != author, *until)) {
                *link = (author, hour_of(until));
            }
            table.insert(site, until, links, now);
        }
    }
}
