//! Finding out that no relay would take an edit, before it is signed. A relay may only hang up on it.

use futures_util::future::join_all;
use nostr_sdk::JsonUtil;

use super::{LoadedState, PendingUpdate};
use crate::authority::{Slot, kind};
use crate::net::url::RelayUrl;
use crate::relays::largest_event;

/// Any relay takes this much, so none is asked.
const SMALL_BYTES: usize = 16 << 10;
/// What signing adds to the JSON.
const SIGNATURE_BYTES: usize = r#","sig":"""#.len() + 128;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the policy would have {bytes} bytes, and {url} is taken to allow {most}")]
pub struct Oversize {
    bytes: usize,
    /// The relay that takes most.
    url: RelayUrl,
    most: usize,
}

impl PendingUpdate {
    /// `None` if some `--relay` would take it, or there is only the store.
    pub async fn oversize(&self, loaded: &LoadedState) -> Option<Oversize> {
        let mut event = self.event.clone();
        event.ensure_id();
        let bytes = event.as_json().len() + SIGNATURE_BYTES;
        if bytes <= SMALL_BYTES {
            return None;
        }
        let earlier = loaded.events_of(&Slot::new(kind::POLICY, self.author()));
        let taken = earlier.map(|(_, json)| json.len()).max().unwrap_or(0);
        let settings = &loaded.state.settings;
        let ask = async |url: &RelayUrl| (largest_event(&settings.configured(url), taken).await, url.clone());
        let (most, url) = join_all(settings.relays.iter().map(ask)).await.into_iter().max()?;
        (bytes > most).then_some(Oversize { bytes, url, most })
    }
}
