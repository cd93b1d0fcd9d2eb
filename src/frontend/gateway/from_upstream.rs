//! What the upstream may say to a client.

use std::sync::Arc;
use std::time::Instant;

use axum::body::Bytes;
use serde_json::{Value, json};
use tokio_tungstenite::tungstenite::Utf8Bytes;
use yawc::Frame;

use super::hooks::Action;
use super::negentropy;
use super::refusal::ClientRefusal;
use super::session::ClientSession;
use super::sockets::{End, Flow};
use super::subscriptions::Verb;
use crate::agent::CHECK_TIME;
use crate::decide::{EventClass, Script};
use crate::event::scan::{Scanned, Scanner};
use crate::event::{Event, EventId, Malformed};
use crate::frontend::offload;
use crate::policy::Scope;
use crate::telemetry::metric::Metric;

const UNREADABLE: Malformed = Malformed("the relay sent a message that could not be read");

/// `None` if the message is not an EVENT.
fn delivery(text: &str) -> Option<Scanned<(std::borrow::Cow<'_, str>, Event<'_>)>> {
    let mut scanner = Scanner::new(text);
    (scanner.eat(b'[') && scanner.string(UNREADABLE).ok()?.decode() == "EVENT").then(|| {
        let id = scanner.expect(b',', UNREADABLE).and_then(|()| scanner.string(UNREADABLE))?.decode();
        let event = scanner.expect(b',', UNREADABLE).and_then(|()| Event::scan(&mut scanner))?;
        scanner.expect(b']', UNREADABLE).and_then(|()| scanner.end()).map(|()| (id, event))
    })
}

impl ClientSession<'_> {
    pub(super) async fn on_upstream_message(&mut self, text: Utf8Bytes) -> Flow {
        let Some(Ok((id, event))) = delivery(&text) else { return Box::pin(self.on_other_message(&text)).await };
        if self.subscriptions.get(Verb::Req, &id).is_none() {
            return Ok(());
        }
        let may_read = match self.scripts_if_shown(&event) {
            Some(scripts) => scripts.is_empty() || Box::pin(self.scripts_let_read(scripts, &event)).await?,
            None => false,
        };
        if !may_read {
            self.tally.1 += 1;
            return Ok(());
        }
        self.tally.0 += 1;
        // A field that we skipped, such as "Kind", might be the one that a client reads.
        let message: Bytes = if event.has_extra_fields() {
            format!(r#"["EVENT",{},{}]"#, json!(id), event.to_json()).into()
        } else {
            text.clone().into()
        };
        match self.subscriptions.get_mut(Verb::Req, &id).and_then(|open| open.stored.as_mut()) {
            Some(sent) => {
                *sent += 1;
                self.sockets.pass_down_stored(message).await
            }
            None => self.sockets.pass_down(Frame::text(message)).await,
        }
    }

    /// The scripts that must still judge it, or `None` if it is withheld. This is by the policy of this moment, so a
    /// change reaches subscriptions that are already open.
    fn scripts_if_shown(&self, event: &Event<'_>) -> Option<Vec<Script>> {
        let agent = &self.gateway.agent;
        if agent.signer_calls().sign_in_of(event).is_some() {
            return Some(Vec::new());
        }
        let current = self.gateway.agent.in_force();
        let snapshot = &current.as_ref().filter(|in_force| in_force.outage.is_none())?.snapshot;
        let has_vanished = agent.moderation().vanished.covers(event) && snapshot.classify(event) != EventClass::Control;
        (event.kind() != super::auth::KIND && !has_vanished && snapshot.shows(event, &self.client.authenticated))
            .then(|| snapshot.read_scripts(Scope::Kind(event.kind())).cloned().collect())
    }

    async fn scripts_let_read(&mut self, scripts: Vec<Script>, event: &Event<'_>) -> Result<bool, End> {
        // With a script, a batch can take minutes.
        if self.gateway.stop.is_cancelled() {
            return Err(End::Stopping);
        }
        let agent = Arc::clone(&self.gateway.agent);
        let client = self.client.clone();
        let json = event.to_json();
        let deadline = Instant::now() + CHECK_TIME;
        let judge = move || {
            client
                .request(&json)
                .is_ok_and(|request| scripts.iter().all(|script| agent.scripts().lets_read(script, &request, deadline)))
        };
        let judged = self.gateway.stop.run_until_cancelled(offload::blocking(judge));
        Ok(self.sockets.flush_during(judged).await?.ok_or(End::Stopping)?.unwrap_or(false))
    }

    async fn on_other_message(&mut self, text: &str) -> Flow {
        let parts: Vec<Value> = serde_json::from_str(text).unwrap_or_default();
        let [Value::String(verb), Value::String(subject), rest @ ..] = parts.as_slice() else {
            return self.unreadable();
        };
        if self.probes.take(verb, subject, rest) {
            return Ok(());
        }
        match (verb.as_str(), rest) {
            ("EOSE", _) => return self.on_end_of_stored(subject).await,
            ("OK", [Value::Bool(is_accepted), message @ ..]) if message.iter().all(Value::is_string) => {
                let id = EventId::from_hex(subject);
                let refusal = (!is_accepted).then(|| message.first().and_then(Value::as_str).unwrap_or_default());
                if id.is_some_and(|id| self.take_auth_result(id, refusal)) {
                    return Ok(());
                }
                let refusal = match refusal {
                    Some(why) => Some(self.upstreams_refusal(why).await?),
                    None => None,
                };
                let instead = id.and_then(|id| self.unanswered.confirm(id, refusal.as_deref()));
                if let Some(instead) = instead.or(refusal.map(|why| json!(["OK", subject, false, why]))) {
                    return self.say(instead).await;
                }
            }
            ("CLOSED", [] | [Value::String(_)]) => {
                self.end(Verb::Req, subject);
                let why = self.upstreams_refusal(rest.first().and_then(Value::as_str).unwrap_or_default()).await?;
                return self.say(json!(["CLOSED", subject, why])).await;
            }
            ("NEG-ERR", [Value::String(_), ..]) => _ = self.unsubscribe(Verb::Negentropy, subject),
            ("COUNT", [Value::Object(_)]) | ("NEG-MSG", [Value::String(_)]) => {
                let verb = if verb == "COUNT" { Verb::Count } else { Verb::Negentropy };
                match self.recheck(verb, subject) {
                    None => return Ok(()),
                    Some(Err(why)) => return self.refuse(verb, subject, &why).await,
                    Some(Ok(())) if verb == Verb::Count => _ = self.unsubscribe(verb, subject),
                    Some(Ok(())) => {
                        return self.on_negentropy_answer(subject, rest[0].as_str().unwrap_or_default()).await;
                    }
                }
            }
            ("NOTICE", []) if self.take_auth_notice(subject) => return Ok(()),
            ("NOTICE", []) => return self.notice(subject).await,
            ("AUTH", []) => return self.on_upstream_challenge(subject).await,
            _ => return self.unreadable(),
        }
        self.say(parts.into()).await
    }

    async fn on_negentropy_answer(&mut self, id: &str, answer: &str) -> Flow {
        let Some(open) = self.subscriptions.get_mut(Verb::Negentropy, id) else { return Ok(()) };
        open.stored = None;
        let own_ids = std::mem::take(&mut open.own_ids);
        let answer = if own_ids.is_empty() { answer.into() } else { negentropy::add_to(answer, &own_ids) };
        self.say(json!(["NEG-MSG", id, answer])).await
    }

    async fn on_end_of_stored(&mut self, id: &str) -> Flow {
        let Some(open) = self.subscriptions.get_mut(Verb::Req, id) else { return Ok(()) };
        if let Some(count) = open.stored.take() {
            self.gateway.agent.counters().observe(Metric::EoseTime, open.opened.elapsed());
            // The upstream withholds in silence the mail of a key that it has not taken.
            let problems =
                Vec::from_iter(open.mail_of.iter().filter_map(|key| self.auth.why_upstream_withholds_mail(key)));
            let is_in_vain = open.is_only_mail && count == 0 && problems.len() == open.mail_of.len();
            let refusal = problems.first().map(|problem| ClientRefusal::restricted(problem.to_string()));
            self.caller.tell(Action::Eose, || json!({"subId": id, "count": count}));
            self.count_events();
            match refusal {
                Some(why) if is_in_vain => return self.refuse(Verb::Req, id, &why).await,
                Some(why) => self.notice(why).await?,
                None => {}
            }
        }
        // Nothing more, as a hint of further results could tell of hidden ones.
        self.say(json!(["EOSE", id])).await
    }

    fn unreadable(&self) -> Flow {
        self.error(UNREADABLE.0);
        self.gateway.refused("upstream_message");
        Ok(())
    }
}
