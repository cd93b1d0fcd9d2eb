//! The tree of who invited whom, and removing or adopting a branch.

use maud::{Html, html};

use super::Visit;
use super::widgets::frames;
use super::widgets::layout::{badge, notice, paging, status_line, time};
use super::widgets::signed::signed_action;
use super::widgets::words::count;
use crate::admin::invite_tree::{self, TreeRow};
use crate::console::http::{Answer, HttpError, link};
use crate::event::Key;
use crate::moderation::{Decision, Moderation, ModerationError};

const PAGE_ROWS: usize = 100;
/// A deeper row is indented no further. It says who invited them anyway.
const DEEPEST: usize = 5;
const PEOPLE_SHOWN: usize = 20;

pub fn page(visit: &Visit) -> Answer {
    let rows = invite_tree::rows(visit.state().invited());
    let from = visit.first_row(rows.len());
    let content = html! {
        section.card {
            h2.hidden { "Who invited whom" }
            @if rows.is_empty() { p.muted { "Nobody has come in by an invite yet." } }
            ul.rows { @for own in rows.iter().skip(from).take(PAGE_ROWS) { (row(visit, own)) } }
            (paging(from, PAGE_ROWS, rows.len(), |from| link("invited", &[("from", &from.to_string())])))
        }
    };
    frames::invites(visit, "invited", &content)
}

fn access_badge(visit: &Visit, key: Key) -> Html {
    html! {
        @if visit.view.snapshot.is_banned_everywhere(&key) { (badge("bad", "Banned")) }
        @else if !visit.view.snapshot.is_member(&key) { (badge("warn", "No access")) }
    }
}

fn row(visit: &Visit, TreeRow { key, invited, depth, branch }: &TreeRow) -> Html {
    html! {
        li class={ "depth" (depth.min(&DEEPEST)) } {
            div {
                (visit.person(*key)) " " (access_badge(visit, *key))
                span.hint {
                    @if let Some(invited) = invited { "Invited by " (visit.person(invited.by)) " " (time(invited.joined_at)) ". " }
                    @if *branch > 0 { (count(*branch, "person", "people")) " came in through them." }
                }
            }
            @if invited.is_some() { a href={ "/console/invited/" (key.to_npub()) } { "Remove or adopt" } }
        }
    }
}

fn subject(visit: &Visit) -> Result<Key, HttpError> {
    visit.subject.parse().map_err(|_| HttpError::not_found())
}

/// Who would lose access if this person were removed. `None` if this server cannot remove them.
fn losses(visit: &Visit, key: Key) -> Option<Vec<Key>> {
    let after = Moderation::outcome(visit.state(), visit.me(), &Decision::DisallowKey(key))?.snapshot();
    Some(visit.view.snapshot.invited_who_lose_access(&after).collect())
}

pub fn branch_page(visit: &Visit) -> Answer {
    let key = subject(visit)?;
    let gone = || HttpError {
        message: "They did not come in by an invite, or have been removed.".into(),
        ..HttpError::not_found()
    };
    let invited = visit.state().invitation_of(key).ok_or_else(gone)?;
    let path = format!("invited/{}", key.to_npub());
    let content = html! {
        section.card {
            h2 { (visit.person(key)) " " (access_badge(visit, key)) }
            p { "Invited by " (visit.person(invited.by)) " " (time(invited.joined_at)) "." }
            (status_line())
        }
        @if let Some(losing) = losses(visit, key) {
            @if invited.by != visit.me() {
                section.card {
                    h2 { "Adopt" }
                    p { "You become their inviter. They, and those who came in through them, then stay whatever becomes of the present one." }
                    (signed_action(&format!("{path}/adopt"), &[], "", "Adopt this branch"))
                }
            }
            section.card {
                h2 { "Remove" }
                p { strong { @if losing.is_empty() { "Nobody" } @else { (count(losing.len(), "person", "people")) } " would lose access." } }
                ul.people { @for other in losing.iter().take(PEOPLE_SHOWN) { li { (visit.person(*other)) } } }
                p.hint { "This is no ban, so any open invite lets them back in, even the one that they used. Those whom they invited stay in the tree, and can be adopted." }
                (signed_action(&format!("{path}/remove"), &[("losing", &losing.len().to_string())], "danger", "Remove"))
            }
        } @else {
            (notice("info", &html! { "Only the console on the server that let them in can remove or adopt them." }))
        }
    };
    visit.page("invites", "An invited member", &content)
}

pub async fn adopt(visit: Visit) -> Answer {
    let key = subject(&visit)?;
    let staff = visit.me();
    let adopt =
        move |moderation: &Moderation| moderation.record(staff, &Decision::Adopt(key)).map(|()| Some("invited".into()));
    visit.when_signed(format!("Adopt {}", key.to_npub()), adopt).await
}

pub async fn remove(visit: Visit) -> Answer {
    let key = subject(&visit)?;
    let staff = visit.me();
    // On this status the script loads the page again, with the new count.
    if losses(&visit, key).is_none_or(|losing| losing.len().to_string() != visit.fields.get("losing")) {
        return Err(HttpError::new(axum::http::StatusCode::CONFLICT, "The branch has changed, so nobody was removed."));
    }
    let remove = move |moderation: &Moderation| match moderation.record(staff, &Decision::DisallowKey(key)) {
        // The page has said so: nobody loses access.
        Ok(()) | Err(ModerationError::Remains { .. } | ModerationError::AlwaysMember) => Ok(Some("invited".into())),
        Err(error) => Err(error),
    };
    visit.when_signed(format!("Remove {}", key.to_npub()), remove).await
}
