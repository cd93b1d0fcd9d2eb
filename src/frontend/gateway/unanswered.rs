//! What the upstream refuses or ignores, where the client must not simply be left with that.

use std::time::Duration;

use serde_json::{Value, json};
use tokio::time::Instant;

use super::session::{Flow, Session, Verb};
use crate::event::EventId;
use crate::util::text::safe;

const MAX_UNCONFIRMED: usize = 64;
const SILENT: &str = "it did not answer";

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

impl Session {
    pub(super) async fn await_confirmation(&mut self, update: EventId) -> Flow {
        if self.unconfirmed.len() >= MAX_UNCONFIRMED {
            let (oldest, _) = self.unconfirmed.remove(0);
            self.say(in_force_anyway(oldest, SILENT)).await?;
        }
        self.unconfirmed.push((update, Instant::now()));
        Ok(())
    }

    /// What to say in place of the upstream's OK, if that refuses an update.
    pub(super) fn confirm(&mut self, id: EventId, refusal: Option<&str>) -> Option<Value> {
        self.unconfirmed.remove(self.unconfirmed.iter().position(|(update, _)| *update == id)?);
        // The client will authenticate and send it again, or else it is old news to us too.
        let stands =
            |why: &str| ["auth-required:", "replaced:", "duplicate:"].iter().any(|prefix| why.starts_with(prefix));
        refusal.filter(|why| !stands(why)).map(|why| in_force_anyway(id, why))
    }

    pub(super) fn take_unconfirmed(&mut self, why: &str) -> Vec<Value> {
        self.unconfirmed.drain(..).map(|(id, _)| in_force_anyway(id, why)).collect()
    }

    /// Some relays refuse with a NOTICE, which names neither the event nor the subscription.
    pub(super) async fn give_up_on_unanswered(&mut self, timeout: Duration) -> Flow {
        for (id, _) in Vec::from_iter(self.unconfirmed.extract_if(.., |(_, sent)| sent.elapsed() >= timeout)) {
            self.say(in_force_anyway(id, SILENT)).await?;
        }
        // A client closes its own REQs, but expects no more of a count than an answer.
        let overdue = self.subscriptions.iter().filter(|((verb, _), open)| {
            *verb != Verb::Req && open.stored.is_some() && open.opened.elapsed() >= timeout
        });
        for (verb, id) in Vec::from_iter(overdue.map(|(key, _)| key.clone())) {
            self.refuse(verb, &id, "error: the relay did not answer").await?;
        }
        Ok(())
    }
}
