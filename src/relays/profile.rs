//! Fetches profiles, over one lasting connection to each relay.

use std::collections::HashMap;
use std::sync::OnceLock;
use std::time::Duration;

use futures_util::future::join_all;
use nostr_sdk::SubscriptionId;
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep_until, timeout};

use super::connection::Body;
use super::{Connection, RelayError};
use crate::authority::Slot;
use crate::event::{Event, Key};
use crate::net::target::RelayTarget;
use crate::util::backoff::Backoff;

const TIMEOUT: Duration = Duration::from_secs(1);
/// Under the lowest common cap on subscriptions, which is ten.
const OPEN_REQUESTS: usize = 8;
const QUEUED_REQUESTS: usize = 64;

/// Whose profile, and who waits for its date and JSON.
type Request = (Key, oneshot::Sender<(u64, String)>);

/// Each relay's task starts with the first request, and ends when this is dropped.
pub struct Profiles(Vec<(RelayTarget, OnceLock<mpsc::Sender<Request>>)>);

impl Profiles {
    pub fn new(targets: impl Iterator<Item = RelayTarget>) -> Self {
        Self(targets.map(|target| (target, OnceLock::new())).collect())
    }

    /// The JSON of the newest genuine profile that the relays give in time.
    pub async fn get(&self, key: Key) -> Option<String> {
        let asked = self.0.iter().filter_map(|(target, requests)| {
            let requests = requests.get_or_init(|| {
                let (sender, requests) = mpsc::channel(QUEUED_REQUESTS);
                tokio::spawn(serve(target.clone(), requests));
                sender
            });
            let (reply, answer) = oneshot::channel();
            requests.try_send((key, reply)).ok().map(|()| timeout(TIMEOUT, answer))
        });
        join_all(asked).await.into_iter().flatten().flatten().max().map(|(_, json)| json)
    }
}

async fn serve(target: RelayTarget, mut requests: mpsc::Receiver<Request>) {
    let mut backoff = Backoff::new(Duration::from_millis(250), Duration::from_secs(30));
    let mut retry_at = Instant::now();
    while let Some(first) = requests.recv().await {
        let began = Instant::now();
        if began >= retry_at
            && let Err(error) = answer_all(&target, first, &mut requests).await
        {
            if began.elapsed() > Duration::from_secs(30) {
                backoff.reset();
            }
            retry_at = Instant::now() + backoff.pause().max(error.pause());
        }
    }
}

async fn answer_all(
    target: &RelayTarget,
    first: Request,
    requests: &mut mpsc::Receiver<Request>,
) -> Result<(), RelayError> {
    let mut connection = Connection::open(target, None).await?;
    let mut open: HashMap<SubscriptionId, (Request, Instant)> = HashMap::new();
    let mut next = Some(first);
    loop {
        if let Some(request) = next.take().filter(|(_, reply)| !reply.is_closed()) {
            open.insert(connection.request(&[Slot::new(0, request.0)], 1, None)?, (request, Instant::now() + TIMEOUT));
        }
        let due = open.values().map(|(_, due)| *due).min();
        tokio::select! {
            request = requests.recv(), if open.len() < OPEN_REQUESTS => match request {
                Some(request) => next = Some(request),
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
                open.extract_if(|_, (_, due)| *due <= Instant::now()).try_for_each(|(id, _)| connection.close(id))?;
            }
        }
    }
}
