//! One connection to a relay, through nostr-sdk.
//!
//! The SDK sends requests, pings, authenticates and publishes. What the relay delivers is taken
//! off the socket before the SDK parses it, because the SDK drops an event for one empty tag,
//! verifies every stranger's, and loses messages when its channel lags. Here a slow reader slows
//! the relay instead.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use async_wsocket::{ConnectionMode, Message, WebSocket};
use futures_util::{SinkExt, StreamExt, TryStreamExt};
use nostr_sdk::pool::relay::RelayNotification;
use nostr_sdk::pool::transport::error::TransportError;
use nostr_sdk::pool::transport::websocket::{WebSocketSink, WebSocketStream, WebSocketTransport};
use nostr_sdk::util::BoxedFuture;
use nostr_sdk::{Client, ClientMessage, Filter, Relay, RelayOptions, SubscriptionId, Url};
use parking_lot::Mutex;
use tokio::sync::{broadcast, mpsc};
use tokio::time::timeout;

use super::Objection;
use crate::authority::Slot;
use crate::event::scan::{Malformed, Scanner};
use crate::net::dial::DialError;
use crate::net::dial::{Socket, dial};
use crate::net::target::RelayTarget;
use crate::settings::Signer;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// For a relay's OK, and for its challenge once it has asked for authentication.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(10);
/// Long enough to find a phone and approve the request.
pub const SIGNER_TIMEOUT: Duration = Duration::from_secs(90);

#[derive(Debug, thiserror::Error)]
pub enum RelayError {
    #[error(transparent)]
    Dial(#[from] DialError),
    #[error("no answer in time")]
    Timeout(#[from] tokio::time::error::Elapsed),
    #[error("the connection was lost")]
    Lost,
    #[error("{0}")]
    Refused(Objection),
    #[error("it closed a subscription: {0}")]
    Closed(Objection),
    #[error("an event could not be stored: {0}")]
    Unstored(String),
    #[error("{0}")]
    Sdk(String),
}

impl RelayError {
    /// How long the relay has asked to be left alone.
    pub fn pause(&self) -> Duration {
        if let Self::Dial(DialError::RateLimited { seconds }) = self {
            Duration::from_secs(*seconds)
        } else {
            Duration::ZERO
        }
    }

    pub fn asks_for_auth(&self) -> bool {
        matches!(self, Self::Refused(objection) | Self::Closed(objection) if objection.asks_for_auth())
    }
}

fn sdk(error: impl ToString) -> RelayError {
    RelayError::Sdk(error.to_string())
}

/// A message from a relay.
#[derive(Debug)]
pub struct Delivery {
    /// For an OK, the event's id. For a notice, empty.
    pub subscription: SubscriptionId,
    pub body: Body,
}

#[derive(Debug)]
pub enum Body {
    /// The event's JSON, unchecked.
    Event(String),
    EndOfStored,
    Closed(Objection),
    /// The answer to an event.
    Ok(Result<(), Objection>),
    Notice(Objection),
}

pub struct Connection {
    relay: Relay,
    deliveries: mpsc::Receiver<Delivery>,
    /// Present while there is a key that has not yet answered a challenge.
    authentication: Option<broadcast::Receiver<RelayNotification>>,
    is_challenged: Arc<AtomicBool>,
    requests: u64,
    /// Dropping the client ends the connection.
    _client: Client,
}

impl Connection {
    pub async fn open(target: &RelayTarget, signer: Option<Signer>) -> Result<Self, RelayError> {
        let socket = timeout(CONNECT_TIMEOUT, dial(target)).await??;
        let (sender, deliveries) = mpsc::channel(1);
        let is_challenged = Arc::new(AtomicBool::new(false));
        let inbox = Inbox { deliveries: sender, is_challenged: Arc::clone(&is_challenged) };
        let client = Client::builder().websocket_transport(OpenTransport(Mutex::new(Some((socket, inbox))))).build();
        let has_signer = signer.is_some();
        client.automatic_authentication(has_signer);
        if let Some(signer) = signer {
            client.set_signer(signer).await;
        }
        let url = target.url.to_string();
        let options = RelayOptions::new().reconnect(false).notification_channel_size(64);
        client.pool().add_relay(&url, options).await.map_err(sdk)?;
        let relay = client.relay(&url).await.map_err(sdk)?;
        let authentication = has_signer.then(|| relay.notifications());
        relay.try_connect(CONNECT_TIMEOUT).await.map_err(sdk)?;
        Ok(Self { relay, deliveries, authentication, is_challenged, requests: 0, _client: client })
    }

    /// Subscribes to every pairing of the slots' kinds and authors.
    pub fn request(&mut self, slots: &[Slot], limit: usize, until: Option<u64>) -> Result<SubscriptionId, RelayError> {
        let kinds: BTreeSet<u16> = slots.iter().map(|slot| slot.kind).collect();
        let mut filter = Filter::new()
            .kinds(kinds.into_iter().map(Into::into))
            .authors(slots.iter().map(|slot| slot.author.into()))
            .limit(limit);
        // A list with no name may have no `d` tag for a filter to match.
        if slots.iter().all(|slot| slot.is_named() && !slot.name.is_empty()) {
            filter = filter.identifiers(slots.iter().map(|slot| &slot.name));
        }
        filter.until = until.map(Into::into);
        self.subscribe(filter)
    }

    pub fn subscribe(&mut self, filter: Filter) -> Result<SubscriptionId, RelayError> {
        self.requests += 1;
        let id = SubscriptionId::new(format!("charter-{}", self.requests));
        self.relay.send_msg(ClientMessage::req(id.clone(), filter)).map_err(sdk)?;
        Ok(id)
    }

    pub fn close(&self, subscription: SubscriptionId) -> Result<(), RelayError> {
        self.relay.send_msg(ClientMessage::close(subscription)).map_err(sdk)
    }

    pub async fn next(&mut self) -> Result<Delivery, RelayError> {
        self.deliveries.recv().await.ok_or(RelayError::Lost)
    }

    /// Sends an event, whose OK comes as a delivery.
    pub fn send(&self, event: &nostr_sdk::Event) -> Result<(), RelayError> {
        self.relay.send_msg(ClientMessage::event(event.clone())).map_err(sdk)
    }

    /// Returns once the relay has accepted the event, authenticating first if it asks.
    ///
    /// Not the SDK's own, which gives a signer only 7 s.
    pub async fn publish(&mut self, event: &nostr_sdk::Event) -> Result<(), RelayError> {
        let id = SubscriptionId::new(event.id.to_hex());
        loop {
            self.send(event)?;
            let answer = async {
                loop {
                    match self.next().await {
                        Ok(Delivery { subscription, body: Body::Ok(answer) }) if subscription == id => {
                            return Ok(answer);
                        }
                        Ok(_) => {}
                        Err(error) => return Err(error),
                    }
                }
            };
            match timeout(ANSWER_TIMEOUT, answer).await?? {
                Err(why) if why.asks_for_auth() && self.authenticate().await => {}
                answer => return answer.map_err(RelayError::Refused),
            }
        }
    }

    /// Waits for NIP-42 to finish, once. Returns whether a refused request is worth repeating.
    pub async fn authenticate(&mut self) -> bool {
        let Some(mut notifications) = self.authentication.take() else { return false };
        let mut outcome = std::pin::pin!(async {
            loop {
                tokio::select! {
                    notification = notifications.recv() => match notification {
                        Ok(RelayNotification::Authenticated) | Err(broadcast::error::RecvError::Lagged(_)) => return true,
                        Ok(RelayNotification::AuthenticationFailed) | Err(_) => return false,
                        Ok(_) => {}
                    },
                    // The relay's OK may be behind further refusals.
                    delivery = self.deliveries.recv() => if delivery.is_none() { return false },
                }
            }
        });
        match timeout(ANSWER_TIMEOUT, &mut outcome).await {
            Ok(is_authenticated) => is_authenticated,
            Err(_) => self.is_challenged.load(Ordering::Relaxed) && timeout(SIGNER_TIMEOUT, outcome).await == Ok(true),
        }
    }
}

#[derive(Clone, Debug)]
struct Inbox {
    deliveries: mpsc::Sender<Delivery>,
    is_challenged: Arc<AtomicBool>,
}

/// Hands the SDK a socket that is already open, less the deliveries.
#[derive(Debug)]
struct OpenTransport(Mutex<Option<(Socket, Inbox)>>);

impl WebSocketTransport for OpenTransport {
    fn support_ping(&self) -> bool {
        true
    }

    fn connect<'a>(
        &'a self,
        _: &'a Url,
        _: &'a ConnectionMode,
        _: Duration,
    ) -> BoxedFuture<'a, Result<(WebSocketSink, WebSocketStream), TransportError>> {
        let opened = self.0.lock().take().ok_or_else(|| TransportError::backend(RelayError::Lost));
        Box::pin(std::future::ready(opened.map(|(socket, inbox)| {
            let (sink, stream) = WebSocket::Tokio(socket).split();
            let stream = stream.map_err(TransportError::backend).try_filter_map(move |message| {
                let inbox = inbox.clone();
                async move { Ok(divert(message, &inbox).await) }
            });
            (Box::new(sink.sink_map_err(TransportError::backend)) as WebSocketSink, Box::pin(stream) as WebSocketStream)
        })))
    }
}

/// Returns the message if it is one for the SDK.
async fn divert(message: Message, inbox: &Inbox) -> Option<Message> {
    // A flood from one relay must not starve the others on this thread.
    tokio::task::consume_budget().await;
    let text = match &message {
        Message::Text(text) => text,
        Message::Binary(_) => return None,
        _ => return Some(message),
    };
    let Some(delivery) = sort(text).ok()? else {
        inbox.is_challenged.store(true, Ordering::Relaxed);
        return Some(message);
    };
    // The SDK needs the answer to its AUTH.
    let is_shared = matches!(delivery.body, Body::Ok(_));
    drop(inbox.deliveries.send(delivery).await);
    is_shared.then_some(message)
}

/// `None` for a challenge.
fn sort(text: &str) -> Result<Option<Delivery>, Malformed> {
    const JUNK: Malformed = Malformed("not a relay's message");
    const SDK_MESSAGE_BYTES: usize = 8192;
    let mut scanner = Scanner::new(text);
    scanner.eat(b'[');
    let mut string = || scanner.string(JUNK).inspect(|_| _ = scanner.eat(b',')).map(|text| text.decode());
    let (verb, mut subject) = (string()?, string()?);
    let body = match &*verb {
        "EOSE" => Body::EndOfStored,
        "CLOSED" => Body::Closed(Objection::new(&string().unwrap_or_default())),
        "NOTICE" => Body::Notice(Objection::new(&std::mem::take(&mut subject))),
        "EVENT" => Body::Event(scanner.spanned(Scanner::skip)?.1.to_owned()),
        "OK" if text.len() <= SDK_MESSAGE_BYTES => {
            let parts: serde_json::Value = serde_json::from_str(text).map_err(|_| JUNK)?;
            Body::Ok(if parts[2] == true { Ok(()) } else { Err(Objection::new(parts[3].as_str().unwrap_or_default())) })
        }
        "AUTH" if text.len() <= SDK_MESSAGE_BYTES => return Ok(None),
        _ => return Err(JUNK),
    };
    Ok(Some(Delivery { subscription: SubscriptionId::new(subject), body }))
}
