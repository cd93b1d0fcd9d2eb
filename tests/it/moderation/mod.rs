//! Bans with terms, the relay key, NIP-86, reports and purging.

mod bans;
mod nip86;
mod purging;
mod relay_key;
mod reports;

use crate::support::nip86::{Api, URL};
use crate::support::*;

const SETTINGS: &str = "--owner @olga --url wss://relay.example --relay-key rex.key";

/// The community, with Rex as its relay key and with mutes as bans.
fn base(more: Value) -> Value {
    policy(
        "olga",
        with(with(community(), json!({"relay_keys": ["@rex"], "policy_mute_blacklist_enabled": true})), more),
    )
}

fn start(site: &Site, more: &str) -> (Plugin, Api) {
    site.write("rex.key", nsec("rex"));
    let plugin = site.plugin(&format!("{SETTINGS} --manage 127.0.0.1:0 {more}"));
    let api = Api(plugin.address_of("the console"));
    (plugin, api)
}

/// Adam follows Mia, Max and Bo.
fn managed(site: &Site, policy: Value, more: &str) -> (Plugin, Api) {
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

fn post(name: &str, text: &str) -> Value {
    sign(name, 1, tick(), json!([]), text)
}

fn report(name: &str, note: &Value, text: &str) -> Value {
    sign(name, 1984, now(), json!([["p", note["pubkey"]], ["e", note["id"], "spam"]]), text)
}

fn nip19(event: &Value) -> String {
    nostr_sdk::ToBech32::to_bech32(&nostr_sdk::EventId::from_hex(id(event)).unwrap()).unwrap()
}

#[test]
#[ignore = "needs Chromium, NOSTR_RS_RELAY_BIN and `npm ci`; .ci/run runs it"]
fn the_pages_work_in_a_browser() {
    run_in_browser("moderation.mjs");
}
