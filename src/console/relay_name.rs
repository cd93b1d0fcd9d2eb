//! What the relay calls itself in its information document (NIP-11).

use std::time::{Duration, Instant};

use tokio::sync::Mutex;

use crate::net::url::RelayUrl;
use crate::relays::information;
use crate::settings::Settings;
use crate::util::text::is_deceptive;

const FRESH_FOR: Duration = Duration::from_secs(60);
const TIMEOUT: Duration = Duration::from_secs(1);
const LETTERS: usize = 60;

pub struct RelayName {
    settings: Settings,
    /// Where the relay itself is reached.
    source: Option<RelayUrl>,
    known: Mutex<Option<(Instant, String)>>,
}

impl RelayName {
    pub fn new(settings: &Settings) -> Self {
        Self { settings: settings.clone(), source: settings.own_relay().cloned(), known: Mutex::default() }
    }

    /// Its host, if it has no name.
    pub async fn get(&self) -> String {
        let mut known = self.known.lock().await;
        if let Some((_, name)) = known.as_ref().filter(|(asked, _)| asked.elapsed() < FRESH_FOR) {
            return name.clone();
        }
        let document = match &self.source {
            Some(url) => information::document(&self.settings.configured(url), TIMEOUT).await.unwrap_or_default(),
            None => Default::default(),
        };
        let named = document.get("name").and_then(|name| name.as_str());
        let named = named.map(str::trim).filter(|name| !matches!(*name, "" | "strfry default"));
        let host = self.settings.url.as_ref().and_then(|url| url.as_url().host_str());
        let name = named.or(host).unwrap_or("This relay").chars().filter(|letter| !is_deceptive(*letter)).take(LETTERS);
        known.insert((Instant::now(), name.collect())).1.clone()
    }
}
