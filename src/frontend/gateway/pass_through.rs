//! The relay's own pages: HTTP that is not ours goes to the upstream, and nowhere else.

use std::fmt::Display;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::extract::Request;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, Uri, Version, header};
use axum::response::Response;
use http_body_util::Limited;
use hyper_util::rt::TokioIo;
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::http::{HttpRefusal, unreachable_upstream};
use super::refusal::ClientRefusal;
use super::{Gateway, forwarded};
use crate::frontend::http::is_relays_path;
use crate::frontend::http::{CONSOLE_COOKIE_PREFIX, header_text};
use crate::net::dial::open_stream;
use crate::net::target::RelayTarget;
use crate::net::target::literal_address;
use crate::net::url::RelayUrl;

const BODY_BYTES: usize = 100 * 1024 * 1024;
/// For the whole exchange, of which the first part is for the upstream to begin its answer.
const TIME: Duration = Duration::from_secs(600);
const ANSWER_TIME: Duration = Duration::from_secs(120);
/// How long a request waits for its turn.
const WAIT_TIME: Duration = Duration::from_secs(60);
const BUFFER_BYTES: usize = 64 * 1024;
static ROOM: Semaphore = Semaphore::const_new(512);

/// These are about one connection, or would let a client speak for a proxy.
const NOT_PASSED: [&str; 10] = [
    "connection",
    "expect",
    "forwarded",
    "keep-alive",
    "proxy-authenticate",
    "proxy-authorization",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
];

/// A path as the most lenient server would read it.
fn segments(path: &str) -> Vec<String> {
    let decoded = percent_encoding::percent_decode_str(path).decode_utf8_lossy().to_lowercase();
    let segments = decoded.split(['/', '\\']).filter_map(|segment| segment.split([';', '?', '#', '\0']).next());
    segments.map(str::trim).filter(|segment| !matches!(*segment, "" | ".")).map(str::to_owned).collect()
}

fn is_closed(path: &str, closed: &[String]) -> bool {
    let asked = segments(path);
    !path.starts_with('/')
        || asked.iter().any(|segment| segment == "..")
        || closed.iter().any(|closed| asked.starts_with(&segments(closed)))
}

/// Only the path is taken from the client, and it stays under the upstream's own.
fn upstreams_uri(upstream: &RelayUrl, asked: &Uri) -> Option<Uri> {
    let base = upstream.as_url().path().trim_end_matches('/');
    let path = if asked.path() == "/" && !base.is_empty() { "" } else { asked.path() };
    let query = asked.query().map(|query| format!("?{query}")).unwrap_or_default();
    Uri::builder().path_and_query(format!("{base}{path}{query}")).build().ok()
}

/// Where a socket leads. Its path is kept as a page's is, since a server may hold several relays. `None` if it is closed.
pub fn socket_target(gateway: &Gateway, asked: &Uri) -> Option<RelayTarget> {
    let config = &gateway.config;
    if is_relays_path(asked.path(), &config.urls) {
        return Some(gateway.upstream_target());
    }
    let uri = upstreams_uri(&config.upstream, asked).filter(|_| !is_closed(asked.path(), &config.closed_paths))?;
    let mut url = config.upstream.as_url().clone();
    url.set_path(uri.path());
    url.set_query(uri.query());
    Some(RelayTarget { url: url.as_str().parse().ok()?, ..gateway.upstream_target() })
}

fn remove_connection_headers(headers: &mut HeaderMap) {
    let named = header_text(headers, header::CONNECTION).to_owned();
    for name in NOT_PASSED.into_iter().chain(named.split(',').map(str::trim)) {
        headers.remove(name);
    }
}

fn upstreams_headers(gateway: &Gateway, address: IpAddr, mut headers: HeaderMap) -> HeaderMap {
    let upstream = &gateway.config.upstream;
    let forwarded = forwarded::headers(&gateway.config, address, &headers);
    remove_connection_headers(&mut headers);
    let cookies = headers.get_all(header::COOKIE).iter().filter_map(|line| line.to_str().ok());
    let cookies = cookies.flat_map(|line| line.split(';')).map(str::trim);
    let cookies = Vec::from_iter(cookies.filter(|cookie| !cookie.starts_with(CONSOLE_COOKIE_PREFIX))).join("; ");
    headers.remove(header::COOKIE);
    headers
        .extend(HeaderValue::try_from(cookies).ok().filter(|line| !line.is_empty()).map(|line| (header::COOKIE, line)));
    // Relays make their links from this. But under a domain name, it may choose among several sites.
    let has_domain = literal_address(upstream).is_none() && upstream.as_url().authority().contains('.');
    let host = match has_domain {
        true => HeaderValue::try_from(upstream.as_url().authority()).ok(),
        false => forwarded.get(forwarded::HOST).cloned(),
    };
    headers.remove(header::HOST);
    headers.extend(host.map(|host| (header::HOST, host)));
    headers.extend(forwarded);
    headers
}

pub async fn answer(gateway: &Arc<Gateway>, address: IpAddr, request: Request) -> Result<Response, HttpRefusal> {
    let refuse = |status, message: &dyn Display| {
        gateway.refused("http_request");
        (status, message.to_string())
    };
    let (mut head, body) = request.into_parts();
    if matches!(head.method, Method::CONNECT | Method::TRACE) {
        return Err(refuse(StatusCode::METHOD_NOT_ALLOWED, &ClientRefusal::error("that method is not served here")));
    }
    let uri = upstreams_uri(&gateway.config.upstream, &head.uri);
    head.uri = uri
        .filter(|_| !is_closed(head.uri.path(), &gateway.config.closed_paths))
        .ok_or_else(|| refuse(StatusCode::NOT_FOUND, &"This is a Nostr relay, and it has no such page.\n"))?;
    if body.size_hint().lower() > BODY_BYTES as u64 {
        return Err(refuse(StatusCode::PAYLOAD_TOO_LARGE, &ClientRefusal::error("that is too much to send at once")));
    }
    let share = gateway.quotas.request(address).map_err(|why| refuse(StatusCode::TOO_MANY_REQUESTS, &why))?;
    let turns = timeout(WAIT_TIME, async { (share.turn().await, ROOM.acquire().await) }).await;
    let turns =
        turns.map_err(|_| refuse(StatusCode::SERVICE_UNAVAILABLE, &ClientRefusal::error("the relay is busy")))?;
    head.version = Version::HTTP_11;
    head.headers = upstreams_headers(gateway, address, head.headers);
    head.extensions.clear();

    let exchange = async {
        let stream = TokioIo::new(open_stream(&gateway.upstream_target()).await.ok()?);
        let mut http = hyper::client::conn::http1::Builder::new();
        let (mut sender, connection) = http.max_buf_size(BUFFER_BYTES).handshake(stream).await.ok()?;
        // It ends once the answer is read or dropped.
        tokio::spawn(async move { drop((timeout(TIME, connection).await, turns, share)) });
        sender.send_request(Request::from_parts(head, Limited::new(body, BODY_BYTES))).await.ok()
    };
    let late = |_| (StatusCode::GATEWAY_TIMEOUT, ClientRefusal::error("the relay did not answer in time").to_string());
    let answer = timeout(ANSWER_TIME, exchange).await.map_err(late)?;
    // A switch of protocols would be a way around the policy.
    let mut answer = answer.filter(|answer| !answer.status().is_informational()).ok_or_else(unreachable_upstream)?;
    remove_connection_headers(answer.headers_mut());
    *answer.version_mut() = Version::HTTP_11;
    Ok(answer.map(Body::new))
}

#[test]
fn no_spelling_reaches_a_closed_path() {
    let closed = ["/metrics".to_owned(), "/debug/pprof/".to_owned()];
    let spellings =
        ["/metrics", "//metrics/", "/%6Detrics", "/METRICS;x", "/./metrics", "/a/../metrics", "/a/%2e%2e/b"];
    for path in spellings.into_iter().chain(["/%5cmetrics", "/metrics%3f", "/debug//pprof/heap", "*"]) {
        assert!(is_closed(path, &closed), "{path}");
    }
    for path in ["/", "/metrics-explained", "/docs/metrics", "/debug", "/.well-known/nodeinfo"] {
        assert!(!is_closed(path, &closed), "{path}");
    }
}
