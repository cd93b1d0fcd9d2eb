//! The snapshot that decisions read, swapped whole by the engine.

use std::sync::Arc;
use std::time::Instant;

use arc_swap::{ArcSwapOption, Guard};
use parking_lot::{Condvar, Mutex};

use crate::decide::Snapshot;

pub struct InForce {
    pub snapshot: Snapshot,
    /// Why ordinary writes cannot be decided, if they cannot.
    pub outage: Option<&'static str>,
}

#[derive(Default)]
pub struct Published {
    current: ArcSwapOption<InForce>,
    /// Only for waiting on the first snapshot.
    starting: Mutex<()>,
    started: Condvar,
}

impl Published {
    pub fn publish(&self, in_force: InForce) {
        if self.current.swap(Some(Arc::new(in_force))).is_none() {
            let _waiters = self.starting.lock();
            self.started.notify_all();
        }
    }

    /// The current snapshot, with no lock once there is one. Until then it waits, up to `deadline`.
    #[inline]
    pub fn load(&self, deadline: Instant) -> Guard<Option<Arc<InForce>>> {
        let current = self.current.load();
        if current.is_some() {
            return current;
        }
        self.started.wait_while_until(&mut self.starting.lock(), |()| self.current.load().is_none(), deadline);
        self.current.load()
    }
}
