//! One person: why they are in or out, and changing that.

use maud::{Markup, html};

use super::layout::{action, badge};
use super::words::{self, count};
use super::{Visit, people, refusals};
use crate::admin::edit::{Edit, EditRequest};
use crate::admin::people::access;
use crate::decide::{Action, Reason, Verdict};
use crate::event::Key;
use crate::frontend::console::http::{Answer, HttpError};
use crate::frontend::console::proposals::Intent;
use crate::policy::Scope;

const ROWS_SHOWN: usize = 10;
const EDITS: [(Edit, &str, &str); 4] = [
    (Edit::Allow, "allow", "Allow"),
    (Edit::Disallow, "disallow", "Take back"),
    (Edit::Ban, "ban", "Ban"),
    (Edit::Unban, "unban", "Lift the ban"),
];

pub fn edit_button(edit: Edit, keys: &str, scope: Scope, source: &str, label: Option<&str>) -> Markup {
    let kind = scope.kind().map(|kind| kind.to_string()).unwrap_or_default();
    let class = if edit == Edit::Ban { "danger" } else { "" };
    html! {
        @for (_, name, own_label) in EDITS.iter().filter(|(own, ..)| *own == edit) {
            (action("edit", &[("edit", name), ("keys", keys), ("kind", &kind), ("source", source)], class, label.unwrap_or(own_label)))
        }
    }
}

pub fn status_badge(visit: &Visit, key: Key, scope: Scope, verdict: &Verdict) -> Markup {
    let staff = &visit.state().authority.staff;
    let kind = words::scope(scope);
    match verdict.reason {
        Reason::Banned if kind.is_empty() => badge("bad", "Banned"),
        Reason::Banned => badge("bad", &format!("Banned from{kind}")),
        _ if staff.owners.contains(&key) => badge("info", "Owner"),
        _ if staff.admins.contains(&key) => badge("info", "Admin"),
        _ if verdict.action == Action::Accept => badge("good", &format!("May write{kind}")),
        _ => badge("", "Not a member"),
    }
}

/// Where they stand, with the buttons that change it.
pub fn standing(visit: &Visit, key: Key, source: &str) -> Markup {
    let button = |edit, scope| edit_button(edit, &key.to_string(), scope, source, None);
    let (is_staff, authority) = (visit.view.snapshot.is_staff(&key), &visit.state().authority);
    let additions = authority.contribution(visit.me()).map(|own| own.event.origin());
    let own_origin = if visit.is_owner() { Some(authority.base.origin) } else { additions };
    html! {
        section.card {
            h2 { "Access" }
            ul.rows {
                @for (scope, verdict) in access(visit.state(), &visit.view.snapshot, key) {
                    @let named_in = verdict.cause.filter(|cause| matches!(cause.field, "write_allow" | "write_deny")).map(|cause| cause.origin);
                    @let is_mine = named_in.is_some() && named_in == own_origin;
                    li {
                        div {
                            (status_badge(visit, key, scope, &verdict)) " " (visit.why(&verdict))
                            @if verdict.reason == Reason::Banned && !is_mine {
                                span.hint { @match named_in {
                                    None => "To lift this, whoever keeps that list takes them off it in their own client.",
                                    Some(origin) if origin == authority.base.origin => "Only an owner can lift this.",
                                    Some(_) => "Only that admin can lift this. It also ends if an owner dismisses them.",
                                } }
                            }
                        }
                        div.actions {
                            @match verdict.reason {
                                Reason::Banned if is_mine => (button(Edit::Unban, scope)),
                                Reason::Granted if is_mine => (button(Edit::Disallow, scope)),
                                Reason::Audience | Reason::Closed => (button(Edit::Allow, scope)),
                                _ => {}
                            }
                            @if verdict.reason != Reason::Banned && scope == Scope::Global && !is_staff { (button(Edit::Ban, scope)) }
                        }
                    }
                }
            }
            details {
                summary { "Only for one kind" }
                form.actions method="post" action="/console/edit" {
                    input type="hidden" name="keys" value=(key);
                    input type="hidden" name="source" value=(source);
                    label for="kind" { "Kind" }
                    input #kind.short name="kind" type="number" min="0" max="65535" required;
                    button name="edit" value="allow" { "Allow this kind" }
                    button.danger name="edit" value="ban" { "Ban from this kind" }
                }
            }
        }
    }
}

pub fn page(visit: &Visit) -> Answer {
    let key: Key = visit.subject.parse().map_err(|_| HttpError::not_found())?;
    let (profile, _) = visit.console.names.get(&key);
    let followers = Vec::from_iter(visit.state().web.vouching_for(key));
    visit.console.collect();
    let activity = visit.console.activity.lock();
    let refused = Vec::from_iter(activity.refusals.iter().filter(|refused| refused.author == key).take(ROWS_SHOWN));
    let content = html! {
        section.card {
            h2 { (visit.person(key)) }
            p { code { (key.to_npub()) } }
            @if !profile.nip05.is_empty() { p.hint { "Says they are " bdi { (profile.nip05) } ". That has not been checked." } }
        }
        (standing(visit, key, "people"))
        @if let Some(least) = visit.state().authority.base.policy.min_followers() {
            section.card {
                h2 { "Followed by " (count(followers.len(), "member", "members")) }
                p.hint { "It takes " (least) " to be let in that way." }
                ul.rows { @for member in followers.iter().take(ROWS_SHOWN) { li { (visit.person(*member)) } } }
            }
        }
        @if !refused.is_empty() {
            section.card { h2 { "Refused lately" } ul.rows { @for refused in refused { (refusals::row(refused)) } } }
        }
    };
    visit.page("people", "Person", &content)
}

pub fn edit(visit: &Visit) -> Answer {
    let fields = &visit.fields;
    let (edit, ..) =
        EDITS.into_iter().find(|(_, name, _)| *name == fields.get("edit")).ok_or_else(HttpError::not_found)?;
    let keys = match people::typed_keys(visit) {
        Ok(keys) => keys,
        Err(problem) => return people::page_with(visit, Some(&problem)),
    };
    let scope = match fields.get("kind").trim() {
        "" => Scope::Global,
        kind => Scope::Kind(kind.parse().map_err(|_| HttpError::bad("A kind is a number from 0 to 65535."))?),
    };
    let source = if fields.get("source") == "refusals" { "refusals" } else { "people" };
    visit.review(Intent::Edit(EditRequest { edit, scope, keys, author: visit.me() }), source)
}
