//! A memory of fixed size for entries that run out.
//!
//! When it is full, the entry that would run out soonest goes. A flood of fresh keys therefore
//! pushes out other light users, who lose nothing by it, before it frees a heavy one.

use std::hash::{BuildHasher, Hash, RandomState};

const WAYS: usize = 8;
const SETS: usize = 1 << 15;

#[derive(Clone, Copy, Default)]
struct Entry<V> {
    fingerprint: u64,
    until: u64,
    value: V,
}

#[derive(Default)]
pub struct Table<V> {
    /// Keyed at random, so that nobody can aim at another's entry.
    hasher: RandomState,
    /// Empty until first used.
    sets: Vec<[Entry<V>; WAYS]>,
}

impl<V: Copy + Default> Table<V> {
    pub fn fingerprint(&self, key: impl Hash) -> u64 {
        self.hasher.hash_one(key)
    }

    /// When the entry runs out, and its value.
    pub fn get(&self, fingerprint: u64) -> Option<(u64, V)> {
        let set = self.sets.get(fingerprint as usize % SETS)?;
        set.iter().find(|entry| entry.fingerprint == fingerprint).map(|entry| (entry.until, entry.value))
    }

    pub fn insert(&mut self, fingerprint: u64, until: u64, value: V) {
        self.sets.resize_with(SETS, Default::default);
        let set = &mut self.sets[fingerprint as usize % SETS];
        if let Some(entry) = set.iter_mut().min_by_key(|entry| (entry.fingerprint != fingerprint, entry.until)) {
            *entry = Entry { fingerprint, until, value };
        }
    }
}

#[test]
fn ten_million_keys_neither_grow_it_nor_free_a_heavy_user() {
    let mut table = Table::default();
    table.insert(7, 1000, ());
    let capacity = table.sets.capacity();
    for key in 1..=10_000_000u64 {
        table.insert(key.wrapping_mul(0x9e37_79b9_7f4a_7c15), 10, ());
    }
    assert_eq!((table.sets.capacity(), table.get(7)), (capacity, Some((1000, ()))));
}
