//! The `personal` preset. Olga owns the relay, and follows Mia and Max.

use crate::presets::{addressed, receipt};
use crate::support::console::Client;
use crate::support::*;

const OFFLINE: &str = "--discovered-relays 0";

fn personal() -> (Site, Plugin) {
    let site = Site::new();
    site.run(&format!("init --preset personal --owner @olga {OFFLINE}")).succeeds();
    let plugin = site.plugin("");
    plugin.accepts(&follows("olga", &["mia", "max"]));
    (site, plugin)
}

#[test]
fn the_owner_writes_anything_and_friends_what_tags_the_owner() {
    let (_site, plugin) = personal();
    for kind in [1, 7, 30_023] {
        plugin.accepts(&note("olga", kind));
        plugin.accepts(&sign("mia", kind, now(), p_tags([hex("max"), hex("olga")]), ""));
        plugin.rejects(&addressed("mia", kind, "max"), "invalid: this relay takes only events that tag its owner");
        plugin.rejects(&addressed("una", kind, "olga"), "restricted:");
    }
    assert_eq!(plugin.ask_with(&note("una", 1), json!({"authed": hex("olga")})).action, "accept");
    plugin.accepts(&addressed("olga", 10_000, "mia"));
    plugin.rejects(&addressed("mia", 1, "olga"), "blocked:");
}

#[test]
fn friends_follow_lists_build_the_web_of_trust_whose_people_have_limits() {
    let (_site, plugin) = personal();
    let reply = |name, number: usize| plugin.ask(&sign(name, 1, now(), p_tags([hex("olga")]), &number.to_string()));
    plugin.rejects(&follows("una", &["una"]), "restricted:");
    plugin.accepts(&follows("mia", &["nia", "una"]));
    plugin.accepts(&follows("max", &["nia"]));
    eventually("Nia is trusted", || reply("nia", 0).action == "accept");
    assert!(!plugin.admits("nia") && reply("una", 0).action == "reject");
    let is_limited = |name| (1..150).any(|number| reply(name, number).msg.starts_with("rate-limited:"));
    assert_eq!(["nia", "mia", "olga"].map(is_limited), [true, false, false]);
}

#[test]
fn mail_and_zaps_come_from_anyone_but_only_for_the_owner() {
    let (_site, plugin) = personal();
    for (recipient, action) in [("olga", "accept"), ("mia", "reject"), ("una", "reject")] {
        let mail = sign("once", 1059, now() - 2 * DAY, p_tags([hex(recipient)]), "");
        for event in [mail, addressed("once", 21_059, recipient), receipt("wallet", &[recipient], "")] {
            assert_eq!(plugin.ask(&event).action, action, "{event}");
        }
    }
    let mail = |number: usize| sign("once", 1059, now(), p_tags([hex("olga")]), &number.to_string());
    assert!((0..200).any(|number| plugin.ask(&mail(number)).msg.starts_with("rate-limited:")));
}

#[test]
fn friends_and_former_friends_can_take_their_replies_back() {
    let (_site, plugin) = personal();
    let deletion = |name, count| sign(name, 5, now(), (0..count).map(|id| json!(["e", filler(id)])).collect(), "");
    plugin.accepts(&addressed("olga", 10_000, "max"));
    plugin.accepts(&deletion("mia", 150));
    plugin.accepts(&deletion("max", 1));
    plugin.rejects(&deletion("una", 150), "invalid: the event has");
    plugin.accepts(&sign("max", 62, now(), json!([["relay", "ALL_RELAYS"]]), ""));
}

#[test]
fn explain_tells_of_the_tag_and_no_admin_can_lift_it() {
    let (site, plugin) = personal();
    site.run("explain @npub:mia").exits(0, "only for events that tag an owner or an admin");
    assert!(!site.run("explain @npub:olga").succeeds().stderr.contains("must_tag_staff"));
    site.write("event.json", note("mia", 1));
    site.run("explain event.json").exits(1, "global.must_tag_staff");
    site.run("check policy.json").exits(0, "policy.json is valid\n");

    let document = serde_json::from_str(&site.read("policy.json")).unwrap();
    plugin.accepts(&policy("olga", with(document, json!({"policy_admins": ["@olga", "@adam"]}))));
    let lifted = plugin.ask(&policy("adam", json!({"extend": true, "global": {"must_tag_staff": false}})));
    assert!(lifted.msg.contains("cannot modify global.must_tag_staff"), "{lifted:?}");
}

#[test]
fn the_console_sets_it_up_and_switches_the_tag_off() {
    let site = Site::new();
    let plugin = site.plugin(&format!("--owner @olga --manage 127.0.0.1:0 {OFFLINE}"));
    let owner = Client::new(&plugin.address_of("the console")).signed_in("olga");
    let review = owner.propose("setup", &[("preset", "personal"), ("me", "on")]);
    assert_eq!(owner.publish(&review, "olga").status, 303);
    plugin.accepts(&follows("olga", &["mia"]));
    plugin.accepts(&addressed("mia", 1, "olga"));
    assert!(!plugin.admits("mia"));

    let review = owner.propose("policy", &[("follows", "on")]);
    assert!(owner.get(&review).body.contains("only what tags an owner or an admin"));
    assert_eq!(owner.publish(&review, "olga").status, 303);
    plugin.comes_to_admit("mia");
}

#[test]
fn a_community_becomes_personal_and_keeps_its_bans() {
    let site = Site::new();
    site.run(&format!("init --preset community --owner @olga {OFFLINE}")).succeeds();
    site.run_as("olga", "ban @max --yes --state state").succeeds();
    site.run_as("olga", "publish --preset personal --yes").exits(0, "must_tag_staff");
    let plugin = site.plugin("");
    plugin.accepts(&follows("olga", &["mia", "max"]));
    plugin.accepts(&addressed("mia", 1, "olga"));
    plugin.rejects(&note("mia", 1), "invalid:");
    plugin.rejects(&addressed("max", 1, "olga"), "blocked:");
}
