//! NIP-42 on one connection: who we say that we are, and which requests wait until the relay believes it.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use nostr_sdk::pool::relay::RelayNotification;
use nostr_sdk::{ClientMessage, Keys, SubscriptionId};
use tokio::sync::broadcast::{self, error::RecvError};
use tokio::time::{Instant, sleep_until};

use super::delivery::{Body, Delivery};
use crate::net::target::RelayTarget;
use crate::settings::{Settings, Signer};

/// For a relay's challenge, once it has asked for authentication.
const CHALLENGE_TIMEOUT: Duration = Duration::from_secs(10);
/// Long enough to find a phone and approve the request.
pub const SIGNER_TIMEOUT: Duration = Duration::from_secs(90);

/// The key that answers a relay's challenge, if there is one.
#[derive(Clone, Default)]
pub struct Identity {
    signer: Option<Signer>,
    is_for_any_relay: bool,
}

impl Identity {
    pub fn of(settings: &Settings) -> Self {
        Self { signer: settings.signer.clone(), is_for_any_relay: false }
    }

    pub fn of_key(keys: Keys) -> Self {
        Self { signer: Some(Arc::new(keys)), is_for_any_relay: false }
    }

    /// The sender of a private message, whom the recipient's inbox relays may ask to authenticate (NIP-17).
    pub fn of_sender(keys: Keys) -> Self {
        Self { is_for_any_relay: true, ..Self::of_key(keys) }
    }

    pub fn or(self, other: Self) -> Self {
        if self.signer.is_some() { self } else { other }
    }

    /// Except for a sender, proving who we are is for the relays that the operator or the user has named.
    pub(super) fn signer_for(&self, target: &RelayTarget) -> Option<Signer> {
        self.signer.clone().filter(|_| self.is_for_any_relay || !target.is_discovered)
    }
}

enum Stage {
    /// We have a key, and the relay has not yet taken or refused it.
    Open(broadcast::Receiver<RelayNotification>),
    Succeeded,
    Impossible,
}

/// What to do about a message from the relay.
pub(super) enum Reaction {
    Deliver(Delivery),
    Repeat(ClientMessage<'static>),
    Hold,
}

pub(super) struct Authentication {
    stage: Stage,
    is_challenged: Arc<AtomicBool>,
    /// The requests that were sent before the relay took our key, until it answers them.
    early: HashMap<SubscriptionId, ClientMessage<'static>>,
    /// The refusals that wait for the outcome, in order.
    held: Vec<Delivery>,
    held_since: Instant,
}

impl Authentication {
    /// There are `notifications` only if the SDK has a key to answer with.
    pub fn new(notifications: Option<broadcast::Receiver<RelayNotification>>, is_challenged: Arc<AtomicBool>) -> Self {
        Self {
            stage: notifications.map_or(Stage::Impossible, Stage::Open),
            is_challenged,
            early: HashMap::new(),
            held: Vec::new(),
            held_since: Instant::now(),
        }
    }

    pub fn note_request(&mut self, id: &SubscriptionId, request: &ClientMessage<'static>) {
        if matches!(self.stage, Stage::Open(_)) {
            self.early.insert(id.clone(), request.clone());
        }
    }

    pub fn forget_request(&mut self, id: &SubscriptionId) {
        self.early.remove(id);
        self.held.retain(|refusal| refusal.subscription != *id);
    }

    /// Whether a refused request waits for the outcome.
    pub fn is_holding(&self) -> bool {
        !self.held.is_empty()
    }

    pub fn react(&mut self, delivery: Delivery) -> Reaction {
        let id = &delivery.subscription;
        let asks_for_auth = matches!(&delivery.body, Body::Closed(why) | Body::Ok(Err(why)) if why.asks_for_auth());
        if asks_for_auth && matches!(self.stage, Stage::Open(_)) && self.early.contains_key(id) {
            if self.held.is_empty() {
                self.held_since = Instant::now();
            }
            if self.held.iter().all(|refusal| refusal.subscription != *id) {
                self.held.push(delivery);
            }
            return Reaction::Hold;
        }
        // A subscription's stored events and their end are no answer yet, since a relay may close it later.
        let is_answer = matches!(delivery.body, Body::Closed(_) | Body::Ok(_));
        match is_answer.then(|| self.early.remove(id)).flatten() {
            Some(request) if asks_for_auth && matches!(self.stage, Stage::Succeeded) => Reaction::Repeat(request),
            _ => Reaction::Deliver(delivery),
        }
    }

    /// Waits until the relay has taken or refused our key, and returns the refusals that were held.
    pub async fn outcome(&mut self) -> Vec<Delivery> {
        loop {
            let Stage::Open(notifications) = &mut self.stage else { return std::future::pending().await };
            let give_up = async {
                sleep_until(self.held_since + CHALLENGE_TIMEOUT).await;
                if self.is_challenged.load(Ordering::Relaxed) {
                    sleep_until(self.held_since + CHALLENGE_TIMEOUT + SIGNER_TIMEOUT).await;
                }
            };
            self.stage = tokio::select! {
                notification = notifications.recv() => match notification {
                    Ok(RelayNotification::Authenticated) | Err(RecvError::Lagged(_)) => Stage::Succeeded,
                    Ok(RelayNotification::AuthenticationFailed) | Err(RecvError::Closed) => Stage::Impossible,
                    Ok(_) => continue,
                },
                () = give_up, if !self.held.is_empty() => Stage::Impossible,
            };
            return std::mem::take(&mut self.held);
        }
    }

    pub fn has_succeeded(&self) -> bool {
        matches!(self.stage, Stage::Succeeded)
    }
}
