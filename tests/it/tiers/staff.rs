//! Trusting people, and seeing what the tiers do.

use super::*;
use crate::service::metric;
use crate::support::nip86::{Api, URL};

#[test]
fn the_staff_trust_people_by_following_by_command_and_by_nip_86() {
    let (site, _) = initialised("public", &format!("--url {URL} --manage 127.0.0.1:0"));
    let plugin = site.plugin("");
    let api = Api(plugin.address_of("the console"));
    plugin.accepts(&follows("adam", &["mia", "max"]));
    for member in ["mia", "max"] {
        plugin.accepts(&follows(member, &["friend"]));
    }
    site.run_as("olga", "publish policy.json --yes").succeeds();
    let edits_cleanly = |name, edit| {
        let said = site.run_as(name, edit).succeeds().stderr;
        assert!(!said.contains("warning"), "{said}");
    };
    edits_cleanly("olga", "trust @one --yes");
    edits_cleanly("adam", "allow @two --yes");
    api.does("adam", "allowpubkey", json!(["@three"]));
    for name in ["mia", "friend", "one", "two", "three"] {
        comes_to_be_in(&plugin, name, "trusted");
    }
    assert!(plugin.admits("una") && tier_of(&plugin, "una", now()) == "stranger");
    assert!(api.list("listallowedpubkeys").iter().any(|entry| entry["pubkey"] == hex("three")));

    site.run_as("olga", "untrust @two --yes").exits(1, "is trusted (global.write_allow in event");
    site.run_as("olga", "untrust @una --yes").exits(0, "is not trusted");
    api.refuses("adam", "unallowpubkey", json!(["@mia"]), "follow list");
    edits_cleanly("olga", "untrust @one --yes");
    site.run_as("adam", "disallow @two --yes").succeeds();
    api.does("adam", "unallowpubkey", json!(["@three"]));
    for name in ["one", "two", "three"] {
        comes_to_be_in(&plugin, name, "stranger");
    }
    assert!(plugin.admits("una"));
}

#[test]
fn explain_the_log_and_the_metrics_give_the_tier_and_why() {
    let (site, _) = initialised("public", "");
    site.write("export.jsonl", lines(&[history("una", 2), history("old", 6)].concat()));
    site.run("seed export.jsonl").succeeds();
    let plugin = site.plugin("--metrics 127.0.0.1:0 --decision-log decisions");
    plugin.accepts(&follows("adam", &["mia"]));
    plugin.accepts(&follows("mia", &["una"]));
    plugin.accepts(&note("old", 1));
    let series = r#"charter_tier_decisions_total{tier="regular",why="active_days",action="accept",reason="open"}"#;
    assert_eq!(metric(&plugin.address_of("metrics"), series), Some(1.0));
    site.run("explain @npub:una")
        .exits(0, "Tier: stranger, because no higher tier takes them.")
        .exits(0, "To reach regular, it takes having written here on 5 earlier days (2 now).")
        .exits(0, "being followed by 2 of the admins' follows (1 now)")
        .exits(0, "tiers[2].global.rate_limits");
    site.write("mail.json", crate::presets::addressed("once", 1059, "mia"));
    let tier = site.run("explain mail.json --json").succeeds().json()["tier"].take();
    assert_eq!(
        [&tier["name"], &tier["why"], &tier["is_by_recipient"]],
        [&json!("trusted"), &json!("members"), &json!(true)]
    );
    plugin.finish();
    let logged: Value = serde_json::from_str(site.read("decisions").lines().last().unwrap()).unwrap();
    assert_eq!([&logged["tier"], &logged["why_in_tier"]], ["regular", "active_days"]);
}

#[test]
fn replay_tries_the_preset_on_an_export_and_changes_nothing() {
    let (site, _) = initialised("open", "");
    site.run("init --preset public --owner @olga --admin @adam --dir public").succeeds();
    let advert = "Double your coins today with our friendly trading robot, number";
    let spam = (0..50)
        .map(|number| sign(&format!("spammer {number}"), 1, now() - 60, json!([]), &format!("{advert} {number}")));
    // An export has no addresses, so these must not count as one address's.
    let honest = (0..60).map(|number| sign(&format!("newcomer {number}"), 1, now() - 50, json!([]), "hello"));
    let mut events = Vec::from_iter(history("mia", 7).into_iter().chain(spam).chain(honest));
    site.write("export.jsonl", lines(&events));
    assert_eq!(site.run("replay public/policy.json export.jsonl --json").json()["newly_refused"]["total"], 0);
    let replayed = site.run("replay public/policy.json export.jsonl --stateful --json").succeeds().json();
    let expected = json!([
        {"name": "trusted", "events": 0, "refused_by_reason": {}},
        {"name": "regular", "events": 2, "refused_by_reason": {}},
        {"name": "stranger", "events": 115, "refused_by_reason": {"near_duplicate": 49}},
    ]);
    assert_eq!(replayed["tiers"], expected);
    events.reverse();
    site.write("export.jsonl", lines(&events));
    site.run("replay public/policy.json export.jsonl --stateful").exits(0, "out of order").exits(0, "Tier stranger:");
    assert!(!site.path("state/active-days").exists());
}

#[test]
fn an_edit_of_one_kind_in_a_range_keeps_the_ranges_rule() {
    let site = Site::new();
    let policy = json!({"owners": ["@olga"], "rules": {"10-19": {"content_limit": 1}}});
    let plugin = site.governed_by(policy.clone());
    site.run_as("olga", "ban @bo --kind 12 --yes --policy policy.json --state state").succeeds();
    eventually("the ban applies", || plugin.ask(&note("bo", 12)).action == "reject");
    plugin.accepts(&note("bo", 13));
    plugin.rejects(&sign("mia", 12, now(), json!([]), "long"), "invalid:");
    site.run_as("olga", "unban @bo --kind 12 --yes --policy policy.json --state state").succeeds();
    assert_eq!(site.run("show --base --json --policy policy.json --state state").json()["rules"], policy["rules"]);
}
