//! Switching the relay key and invites on, on a relay that was set up without one.

use super::Visit;
use crate::admin::edit::own_document;
use crate::console::http::{Answer, HttpError};
use crate::console::proposals::Intent;
use crate::event::Key;

pub async fn switch_on(visit: Visit) -> Answer {
    if !visit.is_owner() || visit.console.config.is_away {
        return Err(HttpError::bad(
            "Only an owner switches the relay key on, in the console on the relay's own server.",
        ));
    }
    let key = crate::admin::relay_key::to_name(&visit.view.loaded).await?;
    visit.render(move |visit| name_key(visit, key)).await
}

fn name_key(visit: &Visit, key: Key) -> Answer {
    let from = Box::new(own_document(&visit.view.loaded, visit.me())?);
    let mut to = from.clone();
    to.relay_keys = from.relay_keys.iter().chain([key]).collect();
    if visit.fields.find("invites").is_some() {
        to.invites.get_or_insert_default();
        return visit.review(Intent::Rewrite { from, to }, "invites");
    }
    to.policy_reports_enabled =
        visit.fields.find("reports").map(|_| true).or(from.policy_reports_enabled.map(|_| false));
    visit.review(Intent::Rewrite { from, to }, "reports")
}
