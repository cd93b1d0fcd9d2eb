//! A WebSocket proxy that puts the whole policy, reads included, in front of any relay.

mod address;
mod auth;
mod filter;
mod from_client;
mod from_upstream;
mod hooks;
mod http;
mod info;
mod plugs;
mod quota;
mod session;

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use self::hooks::Hooks;
pub use self::quota::Allowance;
use self::quota::Quotas;
use crate::agent::Agent;
use crate::policy::Cidr;
use crate::url::RelayUrl;

const HEADER_TIMEOUT: Duration = Duration::from_secs(10);

pub struct Config {
    pub upstream: RelayUrl,
    /// The address that clients know, and name when they authenticate.
    pub url: RelayUrl,
    pub trusted_proxies: Vec<Cidr>,
    pub hooks: Vec<PathBuf>,
    pub plugs_dir: Option<PathBuf>,
    pub per_address: Allowance,
    pub max_connections: usize,
    pub max_message_bytes: usize,
    /// A client is pinged this often, and dropped if it neither reads nor answers for as long.
    pub ping_interval: Duration,
}

/// What every connection shares.
pub struct Gateway {
    agent: Arc<Agent>,
    config: Config,
    hooks: Hooks,
    quotas: Quotas,
    http: reqwest::Client,
    sessions: TaskTracker,
    stop: CancellationToken,
}

impl Gateway {
    /// Starts the hooks, and fails if one does not say which actions it wants.
    pub fn new(agent: Arc<Agent>, config: Config, stop: CancellationToken) -> io::Result<Self> {
        Ok(Self {
            hooks: Hooks::start(&config, agent.counters())?,
            quotas: Quotas::new(config.per_address, agent.counters()),
            http: crate::tls::http_client()?,
            sessions: TaskTracker::new(),
            agent,
            config,
            stop,
        })
    }

    /// Serves until told to stop, and then closes each connection cleanly.
    pub async fn serve(self, listener: TcpListener) -> io::Result<()> {
        let gateway = Arc::new(self);
        let agent = Arc::clone(&gateway.agent);
        // Early clients wait in the listener's queue, rather than be turned away.
        super::offload::blocking(move || agent.wait_until_started()).await;
        let router = http::router(Arc::clone(&gateway));
        let room = Arc::new(Semaphore::new(gateway.config.max_connections.min(Semaphore::MAX_PERMITS)));
        while let Some(accepted) = gateway.stop.run_until_cancelled(listener.accept()).await {
            let Ok((stream, peer)) =
                accepted.inspect_err(|error| tracing::warn!("cannot accept a connection: {error}"))
            else {
                tokio::time::sleep(Duration::from_millis(250)).await;
                continue;
            };
            let Ok(place) = Arc::clone(&room).try_acquire_owned() else {
                gateway.refused("connection");
                continue;
            };
            let _ = stream.set_nodelay(true);
            let service = TowerToHyperService::new(
                router.clone().layer(axum::Extension(http::Peer { socket: peer, place: Arc::new(place) })),
            );
            let mut connection = hyper::server::conn::http1::Builder::new();
            connection.timer(TokioTimer::new()).header_read_timeout(HEADER_TIMEOUT).max_buf_size(32 * 1024);
            tokio::spawn(connection.serve_connection(TokioIo::new(stream), service).with_upgrades());
        }
        gateway.sessions.close();
        gateway.sessions.wait().await;
        Ok(())
    }

    fn refused(&self, what: &str) {
        self.agent.counters().add(&format!("charter_gateway_refusals_total{{what={what:?}}}"), 1);
    }
}
