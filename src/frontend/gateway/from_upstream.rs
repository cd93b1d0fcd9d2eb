//! What the upstream may say to a client.

use std::sync::Arc;
use std::time::Instant;

use serde_json::{Value, json};
use tokio_tungstenite::tungstenite::Utf8Bytes;

use super::hooks::Action;
use super::session::{Flow, Session, Verb};
use crate::agent::CHECK_TIME;
use crate::decide::EventClass;
use crate::event::scan::{Scanned, Scanner};
use crate::event::{Event, EventId, Malformed};
use crate::frontend::offload;
use crate::policy::Scope;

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

/// strfry puts its own word before the prefix by which clients know to authenticate.
fn unwrapped(refusal: &str) -> &str {
    refusal.strip_prefix("ERROR: ").filter(|rest| rest.starts_with("auth-required:")).unwrap_or(refusal)
}

impl Session {
    pub(super) async fn on_upstream_message(&mut self, text: Utf8Bytes) -> Flow {
        let (id, event) = match delivery(&text) {
            Some(Ok(delivery)) => delivery,
            _ => return Box::pin(self.on_other_message(&text)).await,
        };
        let key = (Verb::Req, id.into_owned());
        if !self.subscriptions.contains_key(&key) {
            return Ok(());
        }
        if event.kind() == super::auth::KIND || !self.may_read(&event).await {
            self.tally.1 += 1;
            return Ok(());
        }
        self.tally.0 += 1;
        self.subscriptions.get_mut(&key).into_iter().flat_map(|open| &mut open.stored).for_each(|sent| *sent += 1);
        // A field that we skipped, such as "Kind", might be the one that a client reads.
        let message = if event.has_extra_fields() {
            format!(r#"["EVENT",{},{}]"#, json!(key.1), event.to_json()).into()
        } else {
            text.clone()
        };
        self.pass_down(tokio_tungstenite::tungstenite::Message::Text(message)).await
    }

    /// By the policy of this moment, so a change reaches subscriptions that are already open.
    async fn may_read(&mut self, event: &Event<'_>) -> bool {
        let agent = &self.gateway.agent;
        let scripts: Vec<_> = match &*agent.in_force() {
            Some(in_force)
                if agent.moderation().vanished.covers(event)
                    && in_force.snapshot.classify(event) != EventClass::Control =>
            {
                return false;
            }
            Some(in_force)
                if in_force.outage.is_none() && in_force.snapshot.shows(event, &self.client.authenticated) =>
            {
                in_force.snapshot.read_scripts(Scope::Kind(event.kind())).cloned().collect()
            }
            _ => return false,
        };
        if scripts.is_empty() {
            return true;
        }
        let (agent, client, json) = (Arc::clone(agent), self.client.clone(), event.to_json());
        let deadline = Instant::now() + CHECK_TIME;
        let judge = move || {
            client
                .request(&json)
                .is_ok_and(|request| scripts.iter().all(|script| agent.scripts().lets_read(script, &request, deadline)))
        };
        Box::pin(offload::blocking(judge)).await.unwrap_or(false)
    }

    async fn on_other_message(&mut self, text: &str) -> Flow {
        let parts: Vec<Value> = serde_json::from_str(text).unwrap_or_default();
        let [Value::String(verb), Value::String(subject), rest @ ..] = parts.as_slice() else {
            return self.unreadable();
        };
        match (verb.as_str(), rest) {
            ("EOSE", _) => {
                let Some(open) = self.subscriptions.get_mut(&(Verb::Req, subject.clone())) else { return Ok(()) };
                if let Some(count) = open.stored.take() {
                    self.gateway.agent.counters().observe("charter_gateway_eose_seconds", open.opened.elapsed());
                    self.caller.tell(Action::Eose, || json!({"subId": subject, "count": count}));
                    self.count_events();
                }
                // Nothing more, as a hint of further results could tell of hidden ones.
                return self.say(json!(["EOSE", subject])).await;
            }
            ("OK", [Value::Bool(is_accepted), message @ ..]) if message.iter().all(Value::is_string) => {
                let (id, message) = (EventId::from_hex(subject), message.first().and_then(Value::as_str));
                let refusal = (!is_accepted).then(|| unwrapped(message.unwrap_or_default()));
                if id.is_some_and(|id| self.forwarded_auths.contains(&id)) {
                    let Some(why) = refusal else { return Ok(()) };
                    let notice = format!("the relay did not take the AUTH: {why}");
                    let Some(held_back) = &mut self.challenges.held_back else { return self.notice(&notice).await };
                    held_back.truncate(1);
                    held_back.push(json!(["NOTICE", notice]));
                    return Ok(());
                }
                self.release_challenge(refusal.unwrap_or_default()).await?;
                if let Some(instead) = id.and_then(|id| self.confirm(id, refusal)) {
                    return self.say(instead).await;
                }
            }
            ("CLOSED", [] | [Value::String(_)]) => {
                self.end(Verb::Req, subject);
                let why = unwrapped(rest.first().and_then(Value::as_str).unwrap_or_default());
                self.release_challenge(why).await?;
                return self.say(json!(["CLOSED", subject, why])).await;
            }
            ("NEG-ERR", [Value::String(_), ..]) => _ = self.unsubscribe(Verb::Negentropy, subject),
            ("COUNT", [Value::Object(_)]) | ("NEG-MSG", [Value::String(_)]) => {
                let verb = if verb == "COUNT" { Verb::Count } else { Verb::Negentropy };
                match self.recheck(verb, subject) {
                    None => return Ok(()),
                    Some(Err(reason)) => return self.refuse(verb, subject, &reason).await,
                    Some(Ok(())) if verb == Verb::Count => _ = self.unsubscribe(verb, subject),
                    Some(Ok(())) => {
                        _ = self.subscriptions.entry((verb, subject.clone())).and_modify(|open| open.stored = None)
                    }
                }
            }
            ("NOTICE", []) => return self.notice(subject).await,
            ("AUTH", []) => self.challenges.upstreams = Some(subject.clone()),
            _ => return self.unreadable(),
        }
        self.say(parts.into()).await
    }

    /// Repeats the upstream's challenge where, had we not drawn it out early, it would have come.
    async fn release_challenge(&mut self, refusal: &str) -> Flow {
        for message in self.challenges.held_back.take_if(|_| refusal.starts_with("auth-required:")).unwrap_or_default()
        {
            self.say(message).await?;
        }
        Ok(())
    }

    fn unreadable(&self) -> Flow {
        self.error(UNREADABLE.0);
        self.gateway.refused("upstream_message");
        Ok(())
    }
}
