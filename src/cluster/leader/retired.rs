//! The slots that no policy reads any more, but whose events are kept for a while.
//!
//! A dismissal may be rolled back, and a list that came inline cannot be fetched again.

use std::collections::VecDeque;
use std::io;

use crate::authority::Slot;
use crate::limits;
use crate::store::state_dir::StateDir;
use crate::store::{JsonRecord, Record};

pub type Retired = VecDeque<Slot>;

impl JsonRecord for Retired {
    const RECORD: Record = Record::cache("retired");
}

/// Adds `slots` to the retired ones, and returns the oldest, for which there is no more room.
pub fn retire(dir: &StateDir, slots: Vec<Slot>, is_read: impl Fn(&Slot) -> bool) -> io::Result<Vec<Slot>> {
    let mut retired = Retired::load(dir).unwrap_or_default();
    retired.retain(|slot| !is_read(slot) && !slots.contains(slot));
    retired.extend(slots);
    let surplus = retired.drain(..retired.len().saturating_sub(limits::RETIRED_SLOTS)).collect();
    retired.save(dir)?;
    Ok(surplus)
}
