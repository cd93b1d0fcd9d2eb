//! Ranks (NIP-85). Rita is the provider.

use super::*;
use crate::support::peers::{free_port, strfry};

const RANKED: &str = "30382:@rita:rank>=50";

fn rank(key: &str, value: &str, at: u64) -> Value {
    sign("rita", 30_382, at, json!([["d", key], ["rank", value], ["followers", "7"]]), "")
}

fn following(url: &str) -> Site {
    site_with(with(closed(RANKED), json!({"lookup_relays": [url]})), "allow_private_relays = true")
}

fn comes_to_have(site: &Site, ranks: usize) {
    eventually("all ranks have come", || {
        let status = site.run("status --json").json();
        (&status["outside_lists"][0]["entries"], &status["outside_lists"][0]["problem"])
            == (&json!(ranks), &Value::Null)
    });
}

#[test]
fn ranks_follow_changes_in_every_process_and_count_at_once_after_a_restart() {
    let provider = Relay::start();
    for (name, value) in [("@mia", "87.5"), ("@max", "49"), ("@bo", "-90"), ("@nia", "high")] {
        provider.publish(&rank(name, value, tick()));
    }
    provider.publish(&sign("impostor", 30_382, tick(), json!([["d", "@una"], ["rank", "99"]]), ""));
    let site = following(&provider.url);
    let plugins = [site.plugin(""), site.plugin("")];
    comes_to_have(&site, 1);
    provider.publish(&rank("@mia", "3", tick()));
    provider.publish(&rank("@max", "50", tick()));
    for plugin in &plugins {
        plugin.comes_to_admit("max");
        plugin.comes_to_refuse("mia");
    }
    provider.go_down();
    plugins.into_iter().for_each(Plugin::finish);
    let plugin = site.plugin("");
    assert_eq!(["max", "mia", "bo", "nia", "una"].map(|name| plugin.admits(name)), [true, false, false, false, false]);
    site.run("explain @npub:max").exits(0, "whose rank is 50 or more");
    assert!(site.stored().is_empty());

    provider.publish(&rank("@nia", "60", now()));
    provider.come_up();
    plugin.comes_to_admit("nia");
}

#[test]
fn ranks_are_not_whole_until_every_relay_has_answered() {
    let [provider, other] = [Relay::start(), Relay::start()];
    provider.publish(&rank("@mia", "60", tick()));
    other.publish(&rank("@max", "60", tick()));
    provider.go_down();
    let site = following(&provider.url);
    site.write("policy.json", with(closed(RANKED), json!({"lookup_relays": [provider.url, other.url]})));
    site.plugin("").comes_to_admit("max");
    comes_to_warn(&site, "has not yet given all its ranks");
    provider.come_up();
    let _plugin = site.plugin("");
    comes_to_have(&site, 2);
}

#[test]
fn ranks_are_fetched_past_a_relays_cap() {
    let provider = Relay::capped(7);
    for number in 0..60 {
        provider.publish(&rank(&filler(number), "60", 1_700_000_000 + number as u64 / 5));
    }
    let site = following(&provider.url);
    let _plugin = site.plugin("");
    comes_to_have(&site, 60);
}

#[test]
#[ignore = "needs STRFRY_BIN"]
fn more_ranks_in_one_second_than_fit_a_page_are_found_in_strfry() {
    let (relay, port) = (Site::new(), free_port());
    let _strfry = strfry(&relay, port, "");
    let date = now() - 100;
    let ranks = (0..1300).map(|number| format!("{}\n", rank(&filler(number), "60", date - number as u64 / 1200)));
    let mut import = relay.program(std::env::var("STRFRY_BIN").unwrap());
    Ran::of(import.args(["--config", "strfry.conf", "import", "--no-verify"]), &String::from_iter(ranks)).succeeds();
    let site = following(&format!("ws://127.0.0.1:{port}"));
    let _plugin = site.plugin("");
    comes_to_have(&site, 1300);
}
