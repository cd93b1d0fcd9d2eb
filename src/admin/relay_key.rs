//! Choosing the relay key that an owner is about to name.

use std::time::Duration;

use futures_util::future::join_all;
use nostr_sdk::{Filter, Keys};
use tokio::time::timeout;

use super::{AdminError, LoadedState};
use crate::event::Key;
use crate::moderation::{ModerationError, relay_key};
use crate::relays::Connection;

const TIMEOUT: Duration = Duration::from_secs(2);

/// The server's key, if the base names it or it is sure to be unused. Otherwise a new one.
///
/// A key that was once named may have been revoked, and naming it again would bring in whatever a thief has signed.
pub async fn to_name(loaded: &LoadedState) -> Result<Key, AdminError> {
    let settings = &loaded.state.settings;
    match relay_key::named_in(&loaded.state) {
        Ok(keys) => Ok(keys.public_key().into()),
        // The service may not be able to write where the settings keep the key.
        Err(ModerationError::NoRelayKey) => {
            relay_key::read_or_create(&settings.relay_key_file()).or_else(|_| make(loaded))
        }
        Err(ModerationError::RelayKeyNotNamed(key)) if is_unused(loaded, key).await => Ok(key),
        Err(ModerationError::RelayKeyNotNamed(_)) => make(loaded),
        Err(error) => Err(error.into()),
    }
}

/// Makes a new key, which the server uses once the base names it.
pub fn make(loaded: &LoadedState) -> Result<Key, AdminError> {
    let dir = loaded.dir();
    dir.check_user().map_err(|error| AdminError::Unsaved { dir: dir.path().into(), error: error.into() })?;
    Ok(relay_key::add(&loaded.state.settings, &Keys::generate())?)
}

/// Whether no known policy has named it, and no relay has an event by it.
async fn is_unused(loaded: &LoadedState, key: Key) -> bool {
    let spellings = [key.to_string(), key.to_npub()];
    let mut known = loaded.events.values().chain(loaded.file.iter().map(|file| &file.0));
    if known.any(|text| spellings.iter().any(|spelling| text.contains(spelling))) {
        return false;
    }
    let settings = &loaded.state.settings;
    let ask = async |url| Connection::to(url, settings).await?.query(Filter::new().author(key.into()), 1).await;
    let answers = join_all(settings.relays.iter().map(|url| timeout(TIMEOUT, ask(url)))).await;
    answers.into_iter().all(|answer| matches!(answer, Ok(Ok(events)) if events.is_empty()))
}
