//! A remote signer (NIP-46), reached as every other relay is: by our proxy, with our certificates.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use nostr_sdk::nips::nip44;
use nostr_sdk::signer::SignerBackend;
use nostr_sdk::util::BoxedFuture;
use nostr_sdk::{
    Event, EventBuilder, Filter, JsonUtil, Keys, Kind, NostrSigner, PublicKey, SignerError, Tag, UnsignedEvent, Url,
};
use serde_json::{Value, json};
use tokio::sync::{Mutex, OnceCell, mpsc};
use tokio::task::JoinSet;

use super::authentication::SIGNER_TIMEOUT;
use super::{Body, Connection, Identity, RelayError};
use crate::event::Key;
use crate::net::target::RelayTarget;
use crate::net::url::RelayUrl;
use crate::util::backoff::Backoff;
use crate::util::secret::random_token;

const MAX_RELAYS: usize = 8;
const QUEUED: usize = 16;
const GET_PUBLIC_KEY: &str = "get_public_key";

/// `bunker://<hex key>?relay=wss://…&secret=…`
pub struct BunkerAddress {
    pub signer: Key,
    pub relays: Vec<RelayUrl>,
    pub secret: Option<String>,
}

impl FromStr for BunkerAddress {
    /// Nothing, as the text may hold a secret.
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let url = Url::parse(text.trim()).ok().filter(|url| url.scheme() == "bunker").ok_or(())?;
        let values = |wanted| url.query_pairs().filter(move |(name, _)| name == wanted).map(|(_, value)| value);
        let relays: Vec<RelayUrl> = values("relay").filter_map(|relay| relay.parse().ok()).take(MAX_RELAYS).collect();
        let signer = url.host_str().and_then(Key::from_hex).filter(|_| !relays.is_empty()).ok_or(())?;
        Ok(Self { signer, relays, secret: values("secret").next().map(Into::into) })
    }
}

/// What lasts from one use of a signer to the next, and whoever must approve its requests.
pub trait Pairing: Send + Sync {
    /// The key by which the signer knows us.
    fn client_keys(&self) -> &Keys;
    /// Whether the signer has accepted that key. Its secret is good for one use, and is not sent again.
    fn is_paired(&self) -> bool;
    fn remember(&self);
    fn ask_to_approve_at(&self, url: &str);
}

#[derive(Debug, thiserror::Error)]
enum BunkerError {
    #[error("{0}")]
    Refused(String),
    #[error("it did not answer within {} s", SIGNER_TIMEOUT.as_secs())]
    Silent,
    #[error("none of its relays can be reached: {0}")]
    Unreachable(String),
    #[error("{0}")]
    Message(String),
}

fn bad_message(error: impl ToString) -> BunkerError {
    BunkerError::Message(error.to_string())
}

pub struct Bunker {
    signer: PublicKey,
    secret: Option<String>,
    targets: Vec<RelayTarget>,
    pairing: Box<dyn Pairing>,
    user: OnceCell<PublicKey>,
    /// One call at a time, as a person answers them.
    links: Mutex<Option<Links>>,
}

/// A task for each of the signer's relays.
struct Links {
    tasks: JoinSet<String>,
    requests: Vec<mpsc::Sender<Event>>,
    replies: mpsc::Receiver<Event>,
}

impl Bunker {
    pub fn new(
        address: BunkerAddress,
        target: impl Fn(&RelayUrl) -> RelayTarget,
        pairing: impl Pairing + 'static,
    ) -> Self {
        Self {
            signer: address.signer.into(),
            targets: address.relays.iter().map(target).collect(),
            secret: address.secret,
            pairing: Box::new(pairing),
            user: OnceCell::new(),
            links: Mutex::default(),
        }
    }

    /// The key that the signer talks with, which need not be its user's.
    pub fn signers_key(&self) -> crate::Key {
        self.signer.into()
    }

    async fn user(&self) -> Result<PublicKey, BunkerError> {
        let ask = async || PublicKey::from_hex(&self.call(GET_PUBLIC_KEY, &[]).await?).map_err(bad_message);
        let introduce = async || {
            if self.secret.is_some() && self.pairing.is_paired() {
                match ask().await {
                    // It may have forgotten us.
                    Err(BunkerError::Refused(_)) => {}
                    outcome => return outcome,
                }
            }
            let params = Vec::from_iter([self.signer.to_hex()].into_iter().chain(self.secret.clone()));
            let user = match self.call("connect", &params).await {
                Ok(_) => {
                    self.pairing.remember();
                    ask().await?
                }
                // The secret may be spent because it has paired us already.
                Err(refusal @ BunkerError::Refused(_)) if self.secret.is_some() => ask().await.map_err(|_| refusal)?,
                Err(error) => return Err(error),
            };
            self.pairing.remember();
            Ok(user)
        };
        self.user.get_or_try_init(introduce).await.copied()
    }

    async fn sign(&self, unsigned: UnsignedEvent) -> Result<Event, BunkerError> {
        self.user().await?;
        Event::from_json(self.call("sign_event", &[unsigned.as_json()]).await?).map_err(bad_message)
    }

    async fn call(&self, method: &str, params: &[String]) -> Result<String, BunkerError> {
        let keys = self.pairing.client_keys();
        let id = random_token();
        let request = json!({"id": id, "method": method, "params": params}).to_string();
        let mut held = self.links.lock().await;
        // A relay may have dropped us while the user read the preview.
        let open = held.take().filter(|links| links.requests.iter().all(|requests| !requests.is_closed()));
        let Links { tasks, requests, replies } = held.insert(open.unwrap_or_else(|| self.link()));
        let send = || {
            let content =
                nip44::encrypt(keys.secret_key(), &self.signer, &request, nip44::Version::V2).map_err(bad_message)?;
            let event = EventBuilder::new(Kind::NostrConnect, content).tag(Tag::public_key(self.signer));
            let event = event.sign_with_keys(keys).map_err(bad_message)?;
            for relay in &*requests {
                drop(relay.try_send(event.clone()));
            }
            Ok::<_, BunkerError>(())
        };
        // A signer that has just paired misses a request if it subscribes late, or if its clock is ahead.
        let mut asks_again = method == GET_PUBLIC_KEY;
        let mut backoff = Backoff::new(Duration::from_secs(1), Duration::from_secs(4));
        let answer = async {
            send()?;
            loop {
                let reply = tokio::select! {
                    reply = replies.recv() => reply,
                    () = tokio::time::sleep(backoff.pause()), if asks_again => {
                        send()?;
                        continue;
                    }
                };
                let Some(reply) = reply else { break };
                let text = nip44::decrypt(keys.secret_key(), &self.signer, &reply.content).unwrap_or_default();
                let reply: Value = serde_json::from_str(&text).unwrap_or_default();
                match (reply["result"].as_str(), reply["error"].as_str().filter(|error| !error.is_empty())) {
                    _ if reply["id"] != id => {}
                    (Some("auth_url"), Some(url)) => {
                        asks_again = false;
                        self.pairing.ask_to_approve_at(url);
                    }
                    (_, Some(error)) => return Err(BunkerError::Refused(error.to_owned())),
                    (result, None) => return Ok(result.unwrap_or_default().to_owned()),
                }
            }
            Err(BunkerError::Unreachable(std::mem::take(tasks).join_all().await.join(", ")))
        };
        tokio::time::timeout(SIGNER_TIMEOUT, answer).await.map_err(|_| BunkerError::Silent)?
    }

    fn link(&self) -> Links {
        let (sender, replies) = mpsc::channel(QUEUED);
        let mut links = Links { tasks: JoinSet::new(), requests: Vec::new(), replies };
        for target in self.targets.iter().cloned() {
            let (requests, queue) = mpsc::channel(QUEUED);
            let keys = self.pairing.client_keys().clone();
            let signer = self.signer;
            let replies = sender.clone();
            links.requests.push(requests);
            links.tasks.spawn(async move {
                let Err(error) = carry(&target, keys, signer, queue, replies).await;
                format!("{} ({error})", target.url)
            });
        }
        links
    }
}

/// Carries requests to one relay, and the signer's replies back.
async fn carry(
    target: &RelayTarget,
    keys: Keys,
    signer: PublicKey,
    mut requests: mpsc::Receiver<Event>,
    replies: mpsc::Sender<Event>,
) -> Result<std::convert::Infallible, RelayError> {
    let filter = Filter::new().kind(Kind::NostrConnect).author(signer).pubkey(keys.public_key()).limit(0);
    let mut connection = Connection::open(target, &Identity::of_key(keys)).await?;
    connection.subscribe(filter)?;
    let mut last_request = None;
    loop {
        let body = tokio::select! {
            request = requests.recv() => {
                connection.send(last_request.insert(request.ok_or(RelayError::Lost)?))?;
                continue;
            }
            delivery = connection.next() => delivery?.body,
        };
        match body {
            Body::Event(json) => {
                if let Some(reply) = Event::from_json(json).ok().filter(|reply| reply.verify().is_ok()) {
                    replies.send(reply).await.map_err(|_| RelayError::Lost)?;
                }
            }
            Body::Closed(why) | Body::Ok(Err(why)) => return Err(RelayError::Refused(why)),
            // The reply may have passed while the subscription was refused.
            Body::Authenticated => {
                if let Some(request) = &last_request {
                    connection.send(request)?;
                }
            }
            Body::Ok(Ok(())) | Body::EndOfStored | Body::Notice(_) | Body::Reconciliation(_) => {}
        }
    }
}

/// Defines the methods of a signer that charter has no use for.
macro_rules! unsupported {
    ($($method:ident),*) => {$(
        fn $method<'a>(&'a self, _: &'a PublicKey, _: &'a str) -> BoxedFuture<'a, Result<String, SignerError>> {
            Box::pin(async { Err("a bunker is only asked to sign".into()) })
        }
    )*};
}

impl NostrSigner for Bunker {
    fn backend(&self) -> SignerBackend<'_> {
        SignerBackend::NostrConnect
    }

    fn get_public_key(&self) -> BoxedFuture<'_, Result<PublicKey, SignerError>> {
        Box::pin(async { self.user().await.map_err(SignerError::backend) })
    }

    fn sign_event(&self, unsigned: UnsignedEvent) -> BoxedFuture<'_, Result<Event, SignerError>> {
        Box::pin(async { self.sign(unsigned).await.map_err(SignerError::backend) })
    }

    unsupported!(nip04_encrypt, nip04_decrypt, nip44_encrypt, nip44_decrypt);
}

/// Shows nothing of the secret.
impl fmt::Debug for Bunker {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Bunker").field("signer", &self.signer).finish_non_exhaustive()
    }
}
