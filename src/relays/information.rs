//! Fetching a relay's information document (NIP-11).

use std::time::Duration;

use hyper::Method;
use serde_json::{Map, Value};

use crate::net::request::request;
use crate::net::target::RelayTarget;

pub const MEDIA_TYPE: &str = "application/nostr+json";

/// Empty if the relay has none, and `None` if it could not be asked in time.
pub async fn document(target: &RelayTarget, timeout: Duration) -> Option<Map<String, Value>> {
    let asked = request(target, Method::GET, None, &[("accept", MEDIA_TYPE)]);
    let response = tokio::time::timeout(timeout, asked).await.ok()?.ok()?;
    let document = serde_json::from_slice(response.body()).ok().filter(|_| response.status().is_success());
    Some(document.unwrap_or_default())
}
