//! The relay key, and what becomes of the events that it signs.

use std::os::unix::fs::PermissionsExt;

use super::*;

#[test]
fn status_asks_for_the_relays_address_once_there_is_a_relay_key() {
    let site = Site::new();
    let plugin = site.plugin("--owner @olga");
    let asks = |more| site.run(&format!("status --owner @olga --state state {more}")).stdout.contains("adds --url");
    plugin.accepts(&policy("olga", community()));
    assert!(!asks(""));
    plugin.accepts(&base(json!({})));
    assert!(asks("") && !asks("--url wss://relay.example"));
}

#[test]
fn init_makes_a_key_that_only_its_user_reads_and_names_it() {
    let site = Site::new();
    let printed = site.run(&format!("init --owner @olga --manage 127.0.0.1:0 --url {URL}")).exits(0, ",86]\"");
    let secret = std::fs::read_to_string(site.path("relay.key")).unwrap();
    assert!(!printed.stdout.contains(secret.trim()));
    assert_eq!(site.path("relay.key").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    site.run("check policy.json").exits(0, "");
    let plugin = site.plugin("");
    Api(plugin.address_of("the console")).does("olga", "banpubkey", json!(["@bo"]));
    plugin.rejects(&note("bo", 1), "blocked:");
}

#[test]
fn without_it_a_call_says_what_to_do_and_an_owner_switches_it_on_with_one_signature() {
    let site = Site::new();
    let plugin = site.plugin(&format!("--owner @olga --url {URL} --manage 127.0.0.1:0"));
    let address = plugin.address_of("the console");
    let api = Api(address.clone());
    let visitor = console::Client::new(&address);
    plugin.accepts(&policy("olga", community()));
    api.refuses("adam", "banpubkey", json!(["@bo"]), "an owner switches it on in the console");
    assert_eq!(api.list("listbannedpubkeys"), [Value::Null; 0]);
    assert_eq!(visitor.signed_in("adam").post("relay-key", &[]).status, 400);

    let owner = visitor.signed_in("olga");
    let review = owner.propose("relay-key", &[]);
    api.refuses("adam", "banpubkey", json!(["@bo"]), "to relay_keys");
    owner.publish(&review, "olga");
    api.does("adam", "banpubkey", json!(["@bo"]));

    // A session alone changes nothing, and a signature is for one action, once.
    let lift = [("edit", "unban"), ("keys", &*hex("bo"))];
    let send = |signed: &str| owner.post("lift", &[lift[0], lift[1], ("signed", signed)]).status;
    let for_another = owner.sign_action("reports/dismiss", &[("subject", &npub("bo"))], "olga");
    assert_eq!([send(&for_another), send(&owner.sign_action("lift", &lift, "adam"))], [400; 2]);
    plugin.rejects(&note("bo", 1), "blocked:");
    let signed = owner.sign_action("lift", &lift, "olga");
    assert_eq!(send(&signed), 200);
    api.does("adam", "banpubkey", json!(["@bo"]));
    assert_eq!(send(&signed), 403);
}

#[test]
fn its_entries_count_while_it_is_named_and_their_author_is_staff() {
    let site = Site::new();
    let (plugin, api) = managed(&site, json!({}), "");
    let run = |name, arguments: &str| run_beside(&plugin, &site, name, arguments);
    let digest = || run("olga", "status --json").json()["digest"].clone();
    let before = digest();
    api.does("ada", "banpubkey", json!(["@bo", "Spam"]));
    assert_ne!(digest(), before);
    for command in ["history", "explain @bo", "status"] {
        assert!(run("olga", command).stdout.contains(&expand("by @npub:ada, through the relay key")), "{command}");
    }
    assert!(!plugin.admits("rex"));

    for (change, is_admitted) in [
        (json!({"policy_admins": ["@adam"]}), true),
        (json!({}), false),
        (json!({"relay_keys": []}), true),
        (json!({}), false),
    ] {
        plugin.accepts(&base(change));
        assert_eq!(plugin.admits("bo"), is_admitted);
    }
    site.write("without.json", community());
    run("olga", "publish without.json --dry-run").exits(0, "was made through it will lapse");
    run("adam", "unban @bo --yes").exits(1, "through the relay key");
    run("ada", "unban @bo --yes").exits(0, "The relay key has signed 1 change");
    plugin.comes_to_admit("bo");
}

#[test]
fn its_events_reach_a_relay_that_was_down_and_another_machine_follows() {
    let site = Site::new();
    let elsewhere = Site::new();
    let relay = Relay::start();
    relay.publish(&base(json!({"default_policy": "allow", "policy_admins": ["@adam", "@ada", "@al", "@amy"]})));
    let (plugin, api) = start(&site, &format!("--relay {}", relay.url));
    plugin.comes_to_admit("bo");
    relay.go_down();
    let staff = ["olga", "adam", "ada", "al", "amy"];
    for name in staff.iter() {
        api.does(name, "banpubkey", json!([hex(&format!("by {name}"))]));
    }
    let warnings = || site.run("status --json --owner @olga --state state").json()["warnings"].to_string();
    eventually("status shows the failure", || warnings().contains("sending the relay key's events"));
    drop(plugin);

    relay.come_up();
    let _plugin = start(&site, &format!("--relay {}", relay.url));
    let follower = elsewhere.plugin(&format!("--owner @olga --url wss://other.example --relay {}", relay.url));
    for name in staff.iter() {
        follower.comes_to_refuse(&format!("by {name}"));
    }
    eventually("the failure is over", || !warnings().contains("sending"));
}

#[test]
fn every_part_is_fetched_past_a_relays_cap_and_goes_through_a_backup() {
    let site = Site::new();
    let restored = Site::new();
    let relay = Relay::capped(2);
    relay.publish(&base(json!({"default_policy": "allow"})));
    let names = ["a", "b", "c", "d", "e", "f", "g"];
    for (part, name) in names.iter().enumerate() {
        let document = json!({"extend": true, "global": {"write_deny": [hex(name)]}});
        relay.publish(&sign("rex", 32_345, tick(), json!([["d", format!("@adam:{part}")]]), &document.to_string()));
    }
    let plugin = site.plugin(&format!("--owner @olga --relay {}", relay.url));
    assert_eq!(names.map(|name| plugin.admits(name)), [false; 7]);
    restored.write("backup.jsonl", site.run("export --state state").stdout);
    assert_eq!(restored.run("import backup.jsonl --owner @olga --state state --json").json()["imported"], 8);

    // After damage, a backup that lacks one part does not end the rebuild.
    std::fs::remove_dir_all(restored.path("state/store")).unwrap();
    let lines = Vec::from_iter(site.stored().iter().map(Value::to_string).filter(|line| !line.contains(&hex("d"))));
    restored.write("partial.jsonl", lines.join("\n"));
    restored
        .run("import partial.jsonl --owner @olga --state state")
        .exits(1, "lacks a part of the delegated extension of @npub:adam");
    assert_eq!(restored.run("import backup.jsonl --owner @olga --state state --json").json()["rebuilt"], true);
}

#[test]
fn the_store_keeps_every_part_in_force_and_a_hundred_older_ones() {
    let site = Site::new();
    let (_plugin, api) = managed(&site, json!({}), "");
    api.does("ada", "banpubkey", json!(["@bo"]));
    for number in 0..110 {
        api.does("adam", "banevent", json!([filler(number)]));
    }
    assert_eq!(site.stored().iter().filter(|event| event["kind"] == 32_345).count(), 102);
    assert_eq!([api.list("listbannedpubkeys").len(), api.list("listbannedevents").len()], [1, 110]);
}
