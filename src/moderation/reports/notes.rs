//! The text of reported events, from the relay that has them.

use std::collections::HashMap;
use std::time::Duration;

use futures_util::future::join_all;
use moka::sync::Cache;
use nostr_sdk::Filter;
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
const RETRY_AFTER: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub struct Note {
    pub author: Key,
    pub kind: u16,
    pub created_at: u64,
    /// Empty for a private message.
    pub text: String,
}

pub struct Notes {
    settings: Settings,
    relays: Vec<RelayUrl>,
    found: Cache<EventId, Note>,
    missed: Cache<EventId, ()>,
}

impl Notes {
    /// `upstream` is the relay behind this process's gateway.
    pub fn new(settings: &Settings, upstream: Option<RelayUrl>) -> Self {
        let mut relays = settings.relays.clone();
        relays.extend(upstream.or(settings.url.clone()).filter(|own| !relays.contains(own)));
        let room = 2 * limits::REPORTS as u64;
        let missed = Cache::builder().max_capacity(room).time_to_live(RETRY_AFTER).build();
        Self { settings: settings.clone(), relays, found: Cache::new(room), missed }
    }

    /// Those that can be found in time.
    pub async fn get(&self, ids: &[EventId]) -> HashMap<EventId, Note> {
        let unknown = || {
            Vec::from_iter(
                ids.iter().copied().filter(|id| !self.found.contains_key(id) && !self.missed.contains_key(id)),
            )
        };
        if let Some(command) = &self.settings.strfry_command {
            for filter in purge::Filter::ids(&unknown()) {
                drop(timeout(TIMEOUT, Strfry(command).scan(&filter, |event| self.keep(event, ids))).await);
            }
        }
        let wanted = unknown();
        let relays = self.relays.iter().filter(|_| !wanted.is_empty());
        join_all(relays.map(|url| timeout(TIMEOUT, self.ask(url, &wanted)))).await;
        unknown().into_iter().for_each(|id| self.missed.insert(id, ()));
        ids.iter().filter_map(|id| Some((*id, self.found.get(id)?))).collect()
    }

    async fn ask(&self, url: &RelayUrl, ids: &[EventId]) -> Option<()> {
        let mut connection =
            Connection::open(&self.settings.configured(url), self.settings.signer.clone()).await.ok()?;
        for ids in ids.chunks(IDS_A_REQUEST) {
            let filter = Filter::new().ids(ids.iter().map(|id| nostr_sdk::EventId::from_byte_array(id.0)));
            let events = connection.query(filter, ids.len()).await.ok()?;
            events.iter().filter_map(|json| Event::parse(json).ok()).for_each(|event| self.keep(&event, ids));
        }
        Some(())
    }

    fn keep(&self, event: &Event<'_>, wanted: &[EventId]) {
        if wanted.contains(&event.id()) {
            let shown = if PRIVATE_KINDS.contains(&event.kind()) { 0 } else { TEXT_CHARS };
            let text = event.content().chars().take(shown).collect();
            self.found.insert(
                event.id(),
                Note { author: event.author(), kind: event.kind(), created_at: event.created_at(), text },
            );
        }
    }
}
