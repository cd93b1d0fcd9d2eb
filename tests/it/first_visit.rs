//! A new owner's first policy: finding the admins' lists, and keeping the people who use the relay already.

use crate::support::console::Client;
use crate::support::*;

fn impact(client: &Client, review: &str) -> String {
    client.get(&format!("{review}/impact?id={}", client.get(review).field("id"))).body
}

fn console_of(plugin: &Plugin, name: &str) -> Client {
    Client::new(&plugin.address_of("the console")).signed_in(name)
}

#[test]
fn lists_and_names_are_found_on_lookup_relays_before_and_after_signing_and_nothing_goes_there() {
    let site = Site::new();
    let [own, index, outbox] = [(); 3].map(|()| Relay::start());
    index.publish(&follows("adam", &["mia", "max"]));
    index.publish(&sign("adam", 0, now(), json!([]), r#"{"name": "Found Admin"}"#));
    index.publish(&sign("ada", 10_002, now(), json!([["r", outbox.url]]), ""));
    outbox.publish(&follows("ada", &["nia"]));
    let plugin = site.plugin(&format!("--owner @olga --relay {} --allow-private-relays --manage 127.0.0.1:0", own.url));
    plugin.accepts(&policy("olga", community()));
    let owner = console_of(&plugin, "olga");
    assert!(owner.get("").body.contains("Look on the public index relays"));
    assert!(!console_of(&plugin, "adam").get("").body.contains("index relays"));
    assert_eq!(index.connections_ever(), 0);

    let review = owner.propose("policy", &[("lookup_relays", &index.url), ("follows", "on")]);
    let shown = impact(&owner, &review);
    assert!(shown.contains("3 people may now write"), "{shown}");
    assert!(!plugin.admits("mia"));
    assert_eq!(owner.publish(&review, "olga").status, 303);
    plugin.comes_to_admit("mia");
    plugin.comes_to_admit("nia");
    owner.get("");
    assert!(owner.post("names", &[("keys", &hex("adam"))]).body.contains("Found Admin"));
    assert_eq!((own.events(12_345).len(), index.events(12_345).len()), (1, 0));
}

#[test]
fn lookup_relays_are_the_owners_to_name_and_obey_the_rules_for_discovered_relays() {
    let index = Relay::start();
    let document = with(community(), json!({"lookup_relays": [index.url]}));
    for (settings, told) in
        [("", "is a private address"), ("--allow-private-relays --discovered-relays 0", "is not contacted")]
    {
        let site = Site::new();
        let plugin = site.plugin(&format!("--owner @olga {settings}"));
        plugin.accepts(&policy("olga", document.clone()));
        plugin
            .rejects(&policy("adam", json!({"extend": true, "lookup_relays": ["wss://other.example"]})), "restricted:");
        let status = || site.run(&format!("status --owner @olga --state state {settings}")).transcript();
        eventually("the status says why", || status().contains(told));
    }
    assert_eq!(index.connections_ever(), 0);
}

/// No review's impact is loaded here, since that would ask the public relays.
#[test]
fn the_index_relays_are_named_only_when_the_owner_asks() {
    let site = Site::new();
    let plugin = site.plugin("--owner @olga --manage 127.0.0.1:0");
    let owner = console_of(&plugin, "olga");
    let names_them = |review: &str| owner.get(review).body.contains("purplepag.es");
    let plain = owner.propose("setup", &[("preset", "community"), ("me", "on")]);
    assert!(!names_them(&plain));
    assert!(names_them(&owner.propose("setup", &[("preset", "community"), ("me", "on"), ("index", "on")])));
    assert!(names_them(&owner.propose("index-relays", &[("draft", plain.trim_start_matches("review/"))])));
    plugin.accepts(&policy("olga", community()));
    assert!(names_them(&owner.propose("index-relays", &[])));
    assert_eq!(console_of(&plugin, "adam").post("index-relays", &[]).status, 400);
}

#[test]
fn the_first_review_counts_what_is_refused_and_offers_to_let_the_authors_in() {
    let site = Site::new();
    let relay = Relay::capped(8);
    let authors = ["olga", "mia", "mia", "mia", "bo", "bo"].map(String::from).into_iter();
    for (age, name) in (1..).zip(authors.chain((0..12).map(|number| format!("user {number}")))) {
        relay.publish(&sign(&name, 1, now() - 10 * age, json!([]), "hello"));
    }
    let plugin =
        site.plugin(&format!("--owner @olga --relay {} --manage 127.0.0.1:0 --discovered-relays 0", relay.url));
    let owner = console_of(&plugin, "olga");
    let review = owner.propose("setup", &[("preset", "community"), ("me", "on")]);
    let shown = impact(&owner, &review);
    assert!(shown.contains("takes <strong>1</strong> and refuses <strong>17</strong>"), "{shown}");
    assert!(shown.find(&hex("mia")) < shown.find(&hex("bo")) && shown.contains("4 more people"), "{shown}");

    let ticked = shown.split("name=\"keys\" value=\"").skip(1).map(|rest| ("keys", rest.split('"').next().unwrap()));
    let mut fields = Vec::from_iter(ticked.filter(|(_, keys)| *keys != hex("bo")));
    fields.push(("draft", review.trim_start_matches("review/")));
    let review = owner.propose("let-in", &fields);
    assert!(impact(&owner, &review).contains("takes <strong>16</strong> and refuses <strong>2</strong>"));
    assert_eq!(owner.publish(&review, "olga").status, 303);
    plugin.comes_to_admit("user 11");
    assert!(plugin.admits("mia") && !plugin.admits("bo"));
}

#[test]
fn the_first_review_ticks_no_more_people_than_a_phone_can_sign_for() {
    let site = Site::new();
    let relay = Relay::start();
    for number in 0..480 {
        relay.publish(&sign(&format!("user {number}"), 1, now() - number, json!([]), "hello"));
    }
    let plugin =
        site.plugin(&format!("--owner @olga --relay {} --manage 127.0.0.1:0 --discovered-relays 0", relay.url));
    let owner = console_of(&plugin, "olga");
    let review = owner.propose("setup", &[("preset", "community"), ("me", "on")]);
    let shown = impact(&owner, &review);
    let boxes = Vec::from_iter(shown.split("name=\"keys\" value=\"").skip(1).map(|rest| rest.split_once('"').unwrap()));
    let review_with = |takes_unticked: bool| {
        let chosen = boxes.iter().filter(|(_, rest)| takes_unticked || rest.starts_with(" checked"));
        let mut fields = Vec::from_iter(chosen.map(|(keys, _)| ("keys", *keys)));
        fields.push(("draft", review.trim_start_matches("review/")));
        owner.propose("let-in", &fields)
    };
    let [ticked, all] = [false, true].map(review_with);
    assert!(impact(&owner, &ticked).contains("takes <strong>300</strong> and refuses <strong>180</strong>"));
    assert_eq!([ticked, all].map(|review| owner.get(&review).body.contains("maxEventSize")), [false, true]);
}

#[test]
fn the_forms_speak_in_sizes_durations_and_names() {
    let site = Site::new();
    let plugin = site.plugin("--owner @olga --manage 127.0.0.1:0");
    plugin.accepts(&policy(
        "olga",
        json!({"owners": ["@olga"], "kind": {"blacklist": [6, 30_402]}, "global": {"size_limit": 65_536, "max_age_of_event": 86_400}}),
    ));
    let owner = console_of(&plugin, "olga");
    let form = owner.get("policy").body;
    assert!(
        ["64 KiB", "1 day", "reposts, 30402"].iter().all(|value| form.contains(&format!("value=\"{value}\""))),
        "{form}"
    );
    let review =
        owner.get(&owner.propose("policy", &[("size", "2 MB"), ("age", "3 hours"), ("blacklist", "Reactions")])).body;
    assert!(
        ["2 MB", "(was 64 KiB)", "3 hours", "Reactions (kind 7)"].iter().all(|words| review.contains(words)),
        "{review}"
    );
    assert!(owner.post("policy", &[("size", "big")]).body.contains("such as 64 KiB"));
}

#[test]
#[ignore = "needs Chromium, NOSTR_RS_RELAY_BIN and `npm ci`; .ci/run runs it"]
fn a_relay_in_use_gets_its_first_policy_in_a_browser() {
    run_in_browser("first-visit.mjs");
}
