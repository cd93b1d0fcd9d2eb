//! What a client may say. Whatever goes on to the upstream is written afresh from what we parsed.

use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::auth;
use super::hooks::Action;
use super::refusal::ClientRefusal;
use super::session::ClientSession;
use super::sockets::Flow;
use super::subscriptions::Verb;
use crate::decide::{self, Reason};
use crate::event::Prefix;
use crate::event::{Event, Malformed};
use crate::frontend::offload;
use crate::telemetry::activity::FrontEnd;
use crate::util::text::excerpt;

fn string(json: &RawValue) -> Option<String> {
    serde_json::from_str(json.get()).ok()
}

fn hex(json: &RawValue) -> Option<String> {
    string(json).filter(|text| text.bytes().all(|byte| byte.is_ascii_hexdigit()))
}

impl ClientSession<'_> {
    pub(super) async fn on_client_message(&mut self, text: &str) -> Flow {
        let parts: Vec<&RawValue> = serde_json::from_str(text).unwrap_or_default();
        let (verb, rest) = parts.split_first().map_or((None, &[][..]), |(verb, rest)| (string(verb), rest));
        match (verb.as_deref().unwrap_or_default(), rest.first().and_then(|id| string(id)), rest) {
            ("EVENT", _, [event]) => self.write(event.get()).await,
            ("AUTH", _, [event]) => match Event::parse(event.get()) {
                Ok(event) => self.authenticate(&event).await,
                Err(malformed) => self.reject_event(event.get(), malformed).await,
            },
            ("EVENT" | "AUTH", _, [event, ..]) => {
                self.reject_event(event.get(), Malformed("a message has one event, and nothing after it")).await
            }
            ("REQ", Some(id), [_, filters @ ..]) => self.subscribe(Verb::Req, id, filters, None).await,
            ("COUNT", Some(id), [_, filters @ ..]) => self.subscribe(Verb::Count, id, filters, None).await,
            ("NEG-OPEN", Some(id), [_, filter, first]) if let Some(first) = hex(first) => {
                self.subscribe(Verb::Negentropy, id, &[filter], Some(first)).await
            }
            ("NEG-MSG", Some(id), [_, message]) if let Some(message) = hex(message) => {
                match self
                    .recheck(Verb::Negentropy, &id)
                    .unwrap_or(Err(ClientRefusal::new(Prefix::Closed, "it is not open")))
                {
                    Ok(()) => self.sockets.pass_up(json!(["NEG-MSG", id, message]).to_string()).await,
                    Err(why) => self.refuse(Verb::Negentropy, &id, &why).await,
                }
            }
            (verb @ ("NEG-OPEN" | "NEG-MSG"), Some(id), _) => {
                self.refuse(
                    Verb::Negentropy,
                    &id,
                    &ClientRefusal::invalid(format!("this is not a well-formed {verb} message")),
                )
                .await
            }
            ("CLOSE", Some(id), _) => self.close(Verb::Req, &id).await,
            ("NEG-CLOSE", Some(id), _) => self.close(Verb::Negentropy, &id).await,
            ("", ..) => self.reject_message("a message must be a JSON list that starts with its type").await,
            (verb, ..) => {
                self.reject_message(&format!(
                    "this is not a well-formed {} message, or this relay has none",
                    excerpt(verb)
                ))
                .await
            }
        }
    }

    async fn reject_message(&mut self, problem: &str) -> Flow {
        self.error(problem);
        self.notice(ClientRefusal::invalid(problem.to_string())).await
    }

    /// Answers an event that has no good shape, under its own id if one can be found.
    async fn reject_event(&mut self, json: &str, malformed: Malformed) -> Flow {
        match serde_json::from_str::<Value>(json).unwrap_or_default()["id"].as_str() {
            Some(id) => self.say(json!(["OK", id, false, ClientRefusal::invalid(malformed.to_string())])).await,
            None => self.reject_message(malformed.0).await,
        }
    }

    async fn write(&mut self, json: &str) -> Flow {
        let checked = Event::parse(json).and_then(|event| match event.kind() {
            auth::KIND => Err(Malformed("an AUTH event is never published; send it in an AUTH message")),
            _ => event.verify().map(|()| (event.id(), event.to_json(), self.gateway.agent.is_about_membership(&event))),
        });
        let (id, json, may_have_code) = match checked {
            Ok(checked) => checked,
            Err(malformed) => {
                drop(self.gateway.agent.reject_for(FrontEnd::Gateway, malformed));
                return self.reject_event(json, malformed).await;
            }
        };
        // Hooks first, since deciding an update also applies it.
        let data = || Some(json!({"event": serde_json::from_str::<Value>(&json).ok()?}));
        if !may_have_code && let Err(why) = self.sockets.flush_during(self.caller.ask(Action::Event, data)).await? {
            self.gateway.refused("event");
            self.challenge_before(why.prefix).await?;
            return self.say(json!(["OK", id, false, why])).await;
        }
        let decided = offload::decide(&self.gateway.agent, FrontEnd::Gateway, &self.client, &json);
        let mut verdict = self.sockets.flush_during(decided).await?;
        if verdict.action == decide::Action::Accept {
            return self.pass_write_up(id, &json, verdict.reason == Reason::Control).await;
        }
        // A member who has authenticated may publish what another key has signed.
        if matches!(verdict.reason, Reason::Audience | Reason::Closed)
            && verdict.prefix == verdict.reason.prefix()
            && self.client.authenticated.is_empty()
        {
            verdict.prefix = Some(Prefix::AuthRequired);
        }
        if let Some(prefix) = verdict.prefix.filter(|_| verdict.action == decide::Action::Reject) {
            self.challenge_before(prefix).await?;
        }
        self.say(json!(["OK", id, verdict.action == decide::Action::ShadowReject, verdict.message()])).await
    }

    /// A client that is told to authenticate must have a challenge to answer.
    pub(super) async fn challenge_before(&mut self, refusal: Prefix) -> Flow {
        if refusal == Prefix::AuthRequired { Box::pin(self.challenge()).await } else { Ok(()) }
    }
}
