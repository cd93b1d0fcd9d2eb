//! What the upstream refuses or ignores, where the client must not simply be left with that.

use std::time::Duration;

use serde_json::{Value, json};
use tokio::time::Instant;

use super::info;
use super::refusal::ClientRefusal;
use super::session::ClientSession;
use super::sockets::{End, Flow};
use super::subscriptions::Verb;
use crate::event::EventId;
use crate::event::Prefix;
use crate::util::text::safe;

const MAX_UPDATES: usize = 64;
const SILENT: &str = "it did not answer";

/// Writes that were passed on, and that the upstream has yet to answer for.
#[derive(Default)]
pub struct Unanswered {
    /// These are in force already.
    updates: Vec<Write>,
    /// If any was too large, this one was.
    largest: Option<Write>,
}

#[derive(Clone, Copy)]
struct Write {
    id: EventId,
    bytes: usize,
    sent: Instant,
}

/// An update is applied before the upstream sees it, so "no" would tell its author the wrong thing.
fn in_force_anyway(id: EventId, why: &str) -> Value {
    tracing::warn!(%id, "an update was taken, but the upstream may not have stored it: {}", safe(why));
    json!([
        "OK",
        id,
        true,
        format!("the relay's policy has taken this update, but it may not be stored for others to read: {why}")
    ])
}

impl Unanswered {
    /// What to say in place of the upstream's OK, if that refuses an update.
    pub fn confirm(&mut self, id: EventId, refusal: Option<&str>) -> Option<Value> {
        self.largest.take_if(|largest| largest.id == id);
        self.updates.remove(self.updates.iter().position(|update| update.id == id)?);
        // The client will authenticate and send it again, or else it is old news to us too.
        let stands =
            |why: &str| matches!(Prefix::of(why), Some(Prefix::AuthRequired | Prefix::Replaced | Prefix::Duplicate));
        refusal.filter(|why| !stands(why)).map(|why| in_force_anyway(id, why))
    }
}

impl ClientSession<'_> {
    pub(super) async fn pass_write_up(&mut self, id: EventId, json: &str, is_update: bool) -> Flow {
        let message = format!(r#"["EVENT",{json}]"#);
        let write = Write { id, bytes: message.len(), sent: Instant::now() };
        if self.unanswered.largest.is_none_or(|largest| largest.bytes < write.bytes) {
            self.unanswered.largest = Some(write);
        }
        self.unanswered.updates.extend(is_update.then_some(write));
        if self.unanswered.updates.len() > MAX_UPDATES {
            let oldest = self.unanswered.updates.remove(0);
            self.say(in_force_anyway(oldest.id, SILENT)).await?;
        }
        self.sockets.pass_up(message).await
    }

    /// Why the session really ends, and the answers that its client is still owed.
    pub(super) async fn last_answers(&mut self, end: End) -> (End, Vec<Value>) {
        let Unanswered { updates, largest } = std::mem::take(&mut self.unanswered);
        let too_large = match (end, largest) {
            (End::TooLargeForUpstream, _) => largest,
            (End::UpstreamLeft, Some(write)) if self.is_over_upstreams_limit(write.bytes).await => largest,
            _ => None,
        };
        let end = too_large.map_or(end, |_| End::TooLargeForUpstream);
        let mut answers = Vec::from_iter(updates.iter().map(|update| in_force_anyway(update.id, end.words().1)));
        if let Some(Write { id, bytes, .. }) =
            too_large.filter(|write| updates.iter().all(|other| other.id != write.id))
        {
            let why = ClientRefusal::invalid(format!(
                "the relay closed the connection, as this event is too large ({bytes} bytes)"
            ));
            answers.push(json!(["OK", id, false, why]));
        }
        (end, answers)
    }

    /// strfry hangs up without a word. If it still answers others, it did not simply stop.
    async fn is_over_upstreams_limit(&mut self, bytes: usize) -> bool {
        let limit = info::upstreams_message_limit(&self.gateway).await;
        limit.is_some_and(|limit| bytes > limit.unwrap_or(info::USUAL_MESSAGE_BYTES))
    }

    /// Some relays refuse with a NOTICE, which names neither the event nor the subscription.
    pub(super) async fn give_up_on_unanswered(&mut self, timeout: Duration) -> Flow {
        let is_overdue = |write: &mut Write| write.sent.elapsed() >= timeout;
        self.unanswered.largest.take_if(is_overdue);
        for update in Vec::from_iter(self.unanswered.updates.extract_if(.., is_overdue)) {
            self.say(in_force_anyway(update.id, SILENT)).await?;
        }
        // A client closes its own REQs, but expects no more of a count than an answer.
        let overdue = self
            .subscriptions
            .ids_where(|verb, open| verb != Verb::Req && open.stored.is_some() && open.opened.elapsed() >= timeout);
        for (verb, id) in overdue {
            self.refuse(verb, &id, &ClientRefusal::error("the relay did not answer")).await?;
        }
        Ok(())
    }
}
