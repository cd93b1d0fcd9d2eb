//! Offers to switch on the relay key and invites, on a relay that was set up without them.

use super::words::sentence;
use crate::console::pages::Visit;
use crate::moderation::{ModerationError, relay_key};
use maud::{Html, html};

/// Nothing once it is on.
pub fn relay_key(visit: &Visit) -> Html {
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
pub fn invites(visit: &Visit) -> Option<Html> {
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
