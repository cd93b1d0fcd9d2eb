//! The events that are banned.

use maud::{Html, html};

use super::Visit;
use super::widgets::deletion;
use super::widgets::edit_forms::{lift_button, reason_box};
use super::widgets::frames;
use super::widgets::layout::paging;
use crate::admin::edit::Edit;
use crate::authority::Cause;
use crate::console::http::{Answer, link};
use crate::event::EventId;
use crate::moderation::reports::Subject;
use crate::policy::PublicReason;
use crate::util::text::safe;

const PAGE_ROWS: usize = 50;

pub fn page(visit: &Visit) -> Answer {
    let banned = visit.view.banned_events();
    let from = visit.first_row(banned.len());
    let content = html! {
        details.card {
            summary { "Remove an event" }
            form method="post" action="/console/edit" {
                input type="hidden" name="source" value="reports/removed";
                div.field {
                    label for="events" { "Its id or address, or several" }
                    input #events name="events" placeholder="note1…, nevent1… or naddr1…" spellcheck="false" required;
                }
                (reason_box())
                div.actions { button.danger name="edit" value="ban" { "Remove" } }
            }
        }
        section.card {
            h2.hidden { "Removed events" }
            @if banned.is_empty() { p.muted { "No event has been removed." } }
            ul.rows { @for (id, (reason, cause)) in banned.iter().skip(from).take(PAGE_ROWS) { (row(visit, *id, reason.as_ref(), *cause)) } }
            (paging(from, PAGE_ROWS, banned.len(), |from| link("reports/removed", &[("from", &from.to_string())])))
            p.hint { (deletion::fate(visit)) }
        }
    };
    frames::reports(visit, "reports/removed", &content)
}

fn row(visit: &Visit, id: EventId, reason: Option<&PublicReason>, cause: Cause) -> Html {
    html! {
        li {
            div {
                code { (visit.view.snapshot.banned_as(id)) }
                span.hint { (visit.by("Removed", cause.origin)) @if let Some(reason) = reason { ": " bdi { (safe(reason.as_str()).to_string()) } } }
            }
            div.actions { @if let Some(button) = lift_button(visit, Edit::Unban, Subject::Event(id), cause, "reports/removed") { (button) } }
        }
    }
}
