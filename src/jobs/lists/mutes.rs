//! Counting how many members have publicly muted each key.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use nostr_sdk::Filter;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, timeout};

use super::{CONNECTION_TIME, follow_relays, save_counts};
use crate::authority::outside::ListSource;
use crate::authority::{ListEvent, Stamp, kind, validate};
use crate::event::{Event, Key, KeySet};
use crate::jobs::runner::{Job, JobResult, Runner, TICK};
use crate::limits;
use crate::lists::copy;
use crate::net::target::RelayTarget;
use crate::relays::{Body, Connection, Conversation, Limits, RelayError};
use crate::settings::Settings;
use crate::store::state_dir::StateDir;
use crate::util::clock::{self, HOUR};
use crate::util::text::safe;

const REQUEST_TIMEOUT: Duration = Duration::from_secs(30);
/// While a relay is down, the counts from before the start stay for this long.
const RELAY_WAIT: Duration = Duration::from_secs(HOUR);
/// A mute can have an end.
const RECOUNT_EVERY: Duration = Duration::from_secs(600);

pub struct CountMutes {
    pub members: KeySet,
    pub targets: BTreeSet<RelayTarget>,
}

#[derive(Default)]
struct MuteLists {
    by_member: BTreeMap<Key, Arc<ListEvent>>,
    /// For each relay that has been tried, whether it has given all that it has.
    answers: BTreeMap<RelayTarget, bool>,
    has_unsaved: bool,
}

impl Job for CountMutes {
    const PURPOSE: &'static str = "count the members' mutes";

    fn turn(&self, _: &Settings) -> Option<String> {
        Some("mutes".into())
    }

    /// It lasts for as long as the counts can be saved.
    async fn run(&mut self, runner: &Runner) -> JobResult {
        let lists = Mutex::new(MuteLists::default());
        let follower = |target| MuteFollower { target, members: &self.members, lists: &lists };
        let saving = keep_saved(&lists, self.targets.len(), &runner.moderation.dir);
        follow_relays(&self.targets, runner.settings(), follower, saving).await
    }
}

async fn keep_saved(lists: &Mutex<MuteLists>, relays: usize, dir: &StateDir) -> JobResult {
    let began = Instant::now();
    let has_counts = copy::path_of(&ListSource::MembersMutes, dir).exists();
    let mut saved_at = began;
    loop {
        sleep(TICK).await;
        let mut lists = lists.lock();
        let whole = lists.answers.values().filter(|is_whole| **is_whole).count();
        let waits_for_all = has_counts && began.elapsed() < RELAY_WAIT;
        let has_answers = if waits_for_all { whole == relays } else { whole > 0 && lists.answers.len() == relays };
        if has_answers && (std::mem::take(&mut lists.has_unsaved) || saved_at.elapsed() >= RECOUNT_EVERY) {
            let muted = lists.by_member.values().flat_map(|list| list.keys.current(clock::now()));
            save_counts(&ListSource::MembersMutes, muted, dir)?;
            saved_at = Instant::now();
        }
    }
}

/// Follows the members' mute lists on one relay.
struct MuteFollower<'a> {
    target: RelayTarget,
    members: &'a KeySet,
    lists: &'a Mutex<MuteLists>,
}

impl Conversation for MuteFollower<'_> {
    const LONGEST_PAUSE: Duration = Duration::from_secs(15);

    async fn talk(&mut self, mut connection: Connection) -> Result<(), RelayError> {
        let limits = Limits::of(&self.target).await.unwrap_or_default();
        let members = Vec::from_iter(self.members.iter());
        for (index, authors) in members.chunks(limits.authors_per_filter.min(limits.events_per_request)).enumerate() {
            let filter = Filter::new().kind(kind::MUTES.into()).authors(authors.iter().copied().map(Into::into));
            let subscription = connection.subscribe(filter.limit(limits.events_per_request))?;
            let is_end = |body: &Body, id: &_| matches!(body, Body::EndOfStored) && *id == subscription;
            timeout(REQUEST_TIMEOUT, self.listen_until(&mut connection, is_end)).await??;
            if index >= limits.live_subscriptions {
                connection.close(subscription)?;
            }
        }
        self.note_answer(true);
        // The next connection fetches all again, which also brings the lists that no subscription is left for.
        timeout(CONNECTION_TIME, self.listen_until(&mut connection, |_, _| false)).await.unwrap_or(Ok(()))
    }

    fn failed(&mut self, error: &RelayError) {
        tracing::debug!("cannot get mute lists from {}: {}", self.target.url, safe(&error.to_string()));
        self.note_answer(false);
    }
}

impl MuteFollower<'_> {
    fn note_answer(&self, is_whole: bool) {
        let mut lists = self.lists.lock();
        lists.has_unsaved |= is_whole;
        *lists.answers.entry(self.target.clone()).or_default() |= is_whole;
    }

    async fn listen_until(
        &self,
        connection: &mut Connection,
        is_end: impl Fn(&Body, &nostr_sdk::SubscriptionId) -> bool,
    ) -> Result<(), RelayError> {
        loop {
            let delivery = connection.next().await?;
            match delivery.body {
                body if is_end(&body, &delivery.subscription) => return Ok(()),
                Body::Event(json) => self.add(&json),
                Body::Closed(why) => return Err(RelayError::Closed(why)),
                _ => {}
            }
        }
    }

    fn add(&self, json: &str) {
        let Ok(event) = Event::parse(json) else { return };
        let mut lists = self.lists.lock();
        let is_news = lists.by_member.get(&event.author()).is_none_or(|known| known.stamp < Stamp::of(&event));
        let is_wanted = is_news && event.kind() == kind::MUTES && self.members.contains(&event.author());
        if !is_wanted || validate(&event, clock::now()).is_err() {
            return;
        }
        let Some(mut list) = ListEvent::parse(json) else { return };
        if list.keys.len() > limits::MUTES_OF_A_MEMBER {
            list = Arc::new(ListEvent::empty(list.slot.clone(), list.stamp));
        }
        lists.by_member.insert(event.author(), list);
        lists.has_unsaved = true;
    }
}
