//! The text of reported events, from the relay that has them.

use std::collections::HashMap;
use std::time::Duration;

use futures_util::future::join_all;
use moka::sync::Cache;
use nostr_sdk::Filter;
use parking_lot::Mutex;
use tokio::time::timeout;

use crate::event::{Event, EventId, Key};
use crate::limits;
use crate::moderation::purge::{self, Strfry};
use crate::net::url::RelayUrl;
use crate::policy::PRIVATE_KINDS;
use crate::relays::Connection;
use crate::settings::Settings;

const TIMEOUT: Duration = Duration::from_secs(2);
const TEXT_CHARS: usize = 1000;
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
}

impl Note {
    fn of(event: &Event<'_>) -> Self {
        let shown = if PRIVATE_KINDS.contains(&event.kind()) { 0 } else { TEXT_CHARS };
        let text = event.content().chars().take(shown).collect();
        Self { author: event.author(), kind: event.kind(), created_at: event.created_at(), text }
    }
}

pub struct Notes {
    settings: Settings,
    relays: Vec<RelayUrl>,
    /// `None` for one that was not found.
    recent: Cache<EventId, Option<Note>>,
}

impl Notes {
    /// `upstream` is the relay behind this process's gateway.
    pub fn new(settings: &Settings, upstream: Option<RelayUrl>) -> Self {
        let mut relays = settings.relays.clone();
        relays.extend(upstream.or(settings.url.clone()).filter(|own| !relays.contains(own)));
        let recent = Cache::builder().max_capacity(2 * limits::REPORTS as u64).time_to_live(FRESH_FOR).build();
        Self { settings: settings.clone(), relays, recent }
    }

    /// Those that can be found in time.
    pub async fn get(&self, ids: &[EventId]) -> HashMap<EventId, Note> {
        let (mut notes, mut unknown) = (HashMap::new(), Vec::new());
        for id in ids {
            match self.recent.get(id) {
                Some(note) => notes.extend(note.map(|note| (*id, note))),
                None => unknown.push(*id),
            }
        }
        let mut found = self.fetch(&unknown).await;
        for id in unknown {
            self.recent.insert(id, found.get(&id).cloned());
            notes.extend(found.remove_entry(&id));
        }
        notes
    }

    async fn fetch(&self, ids: &[EventId]) -> HashMap<EventId, Note> {
        let found = Mutex::new(HashMap::new());
        let keep = |event: &Event<'_>| {
            if ids.contains(&event.id()) {
                found.lock().insert(event.id(), Note::of(event));
            }
        };
        if let Some(command) = &self.settings.strfry_command {
            for filter in purge::Filter::ids(ids) {
                drop(timeout(TIMEOUT, Strfry(command).scan(&filter, keep)).await);
            }
        }
        let wanted = Vec::from_iter(ids.iter().copied().filter(|id| !found.lock().contains_key(id)));
        let relays = self.relays.iter().filter(|_| !wanted.is_empty());
        join_all(relays.map(|url| timeout(TIMEOUT, self.ask(url, &wanted, keep)))).await;
        found.into_inner()
    }

    async fn ask(&self, url: &RelayUrl, ids: &[EventId], keep: impl Fn(&Event<'_>)) -> Option<()> {
        let mut connection =
            Connection::open(&self.settings.configured(url), self.settings.signer.clone()).await.ok()?;
        for ids in ids.chunks(IDS_A_REQUEST) {
            let filter = Filter::new().ids(ids.iter().map(|id| nostr_sdk::EventId::from_byte_array(id.0)));
            let events = connection.query(filter, ids.len()).await.ok()?;
            events.iter().filter_map(|json| Event::parse(json).ok()).for_each(|event| keep(&event));
        }
        Some(())
    }
}
