//! Edits that would make a policy too large for the relay.

use super::*;

/// The server of a relay that holds the base, with the settings that lead to both.
fn server(more: Value) -> (Site, Relay, String) {
    let site = Site::new();
    let relay = Relay::start();
    relay.publish(&base(more));
    relay.publish(&follows("adam", &["mia", "max"]));
    site.write("rex.key", nsec("rex"));
    let settings = format!("{SETTINGS} --relay {} --discovered-relays 0", relay.url);
    (site, relay, settings)
}

/// 1,500 keys, of which that actor's is one.
fn crowd_with(name: &str) -> String {
    Vec::from_iter((1..1500).map(filler).chain([hex(name)])).join(" ")
}

#[test]
fn a_large_ban_goes_through_the_relay_key_and_is_lifted_there() {
    let (site, relay, settings) = server(json!({}));
    let plugin = site.plugin(&settings);
    plugin.comes_to_admit("mia");
    let run = |edit: &str| site.run_as("adam", &format!("{edit} {} --state state {settings}", crowd_with("mia")));
    run("ban").exits(2, "nothing was recorded");
    assert_eq!(run("ban --yes --json --reason spam --for 7d").succeeds().json()["delegated"], 1500);
    plugin.comes_to_refuse("mia");
    assert!(plugin.ask(&note("mia", 1)).msg.contains("spam") && plugin.admits("max"));

    let bans_on_relay = || {
        let parts = relay.events(32_345);
        assert!(parts.iter().all(|part| part.to_string().len() < 32 << 10));
        parts.iter().map(|part| part["content"].as_str().unwrap().matches("until").count()).sum::<usize>()
    };
    eventually("the relay has every part", || bans_on_relay() == 1500);
    assert_eq!(relay.events(12_345).len(), 1);

    assert_eq!(run("unban --yes --json").succeeds().json()["lifted"], 1500);
    plugin.comes_to_admit("mia");
}

#[test]
fn a_large_grant_goes_the_same_way() {
    let (site, _relay, settings) = server(json!({"global": {"write_allow": ["@max"], "read_allow": ["@max"]}}));
    let plugin = site.plugin(&settings);
    plugin.comes_to_admit("max");
    let run = |edit: &str| site.run_as("olga", &format!("{edit} {} --yes --state state {settings}", crowd_with("una")));
    run("ban @adam").exits(1, "cannot ban them");
    run("allow").exits(0, "The relay key has recorded all 1500");
    plugin.comes_to_admit("una");
    run("disallow").exits(0, "The relay key has signed 1500 changes");
    plugin.comes_to_refuse("una");
}

#[test]
fn what_the_relay_key_cannot_record_fails_unsent_and_names_the_way_out() {
    let (site, relay, settings) = server(json!({}));
    let before = relay.events(12_345);
    let run = |edit: &str| site.run_as("olga", &format!("{edit} {} --yes {settings}", crowd_with("una")));
    for edit in ["ban", "allow"] {
        run(edit).exits(1, "is taken to allow 65536, so it was not sent. Run this on the server");
    }
    let plugin = site.plugin(&settings);
    plugin.comes_to_admit("mia");
    assert!(!run("ban --kind 7 --state state").exits(1, "events.maxEventSize").stderr.contains("relay key"));
    let block =
        format!("block --site spam.example --ban {} --yes {settings}", crowd_with("una").replace(' ', " --ban "));
    site.run_as("olga", &block).exits(1, "so it was not sent");
    std::fs::remove_file(site.path("rex.key")).unwrap();
    run("ban --state state").exits(1, "an owner switches that key on");
    run("ban --dry-run").succeeds();
    assert_eq!((relay.events(12_345), relay.events(32_345)), (before, Vec::new()));
}

#[test]
fn a_relay_that_has_taken_a_large_policy_is_sent_the_next() {
    let (site, relay, settings) = server(json!({"global": {"write_deny": Vec::from_iter((0..960).map(filler))}}));
    assert!(relay.events(12_345)[0].to_string().len() > 65_536);
    site.run_as("olga", &format!("ban @mia --yes {settings}")).exits(0, "Published");
}
