//! The doctor's checks, on the overview. They reach out to the relay, so they load after the page.

use std::sync::Arc;
use std::time::{Duration, Instant};

use maud::{Html, html};

use super::Visit;
use super::widgets::layout::badge;
use super::widgets::words::count;
use crate::admin::doctor::{Diagnosis, Finding, Health, Reached, Topic};
use crate::console::http::{self, Answer};

/// Short, so that reloading shows whether a fix has worked.
const REUSED_FOR: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct LastDiagnosis {
    result: parking_lot::Mutex<Option<(Instant, Arc<Diagnosis>)>>,
    running: tokio::sync::Mutex<()>,
}

/// The overview tells of these itself.
fn is_told_elsewhere(finding: &Finding) -> bool {
    matches!(finding.topic, Topic::Relays | Topic::Policy | Topic::Lists)
}

impl LastDiagnosis {
    pub fn failures(&self) -> usize {
        let result = self.result.lock();
        result
            .iter()
            .flat_map(|(_, last)| last.with(Health::Failed))
            .filter(|finding| !is_told_elsewhere(finding))
            .count()
    }

    async fn fresh(&self, visit: &Visit) -> Arc<Diagnosis> {
        let _turn = self.running.lock().await;
        if let Some((_, last)) = self.result.lock().clone().filter(|(at, _)| at.elapsed() < REUSED_FOR) {
            return last;
        }
        let mut loaded = visit.view.loaded.clone();
        let reached = Reached::try_with(&loaded.state.settings, visit.console.config.is_away).await;
        let console = Arc::clone(&visit.console);
        let status = tokio::task::spawn_blocking(move || console.leader_status()).await.ok().flatten();
        // On a laptop, the only process is this one.
        loaded.leader = status.filter(|_| !visit.console.config.is_away);
        let diagnosis = Arc::new(Box::pin(Diagnosis::of(reached, &loaded)).await);
        *self.result.lock() = Some((Instant::now(), Arc::clone(&diagnosis)));
        diagnosis
    }
}

pub fn placeholder() -> Html {
    html! {
        div #deployment data-load="/console/deployment" aria-live="polite" {
            div.card { p.muted { "Trying the relay as a client would…" } }
        }
    }
}

pub async fn fragment(visit: Visit) -> Answer {
    let diagnosis = visit.console.diagnosis.fresh(&visit).await;
    let shown = |health| diagnosis.with(health).filter(|finding| !is_told_elsewhere(finding));
    let passed = shown(Health::Ok).count();
    Ok(http::html(html! {
        section.card.warn[shown(Health::Failed).next().is_some()] {
            h2 { "The server's setup" }
            ul.rows { @for finding in shown(Health::Failed).chain(shown(Health::Advice)) { (row(finding)) } }
            details {
                summary { (count(passed, "check passes", "checks pass")) }
                ul.rows { @for finding in shown(Health::Ok) { (row(finding)) } }
            }
        }
    }))
}

fn row(finding: &Finding) -> Html {
    html! {
        li {
            div.finding {
                (finding.message)
                @for fix in &finding.fixes {
                    span.hint { (fix.place) ":" }
                    pre { code { (fix.line) } }
                }
            }
            @match finding.health {
                Health::Ok => (badge("good", "Works")),
                Health::Advice => (badge("warn", "Advice")),
                Health::Failed => (badge("bad", "Fails")),
            }
        }
    }
}
