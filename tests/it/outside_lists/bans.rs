//! Bans on the word of a friend, of another relay, and of the members.

use super::*;
use crate::moderation::{managed, report};
use crate::support::http::{Server, response};

const ADVERT: &str = "Claim your free airdrop before midnight, and join thousands of happy winners";

fn mutes(name: &str, muted: &[&str]) -> Value {
    sign(name, 10_000, tick(), p_tags(muted.iter().map(|name| hex(name))), "")
}

fn open(more: Value) -> Value {
    with(json!({"owners": ["@olga"], "policy_admins": ["@adam"]}), more)
}

#[test]
fn a_friends_mutes_shut_out_strangers_until_the_staff_say_otherwise() {
    let rules = json!({"5": {"skip_global_bans": true}, "7": {"write_allow": ["@kim"]}});
    let site = site_with(open(json!({"outside_bans": ["10000:@fred:"], "rules": rules})), "");
    let plugin = site.plugin("");
    plugin.accepts(&follows("adam", &["mia"]));
    plugin.accepts(&follows("olga", &["max"]));
    plugin.accepts(&mutes("fred", &["bo", "eve", "mia", "max", "kim", "adam"]));
    assert!(plugin.admits("max") && plugin.admits("kim"));
    assert_eq!(["bo", "eve", "mia", "adam", "una"].map(|name| plugin.admits(name)), [false, false, true, true, true]);
    plugin.rejects(&note("bo", 1), &format!("blocked: you are on the mute list of {}", npub("fred")));
    plugin.accepts(&note("bo", 5));
    site.run("explain @npub:bo").exits(1, "outside_bans");
    site.run_as("adam", "allow @eve --yes").succeeds();
    plugin.comes_to_admit("eve");

    plugin.accepts(&sign("fred", 10_000, now(), p_tags((0..200).map(filler)), ""));
    assert!(plugin.admits("bo"));
    comes_to_warn(&site, "gained 200 at once");
}

#[test]
fn someone_who_has_paid_is_not_shut_out() {
    let gate =
        Server::start(|request| response(if request.contains(&hex("bo")) { "200 OK" } else { "404 Not Found" }, ""));
    let policy = open(json!({"outside_bans": ["10000:@fred:"], "rules": {"1": {"gates": ["paid"]}}}));
    let site = site_with(policy, &format!("[gates.paid]\nurl = \"{}/{{pubkey}}\"", gate.url));
    let plugin = site.plugin("");
    plugin.accepts(&mutes("fred", &["bo", "eve"]));
    assert_eq!(["bo", "eve"].map(|name| plugin.admits(name)), [true, false]);
    plugin.rejects(&note("bo", 7), "blocked: you are on the mute list");
}

#[test]
fn the_gateway_goes_by_a_file_and_by_outside_bans() {
    let upstream = Relay::start();
    let policy = with(closed("local:members"), json!({"outside_bans": ["local:spam"]}));
    let site = site_with(policy, "[lists.members]\nfile = \"members\"\n[lists.spam]\nfile = \"spam\"");
    site.write("members", "@mia\n@bo\n");
    site.write("spam", "@bo\n");
    let gateway = site.serve(&format!("--listen 127.0.0.1:0 --upstream {} --url wss://relay.example", upstream.url));
    let url = format!("ws://{}", gateway.address_of("the gateway"));
    let write = |name| publish_to(&url, &sign(name, 1, tick(), json!([]), ""));
    assert_eq!((write("mia"), write("una").is_ok()), (Ok(()), false));
    assert!(write("bo").unwrap_err().contains("the local list \"spam\""));
    site.write("spam", "@eve\n");
    eventually("the change counts", || write("bo").is_ok());
}

#[test]
fn a_relay_shares_its_own_bans_and_their_ends_and_passes_on_nobody_elses() {
    let relay = Relay::start();
    let theirs = Site::new();
    let many = Vec::from_iter((0..2000).map(filler).chain([hex("last")]));
    let global = json!({"write_deny": many, "write_deny_lists": ["30000:@fred:spam"], "deny_sites": ["spam.example"], "deny_like": [ADVERT]});
    let sharing = json!({"share_bans": true, "outside_bans": ["10000:@fred:"], "global": global});
    let (their_plugin, api) = managed(&theirs, sharing, &format!("--relay {}", relay.url));
    their_plugin.accepts(&mutes("fred", &["nia"]));
    their_plugin.accepts(&sign("fred", 30_000, tick(), json!([["d", "spam"], ["p", "@kim"]]), ""));

    let ours = site_with(open(json!({"outside_bans": ["@npub:rex"]})), &format!("relay = \"{}\"", relay.url));
    let plugin = ours.plugin("");
    plugin.accepts(&follows("adam", &["mia"]));
    plugin.accepts(&follows("olga", &[]));
    plugin.comes_to_refuse("last");
    api.does("adam", "banpubkey", json!([hex("bo")]));
    plugin.comes_to_refuse("bo");
    assert_eq!(["nia", "kim"].map(|name| plugin.admits(name)), [true; 2]);
    for text in [ADVERT, "see https://www.spam.example/x"] {
        let write = |name| plugin.ask(&sign(name, 1, now(), json!([]), text)).action;
        eventually("the block counts", || write("una") == "reject");
        assert_eq!(write("mia"), "accept");
    }
    let lists = relay.events(30_000);
    assert!(lists.len() >= 3 && lists.iter().all(|list| list.to_string().len() <= 65_536));
    // Their relay is closed, and takes them all the same.
    lists.iter().for_each(|list| their_plugin.accepts(list));
    assert_eq!(ours.run("status --json").json()["missing_lists"], json!([]));

    api.does("adam", "unbanpubkey", json!([hex("bo")]));
    plugin.comes_to_admit("bo");
    their_plugin.accepts(&crate::moderation::base(json!({"global": {"write_deny": ["@last"]}})));
    plugin.comes_to_admit("last");
}

#[test]
fn members_mutes_shut_out_a_stranger_and_strangers_mutes_do_not() {
    let relay = Relay::start();
    relay.publish(&follows("adam", &["mia", "max", "moe"]));
    for (name, muted) in
        [("mia", ["bo", "moe"]), ("max", ["bo", "moe"]), ("moe", ["kim", "nia"]), ("una", ["kim", "nia"])]
    {
        relay.publish(&mutes(name, &muted));
    }
    let site = site_with(open(json!({"member_bans": {"mutes": 2}})), &format!("relay = \"{}\"", relay.url));
    let plugin = site.plugin("");
    plugin.comes_to_refuse("bo");
    plugin.rejects(&note("bo", 1), "blocked: you have been muted by at least 2 members");
    assert_eq!(["moe", "kim"].map(|name| plugin.admits(name)), [true; 2]);
    relay.publish(&mutes("max", &["kim"]));
    plugin.comes_to_refuse("kim");
    assert!(plugin.admits("bo"));

    relay.go_down();
    plugin.finish();
    assert!(!site.plugin("").admits("kim"));
}

#[test]
fn members_reports_shut_out_a_stranger_until_the_case_is_dismissed() {
    let site = Site::new();
    let (plugin, api) = managed(&site, json!({"default_policy": "allow", "member_bans": {"reports": 2}}), "");
    let notes = ["one", "two", "three"].map(|text| sign("kim", 1, now(), json!([]), text));
    let long_ago = sign("max", 1984, now() - 8 * DAY, json!([["p", "@kim", "spam"]]), "");
    for report in [report("mia", &notes[0], ""), report("mia", &notes[1], ""), report("una", &notes[0], ""), long_ago] {
        plugin.accepts(&report);
    }
    for name in ["mia", "max"] {
        plugin.accepts(&sign(name, 1984, now(), json!([["p", "@nia", "spam"]]), ""));
    }
    plugin.comes_to_refuse("nia");
    assert!(plugin.admits("kim"));
    plugin.accepts(&report("max", &notes[2], ""));
    plugin.comes_to_refuse("kim");
    api.does("adam", "allowevent", json!([id(&notes[2])]));
    plugin.comes_to_admit("kim");
}
