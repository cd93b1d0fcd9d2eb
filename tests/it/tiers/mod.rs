//! Tiers over time, and what the staff see of them. `tests/cases/tiers.json` has the rules, for every front end.

mod active_days;
mod duplicates;
mod staff;

use crate::presets::initialised;
use crate::support::*;

/// The tier that the refusal of a huge event names.
#[track_caller]
fn tier_of(plugin: &Plugin, name: &str, at: u64) -> String {
    let reply = plugin.ask_with(&sign(name, 1, 1, json!([]), &"x".repeat(132_000)), json!({"receivedAt": at}));
    reply.msg.split_once("your tier is ").unwrap().1.split([';', ')']).next().unwrap().into()
}

#[track_caller]
fn comes_to_be_in(plugin: &Plugin, name: &str, tier: &str) {
    eventually(&format!("{name} is {tier}"), || tier_of(plugin, name, now()) == tier);
}

/// A note on each of the days before this one, from `days` ago.
fn history(name: &str, days: u64) -> Vec<Value> {
    Vec::from_iter((1..=days).rev().map(|ago| sign(name, 1, now() - ago * DAY, json!([]), "hello")))
}

fn lines(events: &[Value]) -> String {
    events.iter().map(|event| format!("{event}\n")).collect()
}

#[test]
#[ignore = "needs Chromium, NOSTR_RS_RELAY_BIN and `npm ci`; .ci/run runs it"]
fn the_pages_work_in_a_browser() {
    run_in_browser("tiers.mjs");
}
