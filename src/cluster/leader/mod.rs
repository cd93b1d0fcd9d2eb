//! The leader's part: it holds the store and the relay connections on behalf of every replica.
//!
//! The leader decides nothing. It verifies, stores and hands out events, and each replica, its own
//! process included, merges them under its own settings. So whoever leads, all decide the same.

mod deferred;
mod index;
mod peer;
mod published;
mod recent;
mod retired;
mod state;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::io;
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::{Arc, Weak};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::watch;

pub use self::deferred::{Curators, curators, record_curators};
pub use self::published::PublishedEvents;
pub use self::recent::VERDICTS;
pub use self::retired::Retired;
use self::state::State;
use crate::authority::{Slot, Stamp, validate};
use crate::event::Event;
use crate::net::target::RelayTarget;
use crate::relays::{self, Identity, LostEvent, Progress, Subscriber, SubscriptionPlan};
use crate::store::Store;
use crate::store::state_dir::StateDir;
use crate::util::clock;
use crate::util::threads::supervise;

pub struct Leader {
    shared: Arc<LockedState>,
    dir: StateDir,
    relays: Option<JoinHandle<()>>,
}

struct LockedState(Mutex<State>);

impl Leader {
    pub fn start(dir: &StateDir, store: Store, identity: Identity) -> io::Result<Self> {
        let listener = dir.listen()?;
        let (plans, plan) = watch::channel(Arc::new(SubscriptionPlan::default()));
        let (indexer, builds) = index::Indexer::new(dir, &store);
        let shared = Arc::new(LockedState(Mutex::new(State::new(dir.clone(), store, indexer, plans, Instant::now()))));
        let mut leader = Self { shared, dir: dir.clone(), relays: None };

        let shared = Arc::downgrade(&leader.shared);
        let folder = dir.clone();
        supervise("index", move || index::run(&shared, &folder, &builds))?;
        let shared = Arc::downgrade(&leader.shared);
        supervise("socket", move || accept(&listener, &shared))?;
        let shared = Arc::clone(&leader.shared);
        leader.relays = Some(supervise("relays", move || relays::run(plan.clone(), shared.clone(), &identity))?);
        Ok(leader)
    }

    /// Connects this process's own replica, which needs no path and so cannot be locked out.
    pub fn connect(&self) -> io::Result<UnixStream> {
        let (ours, theirs) = UnixStream::pair()?;
        peer::serve(&self.shared, theirs).map(|()| ours)
    }

    /// Whether the store has failed, so that the leader has hung up on everyone.
    pub fn has_failed(&self) -> bool {
        self.shared.0.lock().has_failed
    }
}

impl Drop for Leader {
    fn drop(&mut self) {
        self.shared.0.lock().resign();
        // Wakes the listener, which then finds that the leader has resigned.
        drop(self.dir.connect());
        drop(self.relays.take().map(JoinHandle::join));
        self.shared.0.lock().close_store();
    }
}

fn accept(listener: &UnixListener, shared: &Weak<LockedState>) {
    loop {
        let connection = listener.accept();
        let Some(shared) = shared.upgrade().filter(|shared| !shared.0.lock().has_resigned()) else { return };
        if let Err(error) = connection.and_then(|(socket, _)| peer::serve(&shared, socket)) {
            tracing::warn!("cannot serve another copy: {error}");
            std::thread::sleep(Duration::from_millis(100));
        }
    }
}

impl Subscriber for LockedState {
    fn deliver(&self, from: &RelayTarget, slot: &Slot, event: &Event<'_>) -> Result<(), relays::Undelivered> {
        let stamp = Stamp::of(event);
        let is_newly_published = self.0.lock().is_newly_published(from, slot, stamp);
        // Only verified events are ever held, so a forged copy cannot make the real one look known.
        if !is_newly_published && !self.0.lock().has_room_for(slot, stamp) {
            return Ok(());
        }
        validate(event, clock::now()).map_err(relays::Undelivered::Refused)?;
        let json = event.to_json();
        let mut state = self.0.lock();
        if state.has_room_for(slot, stamp) {
            state.insert(&[(slot.clone(), stamp, &json)], None, clock::now()).map_err(relays::Undelivered::Unstored)?;
        }
        if is_newly_published {
            state.note_published(from, slot, stamp);
        }
        Ok(())
    }

    fn lost_by(&self, target: &RelayTarget, delivered: &BTreeMap<Slot, Stamp>) -> Vec<LostEvent> {
        self.0.lock().lost_by(target, delivered)
    }

    fn report(&self, target: &RelayTarget, progress: Progress) {
        self.0.lock().report(target, progress);
    }
}
