//! Fetching the newest event of every slot from a relay that silently caps its results.
//!
//! Relays answer newest first, so a slot that has answered is done. Asking again without those
//! slots gets past any cap, and a round that brings nothing shows that the rest have no event.

use std::collections::BTreeSet;

use crate::authority::Slot;

const BATCH: usize = 100;
/// How far back to look behind unusable events in one slot.
const PAGES: u8 = 10;
/// And for the parts of slots that have them.
const PAGES_OF_PARTS: u8 = u8::MAX;

/// Splits sorted slots into groups that each fit one filter.
pub fn groups(slots: &[Slot], size: usize) -> impl Iterator<Item = &[Slot]> {
    slots.chunk_by(|a, b| a.kind == b.kind).flat_map(move |same_kind| same_kind.chunks(size))
}

#[derive(Debug)]
pub struct Round {
    pub slots: Vec<Slot>,
    pub until: Option<u64>,
    page: u8,
}

/// What a relay sent in one round.
#[derive(Debug, Default)]
pub struct Backfilled {
    /// The slots for which a genuine event came.
    pub answered: BTreeSet<Slot>,
    /// The earliest date on anything that came, genuine or not.
    pub oldest: Option<u64>,
}

#[derive(Debug, Default)]
pub struct Backfill(Vec<Round>);

impl Backfill {
    /// `slots` must be sorted.
    pub fn new(slots: &[Slot], authors_per_filter: usize) -> Self {
        let mut backfill = Self::default();
        // Named lists go one by one: a filter matches every pairing of its authors and names, and
        // some relays honour only its first name.
        let (named, plain): (Vec<_>, Vec<_>) = slots.iter().cloned().partition(Slot::is_named);
        for group in named.chunks(1).chain(groups(&plain, BATCH.min(authors_per_filter))) {
            backfill.push(group);
        }
        backfill.0.sort_by_key(|round| std::cmp::Reverse(round.slots.first().map(super::live::rank)));
        backfill
    }

    fn push(&mut self, slots: &[Slot]) {
        self.0.extend((!slots.is_empty()).then(|| Round { slots: slots.to_vec(), until: None, page: 1 }));
    }

    pub fn next(&mut self) -> Option<Round> {
        self.0.pop()
    }

    /// Queues what the round leaves open, and returns the slots that are done.
    pub fn settle(&mut self, round: Round, outcome: &Backfilled) -> Vec<Slot> {
        let Some(oldest) = outcome.oldest else { return round.slots };
        // Nothing says how many parts there are, so those are paged to the end.
        if round.slots.iter().any(Slot::has_parts) {
            let until = match round.until {
                _ if round.page == PAGES_OF_PARTS => None,
                Some(until) if oldest >= until => until.checked_sub(1).filter(|_| oldest == until),
                _ => Some(oldest),
            };
            if until.is_none() {
                return round.slots;
            }
            self.0.push(Round { until, page: round.page + 1, ..round });
            return Vec::new();
        }
        let (done, open): (Vec<_>, Vec<_>) = round.slots.into_iter().partition(|slot| outcome.answered.contains(slot));
        if !done.is_empty() {
            self.push(&open);
        } else if open.len() > 1 {
            // Something unusable fills the cap. Halving finds the slots that it hides.
            self.split(&open);
        } else if let Some(until) = oldest.checked_sub(1).filter(|_| round.page < PAGES) {
            self.0.push(Round { slots: open, until: Some(until), page: round.page + 1 });
        } else {
            return open;
        }
        done
    }

    /// Gives up on the rounds of the same kind.
    pub fn skip_kind_of(&mut self, refused: &Round) {
        let kind = |round: &Round| round.slots.first().map(|slot| slot.kind);
        self.0.retain(|round| kind(round) != kind(refused));
    }

    pub fn split(&mut self, slots: &[Slot]) {
        for half in slots.chunks(slots.len().div_ceil(2)) {
            self.push(half);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::event::Key;

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        /// The relay keeps old versions, and some of its events are forged.
        #[test]
        fn every_authors_newest_genuine_event_is_found(
            held in prop::collection::btree_map(1..500u64, (0..12u8, prop::bool::weighted(0.8)), 0..30),
            cap in 1..6usize,
        ) {
            let slot = |author| Slot::new(3, Key([author; 32]));
            let mut backfill = Backfill::new(&(0..12).map(slot).collect::<Vec<_>>(), BATCH);
            let mut found = BTreeSet::new();
            let mut done = Vec::new();
            while let Some(round) = backfill.next() {
                let mut outcome = Backfilled::default();
                let matching = held.range(..=round.until.unwrap_or(u64::MAX)).rev();
                for (at, (author, is_genuine)) in matching.filter(|(_, (author, _))| round.slots.contains(&slot(*author))).take(cap) {
                    outcome.oldest = Some(*at);
                    outcome.answered.extend(is_genuine.then(|| slot(*author)));
                    found.insert(*at);
                }
                done.extend(backfill.settle(round, &outcome));
            }
            prop_assert_eq!(done.len(), 12);
            for author in 0..12 {
                let newest = held.iter().rev().find(|(_, event)| **event == (author, true));
                prop_assert!(newest.is_none_or(|(at, _)| found.contains(at)));
            }
        }
    }
}
