//! Getting the reviewed event signed, and sending it out.

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::http::StatusCode;
use nostr_sdk::JsonUtil;
use serde_json::json;

use super::widgets::words::sentence;
use super::{Visit, blocking};
use crate::admin::PendingUpdate;
use crate::authority::{Slot, kind};
use crate::console::Console;
use crate::console::http::{self, Answer, HttpError};
use crate::console::phone::{PairedPhone, signer_failed};
use crate::console::sessions::SignsWith;
use crate::util::clock;

/// How long the next page waits for a published change to come into force here.
const SETTLE_TIMEOUT: Duration = Duration::from_secs(2);
const REPLACE_FOLLOWS: &str = "Replace my follow list";

/// On this status the script loads the review again, which then shows the new difference.
fn changed() -> HttpError {
    HttpError::new(
        StatusCode::CONFLICT,
        "The policy has changed, so nothing was published. Go back to see the new difference.",
    )
}

/// The event for a browser's extension to sign.
pub fn unsigned(visit: &Visit) -> Answer {
    let update = visit.proposal()?.still_shown(visit.fields.get("id"), &visit.view).ok_or_else(changed)?;
    Ok(http::json(&json!(update.event)))
}

pub async fn submit(visit: Visit) -> Answer {
    let proposal = visit.proposal()?;
    let id = visit.fields.get("id");
    let update = proposal.still_shown(id, &visit.view).ok_or_else(changed)?;
    // A phone signs a follow list without asking, so the cookie alone could change one.
    if let SignsWith::Phone(PairedPhone { signer, .. }) = &visit.session.signs_with
        && update.event.kind.as_u16() != kind::POLICY
    {
        let origin = &visit.session.origin;
        let consent = visit.console.sessions.challenge_event(visit.me(), origin, REPLACE_FOLLOWS, clock::now());
        let signed = signer.sign_event(consent).await.map_err(signer_failed)?.as_json();
        visit.console.sessions.verify(&signed, origin, REPLACE_FOLLOWS, clock::now(), |key| *key == visit.me())?;
    }
    let signed = match &visit.session.signs_with {
        SignsWith::Phone(PairedPhone { signer, .. }) | SignsWith::LocalKey(signer) => {
            signer.sign_event(update.event.clone()).await.map_err(signer_failed)?
        }
        SignsWith::Extension => {
            let signed =
                visit.fields.get("sig").parse().ok().and_then(|sig| update.event.clone().add_signature(sig).ok());
            signed.ok_or_else(|| signer_failed("it used another key than you signed in with, or changed the event"))?
        }
    };
    // A person can take a while to sign.
    let console = Arc::clone(&visit.console);
    let view = blocking(&visit.console, move || console.view()).await?;
    proposal.still_shown(id, &view).ok_or_else(changed)?;

    // On a thread, since the store blocks, and so that it is finished and recorded even if the browser goes away.
    let console = Arc::clone(&visit.console);
    let runtime = tokio::runtime::Handle::current();
    let path = format!("review/{}", proposal.id);
    let to_remove = proposal.caught.lock().clone().filter(|_| visit.fields.find("remove").is_some());
    let publish = move || {
        let receipt = runtime.block_on(PendingUpdate::clone(&update).submit(&view.loaded, &signed))?;
        if receipt.is_published() {
            wait_until_held(&console, &Slot::new(signed.kind.as_u16(), proposal.author), receipt.created_at);
            let removal = to_remove.map(|caught| caught.request_removal(console.agent.moderation(), proposal.author));
            *proposal.removal.lock() = removal.map(|removal| removal.map(drop).map_err(sentence));
        }
        *proposal.receipt.lock() = Some(Arc::new(receipt));
        Ok(http::go_to(&path))
    };
    tokio::task::spawn_blocking(publish).await.map_err(HttpError::unavailable)?
}

fn wait_until_held(console: &Console, slot: &Slot, created_at: u64) {
    let deadline = Instant::now() + SETTLE_TIMEOUT;
    while Instant::now() < deadline
        && let Some(state) = console.agent.engine().built_state(SETTLE_TIMEOUT)
        && state.ledger.newest(slot).is_none_or(|stamp| stamp.created_at < created_at)
    {
        std::thread::sleep(Duration::from_millis(20));
    }
}
