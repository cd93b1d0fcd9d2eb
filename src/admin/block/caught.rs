//! What a block catches among the events that the relay holds, and having those removed.

use std::collections::BTreeMap;

use foldhash::HashSet;
use serde::Serialize;

use crate::admin::AdminError;
use crate::content::Sketch;
use crate::decide::Snapshot;
use crate::event::{Event, EventId, Key, KindGroup};
use crate::moderation::purge::{self, Filter, PurgeRequest, Strfry, Target};
use crate::moderation::{Moderation, ModerationError};
use crate::policy::Samples;
use crate::relays::{Connection, RelayError};
use crate::settings::{Settings, StrfryCommand};
use crate::state::PolicyState;
use crate::util::clock;

/// The newest notes that are looked at in strfry, and on a relay that can only be asked.
const SCANNED: usize = 200_000;
const FETCHED: usize = 500;
const LATELY_SECONDS: u64 = 3600;
const SHOWN: usize = 10;
const SHOWN_CHARS: usize = 200;
const KEYS_COUNTED: usize = 10_000;

#[derive(Default, Serialize)]
pub struct Caught {
    /// How many of the latest notes were tried.
    pub tried: usize,
    /// Those that are like the texts or link to the sites, and how many keys wrote them.
    pub events: usize,
    pub keys: usize,
    /// Those among them by trusted people, which are never removed.
    pub by_trusted: usize,
    pub trusted_examples: Vec<CaughtEvent>,
    /// The oldest of the others, no two of them alike.
    pub examples: Vec<CaughtEvent>,
    /// How many events a removal takes, with those of the banned keys. `None` without `--strfry-command`.
    pub removable: Option<usize>,
    /// The date of the oldest event that each target takes.
    #[serde(skip)]
    oldest: BTreeMap<Target, u64>,
    #[serde(skip)]
    authors: HashSet<Key>,
}

#[derive(Serialize)]
pub struct CaughtEvent {
    pub id: EventId,
    pub author: Key,
    pub kind: u16,
    pub created_at: u64,
    /// Its start, or nothing if it is not public.
    pub text: String,
}

impl Caught {
    /// `after` is what will be in force with the block.
    pub async fn by(targets: &[Target], after: &PolicyState) -> Result<Self, AdminError> {
        let snapshot = after.snapshot();
        let mut caught = Self::default();
        let has_content = targets.iter().any(|target| target.key().is_none());
        match &after.settings.strfry_command {
            Some(command) => caught.scan(command, targets, has_content, &snapshot).await?,
            None if has_content => {
                let mut seen = HashSet::default();
                let events = latest_notes(&after.settings, &snapshot).await?;
                for event in
                    events.iter().filter_map(|json| Event::parse(json).ok()).filter(|event| seen.insert(event.id()))
                {
                    caught.try_event(&event, targets, &snapshot);
                }
            }
            None => {}
        }
        Ok(caught)
    }

    async fn scan(
        &mut self,
        command: &StrfryCommand,
        targets: &[Target],
        has_content: bool,
        snapshot: &Snapshot,
    ) -> Result<(), ModerationError> {
        let mut removable = 0;
        if has_content {
            // More may come between the review and the signature.
            self.oldest.extend(
                targets
                    .iter()
                    .filter(|target| target.key().is_none())
                    .map(|target| (target.clone(), clock::now().saturating_sub(LATELY_SECONDS))),
            );
            let scan = Filter::since(0).limit(SCANNED);
            Strfry(command)
                .scan(&scan, |stored| {
                    let is_taken = stored.parsed.as_ref().is_some_and(|event| self.try_event(event, targets, snapshot));
                    removable += usize::from(is_taken && !targets.contains(&Target::Key(stored.author)));
                })
                .await?;
        }
        for key in targets.iter().filter_map(Target::key).filter(|key| !snapshot.is_staff(key)) {
            removable += purge::count(Strfry(command), snapshot, key).await?.events as usize;
            self.oldest.insert(Target::Key(key), 0);
        }
        self.removable = Some(removable);
        Ok(())
    }

    /// Returns whether a removal by text or site takes it.
    fn try_event(&mut self, event: &Event<'_>, targets: &[Target], snapshot: &Snapshot) -> bool {
        self.tried += usize::from(KindGroup::of(event.kind()).is_shown());
        let matching =
            Vec::from_iter(targets.iter().filter(|target| target.key().is_none() && target.matches(event, snapshot)));
        let author = event.author();
        let is_trusted = !matching.is_empty() && snapshot.trusts_key(&author);
        if matching.is_empty() || !(is_trusted || Target::may_take(event, snapshot)) {
            return false;
        }
        self.events += 1;
        if self.authors.len() < KEYS_COUNTED && self.authors.insert(author) {
            self.keys += 1;
        }
        if is_trusted {
            self.by_trusted += 1;
            self.trusted_examples.extend((self.by_trusted <= SHOWN).then(|| CaughtEvent::of(event, snapshot)));
            return false;
        }
        self.add_example(event, snapshot);
        for target in matching {
            let oldest = self.oldest.entry(target.clone()).or_insert(u64::MAX);
            *oldest = event.created_at().min(*oldest);
        }
        true
    }

    /// Ten copies of the spam would hide whatever else is caught. What came before the wave is likeliest to be honest.
    fn add_example(&mut self, event: &Event<'_>, snapshot: &Snapshot) {
        let place = self.examples.partition_point(|example| example.created_at <= event.created_at());
        if place >= SHOWN {
            return;
        }
        let example = CaughtEvent::of(event, snapshot);
        let sketch = Sketch::of(&example.text);
        let is_like = |other: &CaughtEvent| {
            other.text == example.text
                || sketch.zip(Sketch::of(&other.text)).is_some_and(|(ours, theirs)| ours.is_like(&theirs))
        };
        if !self.examples.iter().any(is_like) {
            self.examples.insert(place, example);
            self.examples.truncate(SHOWN);
        }
    }

    /// Those whose events a removal takes whole.
    pub fn banned_keys(&self) -> impl Iterator<Item = Key> {
        self.oldest.keys().filter_map(Target::key)
    }

    /// Asks for the events to go to the trash, with any that have come since. The block must be in force.
    pub fn request_removal(&self, moderation: &Moderation, by: Key) -> Result<Vec<PurgeRequest>, ModerationError> {
        let snapshot = moderation.state()?.snapshot();
        let request = |(target, since): (&Target, &u64)| {
            PurgeRequest::new(target.clone(), *since..=u64::MAX, Some(by), &snapshot, &moderation.settings)
        };
        let requests = Vec::from_iter(self.oldest.iter().map(request));
        moderation.request_purges(&requests)?;
        Ok(requests)
    }
}

impl CaughtEvent {
    fn of(event: &Event<'_>, snapshot: &Snapshot) -> Self {
        let text = Samples::form_of(&snapshot.public_text(event).unwrap_or_default());
        Self {
            id: event.id(),
            author: event.author(),
            kind: event.kind(),
            created_at: event.created_at(),
            text: text.chars().take(SHOWN_CHARS).collect(),
        }
    }
}

/// The members' are asked for apart, since under a flood the latest of all are only spam.
async fn latest_notes(settings: &Settings, snapshot: &Snapshot) -> Result<Vec<String>, AdminError> {
    let Some(url) = settings.relay_with_notes() else { return Ok(Vec::new()) };
    let all = nostr_sdk::Filter::new();
    let notes = all.clone().kind(nostr_sdk::Kind::TextNote);
    let by_members = notes.clone().authors(snapshot.named_members().take(FETCHED).map(Into::into));
    let fetch = async {
        let mut connection = Connection::to(url, settings).await?;
        let mut events = connection.query(notes, FETCHED).await?;
        events.extend(connection.query(by_members, FETCHED).await?);
        // Some relays refuse a filter that names no kind.
        events.extend(connection.query(all, FETCHED).await.unwrap_or_default());
        Ok(events)
    };
    let unanswered = |error: RelayError| AdminError::Unfetched {
        failures: vec![(url.clone(), error.to_string())],
        needs_key: false,
    };
    fetch.await.map_err(unanswered)
}
