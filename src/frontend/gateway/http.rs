//! The HTTP side: which requests are ours, and the upgrade that begins a session.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Request, State};
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::middleware::map_request_with_state;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Router};
use hyper_util::rt::TokioIo;
use tokio::io::AsyncWriteExt;
use yawc::{Role, WebSocket};

use super::hooks::{self, Caller};
use super::refusal::ClientRefusal;
use super::session::ClientSession;
use super::sockets::{self, CLOSE_TIMEOUT, ClientStream, End, Sockets};
use super::{ConnectionSlot, Gateway, compression, forwarded, info, pass_through};
use crate::event::Prefix;
use crate::frontend::address::ClientAddress;
use crate::frontend::http::{header_text, is_relays_path};
use crate::frontend::offload::Client;
use crate::net::dial::{DialError, dial_with};
use crate::relays::RelayError;
use crate::relays::information::MEDIA_TYPE;

const UPSTREAM_TIMEOUT: Duration = Duration::from_secs(10);
const CORS: [(header::HeaderName, &str); 4] = [
    (header::ACCESS_CONTROL_ALLOW_ORIGIN, "*"),
    (header::ACCESS_CONTROL_ALLOW_HEADERS, "*"),
    (header::ACCESS_CONTROL_ALLOW_METHODS, "GET, OPTIONS"),
    (header::VARY, "accept"),
];

pub type HttpRefusal = (StatusCode, String);

pub fn router(gateway: Arc<Gateway>) -> Router {
    Router::new().fallback(answer).with_state(gateway)
}

/// Has `router` serve one connection. Every route, the console's too, learns the client's address by the same rule.
pub fn for_connection(gateway: &Arc<Gateway>, router: Router, peer: IpAddr, place: ConnectionSlot) -> Router {
    router.layer((Extension(Arc::new(place)), map_request_with_state((Arc::clone(gateway), peer), add_address)))
}

async fn add_address(State((gateway, peer)): State<(Arc<Gateway>, IpAddr)>, mut request: Request) -> Request {
    let address = gateway.config.proxies.client(peer, request.headers());
    request.extensions_mut().insert(address);
    request
}

async fn answer(
    State(gateway): State<Arc<Gateway>>,
    Extension(place): Extension<Arc<ConnectionSlot>>,
    Extension(ClientAddress(address)): Extension<ClientAddress>,
    request: Request,
) -> Response {
    let config = &gateway.config;
    let headers = request.headers();
    let is_for_info = matches!(header_text(headers, header::ACCESS_CONTROL_REQUEST_METHOD), "" | "GET" | "HEAD")
        && is_relays_path(request.uri().path(), &config.urls);
    match *request.method() {
        Method::GET if header_text(headers, header::UPGRADE).eq_ignore_ascii_case("websocket") => {
            upgrade(gateway, place, address, request).await.into_response()
        }
        Method::GET | Method::HEAD if header_text(headers, header::ACCEPT).contains(MEDIA_TYPE) => {
            let document = info::document(&gateway).await.ok_or_else(unreachable_upstream);
            (CORS, document.map(|document| ([(header::CONTENT_TYPE, MEDIA_TYPE)], document.to_string())))
                .into_response()
        }
        Method::OPTIONS if is_for_info => (CORS, StatusCode::NO_CONTENT).into_response(),
        _ => pass_through::answer(&gateway, address, request).await.into_response(),
    }
}

fn text(headers: &HeaderMap, name: header::HeaderName) -> Option<String> {
    headers.get(name)?.to_str().ok().map(str::to_owned)
}

pub fn unreachable_upstream() -> HttpRefusal {
    (StatusCode::BAD_GATEWAY, ClientRefusal::error("the relay is not available").to_string())
}

async fn upgrade(
    gateway: Arc<Gateway>,
    place: Arc<ConnectionSlot>,
    address: IpAddr,
    mut request: Request,
) -> Result<Response, HttpRefusal> {
    // The stream stays ours, so only the handshake's response is taken from the crate.
    let upgraded = hyper::upgrade::on(&mut request);
    let options = compression::negotiate(request.headers_mut(), gateway.client_options.clone());
    let (response, _) = WebSocket::upgrade_with_options(&mut request, options)
        .map_err(|error| (StatusCode::BAD_REQUEST, error.to_string()))?;
    let extensions = text(response.headers(), header::SEC_WEBSOCKET_EXTENSIONS);
    let refuse = |status, refusal: ClientRefusal| {
        gateway.refused("connection");
        (status, refusal.to_string())
    };
    let target = pass_through::socket_target(&gateway, request.uri())
        .ok_or_else(|| refuse(StatusCode::NOT_FOUND, ClientRefusal::error("this relay has no such path")))?;
    let share = gateway.quotas.connection(address).map_err(|why| refuse(StatusCode::TOO_MANY_REQUESTS, why))?;

    let mut forwarded = forwarded::headers(&gateway.config, address, request.headers());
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

    let caller = Caller::new(&gateway.hooks, headers, Arc::clone(&place));
    caller.ask(hooks::Action::Connect, || None).await.map_err(|why| refuse(StatusCode::FORBIDDEN, why))?;
    let dial = async { Ok(dial_with(&target, forwarded, sockets::upstream_options()).await?) };
    let upstream = match tokio::time::timeout(UPSTREAM_TIMEOUT, dial).await.unwrap_or_else(|late| Err(late.into())) {
        Ok(upstream) => upstream,
        // It was told the client's address, so the pause is the client's to keep.
        Err(RelayError::Dial(DialError::RateLimited { seconds })) => {
            let refusal =
                refuse(StatusCode::TOO_MANY_REQUESTS, ClientRefusal::new(Prefix::RateLimited, "try again later"));
            return Ok(([(header::RETRY_AFTER, seconds)], refusal).into_response());
        }
        Err(error) => {
            tracing::warn!("cannot reach the upstream relay: {}", crate::util::text::safe(&error.to_string()));
            return Err(unreachable_upstream());
        }
    };

    gateway.sessions.clone().spawn(async move {
        let _held = (share, place);
        let Ok(mut stream) = upgraded.await.map(TokioIo::new) else { return };
        let options = gateway.client_options.clone();
        let socket = WebSocket::from_stream_with_extensions(&mut stream, Role::Server, extensions.as_deref(), options);
        let Ok(socket) = socket else { return };
        let sockets = Sockets::new(socket, upstream, gateway.config.ping_interval);
        if Box::pin(ClientSession::new(gateway, sockets, address, client, caller).run()).await != End::ClientLeft {
            let _ = Box::pin(tokio::time::timeout(CLOSE_TIMEOUT, drain(&mut stream))).await;
        }
    });
    Ok(response.into_response())
}

/// Closing on unread input would reset the connection, and lose the frame that says why.
async fn drain(stream: &mut ClientStream) -> std::io::Result<u64> {
    stream.shutdown().await?;
    tokio::io::copy(stream, &mut tokio::io::sink()).await
}
