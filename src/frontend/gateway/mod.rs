//! A WebSocket proxy that puts the whole policy, reads included, in front of any relay.

mod auth;
mod challenge;
mod compression;
mod filter;
mod forwarded;
mod from_client;
mod from_upstream;
mod hooks;
mod http;
mod info;
mod member_list;
mod negentropy;
mod own_events;
mod pass_through;
mod plugs;
mod quota;
mod refusal;
mod session;
mod sockets;
mod subscribe;
mod subscriptions;
mod unanswered;

use std::io;
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use self::hooks::Hooks;
pub use self::quota::Allowance;
use self::quota::{Quotas, Share};
use super::address::Proxies;
use super::listener;
use crate::agent::Agent;
use crate::net::target::RelayTarget;
use crate::net::url::RelayUrl;
use crate::telemetry::metric::Metric;

/// A socket's place among `max_connections`, and among those of its address.
pub struct ConnectionSlot {
    _permit: OwnedSemaphorePermit,
    _share: Option<Share>,
}

pub struct Config {
    pub upstream: RelayUrl,
    /// The addresses that clients know, and name when they authenticate.
    pub urls: Vec<RelayUrl>,
    /// Otherwise a client is challenged only when a key could get it more.
    pub challenges_at_once: bool,
    pub compresses: bool,
    /// The upstream's pages that are not passed through, each with all below it.
    pub closed_paths: Vec<String>,
    pub proxies: Proxies,
    /// Whether NIP-86 is served at `url`, by this process or through the operator's proxy.
    pub is_managed: bool,
    pub hooks: Vec<PathBuf>,
    pub plugs_dir: Option<PathBuf>,
    pub per_address: Allowance,
    /// The HTTP requests of one address that are passed on at a time.
    pub requests_at_once: usize,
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
    member_list: member_list::MemberList,
    client_options: yawc::Options,
    upstream_info: info::Recent,
    /// Whether the upstream answers a good AUTH with an OK, as far as we have seen.
    upstream_confirms_auth: AtomicBool,
    has_warned_of_auth: AtomicBool,
    sessions: TaskTracker,
    stop: CancellationToken,
}

impl Gateway {
    /// Starts the hooks, and fails if one does not say which actions it wants.
    pub fn new(agent: Arc<Agent>, config: Config, stop: CancellationToken) -> io::Result<Arc<Self>> {
        if config.proxies.can_be_fooled() {
            tracing::warn!(
                "a proxy is trusted without --real-ip-header, so a client may be able to choose its own address; \
                 name the header that the proxy sets, such as x-real-ip"
            );
        }
        agent.expect_bursts();
        Ok(Arc::new(Self {
            hooks: Hooks::start(&config, agent.counters())?,
            quotas: Quotas::new(&config, agent.moderation().settings.exempt_ranges.clone(), agent.counters()),
            member_list: Default::default(),
            client_options: sockets::client_options(&config),
            upstream_info: Default::default(),
            upstream_confirms_auth: AtomicBool::new(true),
            has_warned_of_auth: AtomicBool::new(false),
            sessions: TaskTracker::new(),
            agent,
            config,
            stop,
        }))
    }

    pub fn routes(self: &Arc<Self>) -> axum::Router {
        http::router(Arc::clone(self))
    }

    /// Serves `router`, which has its routes, until told to stop, and then closes each connection cleanly.
    pub async fn serve(self: Arc<Self>, listener: TcpListener, router: axum::Router) -> io::Result<()> {
        // Early clients wait in the listener's queue, rather than be turned away.
        self.agent.started().await;
        tokio::spawn(Arc::clone(&self).follow_members());
        let room = Arc::new(Semaphore::new(self.config.max_connections.min(Semaphore::MAX_PERMITS)));
        while let Some((stream, socket)) = self.stop.run_until_cancelled(listener::accept(&listener)).await {
            let Some(place) = self.place_for(socket.ip(), &room) else {
                self.refused("connection");
                continue;
            };
            let router = http::for_connection(&self, router.clone(), socket.ip(), place);
            tokio::spawn(listener::serve_connection(stream, router));
        }
        self.sessions.close();
        self.sessions.wait().await;
        Ok(())
    }

    fn place_for(&self, peer: IpAddr, room: &Arc<Semaphore>) -> Option<ConnectionSlot> {
        // A proxy's sockets are many clients', who are told apart only by their requests.
        let is_proxy = self.config.proxies.trusts(peer);
        let share = (!is_proxy).then(|| self.quotas.socket(peer.to_canonical())).transpose().ok()?;
        Some(ConnectionSlot { _permit: Arc::clone(room).try_acquire_owned().ok()?, _share: share })
    }

    fn upstream_target(&self) -> RelayTarget {
        RelayTarget { url: self.config.upstream.clone(), is_discovered: false, public_only: false, proxy: None }
    }

    fn refused(&self, what: &str) {
        self.agent.counters().add(Metric::GatewayRefusals.with(&[("what", what)]), 1);
    }
}
