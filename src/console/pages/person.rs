//! One person: why they are in or out, and changing that.

use maud::html;

use super::Visit;
use super::widgets::access::refusal_row;
use super::widgets::access::standing;
use super::widgets::words::count;
use crate::console::http::{Answer, HttpError};
use crate::event::Key;

const ROWS_SHOWN: usize = 10;

pub fn page(visit: &Visit) -> Answer {
    let key: Key = visit.subject.parse().map_err(|_| HttpError::not_found())?;
    let (profile, _) = visit.console.names.get(&key);
    let followers = Vec::from_iter(visit.state().web.vouching_for(key));
    let refusals = visit.recent_refusals();
    let refused = Vec::from_iter(refusals.iter().filter(|refused| refused.author == key).take(ROWS_SHOWN));
    let content = html! {
        section.card {
            h2 { (visit.person(key)) }
            p { code { (key.to_npub()) } }
            @if !profile.nip05.is_empty() { p.hint { "Says they are " bdi { (profile.nip05) } ". That has not been checked." } }
        }
        (standing(visit, key, "people", true))
        @if let Some(least) = visit.state().authority.base.policy.min_followers() {
            section.card {
                h2 { "Followed by " (count(followers.len(), "member", "members")) }
                p.hint { "It takes " (least) " to be let in that way." }
                ul.rows { @for member in followers.iter().take(ROWS_SHOWN) { li { (visit.person(*member)) } } }
            }
        }
        @if !refused.is_empty() {
            section.card { h2 { "Refused lately" } ul.rows { @for refused in refused { (refusal_row(refused, 1)) } } }
        }
    };
    visit.page("people", "Person", &content)
}
