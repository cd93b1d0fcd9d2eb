//! `/join`: the page that an invite links to, and where members make invites. It needs no session.
//!
//! The code stands in the link's fragment, so the script sends it, and only ever in a body.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use maud::{Html, html};
use nostr_sdk::{Tag, UnsignedEvent};
use serde_json::json;

use super::sign_in::{ask_phone, signer_buttons};
use super::widgets::layout::date;
use super::widgets::layout::{document, for_flotilla, name_and_key, notice, share, status_line};
use super::widgets::words::{count, sentence};
use crate::console::Console;
use crate::console::http::{self, Answer, Fields, HttpError};
use crate::console::phone::SignInProgress;
use crate::console::sessions::ACTION_KIND;
use crate::decide::{Action, Request};
use crate::event::{Event, JOIN, Key};
use crate::moderation::ModerationError;
use crate::moderation::invites::{self, InviteError};
use crate::telemetry::activity::FrontEnd;
use crate::util::clock;

const NAME_TIMEOUT: Duration = Duration::from_secs(2);
/// What a member signs.
const MAKE_INVITE: &str = "Make an invite to this relay";

pub async fn page(console: &Console) -> Answer {
    let name = console.relay_name.get().await;
    let body = html! {
        main.bare {
            div.card {
                h1 { bdi { (name) } }
                div #join { p.muted { "One moment…" } }
                (status_line())
                noscript { p { "This page needs JavaScript to talk to your signer." } }
            }
        }
    };
    Ok(http::html(document(&format!("Join {name}"), &body)))
}

/// The event that someone signs here: with a code a request to join, and without one a request for an invite.
fn unsigned(console: &Console, author: Key, code: &str, origin: &str) -> UnsignedEvent {
    if code.is_empty() {
        return console.sessions.challenge_event(author, origin, MAKE_INVITE, clock::now());
    }
    let tags = [Tag::protected()].into_iter().chain(Tag::parse(["claim", code]));
    UnsignedEvent::new(author.into(), clock::now().into(), JOIN.into(), tags, "")
}

pub async fn step(console: &Arc<Console>, origin: &str, address: IpAddr, fields: &Fields) -> Answer {
    let step = fields.get("step");
    let code = fields.get("code").to_owned();
    // Joining has a limit of its own, on wrong codes only, so that a room full of people can share an address.
    if step == "phone" || (step == "signed" && code.is_empty()) {
        console.sessions.count_attempt(address)?;
    }
    console.agent.started().await;
    if !console.agent.takes_invites() {
        return Err(HttpError::bad("This relay takes no invites."));
    }
    let signed = match step {
        "look" => return Ok(http::html(look(console, code, address).await?)),
        "event" => {
            let UnsignedEvent { kind, created_at, tags, content, .. } = unsigned(console, Key([0; 32]), &code, origin);
            return Ok(http::json(&json!({"kind": kind, "created_at": created_at, "tags": tags, "content": content})));
        }
        "phone" => {
            let own = Arc::clone(console);
            let site = origin.to_owned();
            let kind = if code.is_empty() { ACTION_KIND } else { JOIN };
            return ask_phone(console, origin, address, kind, move |key| unsigned(&own, key, &code, &site)).await;
        }
        "progress" => match console.phone.progress(fields.get("ticket"))? {
            SignInProgress::Waiting(approve_at) => return Ok(http::json(&json!({"approve_at": approve_at}))),
            SignInProgress::Signed(signed) => signed.json,
        },
        "signed" => fields.get("event").to_owned(),
        _ => return Err(HttpError::not_found()),
    };
    let done = if code.is_empty() {
        make_invite(console, signed, origin).await?
    } else {
        join(console, signed, address).await?
    };
    Ok(http::json(&json!({"done": true, "html": done.into_string()})))
}

fn relay_address(console: &Console) -> Html {
    html! { @match &console.config.settings.url { Some(url) => code { (url) }, None => "this relay" } }
}

async fn look(console: &Console, code: String, address: IpAddr) -> Result<Html, HttpError> {
    if code.is_empty() {
        let per_member = console.agent.in_force().as_ref().and_then(|in_force| in_force.snapshot.invites_per_member());
        return Ok(html! {
            p { "To join, you need an invite's link. Ask someone who is here for one." }
            @if let Some(each @ 1..) = per_member {
                h2 { "Already a member?" }
                p { "Each member may bring in " (count(each as usize, "person", "people")) ". Sign once to get a link for them." }
                (signer_buttons(console))
            }
        });
    }
    let invite =
        console.agent.moderation().blocking(move |moderation| moderation.look_at_invite(&code, Some(address))).await?;
    drop(tokio::time::timeout(NAME_TIMEOUT, console.names.fetch([invite.inviter].into_iter())).await);
    Ok(html! {
        p { span.person { (name_and_key(&console.names.get(&invite.inviter).0.name, invite.inviter)) } " has invited you." }
        p.muted { "Joining takes one signature, and your secret key stays in your signer. Who invited you will be public." }
        (signer_buttons(console))
        details {
            summary { "No signer at hand?" }
            p { "Some clients can join by themselves. Give yours " (relay_address(console)) " and this code:" }
            p { code { (invite.code.reveal()) } }
            (for_flotilla(&invite.code, console.config.settings.url.as_ref()))
        }
    })
}

async fn join(console: &Console, signed: String, address: IpAddr) -> Result<Html, HttpError> {
    let agent = Arc::clone(&console.agent);
    let decide = move || {
        let event = Event::parse(&signed).ok().filter(|event| event.kind() == JOIN)?;
        Some(agent.decide_for(
            FrontEnd::JoinPage,
            &Request { peer: address.to_string().into(), ..Request::new(event, clock::now()) },
        ))
    };
    let verdict = tokio::task::spawn_blocking(decide).await.ok().flatten();
    let verdict = verdict.ok_or_else(|| HttpError::bad("Your signer did not return a request to join."))?;
    if verdict.action == Action::Reject || !verdict.is_answer() {
        return Err(HttpError::bad(sentence(verdict.detail)));
    }
    Ok(html! {
        (notice("good", &html! { strong { (sentence(verdict.detail)) } }))
        p { "Add " (relay_address(console)) " to the relays in your Nostr client, and write your first note." }
    })
}

async fn make_invite(console: &Console, signed: String, origin: &str) -> Result<Html, HttpError> {
    let admit = |key: &Key| {
        Ok(console.agent.is_member(key).then_some(()).ok_or(ModerationError::Invite(InviteError::NotAMember))?)
    };
    let member = console.sessions.verify_for(&signed, origin, MAKE_INVITE, clock::now(), admit)?;
    let made = console.agent.moderation().blocking(move |moderation| {
        let invite = moderation.request_invite(member)?;
        let state = moderation.state()?;
        Ok((invite, invites::allowance(&state, &state.snapshot(), member)?))
    });
    let (invite, left) = made.await?;
    Ok(html! {
        p { "Send this link to the person whom you invite. It can be used once, until " (date(invite.expires_at)) "." }
        (share(&console.link_to(&invite, origin)))
        (for_flotilla(&invite.code, console.config.settings.url.as_ref()))
        @if left < u64::MAX { p.hint { "You may still bring in " (count(left as usize, "person", "people")) ", counting them." } }
    })
}
