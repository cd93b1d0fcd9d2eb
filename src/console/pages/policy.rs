//! Editing one's own policy, in forms or as JSON: the base for an owner, and their additions for an admin.

use std::collections::BTreeMap;
use std::sync::Arc;

use maud::{Markup, html};
use serde_json::json;

use super::Visit;
use super::widgets::fields::{Field, FormField, Section};
use super::widgets::inputs::Input;
use super::widgets::layout::{notice, status_line};
use super::widgets::words::sentence;
use crate::admin::check::{Candidate, Findings};
use crate::admin::edit::own_document;
use crate::admin::names::with_npubs;
use crate::console::http::{self, Answer, HttpError};
use crate::console::proposals::{Intent, Proposal};
use crate::policy::{Locator, Policy, Problem, Scope, Warning};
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

    fn page(&self, visit: &Visit, path: &str, other: (&str, &str), fields: &Markup) -> Answer {
        let content = html! {
            form method="post" action={ "/console/" (path) } data-keep {
                input type="hidden" name="draft" value=(self.proposal.id);
                p.lead {
                    @if visit.is_owner() { "Nothing changes until you have reviewed it and signed." }
                    @else { "These are your own additions to the owners' policy. The rest is theirs to change." }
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

fn field(visit: &Visit, label: &str, field: &FormField, value: &str, problem: Option<&str>) -> Markup {
    let FormField { name, input, .. } = field;
    let mut hint = field.admins_hint.filter(|_| !visit.is_owner()).unwrap_or(field.hint).to_owned();
    if let (Input::Number(_), false) = (input, visit.is_owner()) {
        let global = visit.state().authority.base.policy.rule(Scope::Global).map(|rule| rule.without_write_grants());
        hint = match input.read(&Policy::default(), &json!({"global": global})) {
            limit if limit.is_empty() => return html! {},
            limit => format!("{hint} Theirs is {limit}."),
        };
    }
    if matches!(input, Input::Readers) && !visit.state().settings.sees_reads && !visit.console.config.is_away {
        hint = "No gateway runs on this server, so for now anyone can read, whatever you choose.".into();
    }
    let about = format!("{name}-about");
    let is_invalid = problem.map(|_| "true");
    let notes = html! { span id=(about) { span.hint { (hint) } @if let Some(problem) = problem { strong.problem { (problem) } } } };
    html! {
        @match input {
            Input::Switch(_) => label.choice { input type="checkbox" name=(name) checked[!value.is_empty()]; span { (label) span.hint { (hint) } } },
            _ => div.field {
                label for=(name) { (label) }
                @match input {
                    Input::Writers | Input::Readers => select id=(name) name=(name) aria-describedby=(about) {
                        option value="members" selected[value == "members"] { "Members only" }
                        option value="anyone" selected[value == "anyone"] { "Anyone" }
                    },
                    Input::Lines(_) => textarea id=(name) name=(name) rows="4" aria-describedby=(about) { (value) },
                    _ => input id=(name) name=(name) value=(value) class=[(!matches!(input, Input::Kinds(_))).then_some("short")]
                        inputmode=[(!matches!(input, Input::Kinds(_))).then_some("numeric")] autofocus[problem.is_some()]
                        aria-describedby=(about) aria-invalid=[is_invalid];,
                }
                (notes)
            },
        }
    }
}

fn forms(
    visit: &Visit,
    editing: &Editing,
    value: impl Fn(&FormField) -> String,
    problems: &BTreeMap<&str, String>,
) -> Answer {
    let fields = html! {
        @if let Some(problem) = problems.get("") { (notice("bad", &html! { (problem) })) }
        @for section in Section::ALL {
            @let shown = Field::in_form().filter(|(_, form)| form.section == section && is_shown(visit, form));
            @let rows = html! {
                @for (own, form) in shown {
                    (field(visit, &own.label_with_unit(), &form, &value(&form), problems.get(form.name).map(String::as_str)))
                }
            };
            @if !rows.0.is_empty() { fieldset.card { legend { (section.name()) } (rows) } }
        }
    };
    editing.page(visit, "policy", ("json", "Edit as JSON"), &fields)
}

pub fn forms_page(visit: &Visit) -> Answer {
    let editing = Editing::of(visit)?;
    let document = json!(editing.to);
    forms(visit, &editing, |field| field.input.read(&editing.to, &document), &BTreeMap::new())
}

pub fn submit_forms(visit: &Visit) -> Answer {
    let editing = Editing::of(visit)?;
    let shown = json!(editing.to);
    let mut problems = BTreeMap::new();
    let mut document = shown.clone();
    for field in Field::in_form().map(|(_, form)| form).filter(|field| is_shown(visit, field)) {
        // A box that is not ticked is not sent at all. Any other field that is not sent was not shown.
        let typed = visit.fields.find(field.name).or(matches!(field.input, Input::Switch(_)).then_some(""));
        if let Some(typed) = typed.map(str::trim).filter(|typed| *typed != field.input.read(&editing.to, &shown).trim())
        {
            problems.extend(
                field.input.write(typed, &editing.to, &mut document).err().map(|problem| (field.name, problem.into())),
            );
        }
    }
    match Policy::parse(&document.to_string()) {
        Ok(edited) if problems.is_empty() => return editing.go_on(visit, edited, "policy"),
        Ok(_) => {}
        Err(error) => {
            let all = error.problems.iter().map(|problem| sentence(format!("{}: {}", problem.path, problem.message)));
            problems.insert("", Vec::from_iter(all).join(" "));
        }
    }
    // A secret key that was pasted by mistake is not sent back.
    let typed = |field: &FormField| {
        Vec::from_iter(visit.fields.get(field.name).lines().filter(|line| !has_secret(line))).join("\n")
    };
    forms(visit, &editing, typed, &problems)
}

fn problem(text: &str, Problem { line, column, message, help, .. }: &Problem) -> Markup {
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
        return Err(Findings { valid: false, errors: vec![Locator::new(text).place(problem)], warnings: Vec::new() });
    }
    Ok(candidate)
}

fn problems(text: &str, findings: &Findings) -> Markup {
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
