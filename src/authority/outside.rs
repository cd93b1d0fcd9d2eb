//! Outside lists: those that are no single event, such as a file, a URL, a provider's ranks or a count of mutes.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::event::{Key, KeySet};
use crate::limits;
use crate::policy::{ListName, Policy, RankSource};
use crate::util::format::{count, date};

/// The thresholds of one list whose keys are remembered.
const THRESHOLDS: usize = 16;
/// The fewest new keys that are pointed out to the staff.
const LARGE_GROWTH: usize = 100;
/// And likewise the fewest lost keys.
const LARGE_LOSS: usize = 10;

/// What an outside list is made from.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ListSource {
    /// By its name in the settings.
    Local(String),
    Ranks(RankSource),
    MembersMutes,
    MembersReports,
}

#[derive(Clone, Debug, Default)]
pub struct OutsideLists(pub BTreeMap<ListSource, Arc<OutsideList>>);

#[derive(Debug, Default)]
pub struct OutsideList {
    pub keys: KeySet,
    /// A rank or a count for each key, in the keys' order. A local list has none.
    pub numbers: Vec<u64>,
    pub health: ListHealth,
    by_threshold: Mutex<BTreeMap<u64, KeySet>>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct ListHealth {
    /// When its content last came.
    pub updated_at: Option<u64>,
    /// From then on it counts as stale.
    pub fresh_until: Option<u64>,
    /// Why the keys may not be what its keeper means them to be.
    pub problem: Option<String>,
    /// What is wrong with the lines that were skipped.
    pub skipped: Option<String>,
    pub growth: Option<Growth>,
    pub loss: Option<KeysLost>,
}

/// The last time that a list grew by a great deal at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Growth {
    pub from: usize,
    pub added: usize,
    pub at: u64,
}

impl Growth {
    /// `None` unless it is a great deal.
    pub fn of(from: usize, added: usize, at: u64) -> Option<Self> {
        (added >= LARGE_GROWTH.max(from / 2)).then_some(Self { from, added, at })
    }

    pub fn between(before: &KeySet, after: &KeySet, at: u64) -> Option<Self> {
        Self::of(before.len(), after.without(before).count(), at)
    }
}

/// The last time that a list lost a third of its keys, unless they are back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct KeysLost {
    pub from: usize,
    pub at: u64,
}

impl KeysLost {
    /// How things stand once a list that had `before` keys has `after`.
    pub fn after_change(earlier: Option<Self>, before: usize, after: usize, at: u64) -> Option<Self> {
        let is_large = |from: usize| from.saturating_sub(after) >= LARGE_LOSS.max(from / 3);
        let earlier = earlier.filter(|earlier| is_large(earlier.from) && earlier.is_recent(at));
        earlier.or(is_large(before).then_some(Self { from: before, at }))
    }

    pub fn is_recent(self, now: u64) -> bool {
        now < self.at.saturating_add(limits::LOSS_SECONDS)
    }
}

impl ListSource {
    /// With the least number that a key needs. `None` for a list that is one event.
    pub fn of(name: &ListName) -> Option<(Self, u64)> {
        match name {
            ListName::Published(_) => None,
            ListName::Ranked(source, least) => Some((Self::Ranks(source.clone()), *least)),
            ListName::Local(name) => Some((Self::Local(name.0.clone()), 0)),
        }
    }
}

/// One of the two numbers in `member_bans`.
pub struct MembersBan {
    pub source: ListSource,
    pub least: u64,
    pub field: &'static str,
    verb: &'static str,
}

impl MembersBan {
    pub fn all_in(policy: &Policy) -> impl Iterator<Item = Self> + use<> {
        let both = [
            (ListSource::MembersMutes, policy.mutes_that_ban(), "member_bans.mutes", "muted"),
            (ListSource::MembersReports, policy.reports_that_ban(), "member_bans.reports", "reported"),
        ];
        both.into_iter().filter_map(|(source, least, field, verb)| Some(Self { source, least: least?, field, verb }))
    }

    /// It completes "you have been …".
    pub fn in_words(&self) -> String {
        format!("{} by at least {}", self.verb, count(self.least, "member"))
    }
}

impl OutsideLists {
    pub fn get(&self, source: &ListSource) -> Option<&OutsideList> {
        self.0.get(source).map(|list| &**list)
    }

    /// The keys whose number is `least` or more. A list that is missing has none.
    pub fn keys(&self, source: &ListSource, least: u64) -> KeySet {
        self.get(source).map(|list| list.keys_with(least)).unwrap_or_default()
    }
}

impl OutsideList {
    pub fn new(keys: KeySet, health: ListHealth) -> Self {
        Self { keys, health, ..Self::default() }
    }

    /// No key may come twice.
    pub fn with_numbers(mut entries: Vec<(Key, u64)>, health: ListHealth) -> Self {
        entries.sort_unstable_by_key(|(key, _)| *key);
        let numbers = entries.iter().map(|(_, number)| *number).collect();
        Self { numbers, ..Self::new(entries.into_iter().map(|(key, _)| key).collect(), health) }
    }

    pub fn entries(&self) -> impl Iterator<Item = (Key, u64)> {
        self.keys.iter().zip(self.numbers.iter().copied())
    }

    /// Each new snapshot asks again, so the answer is kept.
    fn keys_with(&self, least: u64) -> KeySet {
        if self.numbers.iter().all(|number| *number >= least) {
            return self.keys.clone();
        }
        let mut known = self.by_threshold.lock();
        if known.len() >= THRESHOLDS && !known.contains_key(&least) {
            known.clear();
        }
        let reaching = || self.entries().filter(|(_, number)| *number >= least).map(|(key, _)| key).collect();
        known.entry(least).or_insert_with(reaching).clone()
    }
}

impl ListHealth {
    /// Why the list cannot be relied on to be whole and current.
    pub fn trouble(&self, now: u64) -> Option<String> {
        let stale_since = self.fresh_until.filter(|until| *until < now);
        self.problem.clone().or_else(|| Some(format!("it has been stale since {}", date(stale_since?))))
    }
}
