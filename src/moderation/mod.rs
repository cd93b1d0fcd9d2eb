//! What a server does for the staff: recording their decisions with the relay key, letting people in by invite,
//! taking reports and requests to vanish, and deleting events from strfry.
//!
//! Every change of the policy is still a signed control event. What is kept here beside those is local.

pub mod carry_over;
mod decision;
mod error;
mod failures;
pub mod invites;
mod parts;
pub mod purge;
pub mod relay_key;
pub mod reports;
pub mod trash;
mod unanswered;
mod vanish;

use std::sync::Arc;
use std::time::Instant;

use nostr_sdk::Keys;
use tokio::sync::mpsc;

pub use self::decision::{Decision, ManyEntries, whose};
pub use self::error::ModerationError;
pub use self::failures::{FailedTask, Failures, Task};
use self::invites::Guesses;
pub use self::parts::{KeptVersions, Version};
use self::reports::QueueChange;
use self::unanswered::RelaysHeard;
pub use self::unanswered::Unanswered;
pub use self::vanish::{NewlyVanished, Vanished};
use crate::decide::{Placement, Reason, Request, Snapshot, Verdict};
use crate::event::{Event, Key, REPORT, VANISH};
use crate::settings::Settings;
use crate::state::PolicyState;
use crate::store::state_dir::StateDir;
use crate::util::{clock, threads};

/// Reports that may wait to be written to the queue.
pub const REPORT_BACKLOG: usize = 512;

/// Where the policy is read and changed: a running agent, or a command's connection to the store.
pub trait PolicyStore: Send + Sync {
    /// With every event that any process has stored so far.
    fn state(&self) -> Result<PolicyState, String>;

    /// The `--relay`s that may have control events which the store lacks.
    fn unanswered(&self) -> Result<Vec<Unanswered>, String>;

    /// Returns once the event is on disk, and in force in this process.
    fn commit(&self, json: &str) -> Result<(), String>;
}

pub struct Moderation {
    pub settings: Settings,
    pub vanished: Vanished,
    pub dir: StateDir,
    store: Box<dyn PolicyStore>,
    started_at: u64,
    relays_heard: RelaysHeard,
    queue_changes: mpsc::Sender<QueueChange>,
    guesses: Guesses,
}

impl Moderation {
    /// The receiver is for the job that writes the queue of reports.
    pub fn new(settings: Settings, store: impl PolicyStore + 'static) -> (Arc<Self>, mpsc::Receiver<QueueChange>) {
        let (queue_changes, reports) = mpsc::channel(REPORT_BACKLOG);
        let moderation = Arc::new(Self {
            vanished: Vanished::load(&settings),
            dir: StateDir::new(&settings.state),
            settings,
            store: Box::new(store),
            started_at: clock::now(),
            relays_heard: RelaysHeard::default(),
            queue_changes,
            guesses: Guesses::new(),
        });
        (moderation, reports)
    }

    pub fn state(&self) -> Result<PolicyState, ModerationError> {
        self.store.state().map_err(ModerationError::Unavailable)
    }

    /// Carries out a decision by `staff`. Returns once it is on disk and in force.
    pub fn record(&self, staff: Key, decision: &Decision) -> Result<(), ModerationError> {
        self.with_relay_key(|state, keys| {
            let (mut events, outcome) = decision.events(state, keys, staff, clock::now())?;
            if events.is_empty()
                && outcome.is_ok()
                && let Some(relay) = self.unanswered()?.pop()
            {
                events = decision.events_to_repeat(state, keys, staff, clock::now(), relay.url)?;
            }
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
        let mut state = self.state()?;
        let keys = relay_key::named_in(&state)?;
        // One part that cannot be merged must not stop every decision. The job that merges them reports it.
        if self.merge_parts(&state, &keys).unwrap_or(true) {
            state = self.state()?;
        }
        work(&state, &keys)
    }

    /// Merges the versions of the relay key's parts.
    pub fn merge_all_parts(&self) -> Result<(), ModerationError> {
        let _lock = self.dir.wait_for_lock("signing")?;
        let state = self.state()?;
        self.merge_parts(&state, &relay_key::named_in(&state)?).map(drop)
    }

    /// Has the parts in force include every version that is kept. Returns whether that changed any.
    fn merge_parts(&self, state: &PolicyState, keys: &Keys) -> Result<bool, ModerationError> {
        let events = KeptVersions::of(keys.public_key().into(), &self.dir).merges(state, keys, clock::now())?;
        self.commit(&events)?;
        if !events.is_empty() {
            tracing::warn!(
                "merged the relay key's record with another version of it, as is needed after a restore, after the \
                 clock was ahead, or if another machine has the key"
            );
        }
        Ok(!events.is_empty())
    }

    fn commit(&self, events: &[String]) -> Result<(), ModerationError> {
        for json in events {
            self.store.commit(json).map_err(ModerationError::Unavailable)?;
            let author = Event::parse(json).map_err(std::io::Error::other)?.author();
            // It is in force, so the decision stands.
            if let Err(error) = KeptVersions::of(author, &self.dir).add(json) {
                tracing::warn!("cannot keep a copy of what the relay key has signed: {error}");
            }
        }
        Ok(())
    }

    /// Whether [`take`](Self::take) has anything to do for this event.
    #[inline]
    pub fn takes(event: &Event<'_>) -> bool {
        matches!(event.kind(), VANISH | REPORT)
    }

    /// Acts on a write that the policy has accepted. If that fails for now, its author is told to try again.
    #[cold]
    pub fn take(
        self: &Arc<Self>,
        request: &Request<'_>,
        tier: Option<Placement>,
        snapshot: &Snapshot,
        deadline: Instant,
    ) -> Option<Verdict> {
        let taken = match request.event.kind() {
            VANISH => self.take_request_to_vanish(request, snapshot, deadline),
            _ => self.take_report(request, tier, snapshot, deadline),
        };
        let error = taken.err()?;
        tracing::error!(id = %request.event.id(), "cannot act on an event of kind {}: {error}", request.event.kind());
        Some(Verdict::reject(Reason::Unavailable, "the relay cannot act on this just now; try again"))
    }

    fn take_request_to_vanish(
        self: &Arc<Self>,
        request: &Request<'_>,
        snapshot: &Snapshot,
        deadline: Instant,
    ) -> Result<(), ModerationError> {
        let Some(new) = self.vanished.read_request(&request.event, request.received_at, snapshot) else {
            return Ok(());
        };
        self.finish_by(deadline, move |moderation| {
            moderation.vanished.add(&new)?;
            moderation.withdraw_reports(&[])
        })
    }

    /// For work on the way to a verdict. If it is late, it goes on, and its author is told to try again.
    fn finish_by<T: Send + 'static>(
        self: &Arc<Self>,
        deadline: Instant,
        work: impl FnOnce(&Self) -> Result<T, ModerationError> + Send + 'static,
    ) -> Result<T, ModerationError> {
        let moderation = Arc::clone(self);
        threads::finish_by(deadline, move || work(&moderation)).unwrap_or(Err(ModerationError::Late))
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
