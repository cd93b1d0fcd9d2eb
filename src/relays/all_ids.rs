//! Asking a relay for the ids of all that matches a filter (NIP-77), which no limit on a request cuts short.

use std::borrow::Cow;
use std::time::Duration;

use negentropy::{Negentropy, NegentropyStorageVector};
use nostr_sdk::{ClientMessage, EventId, Filter};
use tokio::time::Instant;

use super::connection::sdk;
use super::{Body, Connection, RelayError};

const TIMEOUT: Duration = Duration::from_secs(10);

impl Connection {
    /// At most about `most` ids. Events that come meanwhile go to `other_event`. A relay without NIP-77 fails or is silent.
    pub async fn all_ids(
        &mut self,
        filter: Filter,
        most: usize,
        mut other_event: impl FnMut(&str),
    ) -> Result<Vec<EventId>, RelayError> {
        let mut nothing = NegentropyStorageVector::new();
        nothing.seal().map_err(sdk)?;
        let mut ours = Negentropy::owned(nothing, 0).map_err(sdk)?;
        let id = self.new_request_id();
        let first = faster_hex::hex_string(&ours.initiate().map_err(sdk)?);
        self.ask(&id, ClientMessage::neg_open(id.clone(), filter, first))?;
        let mut ids = Vec::new();
        let mut deadline = Instant::now() + TIMEOUT;
        while ids.len() < most {
            let delivery = self.next_by(&mut deadline, TIMEOUT).await?;
            match delivery.body {
                Body::Event(json) => other_event(&json),
                Body::Closed(why) | Body::Notice(why) => return Err(RelayError::Closed(why)),
                Body::Reconciliation(hex) if delivery.subscription == id => {
                    let mut theirs = vec![0; hex.len() / 2];
                    faster_hex::hex_decode(hex.as_bytes(), &mut theirs).map_err(sdk)?;
                    let Some(next) = ours.reconcile_with_ids(&theirs, &mut Vec::new(), &mut ids).map_err(sdk)? else {
                        break;
                    };
                    let message = faster_hex::hex_string(&next).into();
                    self.tell(ClientMessage::NegMsg { subscription_id: Cow::Owned(id.clone()), message })?;
                }
                _ => {}
            }
        }
        self.tell(ClientMessage::NegClose { subscription_id: Cow::Owned(id) })?;
        Ok(ids.into_iter().map(|id| EventId::from_byte_array(id.to_bytes())).collect())
    }
}
