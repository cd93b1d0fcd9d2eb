//! Socket activation and `Type=notify`.
//!
//! While systemd holds a socket, calls wait in its queue through a restart. Without that they fail,
//! and nostr-rs-relay takes a failed call for a yes.

use std::io;
use std::net::{SocketAddr, TcpListener};

use listenfd::ListenFd;
pub use sd_notify::NotifyState;

use super::failure::Failure;

/// The sockets that systemd has passed, each with its address.
pub struct Sockets(Vec<(SocketAddr, TcpListener)>);

impl Sockets {
    /// Takes them, and fails on one that is not `wanted`, since its callers would wait for ever.
    ///
    /// This clears variables, so it must come before any thread starts.
    pub fn take(wanted: &[SocketAddr]) -> Result<Self, Failure> {
        let mut passed = ListenFd::from_env();
        let mut sockets = Vec::new();
        for index in 0..passed.len() {
            let socket = passed.take_tcp_listener(index);
            let socket = socket
                .map_err(|error| Failure::usage(format_args!("systemd passed a socket that is not TCP: {error}")))?;
            let Some(socket) = socket else { continue };
            let address = socket.local_addr()?;
            // For a bare port, systemd listens on `[::]`.
            let is_meant = |wanted: &&SocketAddr| {
                **wanted == address
                    || (wanted.port() == address.port()
                        && wanted.ip().is_unspecified()
                        && address.ip().is_unspecified())
            };
            let meant = wanted.iter().find(is_meant).ok_or_else(|| {
                Failure::usage(format_args!(
                    "systemd passed a socket on {address}, which neither --grpc nor --listen names"
                ))
            })?;
            sockets.push((*meant, socket));
        }
        Ok(Self(sockets))
    }

    /// The socket that was passed for `address`, or else a new one.
    pub async fn listen(&mut self, address: SocketAddr) -> io::Result<tokio::net::TcpListener> {
        let Some((_, socket)) = self.0.extract_if(.., |(at, _)| *at == address).next() else {
            return tokio::net::TcpListener::bind(address).await;
        };
        socket.set_nonblocking(true)?;
        socket.try_into()
    }
}

/// Does nothing unless systemd has asked to be told.
pub fn notify(state: NotifyState<'_>) {
    if let Err(error) = sd_notify::notify(&[state]) {
        tracing::warn!("cannot notify systemd: {error}");
    }
}
