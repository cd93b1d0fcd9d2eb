//! The difference between two policies or lists, in plain words.

use std::collections::BTreeMap;

use maud::{Markup, html};
use serde_json::Value;

use super::words::{self, count, number};
use crate::admin::names::entry_subject;
use crate::console::pages::Visit;
use crate::policy::{Change, holds_keys};
use crate::util::format::date;
use crate::util::text::{excerpt, safe};

/// With more changes than this, those to single kinds are folded away.
const UNFOLDED: usize = 12;

/// What it means to be added to a list, and to be taken off it.
fn entry_words(field: &str) -> Option<[&'static str; 2]> {
    Some(match field {
        "owners" => ["becomes an owner", "is no longer an owner"],
        "policy_admins" => ["becomes an admin", "is no longer an admin"],
        "write_deny" => ["is banned", "is no longer banned"],
        "event_deny" => ["is removed", "is no longer removed"],
        "relay_keys" => ["may act for the staff, as the server's own key", "may no longer act for the staff"],
        "write_allow" => ["is allowed to write", "is no longer allowed to write"],
        "read_allow" => ["is allowed to read", "is no longer allowed to read"],
        "read_deny" => ["is banned from reading", "is no longer banned from reading"],
        "write_follows_whitelist" | "follows_whitelist_admins" => ["becomes a curator", "is no longer a curator"],
        "invited" => ["is on record as invited", "is no longer on record as invited"],
        "follows" => ["is followed again", "is no longer followed"],
        "keys" => ["is added", "is removed"],
        "kind.whitelist" => ["joins the only kinds that are taken", "leaves the only kinds that are taken"],
        "kind.blacklist" => ["will be refused", "will no longer be refused"],
        "deny_words" => ["is blocked", "is no longer blocked"],
        "rate_limits" => ["becomes a limit", "is no longer a limit"],
        "must_have_tags" => ["becomes a required tag", "is no longer a required tag"],
        _ => return None,
    })
}

/// A setting's name, and its unit.
fn setting_words(field: &str) -> Option<(&'static str, &'static str)> {
    Some(match field {
        "default_policy" => ("Who may write, unless a rule says otherwise", ""),
        "policy_follow_whitelist_enabled" => ("Admins let people in by following them", ""),
        "policy_mute_blacklist_enabled" => ("Admins ban people by muting them", ""),
        "policy_reports_enabled" => ("The staff's reports remove notes and ban accounts", ""),
        "invites.per_member" => ("Each member may invite", " people"),
        "bans_stop_reading" => ("A ban stops reading too", ""),
        "web_of_trust.min_followers" => ("Let in anyone who is followed by", " members"),
        "write_allow_follows" => ("The admins' follows may write", ""),
        "write_allow_if_member_tagged" => ("Anyone may send these to a member", ""),
        "read_allow_members" => ("Members may read", ""),
        "privileged" => ("Only the author and the recipient may read", ""),
        "skip_global_bans" => ("Banned people may send these too", ""),
        "clients_only" => ("Only for what clients send", ""),
        "description" => ("Description", ""),
        "_copies_global" => ("Later grants by an owner reach this kind too", ""),
        "size_limit" => ("Largest event", " bytes"),
        "content_limit" => ("Longest text", " bytes"),
        "max_age_of_event" => ("Oldest event", " seconds"),
        "max_age_event_in_future" => ("Furthest an event may be dated ahead", " seconds"),
        "min_pow" => ("Proof of work", " bits"),
        "max_mentions" => ("Most mentions", ""),
        "max_tags" => ("Most tags", ""),
        "deny_lookalikes" => ("Blocked words also catch look-alike letters", ""),
        "rate_penalty.after" => ("Shut an address out after", " refusals in a row"),
        "rate_penalty.seconds" => ("Shut it out for", " seconds"),
        "duplicate_window" => ("Refuse repeated text for", " seconds"),
        _ => return None,
    })
}

/// The kind whose rule has the field, and the field.
fn split(path: &str) -> (Option<u16>, &str) {
    match path.strip_prefix("rules.").map(|rest| rest.split_once('.').unwrap_or((rest, ""))) {
        Some((kind, field)) => (kind.parse().ok(), field),
        None => (None, path.strip_prefix("global.").unwrap_or(path)),
    }
}

fn setting(field: &str, value: Option<&Value>, unit: &str) -> String {
    match value {
        None if unit.is_empty() => "not set".into(),
        None => "none".into(),
        Some(Value::Bool(is_on)) => if *is_on { "yes" } else { "no" }.into(),
        Some(Value::Number(amount)) => number(amount) + unit,
        Some(Value::String(word)) if field == "default_policy" => {
            if word == "deny" { "only members" } else { "anyone" }.into()
        }
        Some(Value::String(text)) => format!("“{}”", safe(text)),
        Some(other) => safe(&other.to_string()).to_string(),
    }
}

impl Visit {
    /// `made_at` is the date of the change, by which some entries may have ended.
    pub(in crate::console::pages) fn changes(&self, changes: &[Change], made_at: u64, shown: usize) -> Markup {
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
                    None => (list),
                    Some(kind) => details open[changes.len() <= UNFOLDED] {
                        summary { "For " (words::kind(kind)) span.muted { " · " (count(lines.len(), "change", "changes")) } }
                        (list)
                    },
                }
            }
            @if changes.len() > shown { p.muted { "And " (count(changes.len() - shown, "more change", "more changes")) "." } }
        }
    }

    fn change(&self, field: &str, Change { before, after, .. }: &Change, made_at: u64) -> Markup {
        let class = match (before, after) {
            (None, _) => "added",
            (_, None) => "removed",
            _ => "changed",
        };
        let entry = after.as_ref().or(before.as_ref()).filter(|entry| class != "changed" && !entry.is_array());
        let (name, unit) = setting_words(field).unzip();
        let [was, is] = [before, after].map(|value| setting(field, value.as_ref(), unit.unwrap_or_default()));
        let ended =
            entry.and_then(|entry| entry["until"].as_u64()).filter(|until| after.is_none() && *until <= made_at);
        html! {
            li class=(class) {
                @if let Some((entry, until)) = entry.zip(ended) {
                    span.muted { "An entry for " (self.entry(field, entry)) " ended at " (date(until)) ", and is dropped" }
                } @else if let Some((verbs, entry)) = entry_words(field).zip(entry) {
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

    fn entry(&self, field: &str, entry: &Value) -> Markup {
        let kind = entry.as_u64().and_then(|kind| u16::try_from(kind).ok());
        html! {
            @if let Some(subject) = entry_subject(field, entry) {
                (self.subject(subject))
            } @else if let Some(kind) = kind {
                strong { (words::sentence(words::kind(kind)).trim_end_matches('.')) }
            } @else if entry == "*" && holds_keys(field) {
                strong { "Everyone" }
            } @else if field == "rate_limits" {
                strong { (entry["events"]) " events in " (entry["seconds"]) " seconds" }
                @if entry["per"] == "ip" { " from one address" } @else { " by one author" }
            } @else {
                strong { (setting(field, Some(entry), "")) }
            }
        }
    }
}
