//! `grows_from`: how much the first tier writes. A spammer cannot raise that, so the shared budgets are sized by it.

use parking_lot::Mutex;

use super::Case;
use super::table::ExpiringTable;
use crate::decide::Source;
use crate::event::EPHEMERAL;
use crate::util::clock::{HOUR, MINUTE};

/// An author's events count only this many seconds apart. So no one key, and no event that is sent again, counts for much.
const APART: u64 = 5;
/// Until an hour has been seen, the rest of it is estimated from at least this many minutes.
const LEAST_MINUTES: u64 = 10;

#[derive(Default)]
pub struct FirstTierTraffic(Mutex<LastHour>);

struct LastHour {
    by_minute: [u64; 60],
    total: u64,
    /// Both in minutes since 1970.
    first: u64,
    latest: u64,
    /// For each author, an hour after the date from which their next event counts.
    authors: ExpiringTable<()>,
}

impl Default for LastHour {
    fn default() -> Self {
        Self { by_minute: [0; 60], total: 0, first: 0, latest: 0, authors: ExpiringTable::default() }
    }
}

impl LastHour {
    fn move_to(&mut self, now: u64) {
        let minute = now / MINUTE;
        if minute.abs_diff(self.latest) >= 60 {
            *self = Self { first: minute, latest: minute, ..Self::default() };
        }
        while self.latest < minute {
            self.latest += 1;
            self.total -= std::mem::take(&mut self.by_minute[(self.latest % 60) as usize]);
        }
    }
}

impl FirstTierTraffic {
    /// Counts an accepted write.
    #[inline]
    pub fn count(&self, case: &Case<'_>) {
        let event = &case.request.event;
        let now = case.request.received_at;
        let is_new = case.request.source == Source::Client && event.created_at().abs_diff(now) < HOUR;
        if !case.stateful_checks.sizes_budgets
            || !is_new
            || EPHEMERAL.contains(&event.kind())
            || !case.is_placed_by_trust()
        {
            return;
        }
        let hour = &mut *self.0.lock();
        hour.move_to(now);
        let author = hour.authors.fingerprint(event.author().0);
        let date = event.created_at().saturating_add(HOUR);
        if hour.authors.get(author).is_none_or(|(next, ())| next <= date) {
            hour.authors.insert(author, date.saturating_add(APART), (), now);
            hour.by_minute[(hour.latest % 60) as usize] += 1;
            hour.total += 1;
        }
    }

    pub fn events_an_hour(&self, now: u64) -> u64 {
        let mut hour = self.0.lock();
        hour.move_to(now);
        hour.total * 60 / (hour.latest - hour.first).clamp(LEAST_MINUTES, 60)
    }
}
