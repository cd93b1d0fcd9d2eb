//! Listens for the staff's reports wherever their lists are read, since a client may not send them here.

use std::collections::BTreeSet;
use std::fs::File;
use std::sync::Arc;
use std::time::Duration;

use nostr_sdk::Filter;
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::{Changes, RETRY, changed_within, current_state, take_turn, until_a_relay_key_is_named};
use crate::event::{Event, KeySet, REPORT};
use crate::moderation::Moderation;
use crate::moderation::parts::KeptVersions;
use crate::moderation::reports::Report;
use crate::net::target::RelayTarget;
use crate::net::url::RelayUrl;
use crate::relays::{Body, Connection, Conversation, Identity, RelayError};
use crate::util::clock;

/// The most that are caught up on after a gap.
const STORED: usize = 500;

/// It needs no relay key, since any process that has one carries out what is heard.
pub async fn run(moderation: &Arc<Moderation>, mut changes: Changes) {
    let mut wanted = (BTreeSet::new(), KeySet::default());
    let mut tasks = JoinSet::new();
    until_a_relay_key_is_named(&mut changes).await;
    // Otherwise the key is on another machine, and so is the moderation.
    while KeptVersions::relay_keys(&moderation.dir).is_empty() {
        sleep(RETRY).await;
    }
    loop {
        let state = current_state(moderation).await;
        let is_on = state.authority.base.policy.acts_on_reports();
        let now = if is_on { (state.targets(), state.authority.staff.everyone()) } else { Default::default() };
        if now != wanted {
            tasks.shutdown().await;
            let (targets, staff) = &now;
            tasks.extend(targets.iter().map(|target| listen(Arc::clone(moderation), target.clone(), staff.clone())));
            wanted = now;
        }
        changed_within(&mut changes, Duration::MAX).await;
    }
}

async fn listen(moderation: Arc<Moderation>, target: RelayTarget, staff: KeySet) {
    let identity = Identity::of(&moderation.settings);
    let listener = Listener { moderation, url: target.url.clone(), staff, turn: None };
    Connection::keep_open(target, identity, listener).await;
}

struct Listener {
    moderation: Arc<Moderation>,
    url: RelayUrl,
    staff: KeySet,
    turn: Option<File>,
}

impl Conversation for Listener {
    const LONGEST_PAUSE: Duration = Duration::from_secs(10);

    async fn is_wanted(&mut self) -> bool {
        self.turn = Some(take_turn(&self.moderation, "listen", &self.url.to_string()).await);
        true
    }

    async fn talk(&mut self, mut connection: Connection) -> Result<(), RelayError> {
        let Self { moderation, staff, .. } = self;
        let unstored = |error: crate::moderation::ModerationError| RelayError::Unstored(error.to_string());
        let since = moderation.blocking(Moderation::reports_begin).await.map_err(unstored)?;
        let filter = Filter::new().kind(REPORT.into()).authors(staff.iter().map(Into::into));
        connection.subscribe(filter.since(since.into()).limit(STORED))?;
        loop {
            match connection.next().await?.body {
                Body::Event(json) => {
                    let event = Event::parse(&json).ok().filter(|event| staff.contains(&event.author()));
                    if let Some(report) = event.and_then(|event| Report::read(&event, clock::now())) {
                        let add = |moderation: &Moderation| moderation.add_to_queue(vec![(report, true)]);
                        moderation.blocking(add).await.map_err(unstored)?;
                    }
                }
                Body::Closed(why) => return Err(RelayError::Closed(why)),
                _ => {}
            }
        }
    }

    fn failed(&mut self, error: &RelayError) {
        tracing::debug!("cannot listen for reports on {}: {error}", self.url);
        self.turn = None;
    }
}
