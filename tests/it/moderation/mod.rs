//! Bans with terms, the relay key, NIP-86, reports, purging, and what keeps all that from getting lost.

mod backups;
mod bans;
mod copies;
mod large_edits;
mod lost_keys;
mod mixed;
mod nip86;
mod old_knowledge;
mod processes;
mod purging;
mod relay_key;
mod reports;
mod trash;

use std::collections::BTreeSet;

use crate::support::nip86::{Api, URL};
use crate::support::*;

pub const SETTINGS: &str = "--owner @olga --url wss://relay.example --relay-key rex.key";
pub const STAND_IN: &str = "--strfry-command ./strfry.sh";

/// The community, with Rex as its relay key and with mutes as bans.
pub fn base(more: Value) -> Value {
    policy(
        "olga",
        with(with(community(), json!({"relay_keys": ["@rex"], "policy_mute_blacklist_enabled": true})), more),
    )
}

pub fn start(site: &Site, more: &str) -> (Plugin, Api) {
    site.write("rex.key", nsec("rex"));
    let plugin = site.plugin(&format!("{SETTINGS} --manage 127.0.0.1:0 {more}"));
    let api = Api(plugin.address_of("the console"));
    (plugin, api)
}

/// Adam follows Mia, Max and Bo.
pub fn managed(site: &Site, policy: Value, more: &str) -> (Plugin, Api) {
    let (plugin, api) = start(site, more);
    plugin.accepts(&base(policy));
    plugin.accepts(&follows("adam", &["mia", "max", "bo"]));
    (plugin, api)
}

/// Runs a command on the plugin's store, and returns once the plugin has whatever that stored.
fn run_beside(plugin: &Plugin, site: &Site, name: &str, arguments: &str) -> Ran {
    let ran = site.run_as(name, &format!("{arguments} --state state {SETTINGS}"));
    // An update is answered only behind everything that was stored before it.
    plugin.accepts(&sign("olga", 10_002, tick(), json!([]), ""));
    ran
}

pub fn post(name: &str, text: &str) -> Value {
    sign(name, 1, tick(), json!([]), text)
}

pub fn report(name: &str, note: &Value, text: &str) -> Value {
    sign(name, 1984, now(), json!([["p", note["pubkey"]], ["e", note["id"], "spam"]]), text)
}

pub fn vanish(name: &str, relay: &str) -> Value {
    sign(name, 62, tick(), json!([["relay", relay]]), "")
}

pub fn join(name: &str, code: &str) -> Value {
    sign(name, 28_934, now(), json!([["claim", code]]), "")
}

#[track_caller]
pub fn joins(plugin: &Plugin, name: &str, code: &str) {
    let reply = plugin.ask(&join(name, code));
    assert!(reply.msg.starts_with("info: welcome"), "{reply:?}");
}

pub fn lines(events: &[&Value]) -> String {
    events.iter().map(|event| format!("{event}\n")).collect()
}

/// Installs the stand-in for strfry, with these events.
pub fn fill(site: &Site, events: &[&Value]) {
    site.install("strfry.sh", "strfry.sh");
    site.write("db.jsonl", lines(events));
}

/// Whether the stand-in has these events and no others, in any order.
pub fn holds(site: &Site, events: &[&Value]) -> bool {
    let [stored, expected] = [site.read("db.jsonl"), lines(events)];
    BTreeSet::from_iter(stored.lines()) == BTreeSet::from_iter(expected.lines())
}

#[track_caller]
pub fn comes_to_hold(site: &Site, events: &[&Value]) {
    eventually("strfry holds just those", || holds(site, events));
}

/// A command on the store, with the stand-in for strfry.
pub fn on_server(site: &Site, arguments: &str) -> Ran {
    site.run(&format!("{arguments} --state state {SETTINGS} {STAND_IN}"))
}

#[track_caller]
pub fn status_comes_to_say(site: &Site, words: &str) {
    eventually(&format!("status says {words:?}"), || on_server(site, "status").stdout.contains(&expand(words)));
}

/// Copies a folder, in place of any that has the new name.
fn copy(site: &Site, from: &str, to: &str) {
    site.shell(&format!("rm -rf {to} && cp -a {from} {to}"), &[]).succeeds();
}

pub fn nip19(event: &Value) -> String {
    nostr_sdk::ToBech32::to_bech32(&nostr_sdk::EventId::from_hex(id(event)).unwrap()).unwrap()
}

#[test]
#[ignore = "needs Chromium, NOSTR_RS_RELAY_BIN and `npm ci`; .ci/run runs it"]
fn the_pages_work_in_a_browser() {
    run_in_browser("moderation.mjs");
}
