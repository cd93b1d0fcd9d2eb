//! Opens the WebSocket for a target.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use futures_util::future::select_ok;
use rustls::pki_types::ServerName;
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_socks::tcp::Socks5Stream;
use tokio_socks::{IntoTargetAddr, TargetAddr};
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::http::header::USER_AGENT;
use tokio_tungstenite::tungstenite::http::{HeaderMap, HeaderValue, StatusCode};
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream, tungstenite};

use super::target::RelayTarget;
use super::target::literal_address;
use crate::limits;
use crate::net::address::is_public;

/// The head start of each of a host's addresses over the next (RFC 8305).
const STAGGER: Duration = Duration::from_millis(250);

#[derive(Debug, thiserror::Error)]
pub enum DialError {
    #[error("{0}")]
    Unreachable(#[from] io::Error),
    #[error("it answered 429 (too many requests), and is left alone for {seconds} s")]
    RateLimited { seconds: u64 },
}

pub type Socket = WebSocketStream<MaybeTlsStream<TcpStream>>;

pub async fn dial(target: &RelayTarget) -> Result<Socket, DialError> {
    let most = Some(limits::LINE_BYTES);
    let bounds = WebSocketConfig::default().max_message_size(most).max_frame_size(most);
    dial_with(target, HeaderMap::new(), bounds).await
}

pub async fn dial_with(target: &RelayTarget, headers: HeaderMap, bounds: WebSocketConfig) -> Result<Socket, DialError> {
    upgrade(target, open_stream(target).await?, headers, bounds).await
}

pub async fn upgrade(
    target: &RelayTarget,
    stream: MaybeTlsStream<TcpStream>,
    headers: HeaderMap,
    bounds: WebSocketConfig,
) -> Result<Socket, DialError> {
    // Pongs pile up here if the other side pings and never reads.
    let bounds = bounds.max_write_buffer_size(limits::LINE_BYTES + 2 * bounds.write_buffer_size);
    let mut request = target.url.as_url().as_str().into_client_request().map_err(io::Error::other)?;
    request.headers_mut().insert(USER_AGENT, HeaderValue::from_static(crate::net::http::USER_AGENT));
    request.headers_mut().extend(headers);
    // Boxed, as it would add several KiB to the future of every caller.
    match Box::pin(tokio_tungstenite::client_async_with_config(request, stream, Some(bounds))).await {
        Ok((socket, _)) => Ok(socket),
        Err(tungstenite::Error::Http(response)) if response.status() == StatusCode::TOO_MANY_REQUESTS => {
            Err(DialError::RateLimited { seconds: crate::net::http::retry_after(response.headers()) })
        }
        Err(error) => Err(io::Error::other(error).into()),
    }
}

/// Connects, with TLS for a `wss://` address.
pub async fn open_stream(target: &RelayTarget) -> io::Result<MaybeTlsStream<TcpStream>> {
    secure(target, connect(target).await?).await
}

/// Adds TLS for a `wss://` address.
pub async fn secure(target: &RelayTarget, stream: TcpStream) -> io::Result<MaybeTlsStream<TcpStream>> {
    let url = target.url.as_url();
    stream.set_nodelay(true)?;
    if url.scheme() != "wss" {
        return Ok(MaybeTlsStream::Plain(stream));
    }
    let name = match literal_address(&target.url) {
        Some(address) => ServerName::from(address),
        None => url.host_str().unwrap_or_default().to_owned().try_into().map_err(io::Error::other)?,
    };
    TlsConnector::from(crate::net::tls::client()?).connect(name, stream).await.map(MaybeTlsStream::Rustls)
}

pub async fn connect(target: &RelayTarget) -> io::Result<TcpStream> {
    let url = target.url.as_url();
    let host = url.host_str().unwrap_or_default();
    let port = url.port_or_known_default().unwrap_or_default();
    let literal = literal_address(&target.url).map(|address| SocketAddr::new(address, port));
    let is_onion = host.trim_end_matches('.').ends_with(".onion");
    match target.proxy {
        // The proxy resolves the name, unless we must see for ourselves where it leads.
        Some(proxy) if literal.is_none() && (is_onion || !target.public_only) => {
            return through(proxy, TargetAddr::Domain(host.into(), port)).await;
        }
        None if is_onion => return Err(io::Error::other("an onion address needs --proxy")),
        _ => {}
    }
    let addresses: Vec<SocketAddr> = match literal {
        Some(address) => vec![address],
        None => tokio::net::lookup_host((host, port)).await?.take(8).collect(),
    };
    // The addresses that were checked are the ones connected to, so DNS cannot change its mind.
    if let Some(local) = addresses.iter().find(|address| target.public_only && !is_public(address.ip())) {
        return Err(io::Error::other(format!(
            "not contacted, as {} is a private address (see --allow-private-relays)",
            local.ip()
        )));
    }
    if addresses.is_empty() {
        return Err(io::Error::other("the name has no address"));
    }
    let attempts = (0..).zip(addresses).map(|(turn, address)| {
        Box::pin(async move {
            if turn > 0 {
                tokio::time::sleep(STAGGER * turn).await;
            }
            match target.proxy {
                Some(proxy) => through(proxy, address).await,
                None => TcpStream::connect(address).await,
            }
        })
    });
    Ok(select_ok(attempts).await?.0)
}

async fn through<'t>(proxy: SocketAddr, target: impl IntoTargetAddr<'t>) -> io::Result<TcpStream> {
    let stream = Socks5Stream::connect(proxy, target).await;
    stream.map(Socks5Stream::into_inner).map_err(|error| io::Error::other(format!("the proxy at {proxy}: {error}")))
}
