//! What bans and purges have deleted, and the purges that wait.

use maud::{Html, html};

use super::Visit;
use super::widgets::deletion;
use super::widgets::edit_forms::edit_button;
use super::widgets::frames;
use super::widgets::layout::date;
use super::widgets::layout::{badge, notice, paging, time};
use super::widgets::signed::signed_action;
use super::widgets::words::{count, sentence};
use crate::admin::edit::Edit;
use crate::authority::Origin;
use crate::console::http::{Answer, HttpError, link};
use crate::event::{EventId, Key};
use crate::moderation::purge::{self, PurgeRequest, Target};
use crate::moderation::reports::Subject;
use crate::moderation::trash::{Cause, Deletion, Stage, Trash};
use crate::moderation::{Decision, FailedTask, Moderation, ModerationError, Task, relay_key};
use crate::policy::Scope;
use crate::util::format::bytes;

const PATH: &str = "reports/trash";
const PAGE_ROWS: usize = 50;

fn deletions(visit: &Visit) -> Result<Vec<Deletion>, HttpError> {
    let settings = &visit.state().settings;
    let mut deletions = Trash::of(settings).deletions().map_err(ModerationError::from)?;
    deletions.retain(|deletion| deletion.database.is_that_of(settings));
    Ok(deletions)
}

pub fn page(visit: &Visit) -> Answer {
    if visit.console.config.is_away {
        let away = html! { div.card { p.muted { "The trash is kept on the relay's own server. Open the console there to see it." } } };
        return frames::reports(visit, PATH, &away);
    }
    let settings = &visit.state().settings;
    let deletions = deletions(visit)?;
    let waiting = purge::waiting(settings).map_err(ModerationError::from)?;
    let is_busy = !waiting.is_empty() || deletions.iter().any(|deletion| is_coming_back(visit, deletion));
    let used = deletions.iter().map(|deletion| deletion.bytes).sum();
    let from = visit.first_row(deletions.len());
    let content = html! {
        div #trash data-live=[is_busy.then_some("1")] {
            @for failure in FailedTask::all(&visit.view.loaded.dir()).iter().filter(|failure| failure.task == Task::Purge) {
                (notice("bad", &html! { (sentence(failure)) }))
            }
            @if !waiting.is_empty() {
                section.card {
                    h2 { "Waiting to be deleted" }
                    ul.rows { @for request in waiting.iter().take(PAGE_ROWS) { (waiting_row(visit, request)) } }
                }
            }
            section.card {
                h2 { "Deleted" }
                @if deletions.is_empty() { p.muted { "The trash is empty." } }
                ul.rows { @for deletion in deletions.iter().skip(from).take(PAGE_ROWS) { (row(visit, deletion)) } }
                (paging(from, PAGE_ROWS, deletions.len(), |from| link(PATH, &[("from", &from.to_string())])))
                p.hint { (deletion::promise(visit)) " The trash holds " (bytes(used)) " of " (bytes(settings.trash.max_bytes)) "." }
            }
        }
    };
    frames::reports(visit, PATH, &content)
}

fn may_undo(visit: &Visit, by: Option<Key>) -> bool {
    visit.is_owner() || by == Some(visit.me())
}

fn who(visit: &Visit, by: Option<Key>) -> Html {
    html! { @match by { Some(staff) => (visit.person(staff)), None => "the operator" } }
}

fn waiting_row(visit: &Visit, request: &PurgeRequest) -> Html {
    html! {
        li {
            div { "The events " (deletion::target(visit, &request.target)) span.hint { "Asked for by " (who(visit, request.by)) } }
            @if may_undo(visit, request.by) {
                div.actions { (signed_action("trash/cancel", &[("key", &request.target.to_string())], "", "Cancel")) }
            }
        }
    }
}

fn is_coming_back(visit: &Visit, deletion: &Deletion) -> bool {
    let snapshot = &visit.view.snapshot;
    match (deletion.stage, &deletion.cause) {
        (Stage::Kept, Cause::Ban { .. }) => deletion.banned.iter().any(|id| !snapshot.bans_event(id)),
        (Stage::Kept, Cause::Purge(request)) => request.is_undone(snapshot),
        (stage, _) => stage == Stage::Restoring,
    }
}

fn row(visit: &Visit, deletion: &Deletion) -> Html {
    let is_coming_back = is_coming_back(visit, deletion);
    html! {
        li {
            div {
                strong { (count(deletion.events, "event", "events")) }
                @match (&deletion.cause, deletion.banned.as_slice()) {
                    (Cause::Purge(request), _) => { " " (deletion::target(visit, &request.target)) },
                    (_, [only]) => { ": " code { (visit.view.snapshot.banned_as(*only)) } },
                    _ => {},
                }
                span.hint {
                    @if matches!(deletion.cause, Cause::Purge(_)) { "Deleted by " } @else { "Removed by " } (who(visit, deletion.by))
                    " " (time(deletion.deleted_at)) ". Kept until " (date(deletion.expires_at)) "."
                    @if deletion.stage == Stage::Refused { " The relay did not take them back. Their authors may have replaced or deleted them." }
                }
            }
            @if is_coming_back { (badge("good", "Coming back")) } @else { (restore_button(visit, deletion)) }
        }
    }
}

/// Those of the deletion's events that this person can unban, in their own policy or else through the relay key.
fn liftable(visit: &Visit, deletion: &Deletion) -> (Vec<EventId>, Vec<EventId>) {
    let authority = &visit.state().authority;
    let additions = authority.contribution(visit.me()).map(|own| own.event.origin());
    let own = if visit.is_owner() { Some(authority.base.origin) } else { additions };
    let has_key = relay_key::named_in(visit.state()).is_ok();
    let mut in_policy = Vec::new();
    let mut delegated = Vec::new();
    for id in std::collections::BTreeSet::from_iter(&deletion.banned) {
        match visit.view.snapshot.origin_of_event_ban(id) {
            Some(Origin::Delegated { author, .. }) if has_key && may_undo(visit, Some(author)) => delegated.push(*id),
            origin if origin.is_some() && origin == own => in_policy.push(*id),
            _ => {}
        }
    }
    (in_policy, delegated)
}

/// A banned event would be deleted again, so restoring it means lifting its ban.
fn restore_button(visit: &Visit, deletion: &Deletion) -> Html {
    let (in_policy, delegated) = liftable(visit, deletion);
    let is_banned = deletion.banned.iter().any(|id| visit.view.snapshot.bans_event(id));
    html! {
        div.actions {
            @if !delegated.is_empty() || (!is_banned && may_undo(visit, deletion.by)) {
                (signed_action("trash/restore", &[("id", &deletion.id)], "", "Restore"))
            } @else if !in_policy.is_empty() {
                (edit_button(Edit::Unban, &Vec::from_iter(in_policy.into_iter().map(Subject::Event)), Scope::Global, PATH, Some("Restore")))
            } @else if visit.is_owner() {
                span.hint { "They come back if that admin lifts the ban, or if you " a href="/console/people?show=staff" { "dismiss them" } "." }
            }
        }
    }
}

pub async fn restore(visit: Visit) -> Answer {
    let id = visit.fields.get("id").to_owned();
    let deletion =
        deletions(&visit)?.into_iter().find(|deletion| deletion.id == id).ok_or(ModerationError::NotInTrash)?;
    let (_, bans) = liftable(&visit, &deletion);
    let staff = visit.me();
    let description = format!("Restore the {} of deletion {id}", count(deletion.events, "event", "events"));
    let restore = move |moderation: &Moderation| match bans.is_empty() {
        true => moderation.request_restore(&id, Some(staff)).map(|()| None),
        false => moderation.record(staff, &Decision::LiftEventBans(bans)).map(|()| None),
    };
    visit.when_signed(description, restore).await
}

pub async fn cancel(visit: Visit) -> Answer {
    let target: Target = visit.fields.get("key").parse().map_err(HttpError::bad)?;
    let staff = visit.me();
    let description = format!("Cancel deleting the events {}", target.description());
    visit.when_signed(description, move |moderation| moderation.cancel_purge(&target, Some(staff)).map(|_| None)).await
}
