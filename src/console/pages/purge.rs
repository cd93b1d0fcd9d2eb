//! Deleting everything that a banned person has posted, after seeing how much that is.

use maud::html;

use super::Visit;
use super::widgets::deletion;
use super::widgets::layout::{notice, status_line};
use super::widgets::signed::signed_action;
use super::widgets::words::{count, sentence};
use crate::console::http::{Answer, HttpError};
use crate::event::Key;
use crate::moderation::purge::{self, PurgeRequest, Strfry, Target};
use crate::moderation::{FailedTask, Task};
use crate::settings::StrfryCommand;

fn subject(visit: &Visit) -> Result<(Key, &StrfryCommand), HttpError> {
    let key = visit.subject.parse().map_err(|_| HttpError::not_found())?;
    Ok((key, deletion::purge_command(visit, key)?))
}

pub async fn page(visit: Visit) -> Answer {
    let (key, command) = subject(&visit)?;
    let dir = visit.view.loaded.dir();
    let is_waiting = purge::waiting(&visit.state().settings)
        .is_ok_and(|requests| requests.iter().any(|request| request.target == Target::Key(key)));
    let stored =
        if is_waiting { Default::default() } else { purge::count(Strfry(command), &visit.view.snapshot, key).await? };
    let events = stored.events.to_string();
    let path = format!("people/{}", key.to_npub());
    let content = html! {
        div #purge data-live=[is_waiting.then_some("1")] {
            section.card {
                h2 { (visit.person(key)) }
                @if is_waiting {
                    p { "Their events are being deleted. " a href="/console/reports/trash" { "The trash" } " has a way to cancel that." }
                    @for failure in FailedTask::all(&dir).iter().filter(|failure| failure.task == Task::Purge) {
                        (notice("bad", &html! { (sentence(failure)) }))
                    }
                } @else if stored.events == 0 {
                    p { "The relay holds no event of theirs." }
                } @else {
                    p { "The relay holds " strong { (count(stored.events as usize, "event", "events")) } " of theirs. " (deletion::promise(&visit)) }
                }
                div.actions {
                    @if stored.events > 0 {
                        (signed_action(&format!("{path}/purge"), &[("events", &events), ("until", &stored.newest.to_string())], "danger", "Delete them"))
                    }
                    a.button href={ "/console/" (path) } { "Back" }
                    (status_line())
                }
            }
        }
    };
    visit.page("people", "Delete their events", &content)
}

pub async fn submit(visit: Visit) -> Answer {
    let (key, _) = subject(&visit)?;
    let [events, until] = ["events", "until"].map(|name| visit.fields.get(name).parse::<u64>().map_err(HttpError::bad));
    let events = events?;
    let until = until?;
    let description = format!("Delete the {events} events of {}, dated {until} or earlier", key.to_npub());
    let request =
        PurgeRequest::new(Target::Key(key), 0..=until, Some(visit.me()), &visit.view.snapshot, &visit.state().settings);
    visit.when_signed(description, move |moderation| moderation.request_purges(&[request]).map(|()| None)).await
}
