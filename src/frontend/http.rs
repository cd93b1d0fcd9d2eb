//! What the console and NIP-86 both do with a request.

use std::time::Duration;

use axum::body::{Body, Bytes};
use axum::http::header::{self, AsHeaderName};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use serde_json::Value;

const BODY_TIMEOUT: Duration = Duration::from_secs(60);

pub fn header_text(headers: &HeaderMap, name: impl AsHeaderName) -> &str {
    headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default()
}

pub async fn read_body(body: Body, max_bytes: usize) -> Result<Bytes, (StatusCode, &'static str)> {
    let read = tokio::time::timeout(BODY_TIMEOUT, axum::body::to_bytes(body, max_bytes)).await;
    read.map_err(|_| (StatusCode::REQUEST_TIMEOUT, "The request took too long to arrive."))?
        .map_err(|_| (StatusCode::PAYLOAD_TOO_LARGE, "That is too much to send at once."))
}

pub fn json(value: &Value) -> Response {
    ([(header::CONTENT_TYPE, "application/json")], value.to_string()).into_response()
}
