//! On how many days each key has written, in a bounded memory.

use foldhash::HashMap;

use crate::event::Key;
use crate::util::clock::DAY;

/// Keys that have written on one day only. A flood of new keys pushes out only these.
const MAX_ONE_DAY: usize = 200_000;
/// Keys that have come back.
const MAX_RETURNING: usize = 800_000;
/// When there is no room, a day of writing outweighs this many days of absence.
const DAY_WEIGHT: u32 = 30;

/// The start of a key. It is too long for anyone to make a key with the same.
pub type ShortKey = [u8; 12];

pub fn short(key: &Key) -> ShortKey {
    std::array::from_fn(|at| key.0[at])
}

/// Days since 1970, in UTC.
pub fn day_of(seconds: u64) -> u16 {
    u16::try_from(seconds / DAY).unwrap_or(u16::MAX)
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Days {
    pub last: u16,
    /// With the last. 0 means that the key is forgotten, which only older versions write.
    pub count: u16,
}

impl Days {
    /// What two counts say together. It never counts a day twice, whatever their order and however often they come.
    fn merged_with(self, other: Self) -> Self {
        let [older, newer] = if self.last <= other.last { [self, other] } else { [other, self] };
        let by_older = older.count.saturating_add((older.last < newer.last).into());
        Self { last: newer.last, count: newer.count.max(by_older) }
    }

    pub fn before(self, today: u16) -> u16 {
        self.count.saturating_sub((self.last >= today).into())
    }

    fn weight(self) -> u32 {
        u32::from(self.last) + DAY_WEIGHT * u32::from(self.count)
    }
}

#[derive(Default)]
pub struct DayCounts {
    one_day: HashMap<ShortKey, Days>,
    returning: HashMap<ShortKey, Days>,
}

impl DayCounts {
    #[inline]
    pub fn get(&self, key: &ShortKey) -> Option<Days> {
        self.returning.get(key).or_else(|| self.one_day.get(key)).copied()
    }

    /// Returns what is now known of the key, if that has changed.
    pub fn merge(&mut self, key: ShortKey, days: Days) -> Option<Days> {
        let known = self.get(&key);
        if days.count == 0 {
            self.one_day.remove(&key);
            self.returning.remove(&key);
            return None;
        }
        let merged = known.map_or(days, |known| known.merged_with(days));
        if merged.count == 1 {
            insert_within(&mut self.one_day, key, merged, MAX_ONE_DAY);
        } else {
            self.one_day.remove(&key);
            insert_within(&mut self.returning, key, merged, MAX_RETURNING);
        }
        (known != Some(merged)).then_some(merged)
    }

    pub fn len(&self) -> usize {
        self.one_day.len() + self.returning.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = (ShortKey, Days)> {
        self.returning.iter().chain(&self.one_day).map(|(key, days)| (*key, *days))
    }
}

fn insert_within(keys: &mut HashMap<ShortKey, Days>, key: ShortKey, days: Days, most: usize) {
    if keys.len() >= most && !keys.contains_key(&key) {
        drop_lightest_quarter(keys);
    }
    keys.insert(key, days);
}

#[cold]
fn drop_lightest_quarter(keys: &mut HashMap<ShortKey, Days>) {
    let mut weights = Vec::from_iter(keys.values().map(|days| days.weight()));
    let (lighter, &mut line, _) = weights.select_nth_unstable(keys.len() / 4);
    let mut on_the_line = lighter.iter().filter(|weight| **weight == line).count();
    let kept = keys.drain().filter(|(_, days)| {
        let is_dropped_too = days.weight() == line && on_the_line > 0;
        on_the_line -= usize::from(is_dropped_too);
        days.weight() >= line && !is_dropped_too
    });
    // Filled afresh, since a map that has had many removals grows instead of reusing their room.
    let kept = Vec::from_iter(kept);
    keys.extend(kept);
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn numbered(number: u64) -> ShortKey {
        std::array::from_fn(|at| number.to_le_bytes().get(at).copied().unwrap_or(0))
    }

    #[test]
    fn a_flood_of_new_keys_pushes_out_nobody_who_has_come_back() {
        let mut record = DayCounts::default();
        record.merge(numbered(0), Days { last: 1, count: 2 });
        for number in 1..3 * MAX_ONE_DAY as u64 / 2 {
            record.merge(numbered(number), Days { last: 20_000, count: 1 });
        }
        assert!((MAX_ONE_DAY / 2..=MAX_ONE_DAY + 1).contains(&record.len()));
        assert_eq!(record.get(&numbered(0)), Some(Days { last: 1, count: 2 }));
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(300))]

        /// Each process sees some of a key's writes, and they tell each other before the next day.
        #[test]
        fn processes_that_share_their_counts_count_each_day_once(
            writes in prop::collection::vec((0..3u16, 0..2usize), 1..30),
        ) {
            let key = numbered(1);
            let mut processes = [DayCounts::default(), DayCounts::default()];
            let mut told = Vec::new();
            let mut dates = std::collections::BTreeSet::new();
            let mut today = 100;
            for (days_later, process) in writes {
                if days_later > 0 {
                    for days in told.iter().rev() {
                        processes[process].merge(key, *days);
                    }
                }
                today += days_later;
                dates.insert(today);
                told.extend(processes[process].merge(key, Days { last: today, count: 1 }));
            }
            let mut restarted = DayCounts::default();
            for days in told {
                restarted.merge(key, days);
            }
            prop_assert_eq!(usize::from(restarted.get(&key).unwrap().before(today + 1)), dates.len());
        }
    }
}
