//! Asking a relay once for what it has stored.

use std::time::Duration;

use nostr_sdk::Filter;

use super::connection::Body;
use super::{Connection, RelayError};
use crate::event::Event;
use crate::limits;

const TIMEOUT: Duration = Duration::from_secs(5);

impl Connection {
    /// The genuine events that the relay gives for `filter`, as JSON. Whether they match is the caller's to check.
    pub async fn query(&mut self, filter: Filter, limit: usize) -> Result<Vec<String>, RelayError> {
        let (filter, mut events, mut bytes) = (filter.limit(limit), Vec::new(), 0);
        let mut subscription = self.subscribe(filter.clone())?;
        let deadline = tokio::time::Instant::now() + TIMEOUT;
        while events.len() < limit && bytes < limits::LINE_BYTES {
            let delivery = tokio::time::timeout_at(deadline, self.next()).await??;
            match delivery.body {
                _ if delivery.subscription != subscription => {}
                Body::Event(json) => {
                    bytes += json.len();
                    events.extend(Event::parse(&json).is_ok_and(|event| event.verify().is_ok()).then_some(json));
                }
                Body::Closed(why) if why.asks_for_auth() && self.authenticate().await => {
                    subscription = self.subscribe(filter.clone())?;
                }
                Body::Closed(why) => return Err(RelayError::Closed(why)),
                Body::EndOfStored => break,
                Body::Ok(_) | Body::Notice(_) => {}
            }
        }
        self.close(subscription)?;
        Ok(events)
    }
}
