//! The text of reported events, from the relay that has them.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use moka::sync::Cache;
use parking_lot::Mutex;
use tokio::time::timeout;

use crate::decide::Snapshot;
use crate::event::{Address, Event, EventId, EventRef, Key};
use crate::limits;
use crate::moderation::purge::{Filter, Strfry};
use crate::net::url::RelayUrl;
use crate::policy::PRIVATE_KINDS;
use crate::relays::Connection;
use crate::settings::Settings;

const TIMEOUT: Duration = Duration::from_secs(2);
const TEXT_CHARS: usize = 1000;
const TAGGED_KEYS: usize = 100;
/// Under the lowest common cap on results.
const IDS_A_REQUEST: usize = 100;
/// Short, so that a note's text goes soon after the note does.
const FRESH_FOR: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub struct Note {
    pub author: Key,
    pub kind: u16,
    pub created_at: u64,
    /// Empty for a private message.
    pub text: String,
    /// Of an article, a video or the like, which its author could sign again.
    pub address: Option<Address>,
    tagged: Arc<[Key]>,
}

impl Note {
    fn of(event: &Event<'_>) -> Self {
        let shown = if PRIVATE_KINDS.contains(&event.kind()) { 0 } else { TEXT_CHARS };
        let text = event.content().chars().take(shown).collect();
        Self {
            author: event.author(),
            kind: event.kind(),
            created_at: event.created_at(),
            text,
            address: Address::of(event).filter(Address::has_name).and_then(|address| address.checked().ok()),
            tagged: event.tagged_keys().take(TAGGED_KEYS).collect(),
        }
    }
}

pub struct Notes {
    settings: Settings,
    /// `None` for one that was not found.
    recent: Cache<EventId, Option<Note>>,
}

impl Notes {
    pub fn new(settings: &Settings) -> Self {
        let recent = Cache::builder().max_capacity(2 * limits::REPORTS as u64).time_to_live(FRESH_FOR).build();
        Self { settings: settings.clone(), recent }
    }

    /// Those that can be found in time, and that the policy lets `reader` read.
    pub async fn get(&self, events: &[EventRef], reader: Key, snapshot: &Snapshot) -> HashMap<EventId, Note> {
        let mut notes = HashMap::new();
        let mut unknown = Vec::new();
        for event in events {
            match self.recent.get(&event.id()) {
                Some(note) => notes.extend(note.map(|note| (event.id(), note))),
                None => unknown.push(event.clone()),
            }
        }
        let mut found = look_up(&self.settings, &unknown).await.notes;
        for id in unknown.iter().map(EventRef::id) {
            self.recent.insert(id, found.get(&id).cloned());
            notes.extend(found.remove_entry(&id));
        }
        notes.retain(|_, note| snapshot.shows_to_staff(reader, note.kind, note.author, note.tagged.iter().copied()));
        notes
    }
}

pub(super) struct Found {
    pub notes: HashMap<EventId, Note>,
    pub has_strfry_failed: bool,
}

/// Asks strfry, and for the rest the `--relay`s and the relay itself.
pub(super) async fn look_up(settings: &Settings, events: &[EventRef]) -> Found {
    let ids = Vec::from_iter(events.iter().map(EventRef::id));
    let notes = Mutex::new(HashMap::new());
    let keep = |event: &Event<'_>| {
        let own_ids = [event.id()].into_iter().chain(Address::of(event).map(|address| address.id()));
        notes.lock().extend(own_ids.filter(|id| ids.contains(id)).map(|id| (id, Note::of(event))));
    };
    let mut has_strfry_failed = false;
    if let Some(command) = &settings.strfry_command {
        for filter in Filter::events(events) {
            let scan = Strfry(command).scan(&filter, |stored| {
                if let Some(event) = &stored.parsed {
                    keep(event);
                }
            });
            has_strfry_failed |= !matches!(timeout(TIMEOUT, scan).await, Ok(Ok(())));
        }
    }
    let wanted = Vec::from_iter(events.iter().filter(|event| !notes.lock().contains_key(&event.id())).cloned());
    if !wanted.is_empty() {
        let relays = BTreeSet::from_iter(settings.relays.iter().chain(settings.own_relay()));
        join_all(relays.into_iter().map(|url| timeout(TIMEOUT, ask(url, settings, &wanted, keep)))).await;
    }
    Found { notes: notes.into_inner(), has_strfry_failed }
}

async fn ask(url: &RelayUrl, settings: &Settings, wanted: &[EventRef], keep: impl Fn(&Event<'_>)) -> Option<()> {
    let mut connection = Connection::to(url, settings).await.ok()?;
    for filter in wanted.chunks(IDS_A_REQUEST).flat_map(Filter::events) {
        let filter = serde_json::from_str(&filter.to_string()).ok()?;
        let events = connection.query(filter, IDS_A_REQUEST).await.ok()?;
        for event in events.iter().filter_map(|json| Event::parse(json).ok()) {
            keep(&event);
        }
    }
    Some(())
}
