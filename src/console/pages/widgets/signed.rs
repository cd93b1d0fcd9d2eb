//! Actions that are no event of the person's own, such as dismissing a report.
//!
//! A session only reads, so each takes a signature on a challenge that says what is done.

use axum::http::StatusCode;
use axum::response::IntoResponse;
use maud::{Html, html};
use nostr_sdk::JsonUtil;
use serde_json::json;

use crate::console::http::{self, Answer, HttpError};
use crate::console::pages::Visit;
use crate::console::phone::{PairedPhone, signer_failed};
use crate::console::sessions::SignsWith;
use crate::event::Event;
use crate::moderation::{Moderation, ModerationError};
use crate::util::clock;

/// A button that sends these fields, once the script has had the action signed.
pub fn signed_action(path: &str, fields: &[(&str, &str)], class: &str, label: &str) -> Html {
    html! {
        form method="post" action={ "/console/" (path) } data-signed {
            @for (name, value) in fields { input type="hidden" name=(name) value=(value); }
            button class=(class) { (label) }
        }
    }
}

impl Visit {
    /// Does `work` once its description is signed. The script then goes to the page that it returns, or reloads.
    pub(in crate::console::pages) async fn when_signed(
        &self,
        description: String,
        work: impl FnOnce(&Moderation) -> Result<Option<String>, ModerationError> + Send + 'static,
    ) -> Answer {
        let sessions = &self.console.sessions;
        let origin = self.origin.as_deref().unwrap_or_default();
        let now = clock::now();
        let challenge = sessions.challenge_event(self.me(), origin, &description, now);
        let signed = match (&self.session.signs_with, self.fields.find("signed")) {
            (SignsWith::Extension, Some(signed)) => signed.to_owned(),
            (SignsWith::Extension, None) => {
                return Ok((StatusCode::ACCEPTED, http::json(&json!({"sign": challenge}))).into_response());
            }
            (SignsWith::Phone(PairedPhone { signer, .. }) | SignsWith::LocalKey(signer), _) => {
                signer.sign_event(challenge).await.map_err(signer_failed)?.as_json()
            }
        };
        if !Event::parse(&signed).is_ok_and(|event| event.author() == self.me() && event.content() == description) {
            return Err(signer_failed("it used another key than you signed in with, or changed the event"));
        }
        sessions.verify(&signed, origin, &description, clock::now(), |key| self.console.is_staff(key))?;
        let next = self.console.agent.moderation().blocking(work).await?;
        tracing::info!("{} in the console: {description}", self.me().to_npub());
        Ok(http::json(&json!({"next": next.map(|path| format!("/console/{path}"))})))
    }
}

impl From<ModerationError> for HttpError {
    fn from(error: ModerationError) -> Self {
        let status = if error.is_temporary() { StatusCode::SERVICE_UNAVAILABLE } else { StatusCode::BAD_REQUEST };
        Self::new(status, super::words::sentence(error))
    }
}
