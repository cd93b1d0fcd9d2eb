//! What a relay's information document (NIP-11) says that we may ask of it.

use std::time::Duration;

use serde_json::Value;

use super::information;
use crate::net::target::RelayTarget;

/// Short, as the first events wait for it.
const TIMEOUT: Duration = Duration::from_secs(1);
/// An author in a filter, with its quotes and comma, and the rest of a request.
const AUTHOR_BYTES: usize = 67;
const REQUEST_BYTES: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// Subscriptions that may stay open, with one more left for fetching.
    pub live_subscriptions: usize,
    pub authors_per_filter: usize,
    pub events_per_request: usize,
}

impl Default for Limits {
    /// Most relays allow 20 subscriptions, and 64 KiB in a request.
    fn default() -> Self {
        Self { live_subscriptions: 16, authors_per_filter: 900, events_per_request: 500 }
    }
}

impl Limits {
    /// `None` if the relay could not be asked.
    pub async fn of(target: &RelayTarget) -> Option<Self> {
        Some(Self::within(&Value::from(information::document(target, TIMEOUT).await?)["limitation"]))
    }

    fn within(limitation: &Value) -> Self {
        // Relays write 0 for no limit.
        let limit = |name| limitation[name].as_u64().filter(|most| *most > 0).and_then(|most| most.try_into().ok());
        let [subscriptions, bytes, events] =
            ["max_subscriptions", "max_message_length", "max_limit"].map(|name| limit(name).unwrap_or(usize::MAX));
        let usual = Self::default();
        Self {
            live_subscriptions: usual.live_subscriptions.min(subscriptions - 1),
            authors_per_filter: (bytes.saturating_sub(REQUEST_BYTES) / AUTHOR_BYTES)
                .clamp(10, usual.authors_per_filter),
            events_per_request: usual.events_per_request.min(events),
        }
    }
}

#[test]
fn a_relays_limits_only_ever_lower_ours() {
    use serde_json::json;
    let tight = Limits::within(&json!({"max_subscriptions": 10, "max_message_length": 16_384, "max_limit": 100}));
    assert_eq!(tight, Limits { live_subscriptions: 9, authors_per_filter: 236, events_per_request: 100 });
    for loose in [json!(null), json!({"max_subscriptions": 0, "max_limit": "9"}), json!({"max_subscriptions": 300})] {
        assert_eq!(Limits::within(&loose), Limits::default());
    }
}
