//! Listening for the staff's reports wherever their lists are read, since a client may not send them here.

use std::collections::BTreeSet;
use std::time::Duration;

use nostr_sdk::Filter;

use super::publish::has_relay_key;
use super::runner::{Job, JobError, JobResult, Jobs, Next, Runner, turn_at};
use crate::event::{Event, KeySet, REPORT};
use crate::moderation::Moderation;
use crate::moderation::reports::Report;
use crate::net::target::RelayTarget;
use crate::relays::{Body, Connection, Identity, RelayError};
use crate::settings::Settings;
use crate::util::clock;

/// The most that are caught up on after a gap.
const STORED: usize = 500;

/// Keeps a [`Listen`] running for each relay. Any process that has the relay key carries out what is heard.
#[derive(Default)]
pub struct ChooseListeners {
    chosen: (BTreeSet<RelayTarget>, KeySet),
    listeners: Option<Jobs>,
}

impl Job for ChooseListeners {
    const PURPOSE: &'static str = "choose where to listen for reports";
    const BLOCKS: bool = false;

    fn is_wanted(&self, runner: &Runner) -> bool {
        self.listeners.is_some() || has_relay_key(runner)
    }

    fn inputs(&self, runner: &Runner) -> impl PartialEq + Send + 'static {
        runner.snapshots.version()
    }

    async fn run(&mut self, runner: &Runner) -> JobResult {
        let state = runner.state().await?;
        let is_on = state.authority.base.policy.acts_on_reports();
        let wanted = if is_on { (state.targets(), state.authority.staff.everyone()) } else { Default::default() };
        if wanted != self.chosen {
            let listeners = self.listeners.insert(runner.jobs());
            for target in &wanted.0 {
                listeners.add(Listen { target: target.clone(), staff: wanted.1.clone() });
            }
            self.chosen = wanted;
        }
        Ok(Next::OnChange)
    }
}

struct Listen {
    target: RelayTarget,
    staff: KeySet,
}

impl Job for Listen {
    const PURPOSE: &'static str = "listen for reports on a relay";
    const BLOCKS: bool = false;

    fn turn(&self, _: &Settings) -> Option<String> {
        Some(turn_at("listen", &self.target.url))
    }

    /// The operator's own relays are worth pestering. Other people's are not.
    fn longest_pause(&self) -> Duration {
        Duration::from_secs(if self.target.is_discovered { 300 } else { 10 })
    }

    /// It lasts for as long as the connection does.
    async fn run(&mut self, runner: &Runner) -> JobResult {
        let Self { target, staff } = self;
        let moderation = &runner.moderation;
        let mut connection =
            Connection::open(target, &Identity::of(runner.settings())).await.map_err(JobError::of_relay)?;
        let since = moderation.blocking(Moderation::reports_begin).await?;
        let filter = Filter::new().kind(REPORT.into()).authors(staff.iter().map(Into::into));
        connection.subscribe(filter.since(since.into()).limit(STORED)).map_err(JobError::of_relay)?;
        loop {
            match connection.next().await.map_err(JobError::of_relay)?.body {
                Body::Event(json) => {
                    let event = Event::parse(&json).ok().filter(|event| staff.contains(&event.author()));
                    if let Some(report) = event.and_then(|event| Report::read(&event, clock::now())) {
                        moderation.blocking(|moderation| moderation.add_to_queue(vec![(report, true)])).await?;
                    }
                }
                Body::Closed(why) => return Err(JobError::of_relay(RelayError::Closed(why))),
                _ => {}
            }
        }
    }
}
