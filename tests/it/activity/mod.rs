//! Seeing a wave, ending it, and being told of it.

mod blocking;
mod grouping;
mod notify;
mod seeing;

use crate::moderation::{SETTINGS, STAND_IN, comes_to_hold, fill, holds, managed, on_server, post, report, vanish};
use crate::support::console::Client;
use crate::support::*;

const OFFER: &str = "Claim your free tokens now, before the doors close at midnight and the price goes up";

/// Anyone may write, and Adam's follows are trusted.
fn open() -> Value {
    json!({"default_policy": "allow", "tiers": [{"name": "trusted", "who": {"members": true}}, {"name": "stranger"}]})
}

/// Each by a new key, and no two the same.
fn wave(notes: usize) -> Vec<Value> {
    let note =
        |number| post(&format!("spammer {number}"), &format!("{OFFER} {number} https://a{number}.prize.example/x"));
    (0..notes).map(note).collect()
}

fn as_staff(site: &Site, name: &str, arguments: &str) -> Ran {
    site.run_as(name, &format!("{arguments} --yes --json --state state {SETTINGS} {STAND_IN}"))
}

fn activity(site: &Site, more: &str) -> Value {
    on_server(site, &format!("activity --json {more}")).succeeds().json()
}

/// The first answer of `charter activity` for which `condition` holds.
#[track_caller]
fn activity_once(site: &Site, more: &str, condition: impl Fn(&Value) -> bool) -> Value {
    let mut latest = Value::Null;
    eventually("the writes are counted", || {
        latest = activity(site, more);
        condition(&latest)
    });
    latest
}

#[test]
#[ignore = "needs Chromium, NOSTR_RS_RELAY_BIN and `npm ci`; .ci/run runs it"]
fn a_wave_is_ended_in_a_browser() {
    run_in_browser("activity.mjs");
}

#[test]
#[ignore = "needs Chromium, NOSTR_RS_RELAY_BIN and `npm ci`; .ci/run runs it"]
fn a_padded_wave_is_ended_in_a_browser() {
    run_in_browser("padded-wave.mjs");
}
