//! The web of trust: for each key, how many of the admins' follows follow it.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;

use super::{Authority, Ledger, ListEvent, Slot, kind};
use crate::event::{Key, KeySet};
use crate::limits;
use crate::policy::Scope;

/// A changed list copies only the shards that it touches, and the snapshot shares the rest.
const SHARDS: usize = 1 << 13;

/// Follower counts. A clone is cheap, and does not see later changes.
#[derive(Clone, Debug, Default)]
pub struct Trusted {
    shards: Vec<Arc<HashMap<Key, u32>>>,
}

fn shard(key: &Key) -> usize {
    usize::from(u16::from_le_bytes([key.0[30], key.0[31]])) % SHARDS
}

impl Trusted {
    /// For asking what would follow if these keys were trusted.
    pub fn followed_by_all(keys: &KeySet) -> Self {
        let mut trusted = Self { shards: vec![Arc::default(); SHARDS] };
        for key in keys.iter() {
            Arc::make_mut(&mut trusted.shards[shard(&key)]).insert(key, u32::MAX);
        }
        trusted
    }

    #[inline]
    pub fn followers(&self, key: &Key) -> u64 {
        self.shards.get(shard(key)).and_then(|counts| counts.get(key)).map_or(0, |count| u64::from(*count))
    }

    /// The keys with at least `min_followers`, in no order.
    pub fn keys(&self, min_followers: u64) -> impl Iterator<Item = Key> {
        let counts = self.shards.iter().flat_map(|counts| counts.iter());
        counts.filter(move |(_, count)| u64::from(**count) >= min_followers).map(|(key, _)| *key)
    }

    fn replace(&mut self, old: &KeySet, new: &KeySet) {
        self.shards.resize_with(SHARDS, Arc::default);
        for key in new.without(old) {
            *Arc::make_mut(&mut self.shards[shard(&key)]).entry(key).or_default() += 1;
        }
        for key in old.without(new) {
            let counts = Arc::make_mut(&mut self.shards[shard(&key)]);
            match counts.get_mut(&key) {
                Some(count) if *count > 1 => *count -= 1,
                _ => drop(counts.remove(&key)),
            }
        }
    }
}

/// The counts, with the lists behind them, so that a change costs only its difference.
#[derive(Clone, Debug, Default)]
pub struct WebOfTrust {
    /// The members whose lists count.
    pub members: KeySet,
    /// Those who are banned for a time. Their lists are kept for when that ends.
    pub suspended: KeySet,
    pub trusted: Trusted,
    counted: BTreeMap<Key, Arc<ListEvent>>,
}

impl WebOfTrust {
    /// Brings the counts to what they would be if built afresh from these arguments.
    pub fn update(&mut self, authority: &Authority, ledger: &Ledger, now: u64) {
        (self.members, self.suspended) = members(authority, ledger, now);
        if self.members.is_empty() {
            (self.trusted, self.counted) = Default::default();
            return;
        }
        let none = KeySet::default();
        let counting = |member: Key| {
            let list = ledger.list(&Slot::new(kind::FOLLOWS, member))?;
            (list.keys.len() <= limits::WEB_LIST_KEYS).then_some(list)
        };
        self.counted.retain(|member, list| {
            let stays = self.members.contains(member) && counting(*member).is_some();
            if !stays {
                self.trusted.replace(&list.keys, &none);
            }
            stays
        });
        for list in self.members.iter().filter_map(counting) {
            let old = self.counted.get(&list.slot.author);
            if old.is_none_or(|old| old.stamp != list.stamp) {
                self.trusted.replace(old.map_or(&none, |old| &old.keys), &list.keys);
                self.counted.insert(list.slot.author, Arc::clone(list));
            }
        }
    }

    /// The members who follow `key`.
    pub fn vouching_for(&self, key: Key) -> impl Iterator<Item = Key> {
        self.counted.iter().filter(move |(_, list)| list.keys.contains(&key)).map(|(member, _)| *member)
    }

    /// How many of the members' lists have arrived.
    pub fn lists(&self) -> usize {
        self.counted.len()
    }
}

/// The admins' follows, less those banned from the whole relay: a banned key vouches for nobody.
/// Then those whose ban has an end.
fn members(authority: &Authority, ledger: &Ledger, now: u64) -> (KeySet, KeySet) {
    let base = &authority.base.policy;
    if base.min_followers().is_none() || !base.reads_follows() {
        return Default::default();
    }
    let bans = authority.bans(Scope::Global, ledger);
    let is_banned = |key: &Key, at| bans.iter().any(|ban| ban.covers(key, at));
    let lists = authority.staff.admins.iter().filter_map(|admin| ledger.list(&Slot::new(kind::FOLLOWS, admin)));
    let follows: KeySet = lists.flat_map(|list| list.keys.iter()).filter(|key| !is_banned(key, u64::MAX)).collect();
    let (suspended, members): (Vec<_>, Vec<_>) =
        follows.iter().take(limits::WEB_MEMBERS).partition(|key| is_banned(key, now));
    (members.into_iter().collect(), suspended.into_iter().collect())
}
