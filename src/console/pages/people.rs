//! Members, bans and staff, and searching them.

use std::time::Duration;

use maud::{Html, html};
use serde_json::Value;

use super::Visit;
use super::widgets::access::status_badge;
use super::widgets::edit_forms::terms_fields;
use super::widgets::edit_forms::typed_keys;
use super::widgets::layout::{action, notice, paging, tabs};
use super::widgets::words::number;
use crate::admin::AdminWarning;
use crate::admin::edit::own_document;
use crate::admin::people::access;
use crate::admin::status::list_warnings;
use crate::authority::{Slot, kind};
use crate::console::http::{self, Answer, HttpError, link};
use crate::console::proposals::Intent;
use crate::event::Key;
use crate::util::text::has_secret;

const PAGE_ROWS: usize = 50;
/// More than this are left in the order of their keys, as most of their names are not loaded.
const SORTED_ROWS: usize = 2000;
const NAMES_AT_ONCE: usize = 300;
const NAMES_TIMEOUT: Duration = Duration::from_secs(6);

pub fn page(visit: &Visit) -> Answer {
    page_with(visit, None)
}

fn keys_box(visit: &Visit, label: &str, problem: Option<&str>) -> Html {
    let typed = Some(visit.fields.get("keys")).filter(|typed| !has_secret(typed));
    html! {
        div.field {
            label for="keys" { (label) }
            input #keys name="keys" value=[typed] placeholder="npub1…" spellcheck="false" required autofocus[problem.is_some()]
                aria-invalid=[problem.map(|_| "true")] aria-describedby=[problem.map(|_| "keys-problem")];
            @if let Some(problem) = problem { strong.problem #keys-problem { (problem) } }
        }
    }
}

pub fn page_with(visit: &Visit, problem: Option<&str>) -> Answer {
    let people = visit.view.people();
    let staff = visit.state().authority.staff.everyone();
    let groups =
        [("members", "Members", &people.members), ("banned", "Banned", &people.banned), ("staff", "Staff", &staff)];
    let (shown, _, group) =
        groups.into_iter().find(|(name, ..)| *name == visit.fields.get("show")).unwrap_or(groups[0]);
    let typed = visit.fields.get("q").trim();
    if has_secret(typed) {
        return Err(HttpError::bad("That is a secret key, which is never needed here. Search by the npub instead."));
    }
    let (mut keys, is_loading) = if typed.is_empty() { (group.iter().collect(), false) } else { search(visit, typed) };
    if keys.len() <= SORTED_ROWS {
        keys.sort_by_cached_key(|key| {
            let name = visit.console.names.get(key).0.name;
            (name.is_empty(), name.to_lowercase())
        });
    }
    let from = visit.first_row(keys.len());
    let is_staff_list = shown == "staff" && typed.is_empty();
    let own_warnings = list_warnings(&visit.view.loaded, &Slot::new(kind::FOLLOWS, visit.me()));
    let content = html! {
        @for warning in own_warnings.iter().filter(|warning| matches!(warning, AdminWarning::ListShrank { .. })).take(1) {
            (notice("warn", &visit.warning(warning)))
        }
        form.search role="search" action="/console/people" {
            label.hidden for="q" { "Search by name, npub or NIP-05 name" }
            input #q type="search" name="q" value=(typed) placeholder="Name, npub or NIP-05" spellcheck="false";
            button { "Search" }
        }
        (tabs("People", groups.map(|(name, label, keys)| {
            (link("people", &[("show", name)]), format!("{label} {}", number(keys.len())), name == shown && typed.is_empty())
        })))
        @if typed.is_empty() && !is_staff_list {
            details.card open[problem.is_some()] {
                summary { (visit.allow_label()) " or ban someone new" }
                form method="post" action="/console/edit" {
                    (keys_box(visit, "Their npub, or several", problem))
                    (terms_fields())
                    div.actions { button.primary name="edit" value="allow" { (visit.allow_label()) } button.danger name="edit" value="ban" { "Ban" } }
                }
            }
        }
        div #people data-live=[is_loading.then_some("1")] {
            section.card {
                h2.hidden { "Results" }
                @if is_loading {
                    p.hint { "Names are still loading, so more may appear." }
                } @else if keys.is_empty() && typed.is_empty() {
                    p.muted { "Nobody is here yet." }
                } @else if keys.is_empty() {
                    p.muted { "No member or banned person matches. To find anyone else, paste their whole npub." }
                }
                ul.rows { @for key in keys.iter().skip(from).take(PAGE_ROWS) { (row(visit, *key, is_staff_list)) } }
                (paging(from, PAGE_ROWS, keys.len(), |from| link("people", &[("show", shown), ("q", typed), ("from", &from.to_string())])))
            }
        }
        @if is_staff_list && visit.is_owner() {
            form.card method="post" action="/console/staff" {
                h2 { "Appoint someone" }
                input type="hidden" name="show" value="staff";
                (keys_box(visit, "Their npub", problem))
                p.hint { "Admins let people in and ban them. Owners can also change every rule, and appoint others." }
                div.actions {
                    button.primary name="appoint" value="admin" { "Make admin" }
                    button name="appoint" value="owner" { "Make owner" }
                }
            }
        }
    };
    visit.page("people", "People", &content)
}

/// Those who match, and whether names are still being loaded.
fn search(visit: &Visit, typed: &str) -> (Vec<Key>, bool) {
    if let Ok(key) = typed.parse() {
        return (vec![key], false);
    }
    let people = visit.view.people();
    let names = &visit.console.names;
    let text = typed.to_lowercase();
    let everyone = people.members.union(&people.banned);
    match npub_start(&text) {
        Some(has_start) => (everyone.iter().filter(has_start).collect(), false),
        None => {
            let is_loading = names.load_all(everyone.iter());
            (everyone.iter().filter(|key| names.matches(key, text.trim_start_matches('@'))).collect(), is_loading)
        }
    }
}

/// For the start of an npub, or a short one as pages show it. It compares bits, as encoding each key is slow.
fn npub_start(text: &str) -> Option<impl Fn(&Key) -> bool + use<>> {
    const LETTERS: &str = "qpzry9x8gf2tvdw0s3jn54khce6mua7l";
    let values = Vec::from_iter(text.strip_prefix("npub1")?.chars().map_while(|letter| LETTERS.find(letter)).take(51));
    let bit = |key: &Key, at: usize| usize::from(key.0[at / 8] >> (7 - at % 8) & 1);
    Some(move |key: &Key| {
        values
            .iter()
            .enumerate()
            .all(|(index, value)| (0..5).fold(0, |sum, at| sum << 1 | bit(key, index * 5 + at)) == *value)
    })
}

fn row(visit: &Visit, key: Key, is_staff_list: bool) -> Html {
    let staff = &visit.state().authority.staff;
    let lines = access(visit.state(), &visit.view.snapshot, key);
    let dismiss = |role, label| action("staff", &[("dismiss", role), ("keys", &key.to_string())], "danger", label);
    html! {
        li {
            div {
                (visit.person(key))
                @if !staff.contains(&key) {
                    @for (_, verdict) in &lines { span.hint { (visit.why(key, verdict)) } }
                } @else if staff.roots.contains(&key) {
                    span.hint { "Named on the server, so nobody can dismiss them here" }
                }
            }
            div.actions {
                @for (scope, verdict) in &lines { (status_badge(visit, key, *scope, verdict)) }
                @if is_staff_list && visit.is_owner() {
                    @if staff.admins.contains(&key) { (dismiss("admin", "Dismiss as admin")) }
                    @if staff.owners.contains(&key) && !staff.roots.contains(&key) && key != visit.me() { (dismiss("owner", "Dismiss as owner")) }
                }
            }
        }
    }
}

/// The names that a page was rendered without.
pub async fn names(visit: Visit) -> Answer {
    let keys = Vec::from_iter(visit.fields.keys("keys").map_err(HttpError::bad)?.into_iter().take(NAMES_AT_ONCE));
    let names = &visit.console.names;
    drop(tokio::time::timeout(NAMES_TIMEOUT, names.fetch(keys.iter().copied())).await);
    Ok(http::json(&Value::from_iter(keys.iter().map(|key| (key.to_string(), String::from(names.get(key).0.name))))))
}

pub fn change_staff(visit: &Visit) -> Answer {
    if !visit.is_owner() {
        return Err(HttpError::bad("Only an owner appoints and dismisses staff."));
    }
    let keys = match typed_keys(visit) {
        Ok(keys) => keys,
        Err(problem) => return page_with(visit, Some(&problem)),
    };
    let from = Box::new(own_document(&visit.view.loaded, visit.me())?);
    let mut to = from.clone();
    match (visit.fields.get("appoint"), visit.fields.get("dismiss")) {
        ("admin", _) => to.policy_admins = from.policy_admins.union(&keys),
        ("owner", _) => to.owners = from.owners.union(&keys),
        (_, "admin") => to.policy_admins = from.policy_admins.without(&keys).collect(),
        (_, "owner") => to.owners = from.owners.without(&keys).collect(),
        _ => return Err(HttpError::not_found()),
    }
    visit.review(Intent::Rewrite { from, to }, "people?show=staff")
}

pub fn restore_follows(visit: &Visit) -> Answer {
    visit.review(Intent::RestoreFollows, "people")
}

#[test]
fn the_start_of_an_npub_finds_its_key() {
    use crate::testing::key;
    let npub = key("mia").to_npub();
    for typed in [&npub[..11], &npub[..62], &format!("{}…{}", &npub[..11], &npub[57..])] {
        assert_eq!(["mia", "max"].map(|name| npub_start(typed).unwrap()(&key(name))), [true, false], "{typed}");
    }
}
