//! An immutable set of keys that is cheap to share and to search.

use std::fmt;
use std::sync::Arc;

use serde::{Serialize, Serializer};

use super::Key;

/// Sorted keys, with an index by their leading bits.
///
/// Real keys are uniform, so a lookup reads one index entry whatever the size, and about two keys if it is likely to find one.
/// Keys ground to share a prefix only cost a binary search, where a hash table could degrade.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct KeySet(Option<Arc<Indexed>>);

#[derive(PartialEq, Eq)]
struct Indexed {
    keys: Box<[Key]>,
    buckets: Box<[Bucket]>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Bucket {
    /// Its keys run from here to the next one's start.
    start: u32,
    /// Each of them has set its [`bit`].
    bits: u32,
}

fn bit(key: &Key) -> u32 {
    1 << (key.0[31] % 32)
}

fn leading_bits(key: &Key) -> u32 {
    let [a, b, c, d, ..] = key.0;
    u32::from_be_bytes([a, b, c, d])
}

impl Key {
    /// Which of so many equal ranges of keys it is in.
    #[inline]
    pub(crate) fn bucket(&self, buckets: usize) -> usize {
        ((u64::from(leading_bits(self)) * buckets as u64) >> 32) as usize
    }
}

impl KeySet {
    #[inline]
    pub fn contains(&self, key: &Key) -> bool {
        self.0.as_deref().is_some_and(|set| {
            let bucket = key.bucket(set.keys.len());
            if set.buckets[bucket].bits & bit(key) == 0 {
                return false;
            }
            let candidates = &set.keys[set.buckets[bucket].start as usize..set.buckets[bucket + 1].start as usize];
            if candidates.len() <= 8 { candidates.contains(key) } else { candidates.binary_search(key).is_ok() }
        })
    }

    /// The keys in ascending order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Key> + Clone + '_ {
        self.0.as_deref().map_or(&[][..], |set| &set.keys).iter().copied()
    }

    pub fn len(&self) -> usize {
        self.iter().len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    pub fn union(&self, other: &Self) -> Self {
        self.iter().chain(other.iter()).collect()
    }

    /// The keys of `self` that `other` lacks.
    pub fn without<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = Key> + 'a {
        self.iter().filter(|key| !other.contains(key))
    }
}

impl FromIterator<Key> for KeySet {
    fn from_iter<I: IntoIterator<Item = Key>>(keys: I) -> Self {
        let mut keys: Vec<Key> = keys.into_iter().collect();
        if keys.is_empty() {
            return Self(None);
        }
        keys.sort_unstable_by(|a, b| leading_bits(a).cmp(&leading_bits(b)).then_with(|| a.cmp(b)));
        keys.dedup();
        let mut buckets = vec![Bucket::default(); keys.len() + 1];
        for key in &keys {
            let bucket = key.bucket(keys.len());
            buckets[bucket].bits |= bit(key);
            buckets[bucket + 1].start += 1;
        }
        for index in 1..buckets.len() {
            buckets[index].start += buckets[index - 1].start;
        }
        Self(Some(Arc::new(Indexed { keys: keys.into(), buckets: buckets.into() })))
    }
}

impl fmt::Debug for KeySet {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_set().entries(self.iter()).finish()
    }
}

impl Serialize for KeySet {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.iter())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;

    /// Uniform keys, and keys crowded into the first and last buckets.
    fn any_key() -> impl Strategy<Value = Key> {
        let crowded = (prop_oneof![Just(0), Just(255)], 0..40u8).prop_map(|(fill, last)| {
            let mut bytes = [fill; 32];
            bytes[31] = last;
            bytes
        });
        prop_oneof![any::<[u8; 32]>(), crowded].prop_map(Key)
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(64))]

        #[test]
        fn it_agrees_with_a_plain_set(keys in prop::collection::vec(any_key(), 0..80), other in any_key()) {
            let set: KeySet = keys.iter().copied().collect();
            let model: BTreeSet<Key> = keys.into_iter().collect();
            prop_assert!(set.iter().eq(model.iter().copied()));
            prop_assert!(model.iter().all(|key| set.contains(key)));
            prop_assert_eq!(set.contains(&other), model.contains(&other));
        }
    }
}
