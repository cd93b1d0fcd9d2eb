//! Subscriptions: one self-healing connection to each relay, following a changing plan.

mod all_ids;
mod authentication;
mod backfill;
mod bunker;
mod connection;
mod delivery;
mod event_size;
mod health;
pub mod information;
mod interest;
mod limits;
mod live;
mod nostr_connect;
mod objection;
mod plan;
mod profile;
mod query;
mod reconnect;
mod resend;
mod session;
mod transport;

use std::collections::BTreeMap;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use futures_util::FutureExt;
use tokio::sync::watch;
use tokio::task::{AbortHandle, JoinSet};

pub use self::authentication::Identity;
pub use self::bunker::{Bunker, BunkerAddress, Pairing};
pub use self::connection::{Connection, RelayError};
pub use self::delivery::Body;
pub use self::event_size::largest_event;
pub use self::health::{Health, Progress};
pub use self::interest::Interest;
pub use self::limits::Limits;
pub use self::nostr_connect::{ApprovalPage, Invitation};
pub use self::objection::Objection;
pub use self::plan::SubscriptionPlan;
pub use self::profile::Profiles;
pub use self::reconnect::Conversation;
pub use self::resend::LostEvent;
use self::resend::Resender;
pub use self::session::{RelaySession, Subscriber, Undelivered};
use crate::net::target::RelayTarget;

/// Keeps a connection for each target of the plan, until the plan's sender is dropped.
pub fn run(mut plan: watch::Receiver<Arc<SubscriptionPlan>>, subscriber: Arc<dyn Subscriber>, identity: &Identity) {
    let Some(runtime) = crate::util::threads::runtime("connect to relays", || plan.has_changed().is_ok()) else {
        return;
    };
    runtime.block_on(async {
        let mut tasks = JoinSet::new();
        let mut running = BTreeMap::<RelayTarget, AbortHandle>::new();
        loop {
            let targets = plan.borrow_and_update().targets.clone();
            for (_, task) in running.extract_if(.., |target, _| !targets.contains(target)) {
                task.abort();
            }
            while tasks.try_join_next().is_some() {}
            for target in targets {
                let follower = Follower {
                    target: target.clone(),
                    plan: plan.clone(),
                    subscriber: Arc::clone(&subscriber),
                    resender: Resender::new(target.clone(), identity.clone(), Arc::clone(&subscriber)),
                    limits: None,
                };
                let task = Connection::keep_open(target.clone(), identity.clone(), follower);
                running.entry(target).or_insert_with(|| tasks.spawn(task));
            }
            if plan.changed().await.is_err() {
                return;
            }
        }
    });
    // A DNS lookup in flight must not hold up the next leader.
    runtime.shutdown_background();
}

/// Follows the plan on one relay.
struct Follower {
    target: RelayTarget,
    plan: watch::Receiver<Arc<SubscriptionPlan>>,
    subscriber: Arc<dyn Subscriber>,
    resender: Resender,
    /// Asked for until the relay has told them.
    limits: Option<Limits>,
}

impl Conversation for Follower {
    async fn is_wanted(&mut self) -> bool {
        self.plan.has_changed().is_ok()
    }

    async fn talk(&mut self, connection: Connection) -> Result<(), RelayError> {
        if self.limits.is_none() {
            self.limits = Limits::of(&self.target).await;
        }
        let limits = self.limits.unwrap_or_default();
        let session = RelaySession::new(connection, self.target.clone(), Arc::clone(&self.subscriber), limits);
        let follow = session.follow(&mut self.plan, &mut self.resender);
        AssertUnwindSafe(follow).catch_unwind().await.unwrap_or(Err(RelayError::Panicked))
    }

    fn failed(&mut self, error: &RelayError) {
        self.subscriber.report(&self.target, Progress::Failed(error.to_string()));
    }
}
