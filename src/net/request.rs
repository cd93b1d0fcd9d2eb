//! One HTTP request to a relay's host.
//!
//! Not with reqwest, since this must reach the host just as the WebSocket does: by its proxy, and on a checked address.

use std::io;

use http_body_util::{BodyExt, Empty, Limited};
use hyper::body::Bytes;
use hyper::header::{HOST, USER_AGENT};
use hyper::{Method, Response};
use hyper_util::rt::TokioIo;

use super::dial::open_stream;
use super::target::RelayTarget;

const BODY_BYTES: usize = 1024 * 1024;

/// Without a `path`, it goes to the relay's own.
pub async fn request(
    target: &RelayTarget,
    method: Method,
    path: Option<&str>,
    headers: &[(&str, &str)],
) -> io::Result<Response<Bytes>> {
    let address: hyper::Uri = target.url.as_url().as_str().parse().map_err(io::Error::other)?;
    let mut request = hyper::Request::builder()
        .method(method)
        .uri(path.or(address.path_and_query().map(|path| path.as_str())).unwrap_or("/"))
        .header(HOST, address.authority().and_then(|host| host.as_str().rsplit('@').next()).unwrap_or_default())
        .header(USER_AGENT, super::http::USER_AGENT);
    for (name, value) in headers {
        request = request.header(*name, *value);
    }
    let request = request.body(Empty::<Bytes>::new()).map_err(io::Error::other)?;
    let handshake = hyper::client::conn::http1::handshake(TokioIo::new(open_stream(target).await?));
    let (mut sender, connection) = handshake.await.map_err(io::Error::other)?;
    let response = async move {
        let (head, body) = sender.send_request(request).await.map_err(io::Error::other)?.into_parts();
        let body = Limited::new(body, BODY_BYTES).collect().await.map_err(io::Error::other)?;
        Ok(Response::from_parts(head, body.to_bytes()))
    };
    tokio::join!(response, connection).0
}
