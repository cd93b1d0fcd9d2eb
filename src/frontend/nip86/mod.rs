//! The relay management API (NIP-86): one POST for each call, signed by a member of the staff.

mod lists;
mod methods;
mod token;

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::sync::Semaphore;

use super::http::{header_text, read_body};
use crate::agent::Agent;
use crate::moderation::reports::Notes;
use crate::util::clock;
use crate::util::text::safe;

const MEDIA_TYPE: &str = "application/nostr+json+rpc";
const BODY_BYTES: usize = 16 * 1024;

/// A wildcard would not cover `Authorization`. No cookie counts here, so any site may call.
const CORS: [(header::HeaderName, &str); 4] = [
    (header::ACCESS_CONTROL_ALLOW_ORIGIN, "*"),
    (header::ACCESS_CONTROL_ALLOW_HEADERS, "authorization, content-type, *"),
    (header::ACCESS_CONTROL_ALLOW_METHODS, "GET, POST, OPTIONS"),
    (header::ACCESS_CONTROL_MAX_AGE, "86400"),
];

pub struct Api {
    agent: Arc<Agent>,
    notes: Arc<Notes>,
    /// Changes wait here in order, so that a burst of them does not time out on the lock that processes share.
    changing: Semaphore,
}

#[derive(Deserialize)]
struct Call {
    method: String,
    params: Option<Vec<Value>>,
}

impl Api {
    pub fn new(agent: Arc<Agent>, notes: Arc<Notes>) -> Arc<Self> {
        Arc::new(Self { agent, notes, changing: Semaphore::new(1) })
    }

    async fn answer(&self, request: Request) -> Result<Value, (StatusCode, String)> {
        let (request, body) = request.into_parts();
        let body = read_body(body, BODY_BYTES).await.map_err(|(status, why)| (status, why.into()))?;
        let urls = self.agent.moderation().settings.urls();
        let caller = token::caller(header_text(&request.headers, header::AUTHORIZATION), &body, &urls, clock::now());
        let caller = caller.map_err(|why| (StatusCode::UNAUTHORIZED, why))?;
        let Call { method, params } = serde_json::from_slice(&body).map_err(|error| {
            (
                StatusCode::BAD_REQUEST,
                format!("expected {{\"method\": …, \"params\": […]}}: {}", safe(&error.to_string())),
            )
        })?;
        self.agent.started().await;
        self.agent.outage().map_or(Ok(()), |why| Err((StatusCode::SERVICE_UNAVAILABLE, why.into())))?;
        match self.agent.is_staff(&caller) {
            // Some clients show only the status of an answer that is not 200, and drop its words.
            true => self
                .call(caller, &method, &params.unwrap_or_default())
                .await
                .map_err(|error| (StatusCode::OK, error.to_string())),
            false if method == methods::SUPPORTED => Ok(json!([])),
            false => Err((StatusCode::FORBIDDEN, "only this relay's owners and admins may manage it".into())),
        }
    }
}

/// Takes the calls out of whatever else is served, on any path, since a proxy may have rewritten it.
pub async fn intercept(State(api): State<Arc<Api>>, request: Request, next: Next) -> Response {
    let media_type = header_text(request.headers(), header::CONTENT_TYPE).to_ascii_lowercase();
    let is_relays = |path| super::http::is_relays_path(path, &api.agent.moderation().settings.urls());
    let mut response = match *request.method() {
        Method::OPTIONS if is_relays(request.uri().path()) => StatusCode::NO_CONTENT.into_response(),
        Method::POST if media_type.starts_with(MEDIA_TYPE) => {
            let (status, body) = match api.answer(request).await {
                Ok(result) => (StatusCode::OK, json!({"result": result})),
                Err((status, error)) => (status, json!({"error": error})),
            };
            (status, super::http::json(&body)).into_response()
        }
        _ => return next.run(request).await,
    };
    response.headers_mut().extend(CORS.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}
