//! The filters that name events to delete. To strfry an empty one means everything, so none can be made.

use serde::Serialize;
use serde_json::{Value, json};

use crate::event::{EventId, GIFT_WRAP, Key, TEXT_KINDS, VANISH};

/// strfry takes 2,047 values in a list, and Linux 128 KiB in an argument.
const VALUES: usize = 1000;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Filter(Value);

impl Filter {
    pub fn ids(ids: &[EventId]) -> Vec<Self> {
        ids.chunks(VALUES).map(|ids| Self(json!({"ids": ids}))).collect()
    }

    pub fn authors(keys: &[Key]) -> Vec<Self> {
        keys.chunks(VALUES).map(|keys| Self(json!({"authors": keys}))).collect()
    }

    pub fn gift_wraps_to(keys: &[Key]) -> Vec<Self> {
        keys.chunks(VALUES).map(|keys| Self(json!({"kinds": [GIFT_WRAP], "#p": keys}))).collect()
    }

    pub fn requests_to_vanish_by(keys: &[Key]) -> Vec<Self> {
        keys.chunks(VALUES).map(|keys| Self(json!({"kinds": [VANISH], "authors": keys}))).collect()
    }

    pub fn texts() -> Self {
        Self(json!({"kinds": TEXT_KINDS}))
    }

    /// Only the newest.
    pub fn limit(mut self, events: usize) -> Self {
        self.0["limit"] = events.into();
        self
    }

    pub fn since(mut self, date: u64) -> Self {
        self.0["since"] = date.into();
        self
    }

    pub fn until(mut self, date: u64) -> Self {
        self.0["until"] = date.into();
        self
    }
}

impl std::fmt::Display for Filter {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(out)
    }
}

#[test]
fn nothing_makes_no_filter_and_much_makes_several_that_strfry_takes() {
    assert_eq!([Filter::ids(&[]), Filter::authors(&[]), Filter::gift_wraps_to(&[])].concat(), []);
    let sizes = Vec::from_iter(Filter::ids(&[EventId([1; 32]); 2001]).iter().map(|filter| filter.to_string().len()));
    assert!(sizes.len() == 3 && sizes.iter().all(|bytes| (64..128 * 1024).contains(bytes)));
}
