//! One connection to a relay, through nostr-sdk.
//!
//! The SDK sends requests, pings, authenticates and publishes. What the relay delivers is taken
//! off the socket before the SDK parses it, because the SDK drops an event for one empty tag,
//! verifies every stranger's, and loses messages when its channel lags. Here a slow reader slows
//! the relay instead.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use async_wsocket::{ConnectionMode, Message, WebSocket};
use futures_util::{SinkExt, StreamExt, TryStreamExt};
use nostr_sdk::pool::relay::RelayNotification;
use nostr_sdk::pool::transport::error::TransportError;
use nostr_sdk::pool::transport::websocket::{WebSocketSink, WebSocketStream, WebSocketTransport};
use nostr_sdk::util::BoxedFuture;
use nostr_sdk::{Client, ClientMessage, Filter, NostrSigner, Relay, RelayOptions, SubscriptionId, Url};
use parking_lot::Mutex;
use tokio::sync::{broadcast, mpsc};
use tokio::time::timeout;

use super::Route;
use super::dial::{Socket, dial};
use crate::authority::Slot;
use crate::event::scan::{Malformed, Scanner};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// A bunker may have to ask its owner first.
const AUTH_TIMEOUT: Duration = Duration::from_secs(15);

pub type Signer = Arc<dyn NostrSigner>;

#[derive(Debug, thiserror::Error)]
pub enum RelayError {
    #[error("{0}")]
    Unreachable(#[from] std::io::Error),
    #[error("no answer in time")]
    Timeout(#[from] tokio::time::error::Elapsed),
    #[error("the connection was lost")]
    Lost,
    #[error("it closed a subscription: {0}")]
    Closed(String),
    #[error("an event could not be stored: {0}")]
    Unstored(String),
    #[error("{0}")]
    Sdk(String),
}

fn sdk(error: impl ToString) -> RelayError {
    RelayError::Sdk(error.to_string())
}

/// A relay's message about a subscription.
#[derive(Debug)]
pub struct Delivery {
    pub subscription: SubscriptionId,
    pub body: Body,
}

#[derive(Debug)]
pub enum Body {
    /// The event's JSON, unchecked.
    Event(String),
    EndOfStored,
    Closed(String),
}

pub struct Connection {
    relay: Relay,
    deliveries: mpsc::Receiver<Delivery>,
    /// Present while there is a key that has not yet answered a challenge.
    authentication: Option<broadcast::Receiver<RelayNotification>>,
    requests: u64,
    /// Dropping the client ends the connection.
    _client: Client,
}

impl Connection {
    pub async fn open(route: &Route, signer: Option<Signer>) -> Result<Self, RelayError> {
        let socket = timeout(CONNECT_TIMEOUT, dial(route)).await??;
        let (sender, deliveries) = mpsc::channel(1);
        let client = Client::builder().websocket_transport(Tap(Mutex::new(Some((socket, sender))))).build();
        let has_signer = signer.is_some();
        client.automatic_authentication(has_signer);
        if let Some(signer) = signer {
            client.set_signer(signer).await;
        }
        let url = route.url.to_string();
        let options = RelayOptions::new().reconnect(false).notification_channel_size(64);
        client.pool().add_relay(&url, options).await.map_err(sdk)?;
        let relay = client.relay(&url).await.map_err(sdk)?;
        let authentication = has_signer.then(|| relay.notifications());
        relay.try_connect(CONNECT_TIMEOUT).await.map_err(sdk)?;
        Ok(Self { relay, deliveries, authentication, requests: 0, _client: client })
    }

    /// Subscribes to slots of one kind.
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

    /// Returns once the relay has accepted the event, authenticating first if it asks.
    pub async fn publish(&self, event: &nostr_sdk::Event) -> Result<(), RelayError> {
        self.relay.send_event(event).await.map(drop).map_err(sdk)
    }

    /// Waits for NIP-42 to finish, once. Returns whether a refused request is worth repeating.
    pub async fn authenticate(&mut self) -> bool {
        let Some(mut notifications) = self.authentication.take() else { return false };
        let outcome = async {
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
        };
        timeout(AUTH_TIMEOUT, outcome).await.unwrap_or(false)
    }
}

/// Hands the SDK a socket that is already open, less the deliveries.
#[derive(Debug)]
struct Tap(Mutex<Option<(Socket, mpsc::Sender<Delivery>)>>);

impl WebSocketTransport for Tap {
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
        Box::pin(std::future::ready(opened.map(|(socket, deliveries)| {
            let (sink, stream) = WebSocket::Tokio(socket).split();
            let stream = stream.map_err(TransportError::backend).try_filter_map(move |message| {
                let deliveries = deliveries.clone();
                async move { Ok(divert(message, &deliveries).await) }
            });
            (Box::new(sink.sink_map_err(TransportError::backend)) as WebSocketSink, Box::pin(stream) as WebSocketStream)
        })))
    }
}

/// Returns the message if it is one for the SDK.
async fn divert(message: Message, deliveries: &mpsc::Sender<Delivery>) -> Option<Message> {
    // A flood from one relay must not starve the others on this thread.
    tokio::task::consume_budget().await;
    let text = match &message {
        Message::Text(text) => text,
        Message::Binary(_) => return None,
        _ => return Some(message),
    };
    match sort(text) {
        Ok(Some(delivery)) => drop(deliveries.send(delivery).await),
        Ok(None) => return Some(message),
        Err(_junk) => {}
    }
    None
}

fn sort(text: &str) -> Result<Option<Delivery>, Malformed> {
    const JUNK: Malformed = Malformed("not a relay's message");
    const SDK_MESSAGE_BYTES: usize = 8192;
    let mut scanner = Scanner::new(text);
    scanner.eat(b'[');
    let mut string = || scanner.string(JUNK).inspect(|_| _ = scanner.eat(b',')).map(|text| text.decode());
    let (verb, subscription) = (string()?, string()?);
    let body = match &*verb {
        "EOSE" => Body::EndOfStored,
        "CLOSED" => Body::Closed(crate::text::safe(&string().unwrap_or_default()).to_string()),
        "EVENT" => Body::Event(scanner.spanned(Scanner::skip)?.1.to_owned()),
        "OK" | "AUTH" if text.len() <= SDK_MESSAGE_BYTES => return Ok(None),
        _ => return Err(JUNK),
    };
    Ok(Some(Delivery { subscription: SubscriptionId::new(subscription), body }))
}
