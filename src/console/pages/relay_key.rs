//! Switching the relay key and invites on, on a relay that was set up without one.

use maud::{Markup, html};

use super::Visit;
use super::words::sentence;
use crate::admin::edit::own_document;
use crate::console::http::{Answer, HttpError};
use crate::console::proposals::Intent;
use crate::event::Key;
use crate::moderation::{ModerationError, relay_key};

/// Nothing once it is on.
pub fn offer(visit: &Visit) -> Markup {
    let state = visit.state();
    match relay_key::named_in(state) {
        _ if visit.console.config.is_away => html! {},
        Ok(_) => html! {},
        Err(error @ ModerationError::RelayKeyUnreadable { .. }) => {
            super::layout::notice("bad", &html! { (sentence(error)) })
        }
        Err(_) => html! {
            form.card method="post" action="/console/relay-key" {
                h2 { "Moderate from any client" }
                p {
                    "With a key of its own, this server can act for the staff when they use their Nostr client's relay tools. "
                    "It can never do more than an admin, and an owner can take it back at any time."
                }
                @if visit.is_owner() {
                    label.choice {
                        input type="checkbox" name="reports" checked[state.authority.base.policy.policy_reports_enabled != Some(false)];
                        span {
                            "Let the staff's reports act"
                            span.hint { "When an owner or an admin reports a note it is removed, and when they report an account it is banned." }
                        }
                    }
                    div.actions { button.primary { "Switch on the relay key" } }
                } @else {
                    p.hint { "An owner can switch it on here, with one signature." }
                }
            }
        },
    }
}

/// `None` once invites can be made here.
pub fn offer_invites(visit: &Visit) -> Option<Markup> {
    let key = relay_key::named_in(visit.state());
    if let Err(error @ ModerationError::RelayKeyUnreadable { .. }) = key {
        return Some(super::layout::notice("bad", &html! { (sentence(error)) }));
    }
    (key.is_err() || visit.state().authority.base.policy.invites.is_none()).then(|| html! {
        form.card method="post" action="/console/relay-key" {
            h2 { "Let people join by a link" }
            p { "The staff can then share invites. This server records who came in with a key of its own, which can never do more than an admin." }
            input type="hidden" name="invites" value="on";
            @if visit.is_owner() {
                div.actions { button.primary { "Switch on invites" } }
            } @else {
                p.hint { "An owner can switch it on here, with one signature." }
            }
        }
    })
}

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
