//! Editing one's own policy, in forms or as JSON: the base for an owner, and their additions for an admin.

use std::sync::Arc;

use maud::{Html, html};
use serde_json::json;

use super::Visit;
use super::widgets::fields::{Field, FormField, Section};
use super::widgets::form_field::{as_typed, changed, form_field};
use super::widgets::layout::{notice, status_line};
use super::widgets::tier_forms::{Problems, apply_tier_forms, tier_forms};
use super::widgets::words::sentence;
use crate::admin::check::{Candidate, Findings};
use crate::admin::edit::own_document;
use crate::admin::names::with_npubs;
use crate::console::http::{self, Answer, HttpError};
use crate::console::proposals::{Intent, Proposal};
use crate::policy::{Locator, Policy, Problem, Warning};
use crate::util::text::has_secret;

const PROBLEMS_SHOWN: usize = 20;
/// Letters shown on each side of a mistake.
const CONTEXT: usize = 40;
/// Writing out more keys than this as npubs takes too long.
const NPUBS_UP_TO_BYTES: usize = 200_000;

/// An edit in progress. Each step makes a new proposal, so that two tabs cannot overwrite each other.
struct Editing {
    proposal: Arc<Proposal>,
    from: Policy,
    to: Policy,
}

impl Editing {
    fn of(visit: &Visit) -> Result<Self, HttpError> {
        let id = visit.fields.get("draft");
        if let Some(proposal) = visit.console.proposals.get(id, visit.me())
            && let Intent::Rewrite { from, to } = &proposal.intent
        {
            return Ok(Self { from: Policy::clone(from), to: Policy::clone(to), proposal });
        }
        let own = own_document(&visit.view.loaded, visit.me())?;
        let intent = Intent::Rewrite { from: own.clone().into(), to: own.clone().into() };
        let mut proposal = Proposal::new(visit.me(), intent, "policy", &visit.view);
        // After a restart nobody knows what the form was filled in from.
        proposal.began.take_if(|_| !id.is_empty());
        Ok(Self { proposal: visit.console.proposals.add(proposal), from: own.clone(), to: own })
    }

    /// Keeps `to`, and goes on to the review or to the other editor.
    fn go_on(self, visit: &Visit, to: Policy, source: &str) -> Answer {
        let intent = Intent::Rewrite { from: self.from.into(), to: to.into() };
        let proposal =
            Proposal { began: self.proposal.began.clone(), ..Proposal::new(visit.me(), intent, source, &visit.view) };
        let id = &visit.console.proposals.add(proposal).id;
        Ok(http::go_to(&match visit.fields.get("then") {
            "forms" => format!("policy?draft={id}"),
            "json" => format!("policy/json?draft={id}"),
            _ => format!("review/{id}"),
        }))
    }

    fn page(&self, visit: &Visit, path: &str, other: (&str, &str), fields: &Html) -> Answer {
        let content = html! {
            form method="post" action={ "/console/" (path) } data-keep {
                input type="hidden" name="draft" value=(self.proposal.id);
                // The Enter key presses a form's first button, which must lead to the review.
                button hidden {}
                p.lead {
                    @if visit.is_owner() { "Nothing changes until you have reviewed it and signed." }
                    @else { "These are your own additions to the owners' policy. The rest is theirs to change." }
                    " " a href="/console/lists" { "Lists" } " have a page of their own."
                }
                (fields)
                div.actions.sticky {
                    button.primary { "Review changes" }
                    button name="then" value=(other.0) { (other.1) }
                    (status_line())
                }
            }
        };
        visit.page("policy", "Policy", &content)
    }
}

fn is_shown(visit: &Visit, field: &FormField) -> bool {
    visit.is_owner() || field.admins_hint.is_some()
}

/// With problems, the fields hold what was typed instead of what the policy says.
fn forms(visit: &Visit, editing: &Editing, problems: &Problems) -> Answer {
    let is_resent = !problems.is_empty();
    let document = json!(editing.to);
    let row = |label: &str, form: &FormField| {
        let value = if is_resent { as_typed(visit, form.name) } else { form.input.read(&editing.to, &document) };
        form_field(visit, label, form.name, form, &value, problems.get(form.name).map(String::as_str))
    };
    let fields = html! {
        @if let Some(problem) = problems.get("") { (notice("bad", &html! { (problem) })) }
        @for section in Section::ALL {
            @let shown = Vec::from_iter(Field::in_form().filter(|(_, form)| form.section == section && is_shown(visit, form)));
            @if !shown.is_empty() {
                fieldset.card { legend { (section.name()) } @for (field, form) in &shown { (row(&field.label_with_unit(), form)) } }
            }
        }
        @if visit.is_owner() { (tier_forms(visit, &editing.to, is_resent, problems)) }
    };
    editing.page(visit, "policy", ("json", "Edit as JSON"), &fields)
}

pub fn forms_page(visit: &Visit) -> Answer {
    forms(visit, &Editing::of(visit)?, &Problems::new())
}

pub fn submit_forms(visit: &Visit) -> Answer {
    let editing = Editing::of(visit)?;
    let shown = json!(editing.to);
    let mut problems = Problems::new();
    let mut document = shown.clone();
    for (_, form) in Field::in_form().filter(|(_, form)| is_shown(visit, form)) {
        if let Some(typed) = changed(visit, form.name, &form, &form.input.read(&editing.to, &shown))
            && let Err(problem) = form.input.write(typed, &editing.to, &mut document)
        {
            problems.insert(form.name.into(), problem.into());
        }
    }
    if visit.is_owner() {
        apply_tier_forms(visit, &editing.to, &mut document, &mut problems);
    }
    match Policy::parse(&document.to_string()) {
        Ok(edited) if problems.is_empty() => return editing.go_on(visit, edited, "policy"),
        Ok(_) => {}
        Err(error) => {
            let all = error.problems.iter().map(|problem| sentence(format!("{}: {}", problem.path, problem.message)));
            problems.insert(String::new(), Vec::from_iter(all).join(" "));
        }
    }
    forms(visit, &editing, &problems)
}

fn problem(text: &str, Problem { line, column, message, help, .. }: &Problem) -> Html {
    let source = text.lines().nth(line.saturating_sub(1)).filter(|source| !has_secret(source)).unwrap_or_default();
    let at = column.saturating_sub(1);
    let part = |from: usize, to: usize| String::from_iter(source.chars().take(to).skip(from));
    notice(
        "bad",
        &html! {
            button.link type="button" data-line=(line) data-column=(column) { "Line " (line) } ": " (message)
            @if let Some(help) = help { " (" (help) ")" }
            pre { (part(at.saturating_sub(CONTEXT), at).trim_start()) mark { (part(at, at + CONTEXT)) } }
        },
    )
}

/// Here an admin always edits an extension, and an owner never does, as relays would keep it in place of their base.
fn candidate<'t>(visit: &Visit, text: &'t str) -> Result<Candidate<'t>, Findings> {
    let mut candidate = Candidate::parse(text)?;
    if !visit.is_owner() {
        candidate.policy_mut().extend = Some(true);
    } else if candidate.policy_mut().is_extension() {
        let problem =
            Warning::new("extend", "this is an admin's additions, and would replace your whole policy on the relays");
        return Err(Findings {
            valid: false,
            errors: vec![Locator::new(text).place(problem)],
            warnings: Vec::new(),
            notes: Vec::new(),
        });
    }
    Ok(candidate)
}

fn problems(text: &str, findings: &Findings) -> Html {
    html! {
        @for error in findings.errors.iter().take(PROBLEMS_SHOWN) { (problem(text, error)) }
        @if findings.valid { (notice("good", &html! { "No mistakes." })) }
    }
}

fn editor(visit: &Visit, editing: &Editing, text: &str, findings: Option<&Findings>) -> Answer {
    let fields = html! {
        div.card.field {
            label for="json" { "The policy as JSON" }
            textarea #json name="json" rows="22" spellcheck="false" autocapitalize="off" wrap="off" aria-describedby="problems"
                aria-invalid=[findings.map(|_| "true")] { (text) }
            div #problems aria-live="polite" { @if let Some(findings) = findings { (problems(text, findings)) } }
        }
    };
    editing.page(visit, "policy/json", ("forms", "Edit in forms"), &fields)
}

pub fn json_page(visit: &Visit) -> Answer {
    let editing = Editing::of(visit)?;
    let text = serde_json::to_string_pretty(&editing.to).map_err(HttpError::bad)?;
    let text = if text.len() > NPUBS_UP_TO_BYTES { text } else { format!("{:#}", with_npubs("", &json!(editing.to))) };
    editor(visit, &editing, &text, None)
}

pub fn check_json(visit: &Visit) -> Answer {
    let text = visit.fields.get("json");
    let loaded = &visit.view.loaded;
    let findings =
        candidate(visit, text).map(|candidate| candidate.check_as(visit.me(), loaded, &loaded.state.settings));
    Ok(http::html(problems(text, &findings.unwrap_or_else(|mistakes| mistakes))))
}

pub fn submit_json(visit: &Visit) -> Answer {
    let editing = Editing::of(visit)?;
    let text = visit.fields.get("json");
    match candidate(visit, text) {
        Ok(mut edited) => editing.go_on(visit, std::mem::take(edited.policy_mut()), "policy/json"),
        Err(mistakes) => editor(visit, &editing, text, Some(&mistakes)),
    }
}
