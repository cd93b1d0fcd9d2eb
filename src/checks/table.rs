//! A memory of bounded size for entries that run out. It grows only as needed, since a small one stays in the CPU's cache.
//!
//! When it is full, the entry that would run out soonest goes. A flood of fresh keys therefore
//! pushes out other light users, who lose nothing by it, before it frees a heavy one.

use std::hash::{BuildHasher, Hash};

use foldhash::quality::RandomState;
use prefetch_index::prefetch_index;

const WAYS: usize = 8;
const USUAL_SETS: usize = 1 << 15;

#[derive(Clone, Copy, Default)]
struct TableEntry<V> {
    fingerprint: u64,
    until: u64,
    value: V,
}

#[derive(Default)]
pub struct ExpiringTable<V, const MAX_SETS: usize = USUAL_SETS> {
    /// Keyed at random, so that nobody can aim at another's entry.
    hasher: RandomState,
    /// Empty until first used, and then a power of two.
    sets: Vec<[TableEntry<V>; WAYS]>,
}

impl<V: Copy + Default, const MAX_SETS: usize> ExpiringTable<V, MAX_SETS> {
    #[inline]
    pub fn fingerprint(&self, key: impl Hash) -> u64 {
        self.hasher.hash_one(key)
    }

    /// When the entry runs out, and its value.
    #[inline]
    pub fn get(&self, fingerprint: u64) -> Option<(u64, V)> {
        let set = self.sets.get(self.set_of(fingerprint))?;
        set.iter().find(|entry| entry.fingerprint == fingerprint).map(|entry| (entry.until, entry.value))
    }

    /// The entry's value, unless it has run out.
    #[inline]
    pub fn get_at(&self, fingerprint: u64, now: u64) -> Option<V> {
        self.get(fingerprint).filter(|(until, _)| now < *until).map(|(_, value)| value)
    }

    /// Begins to fetch the entry's whole set from memory. A plain read would hold up the next use of a lock.
    #[inline]
    pub fn prefetch(&self, fingerprint: u64) {
        if let Some(set) = self.sets.get(self.set_of(fingerprint)) {
            for way in (0..WAYS).step_by(2).chain([WAYS - 1]) {
                prefetch_index(set, way);
            }
        }
    }

    fn set_of(&self, fingerprint: u64) -> usize {
        fingerprint as usize & self.sets.len().wrapping_sub(1)
    }

    /// `until` and `now` may be in any one unit.
    pub fn insert(&mut self, fingerprint: u64, until: u64, value: V, now: u64) {
        loop {
            let at = self.set_of(fingerprint);
            let is_largest = self.sets.len() == MAX_SETS;
            let set = self.sets.get_mut(at).map_or(&mut [][..], |set| set);
            let own = set.iter().position(|entry| entry.fingerprint == fingerprint);
            let soonest =
                || (0..set.len()).min_by_key(|way| set[*way].until).filter(|way| is_largest || set[*way].until <= now);
            match own.or_else(soonest) {
                Some(way) => return set[way] = TableEntry { fingerprint, until, value },
                None => self.grow(),
            }
        }
    }

    /// Each entry stays where it is, or moves to the same place in the new half.
    #[cold]
    fn grow(&mut self) {
        let half = self.sets.len();
        self.sets.resize_with((2 * half).max(1), Default::default);
        let (old, new) = self.sets.split_at_mut(half);
        for (entry, twin) in old.as_flattened_mut().iter_mut().zip(new.as_flattened_mut()) {
            if entry.fingerprint as usize & half != 0 {
                std::mem::swap(entry, twin);
            }
        }
    }
}

#[test]
fn it_loses_nothing_as_it_grows() {
    let mut table = ExpiringTable::<_>::default();
    let keys = Vec::from_iter((0..5000).map(|key| table.fingerprint(key)));
    for key in keys.iter() {
        table.insert(*key, 10, *key, 0);
    }
    assert!(keys.iter().all(|key| table.get(*key) == Some((10, *key))));
}

#[test]
fn ten_million_keys_neither_pass_its_bound_nor_free_a_heavy_user() {
    let mut table = ExpiringTable::<_>::default();
    table.insert(7, 1000, (), 0);
    for key in 1..=10_000_000u64 {
        table.insert(key.wrapping_mul(0x9e37_79b9_7f4a_7c15), 10, (), 0);
    }
    assert_eq!((table.sets.len(), table.get(7)), (USUAL_SETS, Some((1000, ()))));
}
