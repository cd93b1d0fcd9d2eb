//! Subscriptions: one self-healing connection to each relay, following a changing plan.

mod backfill;
mod bunker;
mod connection;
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
mod session;

use std::collections::BTreeMap;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use tokio::sync::watch;
use tokio::task::{AbortHandle, JoinSet};

pub use self::bunker::{Bunker, BunkerAddress, Pairing};
pub use self::connection::{Body, Connection, RelayError};
pub use self::health::{Health, Progress};
pub use self::interest::Interest;
pub use self::limits::Limits;
pub use self::nostr_connect::{ApprovalPage, Invitation};
pub use self::objection::Objection;
pub use self::plan::SubscriptionPlan;
pub use self::profile::Profiles;
pub use self::session::{Session, Subscriber, Undelivered};
use crate::net::target::RelayTarget;
use crate::settings::Signer;
use crate::util::backoff::Backoff;

const FIRST_RETRY: Duration = Duration::from_millis(100);
/// The operator's own relays are worth pestering. Other people's are not.
const LONGEST_RETRY: Duration = Duration::from_secs(3);
const LONGEST_DISCOVERED_RETRY: Duration = Duration::from_secs(300);

/// Keeps a connection for each target of the plan, until the plan's sender is dropped.
pub fn run(mut plan: watch::Receiver<Arc<SubscriptionPlan>>, subscriber: Arc<dyn Subscriber>, signer: Option<&Signer>) {
    let Some(runtime) = crate::util::threads::runtime("connect to relays", || plan.has_changed().is_ok()) else {
        return;
    };
    runtime.block_on(async {
        let (mut tasks, mut running) = (JoinSet::new(), BTreeMap::<RelayTarget, AbortHandle>::new());
        loop {
            let targets = plan.borrow_and_update().targets.clone();
            running.extract_if(.., |target, _| !targets.contains(target)).for_each(|(_, task)| task.abort());
            while tasks.try_join_next().is_some() {}
            for target in targets {
                let task = stay_connected(target.clone(), plan.clone(), Arc::clone(&subscriber), signer.cloned());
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

async fn stay_connected(
    target: RelayTarget,
    mut plan: watch::Receiver<Arc<SubscriptionPlan>>,
    subscriber: Arc<dyn Subscriber>,
    signer: Option<Signer>,
) {
    let longest = if target.is_discovered { LONGEST_DISCOVERED_RETRY } else { LONGEST_RETRY };
    let mut backoff = Backoff::new(FIRST_RETRY, longest);
    let mut limits = None;
    loop {
        let began = Instant::now();
        let session = async {
            let connection = Connection::open(&target, signer.clone().filter(|_| !target.is_discovered)).await?;
            if limits.is_none() {
                limits = Limits::of(&target).await;
            }
            Session::new(connection, target.clone(), Arc::clone(&subscriber), limits.unwrap_or_default())
                .follow(&mut plan)
                .await
        };
        let (error, asked_pause) = match AssertUnwindSafe(session).catch_unwind().await {
            Ok(Ok(())) => return,
            Ok(Err(error)) => (error.to_string(), error.pause()),
            Err(_) => ("its task died".to_owned(), Duration::ZERO),
        };
        subscriber.report(&target, Progress::Failed(error));
        if began.elapsed() > longest * 2 {
            backoff.reset();
        }
        tokio::time::sleep(backoff.pause().max(asked_pause)).await;
    }
}
