//! The latest refusals, and why each happened.

use std::collections::BTreeMap;

use maud::{Markup, html};

use super::Visit;
use super::widgets::access::refusal_row;
use super::widgets::access::standing;
use super::widgets::layout::{badge, quote, time};
use super::widgets::words::{self, count};
use crate::admin::explain::{Question, StepResult};
use crate::console::http::{Answer, HttpError, link};
use crate::decide::{Action, Step};
use crate::event::Key;
use crate::telemetry::recent::Sample;
use crate::util::text::safe;

const AUTHORS_SHOWN: usize = 30;
const SHOWN_EACH: usize = 3;

pub fn page(visit: &Visit) -> Answer {
    let refusals = visit.recent_refusals();
    let [reason, tier] = ["reason", "tier"].map(|name| visit.fields.get(name));
    let is_shown = |refused: &&Sample| {
        (reason.is_empty() || refused.reason().is_some_and(|own| own == reason))
            && (tier.is_empty() || refused.tier.as_deref() == Some(tier))
    };
    let mut authors: Vec<(Key, Vec<&Sample>)> = Vec::new();
    // A wave's text is shown once, under its latest author.
    let mut copies = BTreeMap::<&str, usize>::new();
    for refused in refusals.iter().filter(is_shown) {
        let sent = copies.entry(&refused.text).or_default();
        *sent += 1;
        if *sent > 1 && !refused.text.is_empty() {
            continue;
        }
        match authors.iter().position(|(author, _)| *author == refused.author) {
            Some(index) => authors[index].1.push(refused),
            None if authors.len() < AUTHORS_SHOWN => authors.push((refused.author, vec![refused])),
            None => {}
        }
    }
    let content = html! {
        @if visit.console.config.is_away {
            div.card { p.muted { "Refusals are seen on the relay's own server. Open the console there to watch them." } }
        } @else {
            div.actions.spread {
                p.lead { "They appear here as they happen. Under a flood, this is a sample." }
                label.choice { input #pause type="checkbox"; span { "Pause" } }
            }
            div #refusals data-live="2" {
                (filters(visit, &refusals))
                @if authors.is_empty() { div.card { p.muted { @if refusals.is_empty() { "Nothing" } @else { "Nothing like that" } " has been refused lately." } } }
                @for (author, refusals) in &authors {
                    section.card {
                        div.actions.spread { h2 { (visit.person(*author)) } (badge("", &count(refusals.len(), "refusal", "refusals"))) }
                        ul.rows { @for refused in refusals.iter().take(SHOWN_EACH) { (refusal_row(refused, if refused.text.is_empty() { 1 } else { copies.get(&*refused.text).copied().unwrap_or(1) })) } }
                    }
                }
            }
        }
    };
    visit.page("refusals", "Refusals", &content)
}

/// Links that narrow the page to one reason or one tier, each with its count.
fn filters(visit: &Visit, refusals: &[Sample]) -> Markup {
    let chosen = ["reason", "tier"].map(|name| (name, visit.fields.get(name)));
    let choices = |field: &str, all: &str, value_of: fn(&Sample) -> Option<&String>, label: fn(&str) -> &str| {
        let mut counts = BTreeMap::<&str, usize>::new();
        for value in refusals.iter().filter_map(value_of).filter(|value| !value.is_empty()) {
            *counts.entry(value).or_default() += 1;
        }
        let choice = |value: &str, text: String| {
            let query = chosen.map(|(name, old)| (name, if name == field { value } else { old }));
            html! { a.button href=(link("refusals", &query)) aria-current=[(visit.fields.get(field) == value).then_some("true")] { (text) } }
        };
        html! {
            @if !counts.is_empty() {
                nav.actions.filters aria-label={ "Filter by " (field) } {
                    (choice("", all.into()))
                    @for (value, count) in &counts { (choice(value, format!("{} {}", label(value), words::number(count)))) }
                }
            }
        }
    };
    html! {
        (choices("reason", "All reasons", Sample::reason, |name| words::reason_named(name)))
        (choices("tier", "All tiers", |refused| refused.tier.as_ref(), |name| name))
    }
}

fn question(step: Step) -> Option<&'static str> {
    match step {
        Step::Bans => Some("Are they free of bans?"),
        Step::Kind => Some("Does the relay take this kind?"),
        Step::Audience => Some("Are they among those who may write it?"),
        Step::Default => Some("With no list of members, may anyone write it?"),
        Step::Shape | Step::Control | Step::Requirements | Step::Checks => None,
    }
}

pub fn explanation(visit: &Visit) -> Answer {
    let refused = visit.recent_refusals().into_iter().find(|refused| refused.id.to_string() == visit.subject);
    let refused = refused
        .ok_or_else(|| HttpError { message: "That refusal is no longer kept.".into(), ..HttpError::not_found() })?;
    let subject =
        Question::Key { key: refused.author, kind: refused.kind, authed: Vec::new(), is_hex: false, recorded: None };
    let explanation = subject.explain(&visit.view.loaded);
    let is_accepted = explanation.action == Action::Accept;
    let content = html! {
        section.card {
            div.actions.spread { h2 { (visit.person(refused.author)) } (time(refused.at)) }
            @if !refused.text.is_empty() { (quote(&refused.text)) }
            p { "They tried to write " (words::kind(refused.kind)) ", and were told:" }
            @if let Some(refusal) = &refused.refusal { blockquote { (safe(&refusal.message).to_string()) } }
            p.hint { "Event " code { (refused.id) } }
        }
        section.card {
            h2 { "As things stand now" }
            ul.rows {
                @for (text, result) in explanation.steps.iter().filter_map(|taken| Some((question(taken.step)?, taken.result))) {
                    @match result {
                        StepResult::Decided if !is_accepted => li { span { (text) } (badge("bad", "No")) },
                        StepResult::Decided | StepResult::Passed => li { span { (text) } (badge("good", "Yes")) },
                        StepResult::Skipped | StepResult::NotReached => {}
                    }
                }
            }
            @if is_accepted {
                p { "They may write this kind. So either that has changed since, or the event itself broke a limit or a check." }
            }
            @if let Some(cause) = &explanation.cause { p.hint { "Decided by " code { (cause.field) } "." } }
        }
        (standing(visit, refused.author, "refusals"))
    };
    visit.page("refusals", "Why this was refused", &content)
}
