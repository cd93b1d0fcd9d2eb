//! Opening and closing what a client asks for: a REQ, a count or a negentropy exchange.

use std::sync::Arc;

use serde_json::value::RawValue;
use serde_json::{Value, json};
use tokio::time::Instant;
use yawc::Frame;

use super::filter::Filter;
use super::hooks::Action;
use super::info::{self, USUAL_MESSAGE_BYTES};
use super::own_events::{self, OwnAnswer};
use super::refusal::Refusal;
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
        let (subscription, filters, own) = match self.admit(verb, &id, filters).await {
            Ok(admitted) => admitted,
            Err(why) => {
                if was_open {
                    self.close_upstream(verb, &id).await?;
                }
                self.challenge_before(why.prefix).await?;
                return self.refuse(verb, &id, &why).await;
            }
        };
        let OwnAnswer { events, is_whole } = own.unwrap_or_default();
        for json in Vec::from_iter(events.into_iter().flatten()) {
            self.sockets.pass_down(Frame::text(format!(r#"["EVENT",{},{json}]"#, json!(id)))).await?;
        }
        if is_whole {
            if was_open {
                self.close_upstream(verb, &id).await?;
            }
            self.caller.tell(Action::Unsub, || json!({"subId": id}));
            return self.say(json!(["EOSE", id])).await;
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
                .refuse(verb, &id, &Refusal::invalid(format!("the relay takes requests of up to {limit} bytes")))
                .await;
        }
        self.gateway.agent.counters().add(Metric::Subscriptions, 1);
        self.sockets.pass_up(message).await
    }

    async fn admit(
        &mut self,
        verb: Verb,
        id: &str,
        filters: &[&RawValue],
    ) -> Result<(Subscription, Vec<Filter>, Option<OwnAnswer>), Refusal> {
        if !(1..=ID_CHARACTERS).contains(&id.chars().count()) {
            return Err(Refusal::invalid(format!("an id has 1 to {ID_CHARACTERS} characters")));
        }
        if filters.is_empty() {
            return Err(Refusal::invalid("give at least one filter"));
        }
        let share = self.gateway.quotas.subscription(self.address, filters.len())?;
        let filters: Result<Vec<Filter>, _> = filters.iter().map(|filter| serde_json::from_str(filter.get())).collect();
        let filters = filters.map_err(|error| Refusal::invalid(safe(&error.to_string()).to_string()))?;
        let kinds: Vec<_> = filters.iter().map(|filter| filter.kinds().map(Vec::from_iter)).collect();
        let may_ask = self.may_ask(verb, &kinds);
        let may_be_own = verb == Verb::Req && own_events::are_asked_for(&filters);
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
        let keys = self.client.authenticated.iter().copied();
        let subscription = Subscription {
            opened: Instant::now(),
            stored: Some(0),
            kinds: if verb == Verb::Req { Vec::new() } else { kinds },
            mail_of: keys.filter(|key| filters.iter().any(|filter| filter.asks_for_mail_of(*key))).collect(),
            is_only_mail: filters.iter().all(Filter::asks_only_for_mail),
            _share: share,
        };
        Ok((subscription, filters, own))
    }

    async fn own_answer(&mut self, filters: &[Filter]) -> Result<Option<OwnAnswer>, Refusal> {
        let gateway = Arc::clone(&self.gateway);
        let filters = filters.to_vec();
        let reader = self.client.authenticated.clone();
        offload::blocking(move || gateway.own_answer(&filters, &reader))
            .await
            .ok_or_else(|| Refusal::error("the relay is too busy; try again"))
    }

    /// Whether an open count or negentropy exchange is still allowed. `None` if it is not open.
    pub(super) fn recheck(&self, verb: Verb, id: &str) -> Option<Result<(), Refusal>> {
        self.subscriptions.get(verb, id).map(|subscription| self.may_ask(verb, &subscription.kinds))
    }

    /// Events are judged one by one, so a REQ is refused only if none could pass.
    /// A count or a set of ids cannot be judged that way, and needs everything to be visible.
    fn may_ask(&self, verb: Verb, kinds: &[Option<Vec<u16>>]) -> Result<(), Refusal> {
        let agent = &self.gateway.agent;
        let reader = &self.client.authenticated;
        let current = agent.in_force();
        let snapshot = match (agent.outage(), &*current) {
            (None, Some(in_force)) => &in_force.snapshot,
            (outage, _) => return Err(Refusal::error(outage.unwrap_or_default())),
        };
        let visibilities: Vec<_> =
            kinds.iter().flat_map(|kinds| snapshot.visibilities(kinds.as_deref(), reader)).collect();
        let any = |wanted| visibilities.iter().any(|(_, visibility)| *visibility == wanted);
        let is_all_visible = |with_some_key: bool| {
            visibilities.iter().all(|(scope, visibility)| {
                let is_visible = match visibility {
                    Visibility::Outsider => with_some_key && snapshot.shows_all_to_some_key(*scope),
                    visibility => *visibility == Visibility::All,
                };
                is_visible && snapshot.read_scripts(*scope).next().is_none()
            })
        };
        let is_any_visible = any(Visibility::All) || any(Visibility::Own);
        let (is_allowed, could_a_key_help) = match verb {
            Verb::Req => (is_any_visible, any(Visibility::Outsider)),
            Verb::Count | Verb::Negentropy => (is_all_visible(false), is_all_visible(true)),
        };
        let refusal = match verb {
            _ if is_allowed => return Ok(()),
            _ if reader.is_empty() && could_a_key_help => Refusal::unauthenticated_reader(),
            Verb::Count | Verb::Negentropy => {
                Refusal::restricted("this could reveal events that you may not read; ask for other kinds, or use REQ")
            }
            _ if any(Visibility::Outsider) => {
                Refusal::restricted("only members may read this here; ask an admin to add you")
            }
            _ => Refusal::restricted("this relay does not show you such events"),
        };
        Err(refusal)
    }

    pub(super) async fn refuse(&mut self, verb: Verb, id: &str, why: &Refusal) -> Flow {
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
