//! The console: the staff's web pages. They render `admin`'s results, and every change is a signed event.

mod hosts;
mod http;
pub mod manage;
mod names;
mod pages;
mod phone;
mod proposals;
mod relay_name;
mod routes;
mod sessions;
mod view;

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::response::Redirect;
use axum::routing::{any, get};
use parking_lot::Mutex;
use tokio::sync::Semaphore;

pub use self::hosts::Hosts;
use self::names::Names;
use self::phone::PhoneSignIns;
use self::proposals::Proposals;
use self::relay_name::RelayName;
pub use self::sessions::LocalKey;
use self::sessions::Sessions;
use self::view::View;
use crate::agent::Agent;
use crate::cluster::protocol::LeaderStatus;
use crate::frontend::address::Proxies;
use crate::moderation::invites::Invite;
use crate::moderation::reports::Notes;
use crate::net::url::RelayUrl;
use crate::settings::Settings;

/// Pages that are rendered at once, so that the relay's writer keeps a CPU.
const MAX_RENDERING: usize = 2;
const LEADER_TIMEOUT: Duration = Duration::from_secs(1);

pub struct Config {
    pub settings: Settings,
    pub hosts: Hosts,
    pub signer_relay: Option<RelayUrl>,
    pub proxies: Proxies,
    pub local_key: Option<LocalKey>,
    /// Whether the relay runs on another machine, so that its verdicts are not seen here.
    pub is_away: bool,
}

pub struct Console {
    agent: Arc<Agent>,
    config: Config,
    sessions: Sessions,
    phone: PhoneSignIns,
    proposals: Proposals,
    names: Arc<Names>,
    notes: Arc<Notes>,
    relay_name: RelayName,
    diagnosis: pages::deployment::LastDiagnosis,
    view: Mutex<Option<Arc<View>>>,
    rendering: Arc<Semaphore>,
    /// Held while a page goes through all of strfry.
    scanning: tokio::sync::Mutex<()>,
}

impl Console {
    pub fn new(agent: Arc<Agent>, config: Config, notes: Arc<Notes>) -> Arc<Self> {
        Arc::new(Self {
            agent,
            notes,
            relay_name: RelayName::new(&config.settings),
            sessions: Sessions::new(),
            phone: PhoneSignIns::default(),
            proposals: Proposals::default(),
            names: Arc::new(Names::new(&config.settings)),
            diagnosis: Default::default(),
            view: Mutex::default(),
            rendering: Arc::new(Semaphore::new(MAX_RENDERING)),
            scanning: Default::default(),
            config,
        })
    }

    /// Those of `/console/` and `/join`.
    pub fn routes(self: Arc<Self>) -> Router {
        Router::new()
            .route("/console", get(Redirect::to("/console/")))
            .route("/console/", any(routes::answer))
            .route("/console/{*page}", any(routes::answer))
            .route("/join", any(routes::answer))
            .with_state(self)
    }

    /// At the relay's own address, or else at the site that the person is on.
    fn link_to(&self, invite: &Invite, origin: &str) -> String {
        self.config.settings.url.as_ref().map_or_else(|| invite.code.link(origin), |url| invite.code.link_at(url))
    }

    fn leader_status(&self) -> Option<LeaderStatus> {
        self.agent.engine().leader_status(LEADER_TIMEOUT)
    }
}
