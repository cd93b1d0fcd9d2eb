//! What fills the relay, and what retention will free. It scans strfry, so it loads after the page.

use std::time::{Duration, Instant};

use maud::{Html, html};

use super::widgets::layout::date;
use super::widgets::layout::notice;
use super::widgets::words::{self, count, number, sentence};
use super::{Visit, blocking};
use crate::console::http::{self, Answer, HttpError};
use crate::moderation::purge::Strfry;
use crate::retention::{Amount, Candidate, Judge, RelayEvents, RetentionStatus, RetentionTerms, START_AFTER, Usage};
use crate::state::PolicyState;
use crate::util::clock::{self, DAY};
use crate::util::format::bytes;

/// After this, a page makes do with the newest events.
const SCAN_TIME: Duration = Duration::from_secs(30);
const ROWS_SHOWN: usize = 20;

pub fn page(visit: &Visit) -> Answer {
    let content = html! {
        @if visit.console.config.is_away {
            div.card { p.muted { "What the relay holds is seen on its own server. Open the console there." } }
        } @else {
            div #storage data-load="/console/storage/usage" aria-live="polite" {
                div.card { p.muted { "Counting what the relay holds…" } }
            }
        }
    };
    visit.page("storage", "Storage", &content)
}

/// For the policy in force. It has counted the active days that `judged` asks for, as a pass does.
async fn judge(visit: &Visit, judged: &PolicyState) -> Result<Judge, HttpError> {
    let mut stored_days = None;
    if let Some(command) = &visit.state().settings.strfry_command {
        let _turn = visit.console.scanning.lock().await;
        let began = Instant::now();
        let mut events = RelayEvents::Strfry(Strfry(command));
        for state in [visit.state(), judged] {
            if stored_days.is_none() {
                stored_days = events.count_days(state, clock::now(), || began.elapsed() < SCAN_TIME).await?;
            }
        }
    }
    let state = visit.state().clone();
    blocking(&visit.console, move || Judge::read(state, stored_days).map_err(HttpError::unavailable)).await
}

/// Returns whether it has seen everything, or `None` without strfry. One scan runs at a time.
async fn scan(visit: &Visit, each: impl FnMut(&Candidate)) -> Result<Option<bool>, HttpError> {
    let Some(command) = &visit.state().settings.strfry_command else { return Ok(None) };
    let _turn = visit.console.scanning.lock().await;
    let began = Instant::now();
    Ok(Some(RelayEvents::Strfry(Strfry(command)).for_each(each, || began.elapsed() < SCAN_TIME).await?))
}

fn amount(amount: Amount) -> String {
    format!("{} ({})", count(amount.events as usize, "event", "events"), bytes(amount.bytes))
}

fn without_strfry() -> Html {
    html! { p.muted { "Events can be counted and deleted once the operator has set " code { "--strfry-command" } "." } }
}

pub async fn fragment(visit: Visit) -> Answer {
    let judge = judge(&visit, visit.state()).await?;
    let mut loaded = visit.view.loaded.clone();
    loaded.leader = visit.console.leader_status();
    let mut status = RetentionStatus::of(&judge, loaded.retention_wait());
    let last_pass = status.as_ref().and_then(|status| status.last_pass.as_ref()?.finished_at);
    let next_pass_at = last_pass.map_or(judge.now, |at| (at + DAY).clamp(judge.now, judge.now + DAY));
    let at = next_pass_at.max(judge.starts_at().unwrap_or(0));
    let mut usage = Usage::default();
    let is_whole = scan(&visit, |event| _ = usage.add(event, &judge, at)).await?;
    // Beside a count, the page gives that date itself, in local time.
    let starts_at = status.as_mut().filter(|_| is_whole.is_some()).and_then(|status| status.starts_at.take());
    let will_run = status.as_ref().is_some_and(|status| status.is_on && status.waits_for.is_none());
    Ok(http::html(html! {
        section.card {
            h2 { "Retention" }
            @match &status {
                None => p { "The policy keeps everything for good. An owner can say how long to keep events under " a href="/console/policy" { "Policy" } "." },
                Some(status) => {
                    @if is_whole.is_some() {
                        p { strong {
                            @if let Some(starts_at) = starts_at { "From " (date(starts_at)) " on, a pass would free " }
                            @else if will_run { "The next pass will free " }
                            @else { "A pass would free " }
                            @if is_whole == Some(false) { "at least " } (amount(usage.total(|row| row.due))) "."
                        } }
                    }
                    ul.rows { @for line in status.lines() { li { div { (sentence(line)) } } } }
                }
            }
        }
        @match is_whole {
            None => div.card { (without_strfry()) },
            Some(is_whole) => (tables(&usage, is_whole)),
        }
    }))
}

fn tables(usage: &Usage, is_whole: bool) -> Html {
    let total = usage.total(|row| row.stored);
    let due_by_tier = usage.by_tier(|row| row.due);
    let rows = usage.rows_by(|row| row.stored);
    let row = |name: Html, stored: Amount, due: Amount| {
        html! {
            li {
                div { (name) span.hint { (amount(stored)) @if due.events > 0 { ", of which " (amount(due)) " due" } } }
                meter max=(total.bytes) value=(stored.bytes) aria-label="Share of all bytes" {}
            }
        }
    };
    html! {
        @if !is_whole {
            (notice("info", &html! { "Only the newest " (number(total.events)) " events are counted here. " code { "charter prune --dry-run" } " looks at all." }))
        }
        section.card {
            h2 { "By tier" }
            p.hint { "The relay holds " (amount(total)) ". Its indexes take room besides." }
            ul.rows {
                @for (tier, stored) in usage.by_tier(|row| row.stored) {
                    (row(html! { span.capital { (tier) } }, stored, due_by_tier.get(&tier).copied().unwrap_or_default()))
                }
            }
        }
        section.card {
            h2 { "By kind" }
            ul.rows {
                @for own in rows.iter().take(ROWS_SHOWN) {
                    (row(html! { span.capital { (words::kind(own.kind)) } " · " (own.tier_name()) }, own.stored, own.due))
                }
                @if rows.len() > ROWS_SHOWN { li.muted { "and " (number(rows.len() - ROWS_SHOWN)) " smaller ones" } }
            }
        }
    }
}

/// For a review. It is empty unless the change is to how long events are kept.
pub async fn change_of_retention(visit: &Visit, after: &PolicyState) -> Result<Html, HttpError> {
    let [old, new] = [visit.state(), after].map(|state| &state.authority.base.policy);
    if RetentionTerms::of(old) == RetentionTerms::of(new) || !(old.asks_for_retention() || new.asks_for_retention()) {
        return Ok(html! {});
    }
    let before = judge(visit, after).await?;
    let after = before.after(after.clone()).map_err(HttpError::unavailable)?;
    let starts_at = before.now + START_AFTER;
    let mut more = Amount::default();
    let mut spared = Amount::default();
    let compare = |event: &Candidate| match [&before, &after].map(|judge| judge.is_due(event, starts_at)) {
        [false, true] => more += Amount::of(event),
        [true, false] => spared += Amount::of(event),
        _ => {}
    };
    let is_whole = scan(visit, compare).await?;
    let mut loaded = visit.view.loaded.clone();
    loaded.state = after.state().clone();
    let status = RetentionStatus::of(&after, loaded.retention_wait())
        .map(|status| RetentionStatus { starts_at: None, ..status });
    Ok(html! {
        section.card.warn[more.events > 0] {
            h2 { "Old events" }
            @match is_whole {
                None => (without_strfry()),
                Some(is_whole) => p {
                    "From " (date(starts_at)) " on, this deletes " @if !is_whole { "at least " }
                    strong { (amount(more)) } " that would have stayed. They cannot be brought back."
                    @if spared.events > 0 { " It keeps " (amount(spared)) " that would have gone." }
                },
            }
            @for caveat in status.iter().flat_map(RetentionStatus::caveats).filter(|_| !visit.console.config.is_away) { p.hint { (sentence(caveat)) } }
        }
    })
}
