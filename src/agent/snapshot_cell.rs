//! The snapshot that decisions read, swapped whole by the engine.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use arc_swap::{ArcSwapOption, Guard};
use parking_lot::{Condvar, Mutex};

use crate::decide::Snapshot;
use crate::event::{Key, KeySet};

pub struct InForce {
    pub snapshot: Snapshot,
    /// Why ordinary writes cannot be decided, if they cannot.
    pub outage: Option<&'static str>,
}

#[derive(Default)]
pub struct SnapshotCell {
    current: ArcSwapOption<InForce>,
    version: AtomicU64,
    /// Since when each member of the staff has been one without a break, as far as this process has seen.
    appointments: Mutex<BTreeMap<Key, Instant>>,
    /// Only for waiting on the first snapshot.
    starting: Mutex<()>,
    started: Condvar,
}

impl SnapshotCell {
    pub fn publish(&self, in_force: InForce) {
        self.note_appointments(in_force.snapshot.staff());
        if self.current.swap(Some(Arc::new(in_force))).is_none() {
            let _waiters = self.starting.lock();
            self.started.notify_all();
        }
        self.version.fetch_add(1, Ordering::Release);
    }

    /// Changes with each new snapshot.
    pub fn version(&self) -> u64 {
        self.version.load(Ordering::Acquire)
    }

    /// Those that the base names.
    pub fn relay_keys(&self) -> KeySet {
        self.load().as_ref().map(|in_force| in_force.snapshot.relay_keys().clone()).unwrap_or_default()
    }

    fn note_appointments(&self, staff: &KeySet) {
        let mut appointments = self.appointments.lock();
        appointments.retain(|key, _| staff.contains(key));
        for key in staff.iter() {
            appointments.entry(key).or_insert_with(Instant::now);
        }
    }

    pub fn appointed_at(&self, key: &Key) -> Option<Instant> {
        self.appointments.lock().get(key).copied()
    }

    /// The current snapshot, with no lock.
    #[inline]
    pub fn load(&self) -> Guard<Option<Arc<InForce>>> {
        self.current.load()
    }

    /// Waits until there is a first snapshot, or until `deadline`.
    #[cold]
    pub fn wait(&self, deadline: Instant) {
        self.started.wait_while_until(&mut self.starting.lock(), |()| self.current.load().is_none(), deadline);
    }
}
