//! What a change will do, before it is signed, and each relay's answer afterwards.

use std::sync::Arc;

use maud::{Html, html};

use super::Visit;
use super::widgets::access::status_badge;
use super::widgets::edit_forms::edit_button;
use super::widgets::layout::{badge, notice, status_line};
use super::widgets::words;
use super::widgets::{blocks, deletion};
use crate::admin::edit::{Edit, EditRequest, Prepared, Unchanged};
use crate::admin::names::entry_subject;
use crate::admin::{PendingUpdate, Purpose, Receipt};
use crate::authority::Origin;
use crate::console::http::Answer;
use crate::console::proposals::{Intent, Proposal};
use crate::console::sessions::SignsWith;
use crate::moderation::reports::Subject;
use crate::policy::Change;

/// More than the largest preset has, so that an owner sees all of it before signing.
const CHANGES_SHOWN: usize = 500;
const ROWS_SHOWN: usize = 50;

pub async fn page(mut visit: Visit) -> Answer {
    let proposal = visit.proposal()?;
    let is_unsigned = proposal.receipt.lock().is_none();
    if is_unsigned {
        visit = visit.with_scoped_policies().await?;
        if let Intent::Rewrite { to: base, .. } | Intent::Replace(base) = &proposal.intent {
            visit = visit.with_newly_named(base).await?;
        }
    }
    visit.render(review).await
}

fn review(visit: &Visit) -> Answer {
    let proposal = visit.proposal()?;
    let section = proposal.source.split(['/', '?']).next().unwrap_or_default();
    let receipt = proposal.receipt.lock().clone();
    if let Some(receipt) = receipt.as_ref().filter(|receipt| receipt.is_published()) {
        return visit.page(section, "Published", &published(visit, &proposal, receipt));
    }
    let basis = proposal.intent.basis(&visit.view, proposal.author);
    let shown = proposal.shown.lock().clone().filter(|(shown_for, _)| *shown_for == basis);
    let body = match shown.map_or_else(
        || proposal.prepare(&visit.view),
        |(_, update)| Ok(Prepared::Update(PendingUpdate::clone(&update).into())),
    ) {
        Err(error) => html! { (notice("bad", &html! { (words::error(&error)) })) (back(&proposal)) },
        Ok(Prepared::Unchanged(unchanged)) if unchanged.is_achieved && matches!(proposal.intent, Intent::Block(_)) => {
            blocked_already(visit, &proposal)
        }
        Ok(Prepared::Unchanged(unchanged)) => {
            html! { (unchanged_edit(visit, &proposal, &unchanged)) (back(&proposal)) }
        }
        // The file itself is worth publishing, since the server is then no longer needed.
        Ok(Prepared::Update(update))
            if update.changes.is_empty() && visit.state().authority.base.origin != Origin::File =>
        {
            html! { (notice("info", &html! { "This changes nothing, so there is nothing to sign." })) (back(&proposal)) }
        }
        Ok(Prepared::Update(update)) => {
            let update: Arc<PendingUpdate> = update.into();
            *proposal.shown.lock() = Some((basis.clone(), Arc::clone(&update)));
            preview(visit, &proposal, &update)
        }
    };
    let content = html! {
        @if proposal.began.as_ref() != Some(&basis) {
            (notice("warn", &html! {
                strong { "The policy changed while you were working. " }
                "Nothing was overwritten. Below is the difference from what is in force now."
            }))
        }
        @if let Some(receipt) = &receipt {
            (notice("bad", &html! { strong { "No relay took it, so nothing has changed. " } "Your edit is kept here, to try again." }))
            (deliveries(receipt))
        }
        (body)
    };
    visit.page(section, "Review", &content)
}

fn back(proposal: &Proposal) -> Html {
    html! {
        @if proposal.source.starts_with("policy") || proposal.source == "activity" {
            a.button href={ "/console/" (proposal.source) "?draft=" (proposal.id) } { @if proposal.source == "activity" { "Back" } @else { "Back to editing" } }
        } @else {
            a.button href={ "/console/" (proposal.source) } { "Back" }
        }
    }
}

fn blocked_already(visit: &Visit, proposal: &Proposal) -> Html {
    html! {
        (notice("info", &html! { "That is in force already, so the policy stays as it is." }))
        div #impact data-load={ "/console/review/" (proposal.id) "/impact" } aria-live="polite" {
            div.card { p.muted { "Looking at what is stored…" } }
        }
        div.actions {
            @if visit.state().settings.strfry_command.is_some() {
                form #sign method="post" action={ "/console/review/" (proposal.id) "/remove" } data-signed {
                    button.danger disabled { "Remove what is stored" }
                }
            }
            (back(proposal))
            (status_line())
        }
    }
}

fn unchanged_edit(visit: &Visit, proposal: &Proposal, unchanged: &Unchanged) -> Html {
    let scope = if let Intent::Edit(request) = &proposal.intent { request.scope } else { crate::policy::Scope::Global };
    html! {
        (notice("info", &html! {
            @if unchanged.is_achieved { "That is so already, and there is nothing to sign." }
            @else if !unchanged.warnings.is_empty() { @for warning in &unchanged.warnings { (visit.warning(warning)) " " } }
            @else { "That is not yours to change. Only whoever is named below can, though an owner can dismiss an admin." }
        }))
        div.card {
            ul.rows {
                @for own in unchanged.standings.iter().take(ROWS_SHOWN) {
                    li {
                        div { (visit.subject(own.subject)) span.hint { (visit.standing(own)) } }
                        @if let Subject::Key(key) = own.subject { (status_badge(visit, key, scope, &own.verdict)) }
                    }
                }
            }
        }
    }
}

fn preview(visit: &Visit, proposal: &Proposal, update: &PendingUpdate) -> Html {
    let leader = visit.console.leader_status();
    let down = leader
        .iter()
        .flat_map(|leader| &leader.relays)
        .filter(|(target, health)| !target.is_discovered && !health.is_up());
    let down = Vec::from_iter(down.map(|(target, _)| target.url.to_string()));
    let signer = if matches!(visit.session.signs_with, SignsWith::Extension) { "extension" } else { "server" };
    let id = update.id();
    html! {
        section.card {
            h2 { @match &update.purpose {
                Purpose::Base => "What changes in the policy",
                Purpose::Additions => "What changes in your additions",
                Purpose::RestoreFollows { before, after, .. } => { "Your follow list goes from " (before) " to " (after) " people" }
            } }
            @if update.changes.is_empty() { p.muted { "Nothing. The server's policy file is published as it is." } }
            (visit.changes(&update.changes, update.event.created_at.as_secs(), CHANGES_SHOWN))
            @if update.changes.iter().any(|change| change.path == "global.event_deny") { p.hint { (deletion::fate(visit)) } }
        }
        @if let Intent::Block(request) = &proposal.intent { (blocks::edit_form(request, &proposal.id)) }
        @if !update.warnings.is_empty() || !down.is_empty() {
            section.card.warn {
                h2 { "Before you sign" }
                ul.rows {
                    @for url in &down { li { div { code { (url) } " is not answering. If it has a newer version than this console has seen, yours will replace that." } } }
                    @for warning in update.warnings.iter().take(ROWS_SHOWN) { li { div { (visit.warning(warning)) } } }
                }
            }
        }
        div #impact data-load={ "/console/review/" (proposal.id) "/impact?id=" (id) } aria-live="polite" {
            div.card { p.muted { "Working out who gains and who loses…" } }
        }
        form.actions #sign method="post" action={ "/console/review/" (proposal.id) } data-signer=(signer) {
            input type="hidden" name="id" value=(id);
            // The script enables it once everything above it is there to read.
            button.primary disabled { "Sign and publish" }
            (back(proposal))
            span.hint { "What you sign is public." }
            (status_line())
        }
    }
}

fn deliveries(receipt: &Receipt) -> Html {
    html! {
        section.card {
            h2 { "Each relay's answer" }
            ul.rows {
                @for delivery in &receipt.deliveries {
                    li {
                        div { code { (delivery.to) } @if let Some(error) = &delivery.error { span.hint { (error) } } }
                        @if delivery.accepted { (badge("good", "Accepted")) } @else { (badge("bad", "Failed")) }
                    }
                }
            }
        }
    }
}

fn published(visit: &Visit, proposal: &Proposal, receipt: &Receipt) -> Html {
    html! {
        (notice("good", &html! { strong { "Your change is published." } }))
        @match &*proposal.removal.lock() {
            Some(Ok(())) => (notice("info", &html! { "The stored events are being moved to " a href="/console/reports/trash" { "the trash" } "." })),
            Some(Err(why)) => (notice("bad", &html! { "The stored events are not removed. " (why) })),
            None => {}
        }
        (deliveries(receipt))
        section.card { h2 { "What changed" } (visit.changes(&receipt.update.changes, receipt.created_at, CHANGES_SHOWN)) }
        div.actions {
            a.button.primary href={ "/console/" (proposal.source) } { "Done" }
            @if let Intent::Edit(request) = &proposal.intent { (undo(request, receipt, &proposal.source)) }
            @if let Intent::Block(request) = &proposal.intent { (blocks::lift_form(request)) }
        }
    }
}

/// Only for those for whom the edit changed something. Nothing if it took away a reason or an end, which this would not bring back.
fn undo(request: &EditRequest, receipt: &Receipt, source: &str) -> Html {
    let opposite = match request.edit {
        Edit::Ban => Edit::Unban,
        Edit::Unban => Edit::Ban,
        Edit::Allow => Edit::Disallow,
        Edit::Disallow => Edit::Allow,
    };
    let is_asked_for = |subject: &Subject| match subject {
        Subject::Key(key) => request.keys.contains(key),
        Subject::Event(id) => request.events.contains(&(*id).into()),
    };
    let mut subjects = Vec::new();
    for Change { path, before, after } in &receipt.update.changes {
        let subject =
            after.as_ref().or(before.as_ref()).and_then(|entry| entry_subject(path, entry)).filter(is_asked_for);
        let is_new = matches!(request.edit, Edit::Ban | Edit::Allow);
        if subject.is_some() && before.as_ref().is_some_and(|entry| is_new || entry.is_object()) {
            return html! {};
        }
        subjects.extend(subject);
    }
    edit_button(opposite, &subjects, request.scope, source, Some("Undo"))
}
