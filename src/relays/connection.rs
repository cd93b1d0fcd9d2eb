//! One connection to a relay, through nostr-sdk.
//!
//! It authenticates by itself. A request that the relay refuses for lack of a key is sent again once the relay has
//! taken ours, so a caller sees that refusal only if authenticating does not help.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use nostr_sdk::{Client, ClientMessage, Filter, Relay, RelayOptions, SubscriptionId};
use tokio::sync::mpsc;
use tokio::time::{Instant, timeout, timeout_at};

use super::authentication::{Authentication, Reaction};
use super::delivery::{Body, Delivery};
use super::transport::{Inbox, OpenTransport};
use super::{Identity, Objection};
use crate::authority::Slot;
use crate::net::dial::{DialError, dial};
use crate::net::target::RelayTarget;
use crate::net::url::RelayUrl;
use crate::settings::Settings;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// For a relay's OK.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(10);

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
    #[error("it has a version of a part that this server has yet to merge with its own")]
    HasOtherVersion,
    #[error("its task died")]
    Panicked,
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

pub(super) fn sdk(error: impl ToString) -> RelayError {
    RelayError::Sdk(error.to_string())
}

pub struct Connection {
    relay: Relay,
    deliveries: mpsc::Receiver<Delivery>,
    authentication: Authentication,
    /// What comes before any further message from the relay.
    ready: VecDeque<Delivery>,
    requests: u64,
    /// Dropping the client ends the connection.
    _client: Client,
}

impl Connection {
    /// Connects to a relay that the operator or the user has named, with their key if they have given one.
    pub async fn to(url: &RelayUrl, settings: &Settings) -> Result<Self, RelayError> {
        Self::open(&settings.configured(url), &Identity::of(settings)).await
    }

    pub async fn open(target: &RelayTarget, identity: &Identity) -> Result<Self, RelayError> {
        let socket = timeout(CONNECT_TIMEOUT, dial(target)).await??;
        let (sender, deliveries) = mpsc::channel(1);
        let is_challenged = Arc::new(AtomicBool::new(false));
        let inbox = Inbox { deliveries: sender, is_challenged: Arc::clone(&is_challenged) };
        let client = Client::builder().websocket_transport(OpenTransport::new(socket, inbox)).build();
        let signer = identity.signer_for(target);
        let has_signer = signer.is_some();
        client.automatic_authentication(has_signer);
        if let Some(signer) = signer {
            client.set_signer(signer).await;
        }
        // The SDK logs in with this spelling.
        let url = target.url.as_in_logins();
        let options = RelayOptions::new().reconnect(false).notification_channel_size(64);
        client.pool().add_relay(url, options).await.map_err(sdk)?;
        let relay = client.relay(url).await.map_err(sdk)?;
        let authentication = Authentication::new(has_signer.then(|| relay.notifications()), is_challenged);
        relay.try_connect(CONNECT_TIMEOUT).await.map_err(sdk)?;
        Ok(Self { relay, deliveries, authentication, ready: VecDeque::new(), requests: 0, _client: client })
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
        let id = self.new_request_id();
        self.ask(&id, ClientMessage::req(id.clone(), filter))?;
        Ok(id)
    }

    pub(super) fn new_request_id(&mut self) -> SubscriptionId {
        self.requests += 1;
        SubscriptionId::new(format!("charter-{}", self.requests))
    }

    pub fn close(&mut self, subscription: SubscriptionId) -> Result<(), RelayError> {
        self.authentication.forget_request(&subscription);
        self.tell(ClientMessage::close(subscription))
    }

    /// Sends an event, and returns the name under which its OK is delivered.
    pub fn send(&mut self, event: &nostr_sdk::Event) -> Result<SubscriptionId, RelayError> {
        let id = SubscriptionId::new(event.id.to_hex());
        self.ask(&id, ClientMessage::event(event.clone()))?;
        Ok(id)
    }

    pub(super) fn ask(&mut self, id: &SubscriptionId, request: ClientMessage<'static>) -> Result<(), RelayError> {
        self.authentication.note_request(id, &request);
        self.tell(request)
    }

    pub(super) fn tell(&self, message: ClientMessage<'static>) -> Result<(), RelayError> {
        self.relay.send_msg(message).map_err(sdk)
    }

    /// Cancelling it loses nothing.
    pub async fn next(&mut self) -> Result<Delivery, RelayError> {
        loop {
            if let Some(delivery) = self.ready.pop_front() {
                return Ok(delivery);
            }
            tokio::select! {
                // A refusal must be held before the outcome that ends its wait.
                biased;
                delivery = self.deliveries.recv() => self.react(delivery.ok_or(RelayError::Lost)?)?,
                held = self.authentication.outcome() => self.release(held)?,
            }
        }
    }

    /// Fails at the `deadline`, unless a signer is being waited for. That wait then moves the deadline to `allowed` from its end.
    pub async fn next_by(&mut self, deadline: &mut Instant, allowed: Duration) -> Result<Delivery, RelayError> {
        let delivery = match timeout_at(*deadline, self.next()).await {
            Err(_) if self.authentication.is_holding() => self.next().await?,
            delivery => delivery??,
        };
        if matches!(delivery.body, Body::Authenticated) {
            *deadline = Instant::now() + allowed;
        }
        Ok(delivery)
    }

    fn react(&mut self, delivery: Delivery) -> Result<(), RelayError> {
        match self.authentication.react(delivery) {
            Reaction::Deliver(delivery) => self.ready.push_back(delivery),
            Reaction::Repeat(request) => self.relay.send_msg(request).map_err(sdk)?,
            Reaction::Hold => {}
        }
        Ok(())
    }

    fn release(&mut self, held: Vec<Delivery>) -> Result<(), RelayError> {
        if !held.is_empty() && self.authentication.has_succeeded() {
            self.ready.push_back(Delivery { subscription: SubscriptionId::new(""), body: Body::Authenticated });
        }
        held.into_iter().try_for_each(|refusal| self.react(refusal))
    }

    /// Returns once the relay has accepted the event.
    ///
    /// Not the SDK's own, which gives a signer only 7 s.
    pub async fn publish(&mut self, event: &nostr_sdk::Event) -> Result<(), RelayError> {
        let id = self.send(event)?;
        let mut deadline = Instant::now() + ANSWER_TIMEOUT;
        loop {
            let delivery = self.next_by(&mut deadline, ANSWER_TIMEOUT).await?;
            if let Body::Ok(answer) = delivery.body
                && delivery.subscription == id
            {
                return answer.map_err(RelayError::Refused);
            }
        }
    }

    /// The same for an event that we have stored. A relay that has it already, or a newer one, has taken it too.
    pub async fn publish_stored(&mut self, json: &str) -> Result<(), RelayError> {
        match self.publish(&serde_json::from_str(json).map_err(sdk)?).await {
            Err(RelayError::Refused(why)) if why.has_it_or_newer() => Ok(()),
            outcome => outcome,
        }
    }
}
