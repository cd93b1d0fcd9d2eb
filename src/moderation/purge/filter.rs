//! The filters that name events to delete. To strfry an empty one means everything, so none can be made.

use serde::Serialize;
use serde_json::{Value, json};

use crate::event::{Address, EventId, EventRef, GIFT_WRAP, Key, REPOSTS, VANISH};

/// strfry takes 2,047 values in a list, and Linux 128 KiB in an argument.
const VALUES: usize = 1000;
const ADDRESSES: usize = 50;
/// strfry refuses a filter with a longer value.
const TAG_BYTES: usize = 255;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Filter(Value);

impl Filter {
    /// The most in one filter.
    pub const MAX_IDS: usize = 1900;

    pub fn dated(dates: &std::ops::RangeInclusive<u64>) -> Self {
        Self(json!({"since": dates.start(), "until": dates.end()}))
    }

    pub fn ids(ids: &[EventId]) -> Vec<Self> {
        ids.chunks(Self::MAX_IDS).map(|ids| Self(json!({"ids": ids}))).collect()
    }

    /// These events, and every version at these addresses.
    pub fn events(events: &[EventRef]) -> Vec<Self> {
        let (ids, addresses) = split(events);
        Self::ids(&ids).into_iter().chain(addresses.into_iter().map(Self::address)).collect()
    }

    fn address(address: &Address) -> Self {
        let mut filter = json!({"kinds": [address.kind], "authors": [address.author]});
        if address.has_name() {
            filter["#d"] = json!([address.name]);
        }
        Self(filter)
    }

    /// The reposts that name these events in their tags.
    pub fn reposts_of(events: &[EventRef]) -> Vec<Self> {
        let (ids, mut addresses) = split(events);
        addresses.retain(|address| address.to_string().len() <= TAG_BYTES);
        let by_id = ids.chunks(VALUES).map(|ids| Self(json!({"kinds": REPOSTS, "#e": ids})));
        by_id
            .chain(addresses.chunks(ADDRESSES).map(|addresses| Self(json!({"kinds": REPOSTS, "#a": addresses}))))
            .collect()
    }

    pub fn reposts_naming(keys: &[Key]) -> Vec<Self> {
        keys.chunks(VALUES).map(|keys| Self(json!({"kinds": REPOSTS, "#p": keys}))).collect()
    }

    pub fn all_reposts() -> Self {
        Self(json!({"kinds": REPOSTS}))
    }

    pub fn authors(keys: &[Key]) -> Vec<Self> {
        keys.chunks(VALUES).map(|keys| Self(json!({"authors": keys}))).collect()
    }

    pub fn gift_wraps_to(keys: &[Key]) -> Vec<Self> {
        keys.chunks(VALUES).map(|keys| Self(json!({"kinds": [GIFT_WRAP], "#p": keys}))).collect()
    }

    pub fn requests_to_vanish_by(keys: &[Key]) -> Vec<Self> {
        match keys.len() {
            0 => Vec::new(),
            1..=VALUES => vec![Self(json!({"kinds": [VANISH], "authors": keys}))],
            // One scan of them all is quicker than many.
            _ => vec![Self(json!({"kinds": [VANISH]}))],
        }
    }

    /// Of every kind, since text may stand in kinds that nobody has listed.
    pub fn since(date: u64) -> Self {
        Self(json!({"since": date}))
    }

    /// Only the newest.
    pub fn limit(mut self, events: usize) -> Self {
        self.0["limit"] = events.into();
        self
    }

    pub fn until(mut self, date: u64) -> Self {
        self.0["until"] = date.into();
        self
    }
}

fn split(events: &[EventRef]) -> (Vec<EventId>, Vec<&Address>) {
    let ids = events.iter().filter(|event| event.address().is_none()).map(EventRef::id);
    (ids.collect(), events.iter().filter_map(EventRef::address).collect())
}

impl std::fmt::Display for Filter {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(out)
    }
}

#[test]
fn nothing_makes_no_filter_and_much_makes_several_that_strfry_takes() {
    assert_eq!([Filter::ids(&[]), Filter::authors(&[]), Filter::gift_wraps_to(&[])].concat(), []);
    let sizes = Vec::from_iter(Filter::ids(&[EventId([1; 32]); 3801]).iter().map(|filter| filter.to_string().len()));
    assert!(sizes.len() == 3 && sizes.iter().all(|bytes| (64..128 * 1024).contains(bytes)));
}
