//! The latest refusals, and why each happened.

use std::collections::{BTreeMap, BTreeSet};

use indexmap::IndexMap;
use maud::{Html, html};

use super::Visit;
use super::widgets::access::refusal_row;
use super::widgets::access::standing;
use super::widgets::blocks;
use super::widgets::fields::Field;
use super::widgets::layout::{badge, paging, quote, time};
use super::widgets::words::{self, count};
use crate::admin::explain::{Question, StepResult};
use crate::authority::Origin;
use crate::console::http::{Answer, HttpError, link};
use crate::decide::{Action, Block, Step};
use crate::event::Key;
use crate::policy::fold;
use crate::telemetry::recent::{Sample, SampledRefusal};
use crate::util::text::safe;

const AUTHORS_SHOWN: usize = 30;
const SHOWN_EACH: usize = 3;
/// So many refusals of one author, or of one text, are a flood.
const FLOOD_REFUSALS: usize = 15;
const FILTERS: [&str; 3] = ["reason", "tier", "q"];

/// Whether the key, the text or the message has what was typed.
fn is_found(refused: &Sample, typed: &str) -> bool {
    let message = refused.refusal.as_ref().map_or("", |refusal| &refusal.message);
    let has_it = |text: &str| fold(text).contains(&fold(typed));
    match typed.parse::<Key>() {
        Ok(key) => refused.author == key,
        Err(_) => {
            [&refused.author.to_npub(), &refused.author.to_string(), &refused.text, message].into_iter().any(has_it)
        }
    }
}

/// Those who look least like a wave come first, and then the newest.
fn by_author<'r>(refusals: &[&'r Sample]) -> Vec<(Key, Vec<&'r Sample>)> {
    let mut authors = IndexMap::<Key, Vec<&Sample>>::new();
    let mut alike = BTreeMap::<_, usize>::new();
    for refused in refusals {
        authors.entry(refused.author).or_default().push(refused);
        *alike.entry((refused.reason(), refused.kind)).or_default() += 1;
    }
    let likeness = |refused: &&Sample| {
        let by_itself = refused.refusal.as_ref().map(|refusal| refusal.looks_like_wave);
        (by_itself, alike.get(&(refused.reason(), refused.kind)).map_or(0, |count| count.ilog10()))
    };
    let mut authors = Vec::from_iter(authors);
    authors.sort_by_cached_key(|(_, own)| (own.len() >= FLOOD_REFUSALS, own.iter().map(likeness).min()));
    authors
}

pub fn page(visit: &Visit) -> Answer {
    let refusals = visit.recent_refusals();
    let [reason, tier, typed] = FILTERS.map(|name| visit.fields.get(name).trim());
    let mut shown = Vec::from_iter(refusals.iter().filter(|refused| {
        (reason.is_empty() || refused.reason().is_some_and(|own| own == reason))
            && (tier.is_empty() || refused.tier.as_deref() == Some(tier))
            && (typed.is_empty() || is_found(refused, typed))
    }));
    let mut copies = BTreeMap::<_, usize>::new();
    for refused in shown.iter().filter(|refused| !refused.text.is_empty()) {
        *copies.entry((refused.kind, refused.text.clone())).or_default() += 1;
    }
    let copies_of = |refused: &Sample| copies.get(&(refused.kind, refused.text.clone())).copied();
    // A wave's text is shown once, under its latest author. A few people who all say hello each keep their row.
    let mut rows = BTreeSet::new();
    shown.retain(|&refused| {
        let row = |copies| (refused.kind, &refused.text, (copies < FLOOD_REFUSALS).then_some(refused.author));
        copies_of(refused).is_none_or(|copies| rows.insert(row(copies)))
    });
    let authors = by_author(&shown);
    let from = visit.fields.get("from").parse().ok().filter(|from| *from < authors.len()).unwrap_or(0);
    let page_from = |from: usize| {
        link("refusals", &[("reason", reason), ("tier", tier), ("q", typed), ("from", &from.to_string())])
    };
    let content = html! {
        @if visit.console.config.is_away {
            div.card { p.muted { "Refusals are seen on the relay's own server. Open the console there to watch them." } }
        } @else {
            div.actions.spread {
                p.lead { "Those who look least like a wave come first. Under a flood, this is a sample." }
                label.choice { input #pause type="checkbox"; span { "Pause" } }
            }
            form.search method="get" action="/console/refusals" role="search" {
                input type="hidden" name="reason" value=(reason);
                input type="hidden" name="tier" value=(tier);
                input type="search" name="q" value=(typed) aria-label="Search the refusals" placeholder="An npub, or some words";
                button { "Search" }
            }
            div #refusals data-live="2" {
                (filters(visit, &refusals))
                @if authors.is_empty() { div.card { p.muted { @if refusals.is_empty() { "Nothing" } @else { "Nothing like that" } " has been refused lately." } } }
                @for (author, refusals) in authors.iter().skip(from).take(AUTHORS_SHOWN) {
                    section.card {
                        div.actions.spread { h2 { (visit.person(*author)) } (badge("", &count(refusals.len(), "refusal", "refusals"))) }
                        ul.rows { @for refused in refusals.iter().take(SHOWN_EACH) { (refusal_row(refused, copies_of(refused).unwrap_or(1))) } }
                    }
                }
                (paging(from, AUTHORS_SHOWN, authors.len(), page_from))
            }
        }
    };
    visit.page("refusals", "Refusals", &content)
}

/// Links that narrow the page to one reason or one tier, each with its count.
fn filters(visit: &Visit, refusals: &[Sample]) -> Html {
    let chosen = FILTERS.map(|name| (name, visit.fields.get(name)));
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
    let would_trust_help =
        refused.refusal.as_ref().is_none_or(|refusal| refusal.field.is_none() || refusal.is_for_outsiders);
    let content = html! {
        section.card {
            div.actions.spread { h2 { (visit.person(refused.author)) } (time(refused.at)) }
            @if !refused.text.is_empty() { (quote(&refused.text)) }
            p { "They tried to write " (words::kind(refused.kind)) ", and were told:" }
            @if let Some(refusal) = &refused.refusal { blockquote { (safe(&refusal.message).to_string()) } }
            p.hint { "Event " code { (refused.id) } }
        }
        @if let Some(refusal) = &refused.refusal { (cause(visit, refusal)) }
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
                p { "They may write this kind, within its limits and checks." }
            } @else if let Some(cause) = &explanation.cause {
                p.hint { "Decided by " code { (cause.field) } "." }
            }
        }
        (standing(visit, refused.author, "refusals", would_trust_help))
    };
    visit.page("refusals", "Why this was refused", &content)
}

/// The field that has refused it, with the entry in that field and whose it is.
fn cause(visit: &Visit, refusal: &SampledRefusal) -> Html {
    let Some((path, origin)) = &refusal.field else { return html! {} };
    let name = path.rsplit('.').next().unwrap_or(path);
    let entry = refusal.entry.as_ref();
    let author = |origin: &Origin| origin.event().map(|(_, author)| author);
    let is_the_entry = |block: &Block| entry.is_some_and(|entry| entry == block.text());
    let block =
        visit.view.snapshot.blocked.all().find(|(block, own)| is_the_entry(block) && author(own) == author(origin));
    html! {
        section.card #cause {
            h2 { "What refused it" }
            p {
                (Field::at(name).map_or_else(|| words::reason_named(&refusal.reason), |field| field.label))
                @if let Some(entry) = entry { ": " (visit.entry(name, entry)) }
            }
            p.hint { (visit.by("Set", *origin)) ", as " code { (path) } "." }
            @if let Some((block, origin)) = block { form method="post" { (blocks::lift_button(visit, &block, origin)) } }
            @if !refusal.is_for_outsiders { p.hint { "Trusting the author would not change that." } }
        }
    }
}
