//! One client's connection, and its own connection to the upstream.
//!
//! One task serves both directions and has no queue: while the client does not read, neither do
//! we, and the upstream holds the rest. So a slow client costs a fixed buffer, and only itself.

use std::collections::{HashMap, VecDeque};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{FutureExt, SinkExt, StreamExt};
use hyper::upgrade::Upgraded;
use hyper_util::rt::TokioIo;
use serde_json::{Value, json};
use tokio::io::AsyncWriteExt;
use tokio::time::{Instant, MissedTickBehavior, interval_at, timeout};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::error::ProtocolError;
use tokio_tungstenite::tungstenite::protocol::CloseFrame;
use tokio_tungstenite::tungstenite::protocol::frame::coding::CloseCode;
use tokio_tungstenite::tungstenite::{self, Message};

use super::Gateway;
use super::auth::Challenges;
use super::hooks::{Action, Caller};
use super::quota::Share;
use crate::event::EventId;
use crate::frontend::offload::Client;
use crate::net::dial::Socket;

/// Upstream messages that go out in one write, before the client gets a turn.
const BATCH: usize = 256;
const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);

/// Why a session ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    ClientLeft,
    ClientStalled,
    TooLarge,
    NotText,
    BrokenFrame,
    UpstreamLeft,
    Stopping,
}

pub type Flow = Result<(), End>;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Verb {
    Req,
    Count,
    Negentropy,
}

pub struct Subscription {
    pub opened: Instant,
    /// The events sent so far, until EOSE or the upstream's first other answer.
    pub stored: Option<u64>,
    /// The kinds of each filter, kept so that a change of policy can be weighed.
    pub kinds: Vec<Option<Vec<u16>>>,
    pub _share: Share,
}

pub struct Session {
    pub gateway: Arc<Gateway>,
    socket: WebSocketStream<TokioIo<Upgraded>>,
    upstream: Socket,
    pub address: IpAddr,
    pub client: Client,
    pub caller: Caller,
    pub challenges: Challenges,
    /// AUTH events that were passed up, and that the client has had its OK for.
    pub forwarded_auths: VecDeque<EventId>,
    /// Updates that are in force, and that the upstream has yet to answer for.
    pub unconfirmed: Vec<(EventId, Instant)>,
    pub subscriptions: HashMap<(Verb, String), Subscription>,
    /// Events sent and withheld since they were last counted.
    pub tally: (u64, u64),
}

impl Session {
    pub fn new(
        gateway: Arc<Gateway>,
        socket: WebSocketStream<TokioIo<Upgraded>>,
        upstream: Socket,
        address: IpAddr,
        client: Client,
        caller: Caller,
        challenges: Challenges,
    ) -> Self {
        let (forwarded_auths, unconfirmed, subscriptions, tally) = Default::default();
        Self {
            gateway,
            socket,
            upstream,
            address,
            client,
            caller,
            challenges,
            forwarded_auths,
            unconfirmed,
            subscriptions,
            tally,
        }
    }

    pub async fn run(mut self) {
        self.gateway.agent.counters().add("charter_gateway_connections_total", 1);
        let Err(end) = self.relay().await;
        let (code, reason) = match end {
            End::ClientLeft => (CloseCode::Normal, ""),
            End::ClientStalled => (CloseCode::Policy, "the client is not reading or answering"),
            End::TooLarge => (CloseCode::Size, "the message is too large"),
            End::NotText => (CloseCode::Invalid, "the message is not UTF-8"),
            End::BrokenFrame => (CloseCode::Protocol, "the frame is not valid"),
            End::UpstreamLeft => (CloseCode::Again, "the relay has gone away"),
            End::Stopping => (CloseCode::Restart, "the relay is restarting"),
        };
        if !matches!(end, End::ClientLeft | End::Stopping) {
            self.error(reason);
            self.gateway.agent.counters().add(&format!("charter_gateway_dropped_total{{why=\"{end:?}\"}}"), 1);
        }
        for (verb, id) in self.subscriptions.keys().cloned().collect::<Vec<_>>() {
            self.unsubscribe(verb, &id);
        }
        self.count_events();
        let unconfirmed = self.take_unconfirmed(reason);
        let goodbye = async {
            for ok in unconfirmed {
                let _ = self.socket.feed(ok.to_string().into()).await;
            }
            let _ = self.socket.close(Some(CloseFrame { code, reason: reason.into() })).await;
            let _ = self.socket.get_mut().shutdown().await;
            // Closing on unread input would reset the connection, and lose the frame that says why.
            let _ = tokio::io::copy(self.socket.get_mut(), &mut tokio::io::sink()).await;
        };
        let goodbye = async { if end == End::ClientLeft { Ok(()) } else { timeout(CLOSE_TIMEOUT, goodbye).await } };
        let _ = tokio::join!(goodbye, timeout(CLOSE_TIMEOUT, self.upstream.close(None)));
        let _ = self.socket.flush().now_or_never();
    }

    async fn relay(&mut self) -> Result<std::convert::Infallible, End> {
        self.say(json!(["AUTH", self.challenges.first()])).await?;
        let (period, stop) = (self.gateway.config.ping_interval, self.gateway.stop.child_token());
        let mut pings = interval_at(Instant::now() + period, period);
        pings.set_missed_tick_behavior(MissedTickBehavior::Delay);
        // How many pings each side has let pass without a word.
        let (mut client_silence, mut upstream_silence) = (0, 0);
        loop {
            timeout(period, self.socket.flush()).await.map_err(|_| End::ClientStalled)?.map_err(|_| End::ClientLeft)?;
            self.caller.keep_pace().await;
            tokio::select! {
                message = self.socket.next() => {
                    client_silence = 0;
                    match message {
                        // Boxed, so that an idle session does not hold room for a busy one.
                        Some(Ok(Message::Text(text))) => Box::pin(self.on_client_message(&text)).await?,
                        Some(Ok(Message::Binary(_))) => self.notice("invalid: send text, not binary").await?,
                        Some(Err(tungstenite::Error::Capacity(_))) => return Err(End::TooLarge),
                        Some(Err(tungstenite::Error::Utf8)) => return Err(End::NotText),
                        Some(Err(tungstenite::Error::Protocol(error))) if error != ProtocolError::ResetWithoutClosingHandshake => {
                            return Err(End::BrokenFrame);
                        }
                        None | Some(Err(_) | Ok(Message::Close(_))) => return Err(End::ClientLeft),
                        Some(Ok(_)) => {}
                    }
                }
                message = self.upstream.next() => {
                    upstream_silence = 0;
                    // With a script that judges reads, a batch can take minutes.
                    Box::pin(stop.run_until_cancelled(self.on_upstream_batch(message))).await.ok_or(End::Stopping)??;
                }
                _ = pings.tick() => {
                    (client_silence, upstream_silence) = (client_silence + 1, upstream_silence + 1);
                    if client_silence > 2 || upstream_silence > 2 {
                        return Err(if client_silence > 2 { End::ClientStalled } else { End::UpstreamLeft });
                    }
                    self.count_events();
                    Box::pin(self.give_up_on_unanswered(period)).await?;
                    self.pass_down(Message::Ping(Default::default())).await?;
                    self.pass_up(Message::Ping(Default::default())).await?;
                }
                () = stop.cancelled() => return Err(End::Stopping),
            }
        }
    }

    async fn on_upstream_batch(&mut self, first: Option<tungstenite::Result<Message>>) -> Flow {
        let (mut next, mut room) = (Some(first), BATCH);
        while let Some(message) = next {
            match message {
                Some(Ok(Message::Text(text))) => self.on_upstream_message(text).await?,
                None | Some(Err(_) | Ok(Message::Close(_))) => return Err(End::UpstreamLeft),
                Some(Ok(_)) => {}
            }
            room -= 1;
            next = (room > 0).then(|| self.upstream.next().now_or_never()).flatten();
        }
        Ok(())
    }

    /// Queues a message for the client, waiting only if its buffer is full.
    pub async fn pass_down(&mut self, message: impl Into<Message>) -> Flow {
        let mut feed = self.socket.feed(message.into());
        let fed = match (&mut feed).now_or_never() {
            Some(fed) => fed,
            None => timeout(self.gateway.config.ping_interval, feed).await.map_err(|_| End::ClientStalled)?,
        };
        fed.map_err(|_| End::ClientLeft)
    }

    pub async fn pass_up(&mut self, message: impl Into<Message>) -> Flow {
        let sent = timeout(self.gateway.config.ping_interval, self.upstream.send(message.into())).await;
        sent.ok().and_then(Result::ok).ok_or(End::UpstreamLeft)
    }

    pub async fn say(&mut self, message: Value) -> Flow {
        self.pass_down(message.to_string()).await
    }

    pub async fn notice(&mut self, notice: &str) -> Flow {
        self.caller.tell(Action::Notice, || json!({"notice": notice}));
        self.say(json!(["NOTICE", notice])).await
    }

    pub fn error(&self, message: &str) {
        self.caller.tell(Action::Error, || json!({"error": {"name": "Error", "message": message}}));
    }

    /// Returns whether the subscription was open.
    pub fn unsubscribe(&mut self, verb: Verb, id: &str) -> bool {
        let was_open = self.subscriptions.remove(&(verb, id.to_owned())).is_some();
        if was_open {
            self.caller.tell(Action::Unsub, || json!({"subId": id}));
        }
        was_open
    }

    pub fn count_events(&mut self) {
        let (sent, withheld) = std::mem::take(&mut self.tally);
        for (outcome, events) in [("sent", sent), ("withheld", withheld)].into_iter().filter(|(_, events)| *events > 0)
        {
            self.gateway.agent.counters().add(&format!("charter_gateway_events_total{{outcome={outcome:?}}}"), events);
        }
    }
}
