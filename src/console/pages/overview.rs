//! Whether all is well.

use maud::{Html, html};

use super::widgets::chart;
use super::widgets::layout::{badge, notice, time};
use super::widgets::words::{self, count, number};
use super::{Visit, amend, deployment, setup};
use crate::admin::AdminError;
use crate::admin::status::{RelayState, RelayStatus, Status};
use crate::authority::{Origin, Slot, kind};
use crate::console::http::Answer;
use crate::telemetry::recent::Period;
use crate::util::text::{excerpt, safe};

const ROWS_SHOWN: usize = 20;

pub async fn page(visit: Visit) -> Answer {
    let may_offer_setup = visit.state().authority.base.origin == Origin::Default;
    let visit = if may_offer_setup { visit.with_scoped_policies().await? } else { visit };
    visit.render(overview).await
}

fn overview(visit: &Visit) -> Answer {
    let mut loaded = visit.view.loaded.clone();
    loaded.leader = visit.console.leader_status();
    // A relay that has just failed to answer is shown once, and as failing.
    if let Some(leader) = &mut loaded.leader {
        leader.relays.retain(|(target, _)| !loaded.fetched.contains_key(target));
    }
    let status = Status::of(&loaded);
    let is_up = |url: &_| status.relays.iter().any(|relay| relay.url == *url && relay.state == RelayState::Ok);
    let down = loaded.state.settings.relays.iter().filter(|url| !is_up(url)).count();
    let has_policy = status.base.origin != Origin::Default;
    let has_only_scoped_policy = !has_policy && loaded.would_replace_scoped(visit.me());
    // A relay that has not answered may have a policy, which a new one would replace.
    if !has_policy && !has_only_scoped_policy && down == 0 && loaded.unrepaired().is_none() {
        return setup::page(visit, None);
    }

    // Most people have never muted anyone.
    let (unmuted, missing): (Vec<_>, Vec<_>) = status.missing_lists.iter().partition(|slot| slot.kind == kind::MUTES);
    let failed_checks = visit.console.diagnosis.failures();
    let troubles = failed_checks + status.warnings.len() + missing.len() + down + usize::from(loaded.leader.is_none());
    let people = visit.view.people();
    let reported = visit.console.agent.moderation().cases(&visit.view.snapshot).map_or(0, |cases| cases.len());
    let recent = visit.recent_activity();
    let content = html! {
        div #overview data-live="10" {
            @if !recent.waves.is_empty() {
                (notice("warn", &html! { strong { "A wave of writes is coming in. " } a href="/console/activity" { "See what they say" } }))
            }
            @if has_only_scoped_policy {
                (notice("warn", &html! { (words::error(&AdminError::ScopedElsewhere)) }))
            } @else if !has_policy {
                (notice("warn", &html! { strong { "No policy has been found yet. " } "You can set one up once every relay has answered." }))
            } @else if troubles == 0 {
                @if recent.waves.is_empty() { div #all-is-well { (notice("good", &html! { strong { "All is well." } })) } }
            } @else {
                (notice("warn", &html! { strong { (count(troubles, "thing needs", "things need")) " a look." } }))
            }
            div.figures {
                a.card href="/console/people" { strong { (number(people.members.len())) } "Members" }
                a.card href="/console/people?show=banned" { strong { (number(people.banned.len())) } "Banned" }
                a.card href="/console/people?show=staff" { strong { (loaded.state.authority.staff.everyone().len()) } "Staff" }
                @if reported > 0 { a.card href="/console/reports" { strong { (number(reported)) } "Reported" } }
                @if let Some(web) = &status.web_of_trust { div.card { strong { (number(web.trusted)) } "Trusted by members" } }
            }
            @if troubles > down {
                section.card {
                    h2 { "Needs a look" }
                    ul.rows {
                        @if loaded.leader.is_none() {
                            li { "The process that holds the store does not answer, so no change can be saved. The operator should restart it." }
                        }
                        @if failed_checks > 0 {
                            li { a href="#deployment" { (count(failed_checks, "check of the server's setup fails", "checks of the server's setup fail")) } }
                        }
                        @for warning in status.warnings.iter().take(ROWS_SHOWN) {
                            li { div {
                                (visit.warning(warning))
                                @if matches!(warning, crate::admin::AdminWarning::Policy(_)) { " " a href="/console/policy/json" { "Edit the policy" } }
                            } }
                        }
                        @for slot in missing.iter().take(ROWS_SHOWN) { li { (missing_list(visit, slot)) } }
                        @if !missing.is_empty() && amend::may_offer_index_relays(visit, visit.state()) {
                            li { div { (amend::index_relays_offer("")) } }
                        }
                    }
                }
            }
            (amend::preset_offer(visit))
            section.card {
                h2 { "The last day" }
                @if visit.console.config.is_away {
                    p.muted { "Verdicts are counted on the relay's own server. Open the console there to see them." }
                } @else {
                    (chart::by_reason(&recent.day.chart, Period::Day))
                }
            }
            section.card {
                h2 { "Relays" }
                @if status.relays.is_empty() { p.muted { "None is set, so only what the staff write to this relay counts, and people have no names here." } }
                ul.rows { @for row in &status.relays { (relay(row)) } }
            }
            section.card {
                h2 { "In force" }
                ul.rows {
                    li {
                        span { @match status.base.origin {
                            Origin::Event { author, .. } | Origin::Delegated { author, .. } => { "The policy of " (visit.person(author)) }
                            Origin::File => "The server's policy file",
                            Origin::Default => "No policy, so only the owners may write",
                        } }
                        @if let Some(date) = status.base.created_at { (time(date)) }
                    }
                    @for own in status.contributions.iter().take(ROWS_SHOWN) {
                        li { span { (count(own.entries, "addition", "additions")) " by " (visit.person(own.author)) } (time(own.created_at)) }
                    }
                    @for own in status.delegated.iter().take(ROWS_SHOWN) {
                        li { span { (count(own.entries, "addition", "additions")) " by " (visit.person(own.author)) ", through the relay key" } (time(own.created_at)) }
                    }
                    @for list in status.lists.iter().filter(|list| list.slot.kind != kind::RELAYS).take(ROWS_SHOWN) {
                        li { span { (list_name(visit, &list.slot)) ", with " (count(list.entries, "person", "people")) } (time(list.created_at)) }
                    }
                    @for slot in unmuted.iter().take(ROWS_SHOWN) { li { span { (list_name(visit, slot)) } span.muted { "none found" } } }
                }
            }
        }
        (deployment::placeholder())
    };
    visit.page("", "Overview", &content)
}

fn list_name(visit: &Visit, slot: &Slot) -> Html {
    html! { "The " (slot.noun()) @if slot.is_named() { " “" (excerpt(&slot.name).to_string()) "”" } " of " (visit.person(slot.author)) }
}

fn missing_list(visit: &Visit, slot: &Slot) -> Html {
    html! {
        div {
            (list_name(visit, slot)) " has not been found, so nobody in it counts. "
            "An owner can name relays on which to look for it, under Policy. Or its author can add this relay in their client, "
            "and then change the list once."
        }
    }
}

fn relay(RelayStatus { url, discovered, state, error, limited, .. }: &RelayStatus) -> Html {
    html! {
        li {
            div {
                code { (url) } @if *discovered { span.muted { " only searched for lists" } }
                @if let Some(error) = error {
                    span.hint { (safe(error).to_string()) "." @if !*discovered { " charter keeps trying. If it lasts, ask whoever runs that relay." } }
                } @else if let Some(words) = limited {
                    span.hint { "It limits subscriptions, so some lists arrive late: " (safe(words).to_string()) }
                }
            }
            @match state {
                RelayState::Ok => (badge("good", "Connected")),
                RelayState::Connecting => (badge("warn", "Connecting")),
                RelayState::Failing => (badge("bad", "Down")),
            }
        }
    }
}
