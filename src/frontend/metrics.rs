//! `/metrics`, `/healthz` and `/readyz`.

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
use crate::admin::outside_lists::OutsideListStatus;
use crate::agent::Agent;
use crate::authority::Origin;
use crate::cluster::protocol::LeaderStatus;
use crate::retention::RetentionHistory;
use crate::settings::Settings;
use crate::state::PolicyState;
use crate::store::JsonRecord;
use crate::store::state_dir::StateDir;
use crate::telemetry::metric::Metric;
use crate::telemetry::series::{HistogramPart, Series};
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
    let page = tokio::task::spawn_blocking(move || {
        Some(render(&agent, agent.engine().leader_status(TIMEOUT), &agent.engine().built_state(TIMEOUT)?))
    })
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
    last_metric: Option<Metric>,
}

impl Page {
    /// The series of one metric must come together.
    fn add(&mut self, series: impl Into<Series>, value: impl Display) {
        let series = series.into();
        if let Some(metric) = series.metric().filter(|metric| self.last_metric != Some(*metric)) {
            self.last_metric = Some(metric);
            let _ = writeln!(self.text, "# HELP {} {}", metric.name(), metric.help());
            let _ = writeln!(self.text, "# TYPE {} {}", metric.name(), metric.kind().name());
        }
        let _ = writeln!(self.text, "{series} {value}");
    }
}

fn render(agent: &Agent, leader: Option<LeaderStatus>, state: &PolicyState) -> String {
    let mut page = Page::default();
    let base = &state.authority.base;
    let id = match base.origin {
        Origin::Event { id, .. } | Origin::Delegated { id, .. } => id.to_string(),
        Origin::File => "file".into(),
        Origin::Default => "default".into(),
    };
    page.add(Metric::PolicyInfo.with(&[("id", &id), ("digest", &state.digest())]), 1);
    if base.since > 0 {
        page.add(Metric::PolicyAge, clock::now().saturating_sub(base.since));
    }
    page.add(Metric::Members, agent.in_force().as_ref().map_or(0, |in_force| in_force.snapshot.members()));
    page.add(Metric::Ready, u8::from(agent.outage().is_none()));
    page.add(Metric::LeaderUp, u8::from(leader.is_some()));
    add_retention(&mut page, &state.settings);
    add_outside_lists(&mut page, &OutsideListStatus::all(state));
    let Some(leader) = leader else { return page.text };

    page.add(Metric::Copies, leader.copies);
    // Discovered relays are only counted, since their addresses come from other people.
    let (discovered, configured): (Vec<_>, Vec<_>) = leader.relays.iter().partition(|(route, _)| route.is_discovered);
    for (route, health) in configured {
        page.add(Metric::RelayUp.with(&[("relay", &route.url.to_string())]), u8::from(health.is_up()));
    }
    let up = discovered.iter().filter(|(_, health)| health.is_up()).count();
    page.add(Metric::DiscoveredRelays.with(&[("state", "up")]), up);
    page.add(Metric::DiscoveredRelays.with(&[("state", "down")]), discovered.len() - up);
    for (series, value) in leader.activity.gauges.into_iter().chain(leader.activity.counts) {
        match series {
            Series::Histogram(_, HistogramPart::Sum) => page.add(series, Duration::from_nanos(value).as_secs_f64()),
            _ => page.add(series, value),
        }
    }
    page.text
}

fn add_outside_lists(page: &mut Page, lists: &[OutsideListStatus]) {
    for list in lists {
        page.add(Metric::OutsideListKeys.with(&[("list", &list.name)]), list.entries);
    }
    for list in lists {
        page.add(Metric::OutsideListUp.with(&[("list", &list.name)]), u8::from(list.problem.is_none()));
    }
    for (list, at) in lists.iter().filter_map(|list| Some((list, list.updated_at?))) {
        page.add(Metric::OutsideListAge.with(&[("list", &list.name)]), clock::now().saturating_sub(at));
    }
}

/// These are on disk, so they count the passes of every process and of `charter prune`.
fn add_retention(page: &mut Page, settings: &Settings) {
    let history = RetentionHistory::load(&StateDir::new(&settings.state)).unwrap_or_default();
    let Some(pass) = history.pass_of(settings) else { return };
    if let Some(at) = pass.finished_at {
        page.add(Metric::LastPrune, at);
        page.add(Metric::LastPruneEvents, pass.deleted.events);
    }
    for (tier, amount) in &pass.totals {
        page.add(Metric::PrunedEvents.with(&[("tier", tier)]), amount.events);
    }
    for (tier, amount) in &pass.totals {
        page.add(Metric::PrunedBytes.with(&[("tier", tier)]), amount.bytes);
    }
}
