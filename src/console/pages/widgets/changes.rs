//! The difference between two policies or lists, in plain words.

use std::collections::BTreeMap;

use maud::{Html, html};
use serde_json::Value;

use super::fields::Field;
use super::layout::date;
use super::units::Unit;
use super::words::{self, count, number};
use crate::admin::names::entry_address;
use crate::admin::names::entry_subject;
use crate::console::pages::Visit;
use crate::event::KindGroup;
use crate::policy::{Change, KindRange, Scope, holds_keys};
use crate::util::text::{excerpt, safe};

/// With more changes than this, those to single kinds are folded away.
const UNFOLDED: usize = 12;

/// The tier and the name of the kinds' rule that have the field, if any do, and the field.
fn split(path: &str) -> ((Option<&str>, Option<Scope>), &str) {
    let (tier, path) = first_name_after("tiers.", path);
    let (group, path) = first_name_after("groups.", path);
    let (kinds, field) = first_name_after("rules.", path);
    let scope = kinds.and_then(|kinds| match kinds.split_once('-') {
        Some((first, last)) => Some(Scope::Range(KindRange { first: first.parse().ok()?, last: last.parse().ok()? })),
        None => kinds.parse().ok().map(Scope::Kind),
    });
    let scope = scope.or(group.and_then(KindGroup::named).map(Scope::Group));
    ((tier, scope), field.strip_prefix("global.").unwrap_or(field))
}

fn first_name_after<'p>(start: &str, path: &'p str) -> (Option<&'p str>, &'p str) {
    let Some(rest) = path.strip_prefix(start) else { return (None, path) };
    let (name, rest) = rest.split_once('.').unwrap_or((rest, ""));
    (Some(name), rest)
}

fn setting(field: &str, value: Option<&Value>, unit: Option<Unit>) -> String {
    match value {
        None if unit.is_none() => "not set".into(),
        None => "none".into(),
        Some(Value::Bool(is_on)) => if *is_on { "yes" } else { "no" }.into(),
        Some(Value::Number(amount)) => {
            unit.zip(amount.as_u64()).map_or_else(|| number(amount), |(unit, amount)| unit.show(amount))
        }
        Some(Value::String(word)) if field == "default_policy" => {
            if word == "deny" { "only members" } else { "anyone" }.into()
        }
        Some(Value::String(time)) if field == "keep_for" => super::inputs::iso_duration(time),
        Some(Value::String(text)) => format!("“{}”", safe(text)),
        Some(other) => safe(&other.to_string()).to_string(),
    }
}

impl Visit {
    /// `made_at` is the date of the change, by which some entries may have ended.
    pub(in crate::console::pages) fn changes(&self, changes: &[Change], made_at: u64, shown: usize) -> Html {
        let mut by_kind = BTreeMap::<_, Vec<_>>::new();
        // An entry that gets other terms is told once, as it is now.
        let subject = |change: &Change, entry: &Option<Value>| entry_subject(&change.path, entry.as_ref()?);
        let is_replaced = |old: &&Change| {
            let same = |new: &Change| new.path == old.path && subject(new, &new.after) == subject(old, &old.before);
            old.after.is_none() && subject(old, &old.before).is_some() && changes.iter().take(shown).any(same)
        };
        for change in changes.iter().take(shown).filter(|change| !is_replaced(change)) {
            let (kind, field) = split(&change.path);
            by_kind.entry(kind).or_default().push(self.change(field, change, made_at));
        }
        html! {
            @for (kind, lines) in by_kind {
                @let list = html! { ul.changes { @for line in &lines { (line) } } };
                @match kind {
                    (None, None) => (list),
                    (tier, scope) => details open[changes.len() <= UNFOLDED] {
                        summary {
                            @if let Some(tier) = tier { "In the tier " (tier) @if scope.is_some() { ", for" } } @else { "For" }
                            @if let Some(scope) = scope { (words::scope(scope)) }
                            span.muted { " · " (count(lines.len(), "change", "changes")) }
                        }
                        (list)
                    },
                }
            }
            @if changes.len() > shown { p.muted { "And " (count(changes.len() - shown, "more change", "more changes")) "." } }
        }
    }

    fn change(&self, field: &str, Change { before, after, .. }: &Change, made_at: u64) -> Html {
        let class = match (before, after) {
            (None, _) => "added",
            (_, None) => "removed",
            _ => "changed",
        };
        let entry = after.as_ref().or(before.as_ref()).filter(|entry| class != "changed" && !entry.is_array());
        let described = Field::at(field);
        let entry_words = described.and_then(|field| field.entry_words);
        let name = described.filter(|_| entry_words.is_none()).map(|field| field.label);
        let unit = described.and_then(|field| field.unit);
        let [was, is] = [before, after].map(|value| setting(field, value.as_ref(), unit));
        let ended =
            entry.and_then(|entry| entry["until"].as_u64()).filter(|until| after.is_none() && *until <= made_at);
        html! {
            li class=(class) {
                @if let Some((entry, until)) = entry.zip(ended) {
                    span.muted { "An entry for " (self.entry(field, entry)) " ended at " (date(until)) ", and is dropped" }
                } @else if let Some((verbs, entry)) = entry_words.zip(entry) {
                    (self.entry(field, entry)) " " (verbs[usize::from(after.is_none())])
                    @if after.is_some() { (words::terms(entry["until"].as_u64(), entry["reason"].as_str())) }
                    @if let Some(inviter) = entry["by"].as_str().and_then(crate::Key::from_hex) { " by " (self.person(inviter)) }
                } @else if field == "invites" {
                    @if after.is_some() { "Invites are switched on" } @else { "Invites are switched off" }
                } @else if matches!(field, "" | "global" | "rules" | "kind") {
                    @if after.is_some() { "An empty rule is added" } @else { "An empty rule is removed" }
                } @else {
                    @match name { Some(name) => (name), None => code { (excerpt(field).to_string()) } }
                    @if after.is_none() && name.is_none() {
                        ": " (was) " is removed"
                    } @else {
                        ": " strong { (is) } @if before.is_some() { span.muted { " (was " (was) ")" } }
                    }
                }
            }
        }
    }

    pub(in crate::console::pages) fn entry(&self, field: &str, entry: &Value) -> Html {
        let kind = entry.as_u64().and_then(|kind| u16::try_from(kind).ok());
        html! {
            @if let Some(subject) = entry_subject(field, entry) {
                (self.subject(subject))
            } @else if let Some(address) = entry_address(field, entry) {
                "Every version of " code { (address.to_naddr()) } " by " (self.person(address.author))
            } @else if let Some(kind) = kind {
                strong { (words::sentence(words::kind(kind)).trim_end_matches('.')) }
            } @else if entry == "*" && holds_keys(field) {
                strong { "Everyone" }
            } @else if field == "rate_limits" {
                @let (name, unit) = if entry["bytes"].is_null() { ("events", Unit::Of("events")) } else { ("bytes", Unit::Bytes) };
                @let amount = |name: &str| entry[name].as_u64().unwrap_or_default();
                strong { (unit.show(amount(name))) " in " (Unit::Seconds.show(amount("seconds"))) }
                @match entry["per"].as_str() {
                    Some("ip") => " from one address",
                    Some("network") => " from one network",
                    Some("site") => " that link to one site",
                    Some("recipient") => " for one recipient",
                    Some("tier") => " from the whole tier",
                    _ => " by one author",
                }
                @if let Some(events) = entry["grows_from"].as_u64() { ", growing once the first tier writes " (number(events)) " events an hour" }
                @if let Some(percent) = entry["network_percent"].as_u64() { ", with " (percent) "% of what is left for each network" }
            } @else {
                strong { (setting(field, Some(entry), None)) }
            }
        }
    }
}
