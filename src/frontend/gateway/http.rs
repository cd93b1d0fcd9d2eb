//! The HTTP side: the information document, and the upgrade that begins a session.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Request, State};
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Router};
use hyper_util::rt::TokioIo;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::handshake::server::create_response_with_body;
use tokio_tungstenite::tungstenite::protocol::{Role, WebSocketConfig};

use super::auth::Challenges;
use super::hooks::{self, Caller};
use super::session::Session;
use super::{ConnectionSlot, Gateway, address, info};
use crate::frontend::offload::Client;
use crate::limits;
use crate::net::dial::{DialError, dial_with};
use crate::net::target::RelayTarget;
use crate::relays::RelayError;

const UPSTREAM_TIMEOUT: Duration = Duration::from_secs(10);
/// Small, because most connections are idle and each has two.
const READ_BUFFER: usize = 8 * 1024;
const WRITE_BUFFER: usize = 32 * 1024;

#[derive(Clone)]
pub struct Peer {
    pub socket: SocketAddr,
    pub place: Arc<ConnectionSlot>,
}

pub fn router(gateway: Arc<Gateway>) -> Router {
    Router::new().fallback(answer).with_state(gateway)
}

async fn answer(State(gateway): State<Arc<Gateway>>, Extension(peer): Extension<Peer>, request: Request) -> Response {
    if request.headers().contains_key(header::UPGRADE) {
        return upgrade(gateway, peer, request).await.into_response();
    }
    let cors = [
        (header::ACCESS_CONTROL_ALLOW_ORIGIN, "*"),
        (header::ACCESS_CONTROL_ALLOW_HEADERS, "*"),
        (header::ACCESS_CONTROL_ALLOW_METHODS, "GET, OPTIONS"),
        (header::VARY, "accept"),
    ];
    let wants_info = text(request.headers(), header::ACCEPT).is_some_and(|accept| accept.contains(info::MEDIA_TYPE));
    let response = match *request.method() {
        Method::OPTIONS => StatusCode::NO_CONTENT.into_response(),
        Method::GET | Method::HEAD if wants_info => match info::document(&gateway).await {
            Some(document) => ([(header::CONTENT_TYPE, info::MEDIA_TYPE)], document.to_string()).into_response(),
            None => unreachable_upstream().into_response(),
        },
        Method::GET | Method::HEAD => "This is a Nostr relay. Connect to it with a Nostr client.\n".into_response(),
        _ => StatusCode::METHOD_NOT_ALLOWED.into_response(),
    };
    (cors, response).into_response()
}

fn text(headers: &HeaderMap, name: header::HeaderName) -> Option<String> {
    headers.get(name)?.to_str().ok().map(str::to_owned)
}

fn unreachable_upstream() -> (StatusCode, String) {
    (StatusCode::BAD_GATEWAY, "error: the relay is not available".into())
}

fn bounds(max_bytes: usize) -> WebSocketConfig {
    let buffers = WebSocketConfig::default().read_buffer_size(READ_BUFFER).write_buffer_size(WRITE_BUFFER);
    buffers.max_message_size(Some(max_bytes)).max_frame_size(Some(max_bytes))
}

async fn upgrade(gateway: Arc<Gateway>, peer: Peer, mut request: Request) -> Result<Response, (StatusCode, String)> {
    let response = create_response_with_body(&request, axum::body::Body::empty)
        .map_err(|error| (StatusCode::BAD_REQUEST, error.to_string()))?;
    let refuse = |status, message| {
        gateway.refused("connection");
        (status, message)
    };
    let named = gateway.config.real_ip_header.as_ref();
    let address = address::real(peer.socket.ip(), request.headers(), &gateway.config.trusted_proxies, named);
    let share = gateway.quotas.connection(address).map_err(|message| refuse(StatusCode::TOO_MANY_REQUESTS, message))?;

    // From here on, nobody sees the client's own claim about its address.
    let mut forwarded = HeaderMap::new();
    let real = HeaderValue::try_from(address.to_string()).ok();
    forwarded.extend(
        [address::FORWARDED_FOR, address::REAL_IP]
            .into_iter()
            .map(header::HeaderName::from_static)
            .chain(named.filter(|name| ![address::FORWARDED_FOR, address::REAL_IP].contains(&name.as_str())).cloned())
            .filter_map(|name| Some((name, real.clone()?))),
    );
    request.headers_mut().extend(forwarded.clone());
    let headers = request.headers();
    forwarded.extend(
        [header::ORIGIN, header::USER_AGENT]
            .into_iter()
            .filter_map(|name| Some((name.clone(), headers.get(name)?.clone()))),
    );
    let client = Client {
        address: address.to_string(),
        origin: text(headers, header::ORIGIN),
        user_agent: text(headers, header::USER_AGENT),
        ..Client::default()
    };

    let caller = Caller::new(&gateway.hooks, headers, peer.place);
    caller.ask(hooks::Action::Connect, || None).await.map_err(|message| refuse(StatusCode::FORBIDDEN, message))?;
    let target =
        RelayTarget { url: gateway.config.upstream.clone(), is_discovered: false, public_only: false, proxy: None };
    let dial = async {
        let (mut upstream, headers) = dial_with(&target, forwarded, bounds(limits::LINE_BYTES)).await?;
        Ok(Challenges::for_upstream(&mut upstream, &headers)
            .await
            .map(|challenges| (upstream, challenges))
            .map_err(DialError::from)?)
    };
    let dialled = tokio::time::timeout(UPSTREAM_TIMEOUT, dial).await;
    let (upstream, challenges) = match dialled.unwrap_or_else(|late| Err(late.into())) {
        Ok(dialled) => dialled,
        // It was told the client's address, so the pause is the client's to keep.
        Err(RelayError::Dial(DialError::RateLimited { seconds })) => {
            let refusal = refuse(StatusCode::TOO_MANY_REQUESTS, "rate-limited: try again later".into());
            return Ok(([(header::RETRY_AFTER, seconds)], refusal).into_response());
        }
        Err(error) => {
            tracing::warn!("cannot reach the upstream relay: {}", crate::util::text::safe(&error.to_string()));
            return Err(unreachable_upstream());
        }
    };

    let upgraded = hyper::upgrade::on(&mut request);
    gateway.sessions.clone().spawn(async move {
        let _share = share;
        let Ok(socket) = upgraded.await else { return };
        let socket = WebSocketStream::from_raw_socket(
            TokioIo::new(socket),
            Role::Server,
            Some(bounds(gateway.config.max_message_bytes)),
        )
        .await;
        Session::new(gateway, socket, upstream, address, client, caller, challenges).run().await;
    });
    Ok(response)
}
