//! Each preset as `init` writes it, behind the gateway.

use super::*;
use crate::presets::{PRESETS, addressed, initialised, mutes};

fn deployed(preset: &str) -> (Site, Relay, Gateway) {
    let (site, _) = initialised(preset, "");
    let relay = Relay::start();
    let gateway = Gateway::under_its_file(&site, &relay.url, "");
    (site, relay, gateway)
}

#[test]
fn mail_is_shown_only_to_its_parties() {
    for preset in PRESETS {
        let (_site, relay, gateway) = deployed(preset);
        for mail in [addressed("once", 1059, "mia"), addressed("una", 4, "mia")].iter() {
            relay.publish(mail);
        }
        let count = |names: &[&str], filter| gateway.client(names).request("mail", filter).unwrap_or_default().len();
        for filter in [json!({"kinds": [4, 1059]}), json!({"#p": [hex("mia")]})] {
            let readers = [&["mia"][..], &["max"], &["olga"], &[]];
            assert_eq!(readers.map(|names| count(names, filter.clone())), [2, 0, 0, 0], "{preset}");
        }
    }
}

#[test]
fn members_read_until_they_are_banned_or_muted() {
    for preset in ["community", "private"] {
        let (site, relay, gateway) = deployed(preset);
        relay.publish(&note("adam", 1));
        assert_refused(gateway.client(&[]).request("any", json!({"authors": [hex("mia")]})), "auth-required:");
        let reads =
            |name| gateway.client(&[name]).request("notes", json!({"kinds": [1]})).is_ok_and(|notes| notes.len() == 1);
        assert_eq!(["mia", "max", "una"].map(reads), [true, true, false]);
        site.run_as("adam", "allow @una --yes").succeeds();
        eventually("a new member reads", || reads("una"));
        assert!(!site.run_as("adam", "ban @mia --yes").succeeds().stderr.contains("can still read"));
        assert_eq!(gateway.client(&[]).offer("EVENT", &mutes("max")), Ok(()));
        eventually("the ban applies", || !reads("mia"));
        assert!(!reads("max") && reads("una"));
    }
}

#[test]
fn ban_says_when_the_key_can_still_read() {
    let site = Site::new();
    let ban = |policy| {
        site.write("policy.json", policy);
        site.run_as("olga", "ban @mia --dry-run --policy policy.json")
    };
    let members = json!({"owners": ["@olga"], "global": {"write_allow": ["@mia"], "read_allow": ["@mia"]}});
    ban(members).exits(0, "@npub:mia can still read, until an owner sets bans_stop_reading");
    ban(json!({"owners": ["@olga"], "bans_stop_reading": true})).exits(0, "can still read, as anyone can");
}

#[test]
fn a_members_remote_signer_and_its_app_reach_each_other() {
    for preset in ["community", "private"] {
        let (_site, _relay, gateway) = deployed(preset);
        for (from, to) in [("app", "mia"), ("mia", "app")] {
            let mut listener = gateway.client(&[]);
            let call = addressed(from, 24_133, to);
            assert_eq!(listener.request("calls", json!({"kinds": [24_133], "#p": [hex(to)]})), Ok(vec![]));
            assert_eq!(gateway.client(&[]).offer("EVENT", &call), Ok(()));
            assert_eq!(listener.next()[2], call);
        }
        assert_refused(gateway.client(&[]).offer("EVENT", &addressed("app", 24_133, "una")), "auth-required:");
    }
}

#[test]
fn a_protected_event_is_taken_only_from_its_author() {
    let (_site, _relay, gateway) = deployed("open");
    for event in [sign("mia", 1, now(), json!([["-"]]), "here only"), sign("adam", 10_000, now(), json!([["-"]]), "")] {
        let author = if event["kind"] == 1 { "mia" } else { "adam" };
        assert_refused(gateway.client(&[]).offer("EVENT", &event), "auth-required:");
        assert_refused(gateway.client(&["olga"]).offer("EVENT", &event), "restricted:");
        let repost = sign("una", 6, now(), json!([]), &event.to_string());
        assert_refused(gateway.client(&["una"]).offer("EVENT", &repost), "blocked:");
        // Only now does the upstream hear of it, and it challenges too.
        let mut client = gateway.client(&["olga", author]);
        assert_eq!(client.offer("EVENT", &event), Err("auth-required: you must auth".into()));
        client.authenticate(author, URL);
        assert_eq!(client.offer("EVENT", &event), Ok(()));
    }
}

#[test]
fn only_the_named_header_gives_a_clients_address() {
    let site = Site::new();
    let relay = Relay::start();
    let policy = json!({"global": {"ip_deny": ["192.0.2.9"]}});
    let start = |settings| Gateway::start(&site, &relay.url, policy.clone(), settings);
    start("--trusted-proxy 127.0.0.1").process.logs(&["WARN", "without --real-ip-header"]);
    site.run("serve --owner @olga --real-ip-header x-real-ip").exits(2, "needs --trusted-proxy");

    for (named, other) in [("x-real-ip", "x-forwarded-for"), ("cf-connecting-ip", "x-real-ip")] {
        let settings = format!("--trusted-proxy 127.0.0.1 --real-ip-header {}", named.to_uppercase());
        let gateway = Gateway::start(&site, &relay.url, policy.clone(), &settings);
        let write = |headers: &[_]| Socket::open(&gateway.address, headers).unwrap().offer("EVENT", &note("una", 1));
        assert_refused(write(&[(named, "192.0.2.9"), (other, "192.0.2.77")]), "blocked: your address");
        assert_eq!(write(&[(other, "192.0.2.9")]), Ok(()));
        assert!(!gateway.process.log().contains("--real-ip-header"));
    }
}

#[test]
fn a_public_relay_stops_a_repeated_advert_and_still_takes_a_newcomers_note() {
    let (_site, relay, gateway) = deployed("public");
    let advert = |number| {
        let text = format!("Double your coins today with our friendly trading robot, number {number}");
        sign(&format!("spammer {number}"), 1, now(), json!([]), &text)
    };
    let mut client = gateway.client(&[]);
    assert_eq!(client.offer("EVENT", &advert(0)), Ok(()));
    for number in 1..9 {
        assert_refused(client.offer("EVENT", &advert(number)), "blocked: a text much like this");
    }
    assert_eq!(client.offer("EVENT", &note("una", 1)), Ok(()));
    assert_eq!(relay.events(1).len(), 2);
}

#[test]
fn a_ranges_readers_hold_for_each_of_its_kinds_even_one_that_an_admin_names() {
    let site = Site::new();
    let relay = Relay::start();
    let rules = json!({"10-19": {"read_allow": ["@mia"]}, "11": {}});
    let gateway =
        Gateway::start(&site, &relay.url, json!({"owners": ["@olga"], "policy_admins": ["@adam"], "rules": rules}), "");
    let added = policy("adam", json!({"extend": true, "rules": {"12": {"write_deny": ["@bo"]}}}));
    assert_eq!(gateway.client(&[]).offer("EVENT", &added), Ok(()));
    for kind in [10, 11, 12] {
        relay.publish(&note("max", kind));
    }
    let seen = |name| gateway.client(&[name]).request("all", json!({"authors": [hex("max")]})).unwrap().len();
    assert_eq!(["mia", "una"].map(seen), [3, 1]);
    let count = gateway.client(&["una"]).ask(json!(["COUNT", "all", {"kinds": [13]}]));
    assert_eq!(count[0], "CLOSED");
}
