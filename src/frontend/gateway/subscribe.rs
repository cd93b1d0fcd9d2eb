//! Opening and closing what a client asks for: a REQ, a count or a negentropy exchange.

use std::sync::Arc;

use serde_json::value::RawValue;
use serde_json::{Value, json};
use tokio::time::Instant;

use super::filter::{Filter, Reach};
use super::hooks::Action;
use super::info::{self, USUAL_MESSAGE_BYTES};
use super::negentropy;
use super::own_events::{self, OwnAnswer};
use super::refusal::ClientRefusal;
use super::session::ClientSession;
use super::sockets::Flow;
use super::subscriptions::{Subscription, Verb};
use crate::decide::Visibility;
use crate::frontend::offload;
use crate::telemetry::metric::Metric;
use crate::util::text::safe;

pub const ID_CHARACTERS: usize = 64;

impl ClientSession<'_> {
    pub(super) async fn subscribe(
        &mut self,
        verb: Verb,
        id: String,
        filters: &[&RawValue],
        first: Option<String>,
    ) -> Flow {
        if self.caller.has_hooks() {
            self.sockets.flush().await?;
        }
        // One that is replaced gives its share back first.
        let was_open = self.unsubscribe(verb, &id);
        let (mut subscription, filters, own) = match self.admit(verb, &id, filters).await {
            Ok(admitted) => admitted,
            Err(why) => {
                if was_open {
                    self.close_upstream(verb, &id).await?;
                }
                self.challenge_before(why.prefix).await?;
                return self.refuse(verb, &id, &why).await;
            }
        };
        if !subscription.member_filters.is_empty() && self.member_changes.is_none() {
            let mut changes = self.gateway.member_list.watch();
            changes.mark_changed();
            self.member_changes = Some(changes);
        }
        if verb == Verb::Negentropy {
            subscription.own_ids = own.events.iter().map(|event| event.id).collect();
        } else {
            for event in &own.events {
                self.send_own(&id, event).await?;
            }
        }
        if own.is_whole {
            if was_open {
                self.close_upstream(verb, &id).await?;
            }
            return self.end_own_answer(verb, id, subscription).await;
        }
        let message: Value = [json!(verb.name()), json!(id)]
            .into_iter()
            .chain(filters.iter().map(|filter| json!(filter)))
            .chain(first.map(Value::from))
            .collect();
        let message = message.to_string();
        self.subscriptions.insert(verb, id.clone(), subscription);
        // The upstream would hang up, and take the client's other subscriptions with it.
        if message.len() > USUAL_MESSAGE_BYTES
            && let Some(Some(limit)) = Box::pin(info::upstreams_message_limit(&self.gateway)).await
            && message.len() > limit
        {
            return self
                .refuse(verb, &id, &ClientRefusal::invalid(format!("the relay takes requests of up to {limit} bytes")))
                .await;
        }
        self.gateway.agent.counters().add(Metric::Subscriptions, 1);
        self.sockets.pass_up(message).await
    }

    /// For a request that the upstream never hears of.
    async fn end_own_answer(&mut self, verb: Verb, id: String, subscription: Subscription) -> Flow {
        let last = match verb {
            Verb::Negentropy => json!(["NEG-MSG", id, negentropy::answer(&subscription.own_ids)]),
            Verb::Req | Verb::Count => json!(["EOSE", id]),
        };
        if subscription.member_filters.is_empty() {
            self.caller.tell(Action::Unsub, || json!({"subId": id}));
        } else {
            self.subscriptions.insert(verb, id, Subscription { stored: None, ..subscription });
        }
        self.say(last).await
    }

    async fn admit(
        &mut self,
        verb: Verb,
        id: &str,
        filters: &[&RawValue],
    ) -> Result<(Subscription, Vec<Filter>, OwnAnswer), ClientRefusal> {
        if !(1..=ID_CHARACTERS).contains(&id.chars().count()) {
            return Err(ClientRefusal::invalid(format!("an id has 1 to {ID_CHARACTERS} characters")));
        }
        if filters.is_empty() {
            return Err(ClientRefusal::invalid("give at least one filter"));
        }
        let share = self.gateway.quotas.subscription(self.address, filters.len())?;
        let filters: Result<Vec<Filter>, _> = filters.iter().map(|filter| serde_json::from_str(filter.get())).collect();
        let filters = filters.map_err(|error| ClientRefusal::invalid(safe(&error.to_string()).to_string()))?;
        let reaches = Vec::from_iter(filters.iter().map(|filter| filter.reach(&self.client.authenticated)));
        let may_ask =
            self.may_ask(verb, &reaches).or_else(|why| self.is_for_sign_in(verb, &reaches).then_some(()).ok_or(why));
        let may_be_own = verb != Verb::Count && filters.iter().any(|filter| self.gateway.may_have_own_for(filter));
        if !may_be_own {
            may_ask.clone()?;
        }
        self.caller.ask(Action::Sub, || Some(json!({"subId": id, "filters": filters}))).await?;
        let own = if may_be_own { self.own_answer(verb, &filters).await? } else { OwnAnswer::default() };
        match &own.refusal {
            Some(refusal) if own.is_whole && own.events.is_empty() => return Err(refusal.clone()),
            _ if own.is_whole => {}
            _ => may_ask?,
        }
        let member_filters =
            filters.iter().filter(|filter| verb == Verb::Req && own_events::asks_about_members(filter));
        let keys = self.client.authenticated.iter().copied();
        let subscription = Subscription {
            opened: Instant::now(),
            stored: Some(0),
            reaches: if verb == Verb::Req { Vec::new() } else { reaches },
            member_filters: member_filters.cloned().collect(),
            members_version: if own.version > 0 { own.version } else { self.gateway.member_list.last().version },
            own_ids: Vec::new(),
            mail_of: keys.filter(|key| filters.iter().any(|filter| filter.asks_for_mail_of(*key))).collect(),
            is_only_mail: filters.iter().all(Filter::asks_only_for_mail),
            _share: share,
        };
        Ok((subscription, filters, own))
    }

    async fn own_answer(&mut self, verb: Verb, filters: &[Filter]) -> Result<OwnAnswer, ClientRefusal> {
        let gateway = Arc::clone(&self.gateway);
        let filters = filters.to_vec();
        let reader = self.client.authenticated.clone();
        offload::blocking(move || gateway.own_answer(&filters, &reader, verb == Verb::Req).unwrap_or_default())
            .await
            .ok_or_else(|| ClientRefusal::error("the relay is too busy; try again"))
    }

    /// A phone that is signing in has no key to prove yet. It is shown only the calls of open sign-ins.
    fn is_for_sign_in(&self, verb: Verb, reaches: &[Reach]) -> bool {
        let asks_for_calls = |reach: &Reach| reach.kinds.as_deref() == Some(&[crate::agent::signer_calls::KIND]);
        verb == Verb::Req && reaches.iter().all(asks_for_calls) && self.gateway.agent.signer_calls().is_any_open()
    }

    /// Whether an open count or negentropy exchange is still allowed. `None` if it is not open.
    pub(super) fn recheck(&self, verb: Verb, id: &str) -> Option<Result<(), ClientRefusal>> {
        self.subscriptions.get(verb, id).map(|subscription| self.may_ask(verb, &subscription.reaches))
    }

    /// Events are judged one by one, so a REQ is refused only if none could pass.
    /// A count or a set of ids cannot be judged that way, and needs all that the filters could match to be visible.
    fn may_ask(&self, verb: Verb, reaches: &[Reach]) -> Result<(), ClientRefusal> {
        let agent = &self.gateway.agent;
        let reader = &self.client.authenticated;
        let current = agent.in_force();
        let snapshot = match (agent.outage(), &*current) {
            (None, Some(in_force)) => &in_force.snapshot,
            (outage, _) => return Err(ClientRefusal::error(outage.unwrap_or_default())),
        };
        let mut visibilities = Vec::new();
        for reach in reaches {
            let of_kinds = snapshot.visibilities(reach.kinds.as_deref(), reader);
            visibilities.extend(of_kinds.into_iter().map(|(scope, visibility)| (reach, scope, visibility)));
        }
        let any = |wanted| visibilities.iter().any(|(_, _, visibility)| *visibility == wanted);
        let is_all_visible = |with_some_key: bool| {
            visibilities.iter().all(|(reach, scope, visibility)| {
                let is_visible = match visibility {
                    Visibility::Outsider => {
                        with_some_key && (reach.names_keys || snapshot.shows_all_to_some_key(*scope))
                    }
                    visibility => reach.is_within(*visibility),
                };
                is_visible && snapshot.read_scripts(*scope).next().is_none()
            })
        };
        let is_any_visible = any(Visibility::All) || any(Visibility::Own) || any(Visibility::Written);
        let (is_allowed, could_a_key_help) = match verb {
            Verb::Req => (is_any_visible, any(Visibility::Outsider)),
            Verb::Count | Verb::Negentropy => (is_all_visible(false), is_all_visible(true)),
        };
        let refusal = match verb {
            _ if is_allowed => return Ok(()),
            _ if reader.is_empty() && could_a_key_help => ClientRefusal::unauthenticated_reader(),
            Verb::Count | Verb::Negentropy => ClientRefusal::restricted(
                "this could reveal events that you may not read; ask for other kinds or only for your own, or use REQ",
            ),
            _ if any(Visibility::Outsider) => {
                ClientRefusal::restricted("only members may read this here; ask an admin to add you")
            }
            _ => ClientRefusal::restricted("this relay does not show you such events"),
        };
        Err(refusal)
    }

    pub(super) async fn refuse(&mut self, verb: Verb, id: &str, why: &ClientRefusal) -> Flow {
        self.gateway.refused("subscription");
        self.close(verb, id).await?;
        self.say(json!([if verb == Verb::Negentropy { "NEG-ERR" } else { "CLOSED" }, id, why])).await
    }

    pub(super) async fn close(&mut self, verb: Verb, id: &str) -> Flow {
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
        let close = if verb == Verb::Negentropy { "NEG-CLOSE" } else { "CLOSE" };
        self.sockets.pass_up(json!([close, id]).to_string()).await
    }
}
