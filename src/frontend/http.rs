//! What the gateway, the console and NIP-86 all do with a request.

use axum::http::HeaderMap;
use axum::http::header::AsHeaderName;

#[cfg(feature = "manage")]
pub use self::body::{json, read_body};
use crate::net::url::RelayUrl;

pub const CONSOLE_COOKIE_PREFIX: &str = "charter-";

pub fn header_text(headers: &HeaderMap, name: impl AsHeaderName) -> &str {
    headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default()
}

/// Whether this is the path of the relay itself, before or after a proxy has rewritten it.
pub fn is_relays_path(path: &str, urls: &[RelayUrl]) -> bool {
    let path = path.trim_end_matches('/');
    path.is_empty() || urls.iter().any(|url| url.as_url().path() == path)
}

#[cfg(feature = "manage")]
mod body {
    use std::time::Duration;

    use axum::body::{Body, Bytes};
    use axum::http::{StatusCode, header};
    use axum::response::{IntoResponse, Response};
    use serde_json::Value;

    const TIMEOUT: Duration = Duration::from_secs(60);

    pub async fn read_body(body: Body, max_bytes: usize) -> Result<Bytes, (StatusCode, &'static str)> {
        let read = tokio::time::timeout(TIMEOUT, axum::body::to_bytes(body, max_bytes)).await;
        read.map_err(|_| (StatusCode::REQUEST_TIMEOUT, "The request took too long to arrive."))?
            .map_err(|_| (StatusCode::PAYLOAD_TOO_LARGE, "That is too much to send at once."))
    }

    pub fn json(value: &Value) -> Response {
        ([(header::CONTENT_TYPE, "application/json")], value.to_string()).into_response()
    }
}
