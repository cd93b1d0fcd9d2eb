//! Asking a relay once for what it has stored.

use std::time::Duration;

use nostr_sdk::Filter;

use super::{Body, Connection, RelayError};
use crate::event::Event;
use crate::limits;

const TIMEOUT: Duration = Duration::from_secs(5);

impl Connection {
    /// The genuine events that the relay gives for `filter`, as JSON. Whether they match is the caller's to check.
    pub async fn query(&mut self, filter: Filter, limit: usize) -> Result<Vec<String>, RelayError> {
        let subscription = self.subscribe(filter.limit(limit))?;
        let mut deadline = tokio::time::Instant::now() + TIMEOUT;
        let mut events = Vec::new();
        let mut bytes = 0;
        while events.len() < limit && bytes < limits::LINE_BYTES {
            let delivery = self.next_by(&mut deadline, TIMEOUT).await?;
            match delivery.body {
                _ if delivery.subscription != subscription => {}
                Body::Event(json) => {
                    bytes += json.len();
                    events.extend(Event::parse(&json).is_ok_and(|event| event.verify().is_ok()).then_some(json));
                }
                Body::Closed(why) => return Err(RelayError::Closed(why)),
                Body::EndOfStored => break,
                Body::Ok(_) | Body::Notice(_) | Body::Reconciliation(_) | Body::Authenticated => {}
            }
        }
        self.close(subscription)?;
        Ok(events)
    }
}
