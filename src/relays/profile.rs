//! Fetches profiles, over one lasting connection to each relay.

use std::collections::HashMap;
use std::sync::OnceLock;
use std::time::Duration;

use futures_util::future::join_all;
use nostr_sdk::SubscriptionId;
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep_until, timeout};

use super::{Body, Connection, Conversation, Identity, RelayError};
use crate::authority::Slot;
use crate::event::{Event, Key};
use crate::net::target::RelayTarget;

const TIMEOUT: Duration = Duration::from_secs(1);
/// Under the lowest common cap on subscriptions, which is ten.
const OPEN_REQUESTS: usize = 8;
const QUEUED_REQUESTS: usize = 64;

/// Whose profile, and who waits for its date and JSON.
type Request = (Key, oneshot::Sender<(u64, String)>);

/// Each relay's task starts with the first request, and ends when this is dropped.
pub struct Profiles {
    relays: Vec<(RelayTarget, OnceLock<mpsc::Sender<Request>>)>,
    identity: Identity,
}

impl Profiles {
    pub fn new(targets: impl Iterator<Item = RelayTarget>, identity: Identity) -> Self {
        Self { relays: targets.map(|target| (target, OnceLock::new())).collect(), identity }
    }

    /// The JSON of the newest genuine profile that the relays give in time.
    pub async fn get(&self, key: Key) -> Option<String> {
        let asked = self.relays.iter().filter_map(|(target, requests)| {
            let requests = requests.get_or_init(|| {
                let (sender, requests) = mpsc::channel(QUEUED_REQUESTS);
                tokio::spawn(Connection::keep_open(
                    target.clone(),
                    self.identity.clone(),
                    Fetcher { requests, next: None },
                ));
                sender
            });
            let (reply, answer) = oneshot::channel();
            requests.try_send((key, reply)).ok().map(|()| timeout(TIMEOUT, answer))
        });
        join_all(asked).await.into_iter().flatten().flatten().max().map(|(_, json)| json)
    }
}

struct Fetcher {
    requests: mpsc::Receiver<Request>,
    /// One that has yet to be sent.
    next: Option<Request>,
}

impl Conversation for Fetcher {
    const LONGEST_PAUSE: Duration = Duration::from_secs(30);

    async fn is_wanted(&mut self) -> bool {
        self.next = self.requests.recv().await;
        self.next.is_some()
    }

    async fn talk(&mut self, mut connection: Connection) -> Result<(), RelayError> {
        let mut open: HashMap<SubscriptionId, (Request, Instant)> = HashMap::new();
        loop {
            if let Some(request) = self.next.take().filter(|(_, reply)| !reply.is_closed()) {
                let id = connection.request(&[Slot::new(0, request.0)], 1, None)?;
                open.insert(id, (request, Instant::now() + TIMEOUT));
            }
            let due = open.values().map(|(_, due)| *due).min();
            tokio::select! {
                request = self.requests.recv(), if open.len() < OPEN_REQUESTS => match request {
                    Some(request) => self.next = Some(request),
                    None => return Ok(()),
                },
                delivery = connection.next() => {
                    let delivery = delivery?;
                    let Some(((key, reply), _)) = open.remove(&delivery.subscription) else { continue };
                    connection.close(delivery.subscription)?;
                    if let Body::Event(json) = delivery.body
                        && let Ok(event) = Event::parse(&json)
                        && event.author() == key
                        && event.verify().is_ok()
                    {
                        drop(reply.send((event.created_at(), json)));
                    }
                }
                () = sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => {
                    for (id, _) in open.extract_if(|_, (_, due)| *due <= Instant::now()) {
                        connection.close(id)?;
                    }
                }
            }
        }
    }

    fn failed(&mut self, error: &RelayError) {
        tracing::debug!("cannot fetch profiles: {error}");
        self.next = None;
    }

    /// Nobody waits for a relay that is known to be failing.
    async fn pause(&mut self, duration: Duration) {
        drop(timeout(duration, async { while self.requests.recv().await.is_some() {} }).await);
    }
}
