//! Listens for the staff's reports wherever their lists are read, since a client may not send them here.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use nostr_sdk::Filter;
use tokio::task::JoinSet;

use crate::event::{Event, KeySet, REPORT};
use crate::moderation::Moderation;
use crate::moderation::reports::Report;
use crate::net::target::RelayTarget;
use crate::relays::{Body, Connection, RelayError};
use crate::state::PolicyState;
use crate::util::backoff::Backoff;
use crate::util::clock;

/// The most that are caught up on after a gap.
const STORED: usize = 500;

#[derive(Default)]
pub struct Listeners {
    wanted: (BTreeSet<RelayTarget>, KeySet),
    tasks: JoinSet<()>,
}

impl Listeners {
    pub fn update(&mut self, moderation: &Arc<Moderation>, state: &PolicyState) {
        let is_on = state.authority.base.policy.acts_on_reports();
        let wanted = if is_on { (state.targets(), state.authority.staff.everyone()) } else { Default::default() };
        if wanted != self.wanted {
            let (targets, staff) = &wanted;
            self.tasks = targets
                .iter()
                .map(|target| stay_connected(Arc::clone(moderation), target.clone(), staff.clone()))
                .collect();
            self.wanted = wanted;
        }
    }
}

async fn stay_connected(moderation: Arc<Moderation>, target: RelayTarget, staff: KeySet) {
    let longest = Duration::from_secs(if target.is_discovered { 300 } else { 10 });
    let mut backoff = Backoff::new(Duration::from_millis(250), longest);
    loop {
        let began = Instant::now();
        let Err(error) = listen(&moderation, &target, &staff).await;
        tracing::debug!("cannot listen for reports on {}: {error}", target.url);
        if began.elapsed() > longest * 2 {
            backoff.reset();
        }
        tokio::time::sleep(backoff.pause().max(error.pause())).await;
    }
}

async fn listen(
    moderation: &Arc<Moderation>,
    target: &RelayTarget,
    staff: &KeySet,
) -> Result<std::convert::Infallible, RelayError> {
    let unstored = |error: crate::moderation::ModerationError| RelayError::Unstored(error.to_string());
    let since = moderation.blocking(Moderation::reports_begin).await.map_err(unstored)?;
    let signer = moderation.settings.signer_for(target);
    let mut connection = Connection::open(target, signer).await?;
    let filter =
        Filter::new().kind(REPORT.into()).authors(staff.iter().map(Into::into)).since(since.into()).limit(STORED);
    connection.subscribe(filter.clone())?;
    loop {
        match connection.next().await?.body {
            Body::Event(json) => {
                let event = Event::parse(&json).ok().filter(|event| staff.contains(&event.author()));
                if let Some(report) = event.and_then(|event| Report::read(&event, clock::now())) {
                    moderation.blocking(|moderation| moderation.take_staff_report(report)).await.map_err(unstored)?;
                }
            }
            Body::Closed(why) if why.asks_for_auth() && connection.authenticate().await => {
                _ = connection.subscribe(filter.clone())?
            }
            Body::Closed(why) => return Err(RelayError::Closed(why)),
            Body::EndOfStored | Body::Ok(_) | Body::Notice(_) => {}
        }
    }
}
