//! Follow lists in a compact form that is read where it lies, so that processes can share one copy.
//!
//! After the header come five tables. Numbers are little-endian.
//!
//! | Table | An entry |
//! |---|---|
//! | lists, by author | author, id, `created_at`, and the range of its keys in `follows` |
//! | keys, ascending | a key that some list follows |
//! | followers | for each key, how many lists follow it |
//! | starts | where each bucket of keys begins |
//! | follows | the place of a key in `keys`; each list's ascend |

use std::fmt;
use std::ops::Range;

use bytes::Bytes;
use indexmap::IndexSet;

use super::{ListEvent, Stamp};
use crate::event::{EventId, Key, KeySet};
use crate::limits;

const MAGIC: &[u8] = b"charter web of trust, form 1\n";
const LIST_BYTES: usize = 80;
/// The start of a list that is too long to count, and whose keys are left out.
const TOO_LONG: u32 = u32::MAX;

pub struct WebIndex {
    lists: Bytes,
    keys: Bytes,
    followers: Bytes,
    starts: Bytes,
    follows: Bytes,
}

#[derive(Debug)]
pub struct IndexedList {
    pub author: Key,
    pub stamp: Stamp,
    /// `None` if it is too long to count.
    follows: Option<Range<usize>>,
}

impl IndexedList {
    fn decode(bytes: &[u8; LIST_BYTES]) -> Self {
        fn at<const N: usize>(bytes: &[u8; LIST_BYTES], start: usize) -> [u8; N] {
            std::array::from_fn(|index| bytes[start + index])
        }
        let [start, end] = [72, 76].map(|place| u32::from_le_bytes(at(bytes, place)));
        Self {
            author: Key(at(bytes, 0)),
            stamp: Stamp { id: EventId(at(bytes, 32)), created_at: u64::from_le_bytes(at(bytes, 64)) },
            follows: (start != TOO_LONG).then_some(start as usize..end as usize),
        }
    }

    pub fn has_keys(&self) -> bool {
        self.follows.is_some()
    }
}

fn numbers(table: &[u8]) -> &[[u8; 4]] {
    table.as_chunks().0
}

fn number(table: &[u8], at: usize) -> Option<usize> {
    numbers(table).get(at).map(|bytes| u32::from_le_bytes(*bytes) as usize)
}

impl WebIndex {
    /// `None` if the bytes are not an index, or have been changed.
    pub fn read(mut bytes: Bytes) -> Option<Self> {
        let mut take = |length: usize| (length <= bytes.len()).then(|| bytes.split_to(length));
        take(MAGIC.len()).filter(|magic| magic == MAGIC)?;
        let checksum = number(&take(4)?, 0)? as u32;
        let sizes = take(12)?;
        let [lists, keys, follows] = [number(&sizes, 0)?, number(&sizes, 1)?, number(&sizes, 2)?];
        let mut table = |entries: usize, each: usize| take(entries.checked_mul(each)?);
        let index = Self {
            lists: table(lists, LIST_BYTES)?,
            keys: table(keys, 32)?,
            followers: table(keys, 4)?,
            starts: table(keys.checked_add(1)?, 4)?,
            follows: table(follows, 4)?,
        };
        let parts = [&sizes, &index.lists, &index.keys, &index.followers, &index.starts, &index.follows];
        (bytes.is_empty() && checksum_of(parts.map(AsRef::as_ref)) == checksum).then_some(index)
    }

    /// In the order of their authors.
    pub fn lists(&self) -> impl ExactSizeIterator<Item = IndexedList> {
        self.lists.as_chunks().0.iter().map(IndexedList::decode)
    }

    pub fn list_by(&self, author: &Key) -> Option<IndexedList> {
        let lists = self.lists.as_chunks::<LIST_BYTES>().0;
        let at = lists.binary_search_by(|list| list[..32].cmp(&author.0)).ok()?;
        lists.get(at).map(IndexedList::decode)
    }

    fn all_keys(&self) -> &[[u8; 32]] {
        self.keys.as_chunks().0
    }

    fn places_in(&self, list: &IndexedList) -> &[[u8; 4]] {
        list.follows.clone().and_then(|range| numbers(&self.follows).get(range)).unwrap_or_default()
    }

    #[inline]
    fn place_of(&self, key: &Key) -> Option<usize> {
        let bucket = key.bucket(self.all_keys().len());
        let start = number(&self.starts, bucket)?;
        let end = number(&self.starts, bucket + 1)?;
        Some(start + self.all_keys().get(start..end)?.binary_search(&key.0).ok()?)
    }

    pub fn keys_in(&self, list: &IndexedList) -> KeySet {
        let key = |place: &[u8; 4]| self.all_keys().get(u32::from_le_bytes(*place) as usize).copied().map(Key);
        self.places_in(list).iter().filter_map(key).collect()
    }

    pub fn follows(&self, list: &IndexedList, key: &Key) -> bool {
        let place = |bytes: &[u8; 4]| u32::from_le_bytes(*bytes) as usize;
        self.place_of(key).is_some_and(|wanted| self.places_in(list).binary_search_by_key(&wanted, place).is_ok())
    }

    /// How many of all its lists follow the key.
    #[inline]
    pub fn followers(&self, key: &Key) -> u32 {
        self.place_of(key).and_then(|place| number(&self.followers, place)).unwrap_or(0) as u32
    }

    /// Every key, with that count.
    pub fn counts(&self) -> impl Iterator<Item = (Key, u32)> {
        let pairs = self.all_keys().iter().zip(numbers(&self.followers));
        pairs.map(|(key, count)| (Key(*key), u32::from_le_bytes(*count)))
    }
}

impl fmt::Debug for WebIndex {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("WebIndex").field("lists", &self.lists().len()).finish_non_exhaustive()
    }
}

fn checksum_of(parts: [&[u8]; 6]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    for part in parts {
        hasher.update(part);
    }
    hasher.finalize()
}

#[derive(Default)]
pub struct WebIndexBuilder {
    lists: Vec<[u8; LIST_BYTES]>,
    /// In the order that they came. Until the end, `follows` has their places here.
    keys: IndexSet<Key, foldhash::fast::RandomState>,
    follows: Vec<[u8; 4]>,
}

impl WebIndexBuilder {
    /// The lists must come in the order of their authors, one for each.
    pub fn add(&mut self, list: &ListEvent) {
        let start = self.follows.len();
        let length = list.keys.len();
        let range = if length <= limits::WEB_LIST_KEYS && start + length < TOO_LONG as usize {
            self.follows.extend(list.keys.iter().map(|key| (self.keys.insert_full(key).0 as u32).to_le_bytes()));
            [start as u32, (start + length) as u32]
        } else {
            [TOO_LONG; 2]
        };
        let range = range.map(u32::to_le_bytes);
        let fields =
            [&list.slot.author.0[..], &list.stamp.id.0, &list.stamp.created_at.to_le_bytes(), range.as_flattened()];
        self.lists.extend(fields.concat().first_chunk());
    }

    /// The index, in pieces to be joined.
    pub fn finish(self) -> Vec<Vec<u8>> {
        let Self { lists, keys, mut follows } = self;
        let mut sorted = Vec::from_iter(keys.into_iter().zip(0_u32..));
        sorted.sort_unstable();
        let mut places = vec![0; sorted.len()];
        let mut followers = vec![0_u32; sorted.len()];
        let mut starts = vec![0_u32; sorted.len() + 1];
        for (place, (key, came)) in (0_u32..).zip(&sorted) {
            places[*came as usize] = place;
            starts[key.bucket(sorted.len()) + 1] += 1;
        }
        for bucket in 1..starts.len() {
            starts[bucket] += starts[bucket - 1];
        }
        for follow in &mut follows {
            let place = places[u32::from_le_bytes(*follow) as usize];
            followers[place as usize] += 1;
            *follow = place.to_le_bytes();
        }
        let encoded = |numbers: Vec<u32>| Vec::from_iter(numbers.into_iter().map(u32::to_le_bytes)).into_flattened();
        let parts = [
            encoded([lists.len(), sorted.len(), follows.len()].map(|size| size as u32).into()),
            lists.into_flattened(),
            Vec::from_iter(sorted.into_iter().map(|(key, _)| key.0)).into_flattened(),
            encoded(followers),
            encoded(starts),
            follows.into_flattened(),
        ];
        let checksum = checksum_of(parts.each_ref().map(Vec::as_slice));
        [MAGIC.to_vec(), checksum.to_le_bytes().into()].into_iter().chain(parts).collect()
    }
}
