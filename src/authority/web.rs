//! The web of trust: for each key, how many of the admins' follows follow it.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;

use super::ledger::FollowList;
use super::{Authority, Ledger, Slot, WebIndex, kind};
use crate::event::{Key, KeySet};
use crate::limits;
use crate::policy::Scope;

/// A changed list copies only the shards that it touches, and the snapshot shares the rest.
const SHARDS: usize = 1 << 13;

/// Follower counts. A clone is cheap, and does not see later changes.
#[derive(Clone, Debug, Default)]
pub struct Trusted {
    /// The counts start from those of all its lists.
    index: Option<Arc<WebIndex>>,
    /// What to add to them.
    shards: Vec<Arc<HashMap<Key, i32>>>,
}

fn shard(key: &Key) -> usize {
    usize::from(u16::from_le_bytes([key.0[30], key.0[31]])) % SHARDS
}

impl Trusted {
    /// For asking what would follow if these keys were trusted.
    pub fn followed_by_all(keys: &KeySet) -> Self {
        let mut trusted = Self::default();
        for key in keys.iter() {
            trusted.add(key, i32::MAX);
        }
        trusted
    }

    #[inline]
    fn with_change(&self, key: &Key, indexed: u32) -> u64 {
        let change = self.shards.get(shard(key)).and_then(|changes| changes.get(key));
        indexed.saturating_add_signed(change.copied().unwrap_or(0)).into()
    }

    #[inline]
    fn indexed(&self, key: &Key) -> u32 {
        self.index.as_ref().map_or(0, |index| index.followers(key))
    }

    #[inline]
    pub fn followers(&self, key: &Key) -> u64 {
        self.with_change(key, self.indexed(key))
    }

    /// The keys with at least `min_followers`, in no order.
    pub fn keys(&self, min_followers: u64) -> impl Iterator<Item = Key> {
        let changes = self.shards.iter().flat_map(|changes| changes.iter());
        let new =
            changes.filter(|(key, _)| self.indexed(key) == 0).map(|(key, change)| (*key, change.unsigned_abs().into()));
        let indexed = self.index.iter().flat_map(|index| index.counts());
        let all = indexed.map(|(key, count)| (key, self.with_change(&key, count))).chain(new);
        all.filter(move |(_, followers)| *followers >= min_followers.max(1)).map(|(key, _)| key)
    }

    fn add(&mut self, key: Key, followers: i32) {
        self.shards.resize_with(SHARDS, Arc::default);
        let changes = Arc::make_mut(&mut self.shards[shard(&key)]);
        let change = changes.entry(key).or_default();
        *change += followers;
        if *change == 0 {
            changes.remove(&key);
        }
    }

    fn replace(&mut self, old: Option<&FollowList>, new: Option<&FollowList>) {
        if old.map(FollowList::stamp) != new.map(FollowList::stamp) {
            let [old, new] = [old, new].map(|list| list.map(FollowList::keys).unwrap_or_default());
            for key in new.without(&old) {
                self.add(key, 1);
            }
            for key in old.without(&new) {
                self.add(key, -1);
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
    counted: Arc<BTreeMap<Key, FollowList>>,
    /// The ledger's index when they were counted.
    index: Option<Arc<WebIndex>>,
}

impl WebOfTrust {
    /// Brings the counts to what they would be if built afresh from these arguments.
    pub fn update(&mut self, authority: &Authority, ledger: &Ledger, now: u64) {
        let (members, suspended) = members(authority, ledger, now);
        let counting = |member: Key| Some((member, ledger.follow_list(member).filter(FollowList::counts)?));
        let lists = BTreeMap::from_iter(members.iter().filter_map(counting));
        // If most of the index's lists do not count here, it is quicker to add those that do.
        let indexed = lists.values().filter(|list| matches!(list, FollowList::Indexed(..))).count();
        let start = ledger.index().filter(|index| 2 * indexed > index.lists().len());
        let is_same = |one: Option<&Arc<_>>, other: &Option<_>| one.map(Arc::as_ptr) == other.as_ref().map(Arc::as_ptr);
        if lists.is_empty() || !is_same(ledger.index(), &self.index) || !is_same(start, &self.trusted.index) {
            let all = start.into_iter().flat_map(|index| {
                let lists = index.lists().filter(|list| list.has_keys());
                lists.map(|list| (list.author, FollowList::Indexed(Arc::clone(index), list)))
            });
            self.counted = Arc::new(all.collect());
            self.index = ledger.index().cloned();
            self.trusted = Trusted { index: start.cloned(), shards: Vec::new() };
        }
        for (_, old) in self.counted.iter().filter(|(member, _)| !lists.contains_key(member)) {
            self.trusted.replace(Some(old), None);
        }
        for (member, list) in lists.iter() {
            self.trusted.replace(self.counted.get(member), Some(list));
        }
        self.members = members;
        self.suspended = suspended;
        self.counted = Arc::new(lists);
    }

    /// The members who follow `key`.
    pub fn vouching_for(&self, key: Key) -> impl Iterator<Item = Key> {
        self.counted.iter().filter(move |(_, list)| list.follows(&key)).map(|(member, _)| *member)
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
    if !base.needs_web_of_trust() {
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
