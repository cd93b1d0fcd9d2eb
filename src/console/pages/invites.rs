//! Making invites, and those that are open.

use std::time::Duration;

use maud::{Html, html};

use super::Visit;
use super::widgets::frames;
use super::widgets::layout::date;
use super::widgets::layout::{for_flotilla, paging, share, status_line};
use super::widgets::offers;
use super::widgets::signed::signed_action;
use super::widgets::words::count;
use crate::console::http::{Answer, HttpError, link};
use crate::moderation::invites::{self, DEFAULT_LIFETIME, Invite, NewInvite};
use crate::util::clock::DAY;

const PAGE_ROWS: usize = 50;
const LIFETIMES: [(u64, &str); 5] =
    [(3600, "An hour"), (DAY, "A day"), (7 * DAY, "A week"), (30 * DAY, "30 days"), (365 * DAY, "A year")];

pub fn page(visit: &Visit) -> Answer {
    if visit.console.config.is_away {
        return frames::invites(
            visit,
            "invites",
            &html! { div.card { p.muted { "Invites are made on the relay's own server. Open the console there." } } },
        );
    }
    if let Some(offer) = offers::invites(visit) {
        return visit.page("invites", "Invites", &offer);
    }
    let open = invites::open(&visit.view.loaded.dir()).map_err(HttpError::unavailable)?;
    let open =
        Vec::from_iter(open.iter().rev().filter(|invite| invites::may_manage(visit.state(), visit.me(), invite)));
    let from = visit.first_row(open.len());
    let content = html! {
        @if let Some(invite) = open.iter().find(|invite| invite.id() == visit.fields.get("show")) {
            section.card {
                h2 { "Share this link" }
                p { (terms(invite)) ". Anyone who has it can use it." }
                (share(&visit.console.link_to(invite, &visit.session.origin)))
                (for_flotilla(&invite.code, visit.console.config.settings.url.as_ref()))
            }
        }
        form.card method="post" action="/console/invites" data-signed {
            h2 { "A new invite" }
            div.actions {
                span.pair {
                    label for="uses" { "People" }
                    input #uses.short name="uses" type="number" min="1" max="100000" value="1" required;
                }
                span.pair {
                    label for="seconds" { "Lasts" }
                    select #seconds name="seconds" {
                        @for (seconds, label) in LIFETIMES { option value=(seconds) selected[seconds == DEFAULT_LIFETIME.as_secs()] { (label) } }
                    }
                }
                button.primary { "Make a link" }
            }
        }
        (status_line())
        section.card {
            h2 { "Open invites" }
            @if open.is_empty() { p.muted { "There are none." } }
            ul.rows { @for invite in open.iter().skip(from).take(PAGE_ROWS) { (row(visit, invite)) } }
            (paging(from, PAGE_ROWS, open.len(), |from| link("invites", &[("from", &from.to_string())])))
        }
    };
    frames::invites(visit, "invites", &content)
}

fn terms(invite: &Invite) -> Html {
    let left = count(invite.uses.saturating_sub(invite.used) as usize, "person", "people");
    html! { "It admits " (left) @if invite.used > 0 { " more" } ", until " (date(invite.expires_at)) }
}

fn row(visit: &Visit, invite: &Invite) -> Html {
    html! {
        li {
            div { "By " (visit.person(invite.inviter)) span.hint { (terms(invite)) } }
            div.actions {
                a href=(link("invites", &[("show", &invite.id())])) { "Show the link" }
                (signed_action("invites/delete", &[("id", &invite.id())], "danger", "Delete"))
            }
        }
    }
}

pub async fn create(visit: Visit) -> Answer {
    let uses = visit.fields.get("uses").trim().parse().ok().filter(|uses| *uses > 0);
    let uses = uses.ok_or_else(|| HttpError::bad("The number of people must be a whole number above 0."))?;
    let lifetime = LIFETIMES.into_iter().find(|(seconds, _)| seconds.to_string() == visit.fields.get("seconds"));
    let (seconds, label) = lifetime.ok_or_else(|| HttpError::bad("Please choose how long it lasts."))?;
    let description =
        format!("Make an invite for {} that lasts {}", count(uses as usize, "person", "people"), label.to_lowercase());
    let staff = visit.me();
    let new = NewInvite { code: None, uses, lifetime: Duration::from_secs(seconds) };
    visit
        .when_signed(description, move |moderation| {
            Ok(Some(format!("invites?show={}", moderation.create_invite(staff, new)?.id())))
        })
        .await
}

pub async fn delete(visit: Visit) -> Answer {
    let staff = visit.me();
    let id = visit.fields.get("id").to_owned();
    let description = format!("Delete invite {}", crate::util::text::excerpt(&id));
    visit
        .when_signed(description, move |moderation| {
            moderation.delete_invite(staff, |invite| invite.id() == id).map(|()| None)
        })
        .await
}
