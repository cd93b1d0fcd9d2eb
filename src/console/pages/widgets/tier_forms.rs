//! The part of the policy's forms in which an owner edits the tiers.

use std::collections::BTreeMap;

use maud::{Html, html};
use serde_json::{Value, json};

use super::fields::{Field, FormField, Section};
use super::form_field::{as_typed, changed, form_field};
use crate::admin::preset::Preset;
use crate::console::pages::Visit;
use crate::decide::tier_words;
use crate::limits;
use crate::policy::{Policy, Tier, Who};

/// For each field's name, what is wrong with it.
pub type Problems = BTreeMap<String, String>;

const USE_PRESET: &str = "preset_tiers";
const NEW_TIER: &str = "new_tier";

fn name_in_form(index: usize, name: &str) -> String {
    format!("tier{index}_{name}")
}

/// With `is_resent`, the fields hold what was typed instead of what the policy says.
pub fn tier_forms(visit: &Visit, policy: &Policy, is_resent: bool, problems: &Problems) -> Html {
    html! {
        @for (index, tier) in policy.tiers.iter().enumerate() {
            @let document = json!(tier);
            @let row = |label: &str, form: &FormField| {
                let name = name_in_form(index, form.name);
                let value = if is_resent { as_typed(visit, &name) } else { form.input.read(policy, &document) };
                form_field(visit, label, &name, form, &value, problems.get(&name).map(String::as_str))
            };
            @let has_problem = problems.keys().any(|name| name.starts_with(&name_in_form(index, "")));
            details.card open[has_problem || tier.who == Some(Who::default())] {
                summary { "Tier " (index + 1) ": " (tier.name) span.hint { (summary(tier, index)) } }
                @for (section, hint) in [
                    (Section::WhoIsInTier, "Any one of these is enough. With none, it takes everyone who is left."),
                    (Section::TierLimits, "Where a field is empty, the limit for everyone applies."),
                ] {
                    fieldset {
                        legend { (section.name()) }
                        p.hint { (hint) }
                        @for (field, form) in Field::in_tier_form().filter(|(_, form)| form.section == section) {
                            (row(&field.label_with_unit(), &form))
                        }
                    }
                }
                (checkbox(visit, &name_in_form(index, "remove"), "Remove this tier", ""))
            }
        }
        fieldset.card {
            legend { "More tiers" }
            p.hint { "A tier gives people other limits, by how far they are trusted. Each person is in the first that takes them." }
            @if policy.tiers.is_empty() {
                (checkbox(visit, USE_PRESET, "Stop spam with the usual three tiers",
                    "Strangers get tight limits, regulars loose ones, and trusted people hardly any."))
            }
            @if policy.tiers.len() < limits::TIERS {
                div.field {
                    label for=(NEW_TIER) { "Name of a new tier" }
                    input.short id=(NEW_TIER) name=(NEW_TIER) value=(as_typed(visit, NEW_TIER)) spellcheck="false";
                }
                div.actions { button name="then" value="forms" { "Add it" } }
            }
        }
    }
}

fn checkbox(visit: &Visit, name: &str, label: &str, hint: &str) -> Html {
    let is_ticked = visit.fields.find(name).is_some();
    html! { label.choice { input type="checkbox" name=(name) checked[is_ticked]; span { (label) span.hint { (hint) } } } }
}

/// Who is in the tier, in one line.
fn summary(tier: &Tier, index: usize) -> String {
    let Some(who) = &tier.who else { return "Everyone who is left".into() };
    let staff = (index == 0).then(|| "the staff".to_owned());
    let groups = Vec::from_iter(staff.into_iter().chain(tier_words::groups(who)));
    if groups.is_empty() { "Nobody yet".into() } else { format!("For {}", groups.join(", and ")) }
}

/// Changes `document`, which began as the JSON of `policy`.
pub fn apply_tier_forms(visit: &Visit, policy: &Policy, document: &mut Value, problems: &mut Problems) {
    let mut tiers = Vec::new();
    for (index, tier) in policy.tiers.iter().enumerate() {
        let shown = json!(tier);
        let mut edited = shown.clone();
        // A form that was sent without this tier's fields says nothing about it.
        let was_shown = visit.fields.find(&name_in_form(index, "size")).is_some();
        for (_, form) in Field::in_tier_form().filter(|_| was_shown) {
            let name = name_in_form(index, form.name);
            if let Some(typed) = changed(visit, &name, &form, &form.input.read(policy, &shown))
                && let Err(problem) = form.input.write(typed, policy, &mut edited)
            {
                problems.insert(name, problem.into());
            }
        }
        if edited["who"] == json!({"members": false}) {
            edited["who"] = Value::Null;
        }
        if visit.fields.find(&name_in_form(index, "remove")).is_none() {
            tiers.push(edited);
        }
    }
    if let Some(preset) =
        Preset::Public.policy().filter(|_| tiers.is_empty() && visit.fields.find(USE_PRESET).is_some())
    {
        tiers.extend(preset.tiers.iter().map(|tier| json!(tier)));
        // Without these, mail and zaps would all count as strangers'.
        for (kind, rule) in preset.rules.single.iter().filter(|(_, rule)| rule.tier_by_recipient.is_some()) {
            let own = policy.rules.for_kind(*kind).cloned().unwrap_or_default();
            document["rules"][kind.to_string()] = json!(own.or(rule));
        }
    }
    let new_name = visit.fields.get(NEW_TIER).trim();
    if !new_name.is_empty() {
        // Nobody would reach it after the tier that takes everyone who is left.
        let place = tiers.iter().position(|tier| tier["who"].is_null()).unwrap_or(tiers.len());
        tiers.insert(place, json!({"name": new_name, "who": {}}));
    }
    document["tiers"] = tiers.into();
}
