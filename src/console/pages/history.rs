//! Who changed what and when, and going back.

use maud::{Html, html};

use super::Visit;
use super::widgets::layout::{action, badge, paging, time};
use super::widgets::words::{count, sentence};
use crate::admin::history::{HistoryEvent, earlier_policy};
use crate::authority::kind;
use crate::console::http::{Answer, link};
use crate::console::proposals::Intent;

const PAGE_ROWS: usize = 20;
const CHANGES_SHOWN: usize = 10;

pub fn page(visit: &Visit) -> Answer {
    let entries = &visit.view.history().entries;
    let from = visit.first_row(entries.len());
    let content = html! {
        @if visit.console.config.is_away {
            p.lead { "Relays keep only each person's newest event. The whole history is in the console on the relay's own server." }
        }
        @if entries.is_empty() { div.card { p.muted { "Nothing has been published yet." } } }
        @for own in entries.iter().skip(from).take(PAGE_ROWS) { (entry(visit, own)) }
        (paging(from, PAGE_ROWS, entries.len(), |from| link("history", &[("from", &from.to_string())])))
    };
    visit.page("history", "History", &content)
}

fn entry(visit: &Visit, entry: &HistoryEvent) -> Html {
    let is_base = entry.what == "base";
    let is_mine = if visit.is_owner() { is_base } else { !is_base && entry.author == visit.me() };
    let can_return = entry.kind == kind::POLICY && is_mine && !entry.in_force && entry.refused.is_none();
    html! {
        section.card {
            div.actions.spread {
                h2.plain {
                    @if entry.kind == kind::INVITED { "The relay key changed its " (entry.what) }
                    @else if is_base { (visit.person(entry.author)) " changed the policy" }
                    @else { (visit.person(entry.author)) " changed their " (entry.what) }
                    @if entry.relay_key.is_some() { ", through the relay key" }
                }
                div.actions { @if entry.in_force { (badge("good", "In force")) } (time(entry.created_at)) }
            }
            @if let Some(why) = &entry.refused {
                p { (badge("bad", "Refused")) " " (sentence(why)) }
            } @else if let Some(keys) = entry.oldest_kept_keys {
                p.muted { "It has " (count(keys, "person", "people")) ". No earlier list is kept to compare it with." }
            } @else if entry.changes.is_empty() {
                p.muted { "No difference." }
            } @else {
                (visit.changes(&entry.changes, entry.created_at, CHANGES_SHOWN))
            }
            @if can_return { (action("roll-back", &[("id", &entry.id.to_string())], "", "Go back to this version")) }
        }
    }
}

pub fn roll_back(visit: &Visit) -> Answer {
    visit.review(Intent::Replace(Box::new(earlier_policy(&visit.view.loaded, visit.fields.get("id"))?)), "history")
}
