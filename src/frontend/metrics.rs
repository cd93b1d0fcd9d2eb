//! `/metrics`, `/healthz` and `/readyz`.

use std::collections::BTreeSet;
use std::fmt::{Display, Write};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::get;
use tokio::sync::Mutex;

use super::listener;
use crate::agent::Agent;
use crate::authority::Origin;
use crate::cluster::protocol::LeaderStatus;
use crate::state::PolicyState;
use crate::util::clock;

const TIMEOUT: Duration = Duration::from_secs(2);
const MAX_CONNECTIONS: usize = 64;

struct Watched {
    agent: Arc<Agent>,
    /// One scrape at a time, since each costs the engine and the leader a little.
    scraping: Mutex<()>,
}

/// Serves for ever.
pub async fn serve(agent: Arc<Agent>, address: SocketAddr) {
    let app = Router::new()
        .route("/metrics", get(metrics))
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(readiness))
        .with_state(Arc::new(Watched { agent, scraping: Mutex::new(()) }));
    listener::serve_bounded(listener::bind_in_turn(address, "metrics").await, app, MAX_CONNECTIONS).await;
}

async fn readiness(State(watched): State<Arc<Watched>>) -> impl IntoResponse {
    watched
        .agent
        .outage()
        .map_or((StatusCode::OK, "ready\n".to_owned()), |why| (StatusCode::SERVICE_UNAVAILABLE, format!("{why}\n")))
}

async fn metrics(State(watched): State<Arc<Watched>>) -> Result<impl IntoResponse, StatusCode> {
    let _turn = watched.scraping.lock().await;
    let agent = Arc::clone(&watched.agent);
    let page =
        tokio::task::spawn_blocking(move || Some(render(&agent, agent.leader_status(TIMEOUT), &agent.state(TIMEOUT)?)))
            .await;
    Ok((
        [(header::CONTENT_TYPE, "text/plain; version=0.0.4")],
        page.ok().flatten().ok_or(StatusCode::SERVICE_UNAVAILABLE)?,
    ))
}

/// Prometheus's text format.
#[derive(Default)]
struct Page {
    text: String,
    declared: BTreeSet<String>,
}

impl Page {
    fn add(&mut self, kind: &str, family: &str, series: &str, value: impl Display) {
        if self.declared.insert(family.to_owned()) {
            let _ = writeln!(self.text, "# TYPE {family} {kind}");
        }
        let _ = writeln!(self.text, "{series} {value}");
    }

    fn gauge(&mut self, series: &str, value: impl Display) {
        self.add("gauge", name(series), series, value);
    }

    fn count(&mut self, series: &str, value: u64) {
        match name(series).rsplit_once('_') {
            Some((family, "sum")) => self.add("histogram", family, series, Duration::from_nanos(value).as_secs_f64()),
            Some((family, "bucket" | "count")) => self.add("histogram", family, series, value),
            _ => self.add("counter", name(series), series, value),
        }
    }
}

fn name(series: &str) -> &str {
    series.split('{').next().unwrap_or(series)
}

fn render(agent: &Agent, leader: Option<LeaderStatus>, state: &PolicyState) -> String {
    let (mut page, base) = (Page::default(), &state.authority.base);
    let id = match base.origin {
        Origin::Event { id, .. } | Origin::Delegated { id, .. } => id.to_string(),
        Origin::File => "file".into(),
        Origin::Default => "default".into(),
    };
    page.gauge(&format!("charter_policy_info{{id={id:?},digest={:?}}}", state.digest()), 1);
    if base.since > 0 {
        page.gauge("charter_policy_age_seconds", clock::now().saturating_sub(base.since));
    }
    page.gauge("charter_members", agent.in_force().as_ref().map_or(0, |in_force| in_force.snapshot.members()));
    page.gauge("charter_ready", u8::from(agent.outage().is_none()));
    page.gauge("charter_leader_up", u8::from(leader.is_some()));
    let Some(leader) = &leader else { return page.text };

    page.gauge("charter_copies", leader.copies);
    // Discovered relays are only counted, since their addresses come from other people.
    let (discovered, configured): (Vec<_>, Vec<_>) = leader.relays.iter().partition(|(route, _)| route.is_discovered);
    for (route, health) in configured {
        page.gauge(&format!("charter_relay_up{{relay={:?}}}", route.url.to_string()), u8::from(health.is_up()));
    }
    let up = discovered.iter().filter(|(_, health)| health.is_up()).count();
    page.gauge(r#"charter_discovered_relays{state="up"}"#, up);
    page.gauge(r#"charter_discovered_relays{state="down"}"#, discovered.len() - up);
    leader.activity.gauges.iter().for_each(|(series, value)| page.gauge(series, value));
    let mut counts: Vec<_> = leader.activity.counts.iter().collect();
    // Buckets go from small to large, which is not their order as text.
    counts.sort_by_key(|(series, _)| (name(series), crate::telemetry::counters::bucket_index(series)));
    counts.into_iter().for_each(|(series, value)| page.count(series, *value));
    page.text
}
