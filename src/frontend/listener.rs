//! HTTP/1 connections, with bounds that `axum::serve` does not have.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::{Extension, Router};
use futures_util::FutureExt;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;

const HEADER_TIMEOUT: Duration = Duration::from_secs(10);
const HEADER_BYTES: usize = 32 * 1024;

/// Processes may be given one address: one serves it, and the rest wait their turn.
pub async fn bind_in_turn(address: SocketAddr, what: &str) -> TcpListener {
    let mut has_warned = false;
    loop {
        match TcpListener::bind(address).await {
            Ok(listener) => {
                tracing::info!("serving {what} on {}", listener.local_addr().unwrap_or(address));
                return listener;
            }
            Err(_) if std::mem::replace(&mut has_warned, true) => {}
            Err(error) => tracing::warn!("cannot serve {what} on {address}, and will keep trying: {error}"),
        }
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}

/// Serves for ever. Each request has the peer's address as an extension.
pub async fn serve_bounded(listener: TcpListener, router: Router, max_connections: usize) {
    // Idle sockets must not use up the descriptors that the store needs.
    let room = Arc::new(Semaphore::new(max_connections));
    while let Ok(place) = Arc::clone(&room).acquire_owned().await {
        let (stream, peer) = accept(&listener).await;
        tokio::spawn(serve_connection(stream, router.clone().layer(Extension(peer))).map(|()| drop(place)));
    }
}

/// The next connection. An error, such as a lack of descriptors, is waited out.
pub async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok(accepted) => return accepted,
            Err(error) => tracing::warn!("cannot accept a connection: {error}"),
        }
        tokio::time::sleep(Duration::from_millis(250)).await;
    }
}

/// Answers requests until the connection ends, goes idle or is upgraded.
pub async fn serve_connection(stream: TcpStream, router: Router) {
    let _ = stream.set_nodelay(true);
    let mut http = hyper::server::conn::http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(HEADER_TIMEOUT).max_buf_size(HEADER_BYTES);
    let _ = http.serve_connection(TokioIo::new(stream), TowerToHyperService::new(router)).with_upgrades().await;
}
