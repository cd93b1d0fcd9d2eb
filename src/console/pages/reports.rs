//! The queue of reports.

use std::collections::{BTreeSet, HashMap};

use maud::{Html, html};

use super::Visit;
use super::widgets::frames;
use super::widgets::layout::{action, badge, notice, paging, time};
use super::widgets::signed::signed_action;
use super::widgets::words::{self, count, number};
use crate::console::http::{Answer, HttpError, link};
use crate::event::{EventId, EventRef};
use crate::moderation::reports::{Case, Note, Report, Subject};
use crate::util::text::is_deceptive;

const PAGE_ROWS: usize = 20;
const REPORTS_SHOWN: usize = 5;

pub async fn page(visit: Visit) -> Answer {
    let view = visit.view.clone();
    let cases = visit.console.agent.moderation().blocking(move |moderation| moderation.cases(&view.snapshot)).await?;
    let total = cases.len();
    let from = visit.first_row(cases.len());
    let cases = Vec::from_iter(cases.into_iter().skip(from).take(PAGE_ROWS));
    let ids = Vec::from_iter(cases.iter().flat_map(Case::events_to_look_up));
    let notes = visit.console.notes.get(&ids, visit.me(), &visit.view.snapshot).await;
    let page = move |visit: &Visit| {
        let content = html! {
            @if visit.console.config.is_away {
                div.card { p.muted { "Reports are kept on the relay's own server. Open the console there to see them." } }
            } @else if cases.is_empty() {
                (notice("good", &html! { strong { "No reports are waiting." } }))
            }
            @for own in &cases { (case(visit, own, &notes)) }
            (paging(from, PAGE_ROWS, total, |from| link("reports", &[("from", &from.to_string())])))
        };
        frames::reports(visit, "reports", &content)
    };
    visit.render(page).await
}

fn case(visit: &Visit, case: &Case, notes: &HashMap<EventId, Note>) -> Html {
    let note = case.note_among(notes);
    let author = if let Subject::Key(key) = case.subject { Some(key) } else { note.map(|note| note.author) };
    let can_ban = |key: &_| !visit.view.snapshot.is_staff(key) && !visit.view.snapshot.is_banned_everywhere(key);
    // Banning an article's address keeps it out when it is signed again.
    let events = BTreeSet::from_iter(
        case.event().into_iter().chain(note.and_then(|note| note.address.clone()).map(EventRef::Address)),
    );
    let event = Vec::from_iter(events.iter().map(EventRef::to_string)).join(",");
    let mut by_rank = Vec::from_iter(&case.reports);
    by_rank.sort_by_key(|report| report.rank());
    let ban = |keys: &str, label| {
        action("edit", &[("edit", "ban"), ("keys", keys), ("events", &event), ("source", "reports")], "danger", label)
    };
    html! {
        section.card {
            div.actions.spread {
                h2.plain {
                    @match (note, author) {
                        (Some(note), _) => {
                            (visit.person(note.author)) " " (time(note.created_at))
                            @if case.subject.event().is_some_and(|id| !notes.contains_key(&id)) { " " (badge("", "Edited since")) }
                        }
                        (None, Some(key)) => { "The account of " (visit.person(key)) }
                        (None, None) => "An event that was not found on this relay, or that you may not read",
                    }
                }
                (badge("warn", &count(case.reports.len(), "report", "reports")))
            }
            @if let Some(note) = note.filter(|note| !note.text.is_empty()) {
                blockquote.note dir="auto" { (note.text.replace(|letter| letter != '\n' && is_deceptive(letter), "")) }
            }
            @if let Some(event) = case.event() {
                p.hint { @if let Some(note) = note { span.capital { (words::kind(note.kind)) } ": " } code { (event) } }
            }
            ul.rows {
                @for report in by_rank.iter().take(REPORTS_SHOWN) {
                    li {
                        div {
                            "Reported by " (visit.person(report.reporter))
                            @if !report.is_by_member { " " (badge("", &standing(visit, report))) }
                            span.hint { bdi { (report.reason) } }
                        }
                        (time(report.created_at))
                    }
                }
                @if case.reports.len() > REPORTS_SHOWN { li.muted { "and " (number(case.reports.len() - REPORTS_SHOWN)) " more" } }
            }
            div.actions {
                (signed_action("reports/dismiss", &[("subject", &case.subject.to_string())], "", "Dismiss"))
                @if case.event().is_some() { (ban("", "Remove")) }
                @if let Some(key) = author.filter(can_ban) {
                    (ban(&key.to_string(), if case.event().is_some() { "Remove, and ban its author" } else { "Ban" }))
                }
            }
        }
    }
}

/// Of a reporter who is no member.
fn standing(visit: &Visit, report: &Report) -> String {
    let tier = report.tier.and_then(|index| visit.view.snapshot.tier_names().nth(index.into()));
    tier.map_or_else(|| "Not a member".into(), |name| name.to_string())
}

pub async fn dismiss(visit: Visit) -> Answer {
    let typed = visit.fields.get("subject");
    let subject = typed.parse().ok().map(Subject::Key).or(EventId::parse(typed).map(Subject::Event));
    let subject = subject.ok_or_else(HttpError::not_found)?;
    visit
        .when_signed(format!("Dismiss the reports about {subject}"), move |moderation| {
            moderation.dismiss(subject).map(|()| None)
        })
        .await
}
