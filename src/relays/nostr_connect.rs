//! Pairing with a remote signer that scans our `nostrconnect://` address (NIP-46).

use std::sync::Arc;
use std::time::Duration;

use nostr_sdk::nips::nip44;
use nostr_sdk::{Event, Filter, JsonUtil, Keys, Kind, Url};
use parking_lot::Mutex;
use serde_json::Value;

use super::{Body, Bunker, BunkerAddress, Connection, Identity, Pairing, RelayError};
use crate::net::target::RelayTarget;
use crate::net::url::RelayUrl;
use crate::util::secret::random_token;

const SUBSCRIBE_TIMEOUT: Duration = Duration::from_secs(5);

/// The web page at which the signer last asked its user to approve a request.
pub type ApprovalPage = Arc<Mutex<Option<String>>>;

/// Listens on one relay for the signer that knows our secret.
pub struct Invitation {
    target: RelayTarget,
    connection: Connection,
    keys: Keys,
    secret: String,
}

impl Invitation {
    /// Returns once the relay is listening for us, as it does not keep the signer's answer.
    pub async fn open(target: RelayTarget, keys: Keys) -> Result<Self, RelayError> {
        let secret = random_token();
        let mut connection = Connection::open(&target, &Identity::of_key(keys.clone())).await?;
        let filter = Filter::new().kind(Kind::NostrConnect).pubkey(keys.public_key());
        connection.subscribe(filter)?;
        let mut deadline = tokio::time::Instant::now() + SUBSCRIBE_TIMEOUT;
        loop {
            match connection.next_by(&mut deadline, SUBSCRIBE_TIMEOUT).await?.body {
                Body::Closed(why) => return Err(RelayError::Closed(why)),
                Body::EndOfStored => return Ok(Self { target, connection, keys, secret }),
                _ => {}
            }
        }
    }

    /// `relay` is where the signer reaches our relay. `about` is what it shows its user, and the permissions to ask for.
    pub fn address(&self, relay: &RelayUrl, about: &[(&str, &str)]) -> String {
        let relay = relay.to_string();
        let pairs = [("relay", &*relay), ("secret", &*self.secret)].into_iter().chain(about.iter().copied());
        let start = format!("nostrconnect://{}", self.keys.public_key());
        Url::parse_with_params(&start, pairs).map_or(start, String::from)
    }

    pub async fn accepted(mut self, approval_page: ApprovalPage) -> Result<Bunker, RelayError> {
        loop {
            let Body::Event(json) = self.connection.next().await?.body else { continue };
            let Some(event) = Event::from_json(json).ok().filter(|event| event.verify().is_ok()) else { continue };
            let text = nip44::decrypt(self.keys.secret_key(), &event.pubkey, &event.content).unwrap_or_default();
            if serde_json::from_str::<Value>(&text).is_ok_and(|reply| reply["result"] == self.secret) {
                let relays = vec![self.target.url.clone()];
                let address = BunkerAddress { signer: event.pubkey.into(), relays, secret: Some(self.secret) };
                return Ok(Bunker::new(address, |_| self.target.clone(), Paired { keys: self.keys, approval_page }));
            }
        }
    }
}

struct Paired {
    keys: Keys,
    approval_page: ApprovalPage,
}

impl Pairing for Paired {
    fn client_keys(&self) -> &Keys {
        &self.keys
    }

    fn is_paired(&self) -> bool {
        true
    }

    fn remember(&self) {}

    fn ask_to_approve_at(&self, url: &str) {
        *self.approval_page.lock() = Url::parse(url).ok().filter(|url| url.scheme() == "https").map(String::from);
    }
}
