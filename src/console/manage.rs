//! What `--manage` serves: the console and NIP-86.

use std::net::SocketAddr;
use std::sync::Arc;

use axum::Router;
use axum::middleware::from_fn_with_state;
use axum::response::Redirect;
use axum::routing::get;
use tokio::net::TcpListener;

use super::{Config, Console};
use crate::agent::Agent;
use crate::frontend::listener;
use crate::frontend::nip86::{self, Api};
use crate::moderation::reports::Notes;

const MAX_CONNECTIONS: usize = 256;

#[derive(Clone)]
pub struct Manage {
    console: Arc<Console>,
    api: Arc<Api>,
}

impl Manage {
    pub fn new(agent: Arc<Agent>, config: Config) -> Self {
        let notes = Arc::new(Notes::new(&config.settings));
        Self { api: Api::new(Arc::clone(&agent), Arc::clone(&notes)), console: Console::new(agent, config, notes) }
    }

    /// Puts its routes before `others`.
    pub fn before(self, others: Router) -> Router {
        self.console.routes().merge(others).layer(from_fn_with_state(self.api, nip86::intercept))
    }

    /// Serves for ever, on an address of its own.
    pub async fn serve(self, listener: TcpListener) {
        let routes = self.before(Router::new().route("/", get(Redirect::to("/console/"))));
        listener::serve_bounded(listener, routes, MAX_CONNECTIONS).await;
    }

    pub async fn serve_in_turn(self, address: SocketAddr) {
        self.serve(listener::bind_in_turn(address, "the console").await).await;
    }
}
