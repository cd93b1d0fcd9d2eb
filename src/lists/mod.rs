//! Getting the content of [outside lists](crate::authority::outside).
//!
//! Whoever fetches one keeps a [`copy`] in the state directory. Each process loads the copies, and reads the files itself.

pub mod copy;
mod file;
pub mod keys_in_text;
mod loader;
pub mod ranks;

use self::keys_in_text::ListText;
pub use self::loader::ListLoader;
use crate::authority::outside::{Growth, KeysLost, ListHealth, OutsideList};
use crate::util::format::count;

/// What a local list becomes once its file or its URL has been read. If that has failed, its last good keys stay.
pub fn after_reading(before: &OutsideList, read: Result<ListText, String>, now: u64) -> OutsideList {
    let had = before.keys.len();
    let read = read.and_then(|text| match text.keys.is_empty() && had > 1 {
        true => Err(format!("it has no key where it had {had}")),
        false => Ok(text),
    });
    match read {
        Ok(ListText { keys, skipped, is_cut_short }) => {
            let growth = before.health.updated_at.and_then(|_| Growth::between(&before.keys, &keys, now));
            let health = ListHealth {
                updated_at: Some(now),
                fresh_until: None,
                problem: is_cut_short.then(|| "its last line has no whole key, so it may be cut short".into()),
                skipped,
                growth: growth.or(before.health.growth),
                loss: KeysLost::after_change(before.health.loss, had, keys.len(), now),
            };
            OutsideList::new(keys, health)
        }
        Err(why) => {
            let kept = if had == 0 { String::new() } else { format!(", so it keeps its {}", count(had, "key")) };
            OutsideList::new(before.keys.clone(), ListHealth { problem: Some(why + &kept), ..before.health.clone() })
        }
    }
}
