//! Fetching a relay's information document (NIP-11).

use std::io;
use std::time::Duration;

use http_body_util::{BodyExt, Empty, Limited};
use hyper::body::Bytes;
use hyper::header::{ACCEPT, HOST, USER_AGENT};
use hyper_util::rt::TokioIo;
use serde_json::{Map, Value};

use crate::net::dial::open_stream;
use crate::net::target::RelayTarget;

pub const MEDIA_TYPE: &str = "application/nostr+json";
const DOCUMENT_BYTES: usize = 1024 * 1024;

/// Empty if the relay has none, and `None` if it could not be asked in time.
pub async fn document(target: &RelayTarget, timeout: Duration) -> Option<Map<String, Value>> {
    let body = tokio::time::timeout(timeout, fetch(target)).await.ok()?.ok()?;
    Some(serde_json::from_slice(&body).unwrap_or_default())
}

/// Not with reqwest, since this must reach the host just as the WebSocket does: by its proxy, and on a checked address.
async fn fetch(target: &RelayTarget) -> io::Result<Bytes> {
    let address: hyper::Uri = target.url.as_url().as_str().parse().map_err(io::Error::other)?;
    let request = hyper::Request::get(address.path_and_query().map_or("/", |path| path.as_str()))
        .header(HOST, address.authority().and_then(|host| host.as_str().rsplit('@').next()).unwrap_or_default())
        .header(ACCEPT, MEDIA_TYPE)
        .header(USER_AGENT, crate::net::http::USER_AGENT)
        .body(Empty::<Bytes>::new())
        .map_err(io::Error::other)?;
    let handshake = hyper::client::conn::http1::handshake(TokioIo::new(open_stream(target).await?));
    let (mut sender, connection) = handshake.await.map_err(io::Error::other)?;
    let body = async move {
        let response = sender.send_request(request).await.map_err(io::Error::other)?;
        if !response.status().is_success() {
            return Ok(Bytes::new());
        }
        Ok(Limited::new(response.into_body(), DOCUMENT_BYTES).collect().await.map_err(io::Error::other)?.to_bytes())
    };
    tokio::join!(body, connection).0
}
