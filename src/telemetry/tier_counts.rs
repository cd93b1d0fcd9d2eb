//! Verdicts by tier, counted without a lock.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use parking_lot::Mutex;

use super::activity::ActionLabel;
use super::metric::Metric;
use super::series::Counts;
use crate::decide::{Placement, Reason, WhyInTier};
use crate::limits;
use crate::policy::TierName;

/// By why the write is in the tier, action and reason.
type OfOneTier = [[[AtomicU32; Reason::ALL.len()]; ActionLabel::ALL.len()]; WhyInTier::ALL.len()];

#[derive(Default)]
pub struct TierCounts {
    /// By the tier's place. Each is made with its first verdict.
    cells: [OnceLock<Box<OfOneTier>>; limits::TIERS],
    names: Mutex<Vec<TierName>>,
}

impl TierCounts {
    #[inline]
    pub fn count(&self, tier: Placement, action: ActionLabel, reason: Reason) {
        use std::array::from_fn;
        let Some(cells) = self.cells.get(usize::from(tier.index)) else { return };
        let cells = cells.get_or_init(|| Box::new(from_fn(|_| from_fn(|_| from_fn(|_| AtomicU32::new(0))))));
        cells[tier.why as usize][action as usize][reason as usize].fetch_add(1, Relaxed);
    }

    /// Returns what was counted under the earlier names.
    pub fn set_names(&self, names: Vec<TierName>) -> Counts {
        let counts = self.take();
        *self.names.lock() = names;
        counts
    }

    /// Everything counted since the last call.
    pub fn take(&self) -> Counts {
        let mut counts = Counts::new();
        for (name, cells) in self.names.lock().iter().zip(&self.cells) {
            let Some(cells) = cells.get() else { continue };
            let pairs = WhyInTier::ALL.into_iter().flat_map(|why| ActionLabel::ALL.map(|action| (why, action)));
            let labels = pairs.flat_map(|(why, action)| Reason::ALL.map(|reason| (why, action, reason)));
            for ((why, action, reason), cell) in labels.zip(cells.as_flattened().as_flattened()) {
                if cell.load(Relaxed) > 0 {
                    let labels = [
                        ("tier", name.as_str()),
                        ("why", why.name()),
                        ("action", action.name()),
                        ("reason", reason.name()),
                    ];
                    counts.insert(Metric::TierDecisions.with(&labels), cell.swap(0, Relaxed).into());
                }
            }
        }
        counts
    }
}
