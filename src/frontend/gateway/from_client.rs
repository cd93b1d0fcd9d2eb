//! What a client may say. Whatever goes on to the upstream is written afresh from what we parsed.

use std::sync::Arc;

use serde_json::value::RawValue;
use serde_json::{Value, json};
use tokio::time::Instant;

use super::auth::{self, Answered};
use super::filter::Filter;
use super::hooks::Action;
use super::own_events::{self, OwnAnswer};
use super::session::{Flow, Session, Subscription, Verb};
use crate::decide::{self, Reason, Visibility};
use crate::event::{Event, Malformed};
use crate::frontend::offload;
use crate::telemetry::activity::FrontEnd;
use crate::util::clock;
use crate::util::text::{excerpt, safe};

pub const SUBSCRIPTION_ID_BYTES: usize = 64;

fn string(json: &RawValue) -> Option<String> {
    serde_json::from_str(json.get()).ok()
}

fn hex(json: &RawValue) -> Option<String> {
    string(json).filter(|text| text.bytes().all(|byte| byte.is_ascii_hexdigit()))
}

impl Session {
    pub(super) async fn on_client_message(&mut self, text: &str) -> Flow {
        let parts: Vec<&RawValue> = serde_json::from_str(text).unwrap_or_default();
        let (verb, rest) = parts.split_first().map_or((None, &[][..]), |(verb, rest)| (string(verb), rest));
        let id = rest.first().and_then(|id| string(id)).filter(|id| (1..=SUBSCRIPTION_ID_BYTES).contains(&id.len()));
        match (verb.as_deref().unwrap_or_default(), id, rest) {
            ("EVENT", _, [event]) => self.write(event.get()).await,
            ("AUTH", _, [event]) => self.authenticate(event.get()).await,
            ("REQ", Some(id), [_, filters @ ..]) => self.subscribe(Verb::Req, id, filters, None).await,
            ("COUNT", Some(id), [_, filters @ ..]) => self.subscribe(Verb::Count, id, filters, None).await,
            ("NEG-OPEN", Some(id), [_, filter, first]) if let Some(first) = hex(first) => {
                self.subscribe(Verb::Negentropy, id, &[filter], Some(first)).await
            }
            ("NEG-MSG", Some(id), [_, message]) if let Some(message) = hex(message) => {
                match self.recheck(Verb::Negentropy, &id) {
                    Some(Ok(())) => self.pass_up(json!(["NEG-MSG", id, message]).to_string()).await,
                    outcome => {
                        self.refuse(
                            Verb::Negentropy,
                            &id,
                            &outcome.and_then(Result::err).unwrap_or("closed: it is not open".into()),
                        )
                        .await
                    }
                }
            }
            ("CLOSE", Some(id), [_]) => self.close(Verb::Req, &id).await,
            ("NEG-CLOSE", Some(id), [_]) => self.close(Verb::Negentropy, &id).await,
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
        self.notice(&format!("invalid: {problem}")).await
    }

    /// Answers an event that has no good shape, under its own id if one can be found.
    async fn reject_event(&mut self, json: &str, malformed: Malformed) -> Flow {
        match serde_json::from_str::<Value>(json).unwrap_or_default()["id"].as_str() {
            Some(id) => self.say(json!(["OK", id, false, format!("invalid: {malformed}")])).await,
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
        if !may_have_code && let Err(reason) = self.caller.ask(Action::Event, data).await {
            self.gateway.refused("event");
            return self.say(json!(["OK", id, false, reason])).await;
        }
        let verdict = offload::decide(&self.gateway.agent, FrontEnd::Gateway, &self.client, &json).await;
        match verdict.action {
            decide::Action::Accept => {
                if verdict.reason == Reason::Control {
                    self.await_confirmation(id).await?;
                }
                self.pass_up(format!(r#"["EVENT",{json}]"#)).await
            }
            action => self.say(json!(["OK", id, action == decide::Action::ShadowReject, verdict.message()])).await,
        }
    }

    async fn authenticate(&mut self, json: &str) -> Flow {
        let event = match Event::parse(json) {
            Ok(event) => event,
            Err(malformed) => return self.reject_event(json, malformed).await,
        };
        let keys = &mut self.client.authenticated;
        let is_new = !keys.contains(&event.author());
        let refusal = match self.challenges.check(&event, &self.gateway.config.url, clock::now()) {
            Err(problem) => format!("invalid: {problem}"),
            Ok(_) if is_new && keys.len() >= auth::MAX_KEYS => {
                format!("restricted: a connection may prove {} keys", auth::MAX_KEYS)
            }
            Ok(answered) => {
                keys.extend(is_new.then_some(event.author()));
                // The OK is ours, as some relays send none. The upstream reads this before the client's retry.
                if answered == Answered::Upstream {
                    self.forwarded_auths.push_front(event.id());
                    self.forwarded_auths.truncate(auth::MAX_KEYS);
                    self.pass_up(format!(r#"["AUTH",{}]"#, event.to_json())).await?;
                }
                String::new()
            }
        };
        self.say(json!(["OK", event.id(), refusal.is_empty(), refusal])).await
    }

    async fn subscribe(&mut self, verb: Verb, id: String, filters: &[&RawValue], first: Option<String>) -> Flow {
        // One that is replaced gives its share back first.
        let was_open = self.unsubscribe(verb, &id);
        match self.admit(verb, &id, filters).await {
            Ok((subscription, filters, own)) => {
                let OwnAnswer { events, is_whole } = own.unwrap_or_default();
                for json in Vec::from_iter(events.into_iter().flatten()) {
                    self.pass_down(format!(r#"["EVENT",{},{json}]"#, json!(id))).await?;
                }
                if is_whole {
                    if was_open {
                        self.close_upstream(verb, &id).await?;
                    }
                    self.caller.tell(Action::Unsub, || json!({"subId": id}));
                    return self.say(json!(["EOSE", id])).await;
                }
                let name = match verb {
                    Verb::Req => "REQ",
                    Verb::Count => "COUNT",
                    Verb::Negentropy => "NEG-OPEN",
                };
                let message: Value = [json!(name), json!(id)]
                    .into_iter()
                    .chain(filters.iter().map(|filter| json!(filter)))
                    .chain(first.map(Value::from))
                    .collect();
                self.subscriptions.insert((verb, id), subscription);
                self.gateway.agent.counters().add("charter_gateway_subscriptions_total", 1);
                self.pass_up(message.to_string()).await
            }
            Err(reason) => {
                if was_open {
                    self.close_upstream(verb, &id).await?;
                }
                self.refuse(verb, &id, &reason).await
            }
        }
    }

    async fn admit(
        &mut self,
        verb: Verb,
        id: &str,
        filters: &[&RawValue],
    ) -> Result<(Subscription, Vec<Filter>, Option<OwnAnswer>), String> {
        if filters.is_empty() {
            return Err("invalid: give at least one filter".into());
        }
        let share = self.gateway.quotas.subscription(self.address, filters.len())?;
        let filters: Result<Vec<Filter>, _> = filters.iter().map(|filter| serde_json::from_str(filter.get())).collect();
        let filters = filters.map_err(|error| format!("invalid: {}", safe(&error.to_string())))?;
        let kinds: Vec<_> = filters.iter().map(|filter| filter.kinds().map(Vec::from_iter)).collect();
        let (may_ask, may_be_own) =
            (self.may_ask(verb, &kinds), verb == Verb::Req && own_events::are_asked_for(&filters));
        if !may_be_own {
            may_ask.clone()?;
        }
        self.caller.ask(Action::Sub, || Some(json!({"subId": id, "filters": filters}))).await?;
        let own = if may_be_own { self.own_answer(&filters).await? } else { None };
        match &own {
            Some(OwnAnswer { events, is_whole: true }) if events.iter().all(Result::is_err) => {
                events.iter().try_for_each(|event| event.clone().map(drop))?
            }
            Some(OwnAnswer { is_whole: true, .. }) => {}
            _ => may_ask?,
        }
        let kinds = if verb == Verb::Req { Vec::new() } else { kinds };
        Ok((Subscription { opened: Instant::now(), stored: Some(0), kinds, _share: share }, filters, own))
    }

    async fn own_answer(&mut self, filters: &[Filter]) -> Result<Option<OwnAnswer>, String> {
        let (gateway, filters, reader) =
            (Arc::clone(&self.gateway), filters.to_vec(), self.client.authenticated.clone());
        offload::blocking(move || gateway.own_answer(&filters, &reader))
            .await
            .ok_or_else(|| "error: the relay is too busy; try again".into())
    }

    /// Whether an open count or negentropy exchange is still allowed. `None` if it is not open.
    pub(super) fn recheck(&self, verb: Verb, id: &str) -> Option<Result<(), String>> {
        self.subscriptions.get(&(verb, id.to_owned())).map(|subscription| self.may_ask(verb, &subscription.kinds))
    }

    /// Events are judged one by one, so a REQ is refused only to make the client authenticate.
    /// A count or a set of ids cannot be judged that way, and needs everything to be in visibility.
    fn may_ask(&self, verb: Verb, kinds: &[Option<Vec<u16>>]) -> Result<(), String> {
        let (agent, reader) = (&self.gateway.agent, &self.client.authenticated);
        let current = agent.in_force();
        let snapshot = match (agent.outage(), &*current) {
            (None, Some(in_force)) => &in_force.snapshot,
            (outage, _) => return Err(format!("error: {}", outage.unwrap_or_default())),
        };
        let visibilities: Vec<_> =
            kinds.iter().flat_map(|kinds| snapshot.visibilities(kinds.as_deref(), reader)).collect();
        let any = |wanted| visibilities.iter().any(|(_, visibility)| *visibility == wanted);
        let is_all_visible = || {
            visibilities.iter().all(|(scope, visibility)| {
                *visibility == Visibility::All && snapshot.read_scripts(*scope).next().is_none()
            })
        };
        let could_auth_help = reader.is_empty() && any(Visibility::Outsider);
        match verb {
            Verb::Req if any(Visibility::All) || !could_auth_help => Ok(()),
            Verb::Count | Verb::Negentropy if is_all_visible() => Ok(()),
            _ if could_auth_help => Err("auth-required: authenticate (NIP-42) to read this".into()),
            _ => {
                Err("restricted: this could reveal events that you may not read; ask for other kinds, or use REQ"
                    .into())
            }
        }
    }

    pub(super) async fn refuse(&mut self, verb: Verb, id: &str, reason: &str) -> Flow {
        self.gateway.refused("subscription");
        self.close(verb, id).await?;
        self.say(json!([if verb == Verb::Negentropy { "NEG-ERR" } else { "CLOSED" }, id, reason])).await
    }

    async fn close(&mut self, verb: Verb, id: &str) -> Flow {
        if self.end(verb, id) { self.close_upstream(verb, id).await } else { Ok(()) }
    }

    /// CLOSE and CLOSED name only an id, so they end both a REQ and a count that has it.
    pub(super) fn end(&mut self, verb: Verb, id: &str) -> bool {
        match verb {
            Verb::Negentropy => self.unsubscribe(verb, id),
            Verb::Req | Verb::Count => self.unsubscribe(Verb::Req, id) | self.unsubscribe(Verb::Count, id),
        }
    }

    async fn close_upstream(&mut self, verb: Verb, id: &str) -> Flow {
        self.pass_up(json!([if verb == Verb::Negentropy { "NEG-CLOSE" } else { "CLOSE" }, id]).to_string()).await
    }
}
