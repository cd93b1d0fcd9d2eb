//! Tiers over time, and what the staff see of them. `tests/cases/tiers.json` has the rules, for every front end.

mod active_days;
mod budgets;
mod duplicates;
mod repeats;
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

/// The public preset as `init` writes it, under which Mia, Max and Moe are trusted.
fn public_relay() -> (Site, Plugin) {
    let site = initialised("public", "").0;
    let plugin = site.plugin("");
    plugin.accepts(&follows("adam", &["mia", "max", "moe"]));
    (site, plugin)
}

/// The refusal, or nothing, for an event from a network of its author's own.
fn refusal(plugin: &Plugin, event: &Value) -> String {
    let key = event["pubkey"].as_str().unwrap();
    refusal_at(plugin, event, &format!("2001:{}:{}::1", &key[..4], &key[4..8]))
}

fn refusal_at(plugin: &Plugin, event: &Value, address: &str) -> String {
    plugin.ask_with(event, json!({"sourceType": "IP6", "sourceInfo": address, "receivedAt": event["created_at"]})).msg
}

/// Made-up words, unlike those of any other seed.
fn babble(seed: u64, words: usize) -> String {
    let mut random = fastrand::Rng::with_seed(seed);
    Vec::from_iter((0..words).map(|_| String::from_iter((0..6).map(|_| random.lowercase())))).join(" ")
}
