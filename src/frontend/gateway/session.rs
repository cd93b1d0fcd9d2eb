//! One client's connection, and its own connection to the upstream.
//!
//! One task serves both directions and has no queue: while the client does not read, neither do
//! we, and the upstream holds the rest. So a slow client costs a fixed buffer, and only itself.

use std::convert::Infallible;
use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use serde_json::{Value, json};
use tokio::sync::watch;
use tokio::time::{Instant, MissedTickBehavior, interval_at, sleep, timeout_at};
use tokio_tungstenite::tungstenite::Utf8Bytes;
use yawc::{Frame, OpCode};

use super::Gateway;
use super::auth::Auth;
use super::challenge::Probes;
use super::hooks::{Action, Caller};
use super::member_list::SignedMemberList;
use super::refusal::ClientRefusal;
use super::sockets::{End, Flow, Sockets, next_from_client, next_from_upstream};
use super::subscriptions::{Subscriptions, Verb};
use super::unanswered::Unanswered;
use crate::frontend::offload::Client;
use crate::telemetry::metric::Metric;

/// Messages from one side that go out in one write, before the other side gets a turn.
const UPSTREAM_BATCH: usize = 256;
const CLIENT_BATCH: usize = 16;
/// How long stored events wait for more of them, since each write costs as much as judging several events.
const STORED_DELAY: Duration = Duration::from_millis(2);

pub struct ClientSession<'a> {
    pub gateway: Arc<Gateway>,
    pub sockets: Sockets<'a>,
    pub address: IpAddr,
    pub client: Client,
    pub caller: Caller,
    pub auth: Auth,
    pub probes: Probes,
    pub unanswered: Unanswered,
    pub subscriptions: Subscriptions,
    /// Once it has asked about the members.
    pub member_changes: Option<watch::Receiver<Arc<SignedMemberList>>>,
    /// Events sent and withheld since they were last counted.
    pub tally: (u64, u64),
}

async fn changed(changes: &mut Option<watch::Receiver<Arc<SignedMemberList>>>) -> Option<()> {
    changes.as_mut()?.changed().await.ok()
}

impl<'a> ClientSession<'a> {
    pub fn new(gateway: Arc<Gateway>, sockets: Sockets<'a>, address: IpAddr, client: Client, caller: Caller) -> Self {
        Self {
            gateway,
            sockets,
            address,
            client,
            caller,
            auth: Default::default(),
            probes: Default::default(),
            unanswered: Default::default(),
            subscriptions: Default::default(),
            member_changes: None,
            tally: Default::default(),
        }
    }

    /// What runs only now and then is boxed, so that an idle session does not hold room for it.
    pub async fn run(mut self) -> End {
        self.gateway.agent.counters().add(Metric::Connections, 1);
        let Err(end) = self.relay().await;
        Box::pin(self.finish(end)).await
    }

    async fn finish(mut self, end: End) -> End {
        let (end, last_messages) = self.last_answers(end).await;
        if !matches!(end, End::ClientLeft | End::Stopping) {
            self.error(end.words().1);
            self.gateway.agent.counters().add(Metric::GatewayDropped.with(&[("why", &format!("{end:?}"))]), 1);
        }
        for (verb, id) in self.subscriptions.ids_where(|_, _| true) {
            self.unsubscribe(verb, &id);
        }
        self.count_events();
        self.sockets.close(last_messages.iter().map(Value::to_string).collect(), end).await;
        end
    }

    async fn relay(&mut self) -> Result<Infallible, End> {
        if self.gateway.config.challenges_at_once {
            Box::pin(self.challenge()).await?;
        }
        let period = self.gateway.config.ping_interval;
        let mut pings = interval_at(Instant::now() + period, period);
        pings.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut stop = pin!(self.gateway.stop.child_token().cancelled_owned());
        let mut stored_are_due = pin!(sleep(Duration::ZERO));
        let mut is_timing_stored = false;
        // How many pings each side has let pass without a word.
        let mut client_silence = 0;
        let mut upstream_silence = 0;
        loop {
            self.sockets.flush().await?;
            if self.sockets.holds_stored_events() && !is_timing_stored {
                stored_are_due.as_mut().reset(Instant::now() + STORED_DELAY);
            }
            is_timing_stored = self.sockets.holds_stored_events();
            self.caller.keep_pace().await;
            tokio::select! {
                frame = next_from_client(&mut self.sockets.client) => {
                    client_silence = 0;
                    Box::pin(self.on_client_batch(frame?)).await?;
                }
                text = next_from_upstream(&mut self.sockets.upstream) => {
                    upstream_silence = 0;
                    self.on_upstream_batch(text?).await?;
                }
                Some(()) = changed(&mut self.member_changes) => Box::pin(self.send_member_changes()).await?,
                () = &mut stored_are_due, if is_timing_stored => self.sockets.release_stored_events(),
                _ = pings.tick() => {
                    client_silence += 1;
                    upstream_silence += 1;
                    if client_silence > 2 || upstream_silence > 2 {
                        return Err(if client_silence > 2 { End::ClientStalled } else { End::UpstreamLeft });
                    }
                    self.count_events();
                    Box::pin(self.give_up_on_unanswered(period)).await?;
                    self.sockets.ping_both().await?;
                }
                () = &mut stop => return Err(End::Stopping),
            }
        }
    }

    async fn on_client_batch(&mut self, first: Frame) -> Flow {
        self.on_client_frame(first).await?;
        for _ in 1..CLIENT_BATCH {
            let is_stopping = self.gateway.stop.is_cancelled();
            let next = (!is_stopping).then(|| next_from_client(&mut self.sockets.client).now_or_never());
            let Some(frame) = next.flatten() else { break };
            self.on_client_frame(frame?).await?;
        }
        Ok(())
    }

    async fn on_client_frame(&mut self, frame: Frame) -> Flow {
        match frame.opcode() {
            OpCode::Text => {
                self.on_client_message(simdutf8::basic::from_utf8(frame.payload()).map_err(|_| End::NotText)?).await
            }
            OpCode::Binary => self.notice(ClientRefusal::invalid("send text, not binary")).await,
            _ => self.sockets.answer_ping().await,
        }
    }

    async fn on_upstream_batch(&mut self, mut text: Option<Utf8Bytes>) -> Flow {
        for left in (0..UPSTREAM_BATCH).rev() {
            if let Some(text) = text {
                self.on_upstream_message(text).await?;
            }
            let next = (left > 0).then(|| next_from_upstream(&mut self.sockets.upstream).now_or_never());
            let Some(next) = next.flatten() else { break };
            text = next?;
        }
        Ok(())
    }

    /// Hears only the upstream, until `is_done` or for `time`. Returns whether it is done.
    pub async fn hear_upstream_until(&mut self, time: Duration, is_done: impl Fn(&Self) -> bool) -> Result<bool, End> {
        let deadline = Instant::now() + time;
        while !is_done(self) && Instant::now() < deadline {
            self.sockets.flush().await?;
            if let Ok(next) = timeout_at(deadline, next_from_upstream(&mut self.sockets.upstream)).await
                && let Some(text) = next?
            {
                self.on_upstream_message(text).await?;
            }
        }
        Ok(is_done(self))
    }

    pub async fn say(&mut self, message: Value) -> Flow {
        self.sockets.pass_down(Frame::text(message.to_string())).await
    }

    pub async fn notice(&mut self, notice: impl ToString) -> Flow {
        let notice = notice.to_string();
        self.caller.tell(Action::Notice, || json!({"notice": notice}));
        self.say(json!(["NOTICE", notice])).await
    }

    pub fn error(&self, message: &str) {
        self.caller.tell(Action::Error, || json!({"error": {"name": "Error", "message": message}}));
    }

    /// Returns whether the subscription was open.
    pub fn unsubscribe(&mut self, verb: Verb, id: &str) -> bool {
        let was_open = self.subscriptions.remove(verb, id).is_some();
        if was_open {
            self.caller.tell(Action::Unsub, || json!({"subId": id}));
        }
        was_open
    }

    pub fn count_events(&mut self) {
        let (sent, withheld) = std::mem::take(&mut self.tally);
        for (outcome, events) in [("sent", sent), ("withheld", withheld)].into_iter().filter(|(_, events)| *events > 0)
        {
            self.gateway.agent.counters().add(Metric::GatewayEvents.with(&[("outcome", outcome)]), events);
        }
    }
}
