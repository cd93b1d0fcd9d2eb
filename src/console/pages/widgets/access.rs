//! Where a person stands, and a write that was refused.

use super::deletion;
use super::edit_forms::{edit_button, lift_button, terms_fields};
use super::layout::{badge, quote, status_line, time};
use super::words;
use crate::admin::edit::Edit;
use crate::admin::people::access;
use crate::admin::tier::TierStanding;
use crate::authority::Origin;
use crate::console::pages::Visit;
use crate::decide::{Action, Reason, Verdict};
use crate::event::Key;
use crate::moderation::reports::Subject;
use crate::policy::Scope;
use crate::policy::TierName;
use crate::telemetry::recent::Sample;
use crate::util::text::safe;
use maud::{Html, html};

pub fn status_badge(visit: &Visit, key: Key, scope: Scope, verdict: &Verdict) -> Html {
    let staff = &visit.state().authority.staff;
    let kind = words::scope(scope);
    match verdict.reason {
        Reason::Banned if kind.is_empty() => badge("bad", "Banned"),
        Reason::Banned => badge("bad", &format!("Banned from{kind}")),
        Reason::OutsideBan => badge("bad", "Shut out"),
        _ if staff.owners.contains(&key) => badge("info", "Owner"),
        _ if staff.admins.contains(&key) => badge("info", "Admin"),
        Reason::Granted if kind.is_empty() && visit.view.snapshot.allowing_means_trusting() => badge("good", "Trusted"),
        _ if verdict.action == Action::Accept => badge("good", &format!("May write{kind}")),
        _ => badge("", "Not a member"),
    }
}

/// Nothing if the policy has no tiers, or they are banned.
fn tier(visit: &Visit, key: Key) -> Html {
    let snapshot = &visit.view.snapshot;
    let tier = TierStanding::of_key(visit.state(), snapshot, key).filter(|_| !snapshot.is_banned_everywhere(&key));
    let Some(tier) = tier else { return html! {} };
    html! {
        section.card {
            h2 { "Tier: " (tier.name.as_ref().map_or("none", TierName::as_str)) }
            p { "That is because " (tier.reason()) "." }
            @for higher in &tier.higher { p.hint { (higher) } }
            @if visit.console.config.is_away && tier.active_days.is_some() {
                p.hint { "Active days are counted on the relay's own server, so they may be in a higher tier there." }
            }
        }
    }
}

/// Where they stand, with the buttons that change it.
pub fn standing(visit: &Visit, key: Key, source: &str, offers_trust: bool) -> Html {
    let button = |edit, scope| edit_button(edit, &[Subject::Key(key)], scope, source, None);
    let is_staff = visit.view.snapshot.is_staff(&key);
    let authority = &visit.state().authority;
    html! {
        (tier(visit, key))
        section.card {
            h2 { "Access" }
            ul.rows {
                @for (scope, verdict) in access(visit.state(), &visit.view.snapshot, key) {
                    @let edit = match verdict.reason { Reason::Banned => Some(Edit::Unban), Reason::Granted => Some(Edit::Disallow), _ => None };
                    @let lift = edit.zip(verdict.cause).and_then(|(edit, cause)| lift_button(visit, edit, Subject::Key(key), cause, source));
                    li {
                        div {
                            (status_badge(visit, key, scope, &verdict)) " " (visit.why(key, &verdict))
                            @if let Some(cause) = verdict.cause.filter(|_| verdict.reason == Reason::Banned && lift.is_none()) {
                                span.hint { @match cause.origin {
                                    _ if cause.field != "write_deny" => "To lift this, whoever keeps that list takes them off it in their own client.",
                                    origin if origin == authority.base.origin => "Only an owner can lift this.",
                                    Origin::Delegated { .. } => "They or an owner can lift this, in the console on the server that has that key.",
                                    _ => "Only that admin can lift this. It also ends if an owner dismisses them.",
                                } }
                            }
                        }
                        div.actions {
                            @if let Some(lift) = lift { (lift) }
                            @if matches!(verdict.reason, Reason::Audience | Reason::Closed | Reason::OutsideBan) { (button(Edit::Allow, scope)) }
                            @if offers_trust && verdict.reason == Reason::Open && !is_staff && visit.view.snapshot.allowing_means_trusting() {
                                (edit_button(Edit::Allow, &[Subject::Key(key)], scope, source, Some(visit.allow_label())))
                            }
                            @if verdict.reason != Reason::Banned && scope == Scope::Global && !is_staff { (button(Edit::Ban, scope)) }
                        }
                    }
                }
            }
            (status_line())
            @if visit.state().invitation_of(key).is_some() {
                p { a href={ "/console/invited/" (key.to_npub()) } { "Remove or adopt their branch of invites…" } }
            }
            @if deletion::purge_command(visit, key).is_ok() {
                p { a href={ "/console/people/" (key.to_npub()) "/purge" } { "Delete their events…" } }
            }
            @if !is_staff {
                details {
                    summary { "With a reason or an end" }
                    form method="post" action="/console/edit" {
                        input type="hidden" name="keys" value=(key);
                        input type="hidden" name="source" value=(source);
                        (terms_fields())
                        div.actions { button.danger name="edit" value="ban" { "Ban like this" } @if offers_trust { button name="edit" value="allow" { (visit.allow_label()) " like this" } } }
                    }
                }
            }
            details {
                summary { "Only for one kind" }
                form.actions method="post" action="/console/edit" {
                    input type="hidden" name="keys" value=(key);
                    input type="hidden" name="source" value=(source);
                    label for="kind" { "Kind" }
                    input #kind.short name="kind" list="kinds" placeholder="Name or number" required;
                    datalist #kinds { @for name in super::kinds::names() { option value=(name) {} } }
                    button name="edit" value="allow" { "Allow this kind" }
                    button.danger name="edit" value="ban" { "Ban from this kind" }
                }
            }
        }
    }
}

/// `copies` is how often its text has been refused lately.
pub fn refusal_row(refused: &Sample, copies: usize) -> Html {
    html! {
        li {
            div {
                a.capital href={ "/console/refusals/" (refused.id) } { (words::kind(refused.kind)) }
                @if let Some(tier) = &refused.tier { " " (badge("", tier)) }
                @if copies > 1 { " " (badge("warn", &format!("This text {copies} times"))) }
                @if !refused.text.is_empty() { (quote(&refused.text)) }
                @if let Some(refusal) = &refused.refusal { span.hint { (safe(&refusal.message).to_string()) } }
            }
            (time(refused.at))
        }
    }
}
