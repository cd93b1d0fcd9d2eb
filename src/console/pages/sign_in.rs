//! Signing in and out.

use std::net::IpAddr;
use std::sync::Arc;

use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use maud::{Html, html};
use nostr_sdk::UnsignedEvent;
use serde_json::json;

use super::Visit;
use super::widgets::layout::{bare, qr_code, status_line};
use crate::console::Console;
use crate::console::http::{self, Answer, Fields, HttpError};
use crate::console::phone::{SignInProgress, Signed};
use crate::console::sessions::{SIGN_IN_KIND, Session, SignsWith};
use crate::event::Key;
use crate::util::clock;

pub fn page(console: &Console) -> Html {
    let content = html! {
        @if console.config.local_key.is_some() {
            p data-token { "Open the address that " code { "charter console" } " printed. It works once, so if you have used it, start the command again." }
        } @else {
            p.muted { "For this relay's owners and admins. Your secret key stays in your signer." }
            (signer_buttons(console))
        }
        (status_line())
        noscript { p { "The console needs JavaScript to talk to your signer." } }
    };
    bare("Sign in", &content)
}

/// Has a phone sign `event`, and gives the script the code to show.
pub async fn ask_phone(
    console: &Console,
    origin: &str,
    address: IpAddr,
    kind: u16,
    event: impl FnOnce(Key) -> UnsignedEvent + Send + 'static,
) -> Answer {
    let (ticket, address) = console.invite_phone(origin.into(), address, kind, event).await?;
    let code = html! {
        (qr_code(&address, "A QR code for your signer"))
        p { "Scan this with your signer. On the phone itself, " a #signer-address href=(address) { "open it in your signer" } "." }
    };
    Ok(http::json(&json!({"ticket": ticket, "html": code.into_string()})))
}

/// The two ways to sign.
pub fn signer_buttons(console: &Console) -> Html {
    html! {
        div.stack {
            button.primary #extension { "Use a browser extension" }
            @if console.signer_relay().is_some() { button #phone { "Use a signer on your phone" } }
        }
        div #code {}
    }
}

pub async fn step(console: &Arc<Console>, step: &str, origin: &str, address: IpAddr, fields: &Fields) -> Answer {
    // Asking how a phone is doing is no attempt, and costs nothing.
    if step != "/phone/progress" {
        console.sessions.count_attempt(address)?;
        console.agent.started().await;
    }
    let refused = |message| HttpError::new(StatusCode::FORBIDDEN, message);
    let now = clock::now();
    let session = match (step, &console.config.local_key) {
        ("/token", Some(local)) if local.accepts(fields.get("token")) && !console.is_staff(&local.key()) => {
            return Err(refused("Your key is not an owner or an admin of this relay, as far as its relays have told."));
        }
        ("/token", Some(local)) => {
            local.redeem(fields.get("token")).ok_or_else(|| refused("That address has been used, or is not whole."))?
        }
        ("/challenge", None) => {
            let tags = console.sessions.challenge_tags(origin, now);
            return Ok(http::json(&json!({"kind": SIGN_IN_KIND, "created_at": now, "tags": tags, "content": ""})));
        }
        ("", None) => {
            let key = console.sessions.verify(fields.get("event"), origin, "", now, |key| console.is_staff(key))?;
            Session::new(key, SignsWith::Extension)
        }
        ("/phone", None) => {
            let own = Arc::clone(console);
            let site = origin.to_owned();
            let challenge = move |key| own.sessions.challenge_event(key, &site, "", clock::now());
            return ask_phone(console, origin, address, SIGN_IN_KIND, challenge).await;
        }
        ("/phone/progress", None) => match console.phone.progress(fields.get("ticket"))? {
            SignInProgress::Waiting(approve_at) => return Ok(http::json(&json!({"approve_at": approve_at}))),
            SignInProgress::Signed(Signed { json, signs_with }) => {
                Session::new(console.sessions.verify(&json, origin, "", now, |key| console.is_staff(key))?, signs_with)
            }
        },
        _ => return Err(HttpError::not_found()),
    };
    tracing::info!("{} signed in to the console", session.key.to_npub());
    Ok((
        [(header::SET_COOKIE, console.sessions.open(Session { origin: origin.into(), ..session }))],
        http::json(&json!({"done": true})),
    )
        .into_response())
}

/// Tells the script that the session lasts, and where a phone's signer wants an approval.
pub fn session(visit: &Visit) -> Answer {
    let page =
        if let SignsWith::Phone(phone) = &visit.session.signs_with { phone.approval_page.lock().take() } else { None };
    Ok(http::json(&json!({"approve_at": page})))
}

pub fn sign_out(visit: &Visit) -> Answer {
    visit.console.sessions.close(&visit.session);
    Ok(http::go_to(""))
}
