//! `share_bans`: keeping the relay key's lists of bans on one relay as they should be.
//!
//! The relay is asked what it has, so nothing is recorded here, and a restore cannot put this out of step.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use nostr_sdk::{EventBuilder, Filter, Keys, Tag};

use super::delete::wait_for_relays;
use super::runner::{Job, JobError, JobResult, Next, Runner, turn_at};
use crate::authority::shared_bans::{LIKE, PASSAGE, SITE, WORD};
use crate::authority::{Slot, Stamp};
use crate::decide::{Block, Snapshot};
use crate::event::{Event, Key};
use crate::limits;
use crate::moderation::{ModerationError, Task, relay_key};
use crate::net::url::RelayUrl;
use crate::policy::ListAddress;
use crate::relays::{Connection, Identity, RelayError};
use crate::settings::Settings;
use crate::util::clock::{self, HOUR};

/// In case the relay has lost a list.
const LOOK_AGAIN: Duration = Duration::from_secs(HOUR);
/// What the tags of one list may take. The rest of its event fits into what is left of strfry's limit.
const TAG_BYTES: usize = limits::PART_BYTES - 1024;

/// One ban or block, as a tag.
type Entry = Vec<String>;

/// One of the lists, as a relay has it.
#[derive(Default)]
struct Published {
    stamp: Option<Stamp>,
    entries: BTreeSet<Entry>,
}

pub struct ShareBans {
    url: RelayUrl,
    /// What the relay had when it was last looked at, with the key and the time.
    shared: Option<(Key, BTreeSet<Entry>, tokio::time::Instant)>,
}

impl ShareBans {
    pub fn new(url: RelayUrl) -> Self {
        Self { url, shared: None }
    }

    async fn update(&self, wanted: &BTreeSet<Entry>, keys: &Keys, settings: &Settings) -> Result<usize, RelayError> {
        let identity = Identity::of(settings).or(Identity::of_key(keys.clone()));
        let mut connection = Connection::open(&settings.configured(&self.url), &identity).await?;
        let addresses = Vec::from_iter(ListAddress::of_shared_bans(keys.public_key().into()));
        let filter = Filter::new().kind(ListAddress::FOLLOW_SET.into()).author(keys.public_key());
        let published = newest_of_each(&addresses, &connection.query(filter, limits::PARTS.into()).await?);
        let (lists, left_over) = distribute(wanted, &published);
        for (index, ((address, before), entries)) in addresses.iter().zip(&published).zip(lists).enumerate() {
            // The first is always there, so that a reader can tell no bans from a wrong key.
            if entries == before.entries && (index > 0 || before.stamp.is_some()) {
                continue;
            }
            let date = before.stamp.map_or(0, |stamp| stamp.created_at + 1).max(clock::now());
            let tags = [Tag::identifier(&address.name)].into_iter().chain(entries.into_iter().flat_map(Tag::parse));
            let list = EventBuilder::new(address.kind.into(), "").tags(tags).custom_created_at(date.into());
            connection.publish(&list.sign_with_keys(keys).map_err(|error| RelayError::Sdk(error.to_string()))?).await?;
        }
        Ok(left_over)
    }
}

impl Job for ShareBans {
    const PURPOSE: &'static str = "share the relay's bans";

    /// Once the policy stops sharing, the lists are emptied.
    fn is_wanted(&self, runner: &Runner) -> bool {
        let is_asked = runner.snapshots.load().as_ref().is_some_and(|in_force| in_force.snapshot.shares_bans());
        let has_shared = self.shared.as_ref().is_some_and(|(_, entries, _)| !entries.is_empty());
        (is_asked || has_shared) && relay_key::named(runner.settings(), &runner.snapshots.relay_keys()).is_ok()
    }

    fn turn(&self, _: &Settings) -> Option<String> {
        Some(turn_at("share", &self.url))
    }

    fn task(&self, _: &Settings) -> Option<Task> {
        Some(Task::Publish(self.url.clone()))
    }

    fn inputs(&self, runner: &Runner) -> impl PartialEq + Send + 'static {
        runner.snapshots.version()
    }

    async fn run(&mut self, runner: &Runner) -> JobResult {
        wait_for_relays(runner)?;
        let state = runner.state().await?;
        let keys = relay_key::named_in(&state)?;
        let snapshot = state.snapshot();
        let wanted = if snapshot.shares_bans() { entries(&snapshot) } else { BTreeSet::new() };
        let key = keys.public_key().into();
        if let Some((by, shared, at)) = &self.shared
            && (*by, shared) == (key, &wanted)
            && let Some(rest) = LOOK_AGAIN.checked_sub(at.elapsed())
        {
            return Ok(Next::After(rest));
        }
        let left_over = Box::pin(self.update(&wanted, &keys, runner.settings())).await.map_err(JobError::of_relay)?;
        if left_over > 0 {
            let error =
                ModerationError::Unavailable(format!("{left_over} bans do not fit into the lists that it shares"));
            return Err(JobError::Failed { error, pause: Duration::from_secs(60) });
        }
        self.shared = Some((key, wanted, tokio::time::Instant::now()));
        Ok(Next::After(LOOK_AGAIN))
    }
}

/// The staff's own bans and blocks. What a named list says is someone else's word, and is not passed on.
fn entries(snapshot: &Snapshot) -> BTreeSet<Entry> {
    let mut ends = BTreeMap::new();
    for ban in snapshot.global_bans().iter().filter(|ban| ban.cause.field != "write_deny_lists") {
        for key in ban.keys(snapshot.now()) {
            let end = ends.entry(key).or_insert(0);
            *end = ban.list.terms(&key).until.unwrap_or(u64::MAX).max(*end);
        }
    }
    let keys = ends.into_iter().map(|(key, end)| {
        ["p".into(), key.to_string()].into_iter().chain((end < u64::MAX).then(|| end.to_string())).collect()
    });
    let blocks = snapshot.blocked.all().map(|(block, _)| {
        let sort = match block {
            Block::Site(_) => SITE,
            Block::Like(_) => LIKE,
            Block::Passage(_) => PASSAGE,
        };
        [WORD, &crate::policy::Samples::form_of(block.text()), sort].map(String::from).into()
    });
    keys.chain(blocks).collect()
}

fn newest_of_each(addresses: &[ListAddress], events: &[String]) -> Vec<Published> {
    let events = Vec::from_iter(events.iter().filter_map(|json| Event::parse(json).ok()));
    let newest = |address: &ListAddress| {
        let slot = Some(Slot::from(address));
        let event = events.iter().filter(|event| Slot::of(event) == slot).max_by_key(|event| Stamp::of(event))?;
        let entries = event.tags().filter(|tag| tag.name() != "d").map(|tag| tag.fields().map(String::from).collect());
        Some(Published { stamp: Some(Stamp::of(event)), entries: entries.collect() })
    };
    addresses.iter().map(|address| newest(address).unwrap_or_default()).collect()
}

/// The entries of each list, and how many found no room. An entry stays where it is, so no reader misses it for a moment.
fn distribute(wanted: &BTreeSet<Entry>, published: &[Published]) -> (Vec<BTreeSet<Entry>>, usize) {
    let size = |entry: &Entry| {
        let bytes = serde_json::json!(entry).to_string().len() + 1;
        let is_text = matches!(entry.last().map(String::as_str), Some(LIKE | PASSAGE));
        if is_text { bytes.max(TAG_BYTES.div_ceil(limits::SHARED_TEXTS)) } else { bytes }
    };
    let mut lists = Vec::from_iter(published.iter().map(|list| &list.entries & wanted));
    let mut sizes: Vec<usize> = lists.iter().map(|list| list.iter().map(size).sum()).collect();
    let mut left_over = 0;
    for entry in wanted.iter().filter(|entry| published.iter().all(|list| !list.entries.contains(*entry))) {
        let bytes = size(entry);
        match lists.iter_mut().zip(&mut sizes).find(|(_, used)| **used + bytes <= TAG_BYTES) {
            Some((list, used)) => {
                list.insert(entry.clone());
                *used += bytes;
            }
            None => left_over += 1,
        }
    }
    (lists, left_over)
}
