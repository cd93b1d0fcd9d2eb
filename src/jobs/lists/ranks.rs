//! Fetching all of a provider's ranks, and then following their changes.

use std::collections::BTreeSet;
use std::time::Duration;

use nostr_sdk::{Filter, Timestamp};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, timeout};

use super::{CONNECTION_TIME, follow_relays};
use crate::authority::outside::ListSource;
use crate::event::{Event, RANK};
use crate::jobs::runner::{Job, JobResult, Runner, TICK, turn_at};
use crate::limits;
use crate::lists::copy;
use crate::lists::ranks::Ranks;
use crate::net::target::RelayTarget;
use crate::policy::RankSource;
use crate::relays::{Body, Connection, Conversation, Limits, RelayError};
use crate::settings::Settings;
use crate::store::state_dir::StateDir;
use crate::util::clock::{self, DAY};
use crate::util::text::safe;

const PAGE_TIMEOUT: Duration = Duration::from_secs(30);
/// A provider may date a batch before it has published all of it.
const LATE_SECONDS: u64 = DAY;
/// Hardly any relay gives fewer events for one request.
const SMALLEST_PAGE: usize = 100;
/// Saving, and so every process's loading, takes at most this part of the time.
const SAVING_SHARE: u32 = 20;

pub struct FollowRanks {
    pub source: RankSource,
    pub targets: BTreeSet<RelayTarget>,
}

impl Job for FollowRanks {
    const PURPOSE: &'static str = "follow a provider's ranks";

    fn turn(&self, _: &Settings) -> Option<String> {
        Some(turn_at("ranks", serde_json::json!(self.source)))
    }

    /// It lasts for as long as the copy can be saved.
    async fn run(&mut self, runner: &Runner) -> JobResult {
        let dir = &runner.moderation.dir;
        let source = ListSource::Ranks(self.source.clone());
        let mut ranks = Ranks::new(self.source.clone(), copy::read(&copy::path_of(&source, dir)));
        // A relay that has never answered may be the provider's own.
        let urls = self.targets.iter().map(|target| target.url.to_string());
        ranks.relays = urls.map(|url| (url.clone(), ranks.relays.get(&url).copied().unwrap_or(0))).collect();
        ranks.has_unsaved = true;
        let ranks = Mutex::new(ranks);
        let filter = Filter::new().kind(RANK.into()).author(self.source.provider.into());
        let follower = |target| RankFollower { target, filter: filter.clone(), ranks: &ranks };
        follow_relays(&self.targets, runner.settings(), follower, keep_saved(&source, &ranks, dir)).await
    }
}

async fn keep_saved(source: &ListSource, ranks: &Mutex<Ranks>, dir: &StateDir) -> JobResult {
    let mut pause = TICK;
    loop {
        sleep(pause).await;
        let began = Instant::now();
        if ranks.lock().has_unsaved {
            let (list, progress) = ranks.lock().take_copy(clock::now());
            copy::write(&copy::path_of(source, dir), source, &list, &progress, dir)?;
        }
        pause = TICK.max(began.elapsed() * SAVING_SHARE);
    }
}

/// Follows the provider on one relay.
struct RankFollower<'a> {
    target: RelayTarget,
    filter: Filter,
    ranks: &'a Mutex<Ranks>,
}

/// The provider's events in the answer to one request.
#[derive(Default)]
struct Page {
    events: usize,
    oldest: Option<u64>,
}

impl Conversation for RankFollower<'_> {
    const LONGEST_PAUSE: Duration = Duration::from_secs(15);

    async fn talk(&mut self, mut connection: Connection) -> Result<(), RelayError> {
        let began = clock::now();
        let page_size = Limits::of(&self.target).await.unwrap_or_default().events_per_request;
        // First, so that nothing is missed that comes while the rest is fetched.
        let live = connection.subscribe(self.filter.clone().limit(1))?;
        if self.fetch_stored(&mut connection, page_size).await? {
            self.note_in_step(began);
        }
        let listen = async {
            loop {
                let delivery = connection.next().await?;
                match delivery.body {
                    Body::Event(json) => _ = self.add(&json),
                    Body::Closed(why) if delivery.subscription == live => return Err(RelayError::Closed(why)),
                    _ => {}
                }
            }
        };
        timeout(CONNECTION_TIME, listen).await.unwrap_or(Ok(()))
    }

    fn failed(&mut self, error: &RelayError) {
        tracing::debug!("cannot get ranks from {}: {}", self.target.url, safe(&error.to_string()));
    }
}

impl RankFollower<'_> {
    /// Returns the event's date if it is the provider's.
    fn add(&self, json: &str) -> Option<u64> {
        let event = Event::parse(json).ok()?;
        self.ranks.lock().add(&event, clock::now()).then(|| event.created_at())
    }

    fn note_in_step(&self, at: u64) {
        let mut ranks = self.ranks.lock();
        if let Some(until) = ranks.relays.get_mut(&self.target.url.to_string()) {
            *until = at;
            ranks.has_unsaved = true;
        }
    }

    /// Goes back in time, to where this relay was last in step. Returns whether it has given everything.
    async fn fetch_stored(&self, connection: &mut Connection, page_size: usize) -> Result<bool, RelayError> {
        let in_step = self.ranks.lock().relays.get(&self.target.url.to_string()).copied().unwrap_or(0);
        let since = in_step.min(clock::now()).saturating_sub(LATE_SECONDS);
        let mut filter = self.filter.clone().since(since.into()).limit(page_size);
        let mut is_whole = true;
        loop {
            let page = self.fetch_page(connection, filter.clone()).await?;
            let until = filter.until.map_or(u64::MAX, |until| until.as_secs());
            let Some(oldest) = page.oldest else { return Ok(is_whole) };
            // The oldest second is asked for again, since the page may have ended inside it.
            if oldest < until {
                filter.until = Some(oldest.into());
                continue;
            }
            if page.events >= SMALLEST_PAGE.min(page_size) {
                is_whole &= self.fetch_second(connection, until.into(), page_size).await? || page.events < page_size;
            }
            // A relay that ignores `until` has nothing more to give.
            match until.checked_sub(1).filter(|earlier| oldest == until && *earlier >= since) {
                Some(earlier) => filter.until = Some(earlier.into()),
                None => return Ok(is_whole),
            }
        }
    }

    /// For a second that may have more events than fit a page. Returns whether the relay could list them.
    async fn fetch_second(
        &self,
        connection: &mut Connection,
        second: Timestamp,
        page_size: usize,
    ) -> Result<bool, RelayError> {
        let filter = self.filter.clone().since(second).until(second);
        let ids = connection.all_ids(filter, limits::OUTSIDE_LIST_KEYS, |json| _ = self.add(json)).await;
        let Ok(ids) = ids else { return Ok(false) };
        for ids in ids.chunks(SMALLEST_PAGE.min(page_size)) {
            self.fetch_page(connection, Filter::new().ids(ids.iter().copied())).await?;
        }
        Ok(true)
    }

    async fn fetch_page(&self, connection: &mut Connection, filter: Filter) -> Result<Page, RelayError> {
        let subscription = connection.subscribe(filter)?;
        let mut deadline = Instant::now() + PAGE_TIMEOUT;
        let mut page = Page::default();
        loop {
            let delivery = connection.next_by(&mut deadline, PAGE_TIMEOUT).await?;
            let is_ours = delivery.subscription == subscription;
            match delivery.body {
                Body::Event(json) => {
                    if let Some(date) = self.add(&json).filter(|_| is_ours) {
                        page = Page { events: page.events + 1, oldest: Some(date.min(page.oldest.unwrap_or(date))) };
                    }
                }
                Body::Closed(why) => return Err(RelayError::Closed(why)),
                Body::EndOfStored if is_ours => return connection.close(subscription).map(|()| page),
                _ => {}
            }
        }
    }
}
