//! One labelled input of the policy's forms.

use maud::{Html, html};
use serde_json::json;

use super::fields::FormField;
use super::inputs::Input;
use crate::console::pages::Visit;
use crate::policy::{Policy, Scope};
use crate::util::text::has_secret;

/// `name` is the one that the form sends.
pub fn form_field(
    visit: &Visit,
    label: &str,
    name: &str,
    field: &FormField,
    value: &str,
    problem: Option<&str>,
) -> Html {
    let input = &field.input;
    let mut hint = field.admins_hint.filter(|_| !visit.is_owner()).unwrap_or(field.hint).to_owned();
    if let (Input::Number(_) | Input::Amount(..), false) = (input, visit.is_owner()) {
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
                    Input::Lines(_) | Input::Keys(_) => textarea id=(name) name=(name) rows="4" aria-describedby=(about) { (value) },
                    _ => input id=(name) name=(name) value=(value) class=[(!matches!(input, Input::Kinds(_))).then_some("short")]
                        inputmode=[(!matches!(input, Input::Kinds(_) | Input::KeepFor | Input::Amount(..))).then_some("numeric")] autofocus[problem.is_some()]
                        aria-describedby=(about) aria-invalid=[is_invalid];,
                }
                (notes)
                @if matches!(input, Input::Kinds(_)) {
                    details open[problem.is_some()] {
                        summary.hint { "The names of kinds" }
                        span.hint { (Vec::from_iter(super::kinds::names()).join(", ")) }
                    }
                }
            },
        }
    }
}

/// What was typed into a field, if that is not what it showed.
pub fn changed<'v>(visit: &'v Visit, name: &str, field: &FormField, shown: &str) -> Option<&'v str> {
    // A box that is not ticked is not sent at all. Any other field that is not sent was not shown.
    let typed = visit.fields.find(name).or(matches!(field.input, Input::Switch(_)).then_some(""))?.trim();
    (typed != shown.trim()).then_some(typed)
}

/// For showing a form again. A secret key that was pasted by mistake is not sent back.
pub fn as_typed(visit: &Visit, name: &str) -> String {
    Vec::from_iter(visit.fields.get(name).lines().filter(|line| !has_secret(line))).join("\n")
}
