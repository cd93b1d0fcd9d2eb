//! What a server does for the staff: recording their decisions with the relay key, letting people in by invite,
//! taking reports and requests to vanish, and deleting events from strfry.
//!
//! Every change of the policy is still a signed control event. What is kept here beside those is local.

mod decision;
mod error;
mod failures;
pub mod invites;
mod parts;
pub mod purge;
pub mod relay_key;
pub mod reports;
mod vanish;
mod worker;

use std::sync::Arc;

use nostr_sdk::Keys;
use tokio::sync::mpsc;

pub use self::decision::{Decision, whose};
pub use self::error::ModerationError;
pub use self::failures::{Failure, Task};
use self::invites::Guesses;
use self::reports::Report;
pub use self::vanish::Vanished;
pub use self::worker::Worker;
use crate::decide::{Reason, Request, Snapshot, Verdict};
use crate::event::{Event, Key, REPORT, VANISH};
use crate::settings::Settings;
use crate::state::PolicyState;
use crate::store::state_dir::StateDir;
use crate::util::clock;

/// Members' reports that may wait to be written to the queue.
const REPORT_BACKLOG: usize = 256;

/// Where the policy is read and changed: a running agent, or a command's connection to the store.
pub trait PolicyStore: Send + Sync {
    /// With every event that any process has stored so far.
    fn state(&self) -> Result<PolicyState, String>;

    /// Returns once the event is on disk, and in force in this process.
    fn commit(&self, json: &str) -> Result<(), String>;
}

pub struct Moderation {
    pub settings: Settings,
    pub vanished: Vanished,
    dir: StateDir,
    store: Box<dyn PolicyStore>,
    members_reports: mpsc::Sender<Report>,
    guesses: Guesses,
}

impl Moderation {
    /// Nothing happens in the background unless the worker is run.
    pub fn new(settings: Settings, store: impl PolicyStore + 'static) -> (Arc<Self>, Worker) {
        let (dir, (members_reports, reports)) = (StateDir::new(&settings.state), mpsc::channel(REPORT_BACKLOG));
        let moderation = Arc::new(Self {
            vanished: Vanished::load(&dir),
            settings,
            dir,
            store: Box::new(store),
            members_reports,
            guesses: Guesses::new(),
        });
        (Arc::clone(&moderation), Worker::new(moderation, reports))
    }

    pub fn state(&self) -> Result<PolicyState, ModerationError> {
        self.store.state().map_err(ModerationError::Unavailable)
    }

    /// Carries out a decision by `staff`. Returns once it is on disk and in force.
    pub fn record(&self, staff: Key, decision: &Decision) -> Result<(), ModerationError> {
        self.with_relay_key(|state, keys| {
            let (events, outcome) = decision.events(state, keys, staff, clock::now())?;
            self.commit(&events).and(outcome)
        })
    }

    /// What would be in force after that decision. `None` if this server would sign nothing for it.
    pub fn outcome(state: &PolicyState, staff: Key, decision: &Decision) -> Option<PolicyState> {
        let (events, _) = decision.events(state, &relay_key::named_in(state).ok()?, staff, clock::now()).ok()?;
        (!events.is_empty()).then(|| state.with_events(&events))
    }

    /// One process signs at a time, and from the newest state, or one would undo what another has just recorded.
    fn with_relay_key<T>(
        &self,
        work: impl FnOnce(&PolicyState, &Keys) -> Result<T, ModerationError>,
    ) -> Result<T, ModerationError> {
        let _lock = self.dir.wait_for_lock("signing")?;
        let state = self.state()?;
        work(&state, &relay_key::named_in(&state)?)
    }

    fn commit(&self, events: &[String]) -> Result<(), ModerationError> {
        events.iter().try_for_each(|json| self.store.commit(json)).map_err(ModerationError::Unavailable)
    }

    /// Whether [`take`](Self::take) has anything to do for this event.
    #[inline]
    pub fn takes(event: &Event<'_>) -> bool {
        matches!(event.kind(), VANISH | REPORT)
    }

    /// Acts on a write that the policy has accepted. If that fails for now, its author is told to try again.
    #[cold]
    pub fn take(&self, request: &Request<'_>, snapshot: &Snapshot) -> Option<Verdict> {
        let taken = match request.event.kind() {
            VANISH => self.vanished.take(request, &self.settings.urls(), snapshot).map_err(Into::into),
            _ => self.take_report(request, snapshot),
        };
        let error = taken.err()?;
        tracing::error!(id = %request.event.id(), "cannot act on an event of kind {}: {error}", request.event.kind());
        Some(Verdict::reject(Reason::Unavailable, "the relay cannot act on this just now; try again"))
    }

    /// Runs `work` on a thread that may block.
    pub async fn blocking<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> Result<T, ModerationError> + Send + 'static,
    ) -> Result<T, ModerationError> {
        let moderation = Arc::clone(self);
        tokio::task::spawn_blocking(move || work(&moderation)).await.map_err(std::io::Error::other)?
    }
}
