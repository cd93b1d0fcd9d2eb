//! Bans with a reason and an end, and bans of events.

use super::*;

#[test]
fn a_ban_says_why_and_ends_on_time_and_the_next_edit_drops_it() {
    let site = Site::new();
    let (plugin, _) = managed(&site, json!({}), "");
    let run = |arguments: &str| run_beside(&plugin, &site, "adam", arguments);
    run("ban @bo --reason Spam --for 7d --yes").exits(0, "the reason is public");
    let refusal = plugin.ask(&note("bo", 1)).msg;
    assert!(refusal.contains("until 20") && refusal.contains("(Spam)"), "{refusal}");
    let after = |days: u64| plugin.ask_with(&note("bo", 1), json!({"receivedAt": now() + days * 86_400})).action;
    assert_eq!([after(6), after(8)], ["reject", "accept"]);
    assert_eq!(run("explain @bo --json").json()["cause"]["reason"], "Spam");
    run("history").exits(0, "UTC (Spam)");

    run("ban @bo --for 1s --yes").succeeds();
    plugin.comes_to_admit("bo");
    run("explain @bo").succeeds();
    run("ban @max --yes").succeeds();
    assert_eq!(run("show --json").json()["global"]["write_deny"], json!([hex("max")]));
}

#[test]
fn a_timed_entry_warns_of_one_that_outlasts_it() {
    let site = Site::new();
    let (plugin, api) = managed(&site, json!({}), "");
    api.does("adam", "banpubkey", json!(["@bo"]));
    let run = |arguments: &str| run_beside(&plugin, &site, "adam", &format!("{arguments} --for 1h --yes"));
    run("ban @bo").exits(0, "when this ends, another entry still holds: @npub:bo is banned");
    run("allow @mia").exits(0, "another entry still holds: @npub:mia is not banned, and may write");
    run_beside(&plugin, &site, "adam", "ban @finn --kind 7 --yes").succeeds();
    run("ban @finn").exits(0, "another entry still holds: @npub:finn is banned (rules.7.write_deny");
    for alone in ["ban @max", "allow @una"] {
        assert!(!run(alone).succeeds().transcript().contains("another entry"));
    }
}

#[test]
fn the_console_does_not_call_dropping_an_ended_ban_an_unban() {
    let site = Site::new();
    let bans = json!([{"key": "@bo", "until": 1_500_000_000}, {"key": "@max", "until": now() + 3600}]);
    let (_plugin, api) = managed(&site, json!({"global": {"write_deny": bans}}), "");
    let owner = console::Client::new(&api.0).signed_in("olga");
    let review = owner.get(&owner.propose("edit", &[("edit", "unban"), ("keys", &npub("max"))])).body;
    assert_eq!(["is no longer banned", "and is dropped"].map(|words| review.matches(words).count()), [1, 1]);
}

#[test]
fn what_follows_from_a_timed_entry_ends_with_it_and_no_event_is_needed() {
    let site = Site::new();
    let (plugin, _) = managed(&site, json!({"web_of_trust": {"min_followers": 1}}), "");
    plugin.accepts(&follows("mia", &["finn"]));
    plugin.comes_to_admit("finn");
    let mutes = |until: u64| {
        sign(
            "adam",
            10_000,
            tick(),
            json!([["p", "@mia", until.to_string()], ["p", "@bo", "wss://a.example"], ["p", "@max", "7"]]),
            "",
        )
    };
    plugin.accepts(&mutes(now() + 3600));
    assert_eq!(["mia", "finn"].map(|name| plugin.admits(name)), [false; 2]);
    plugin.accepts(&mutes(now() + 2));
    plugin.comes_to_admit("finn");
    assert_eq!(["mia", "bo", "max"].map(|name| plugin.admits(name)), [true, false, false]);
}

#[test]
fn dropping_the_last_grant_that_has_ended_opens_nothing() {
    let site = Site::new();
    let ended = json!([{"key": "@mia", "until": 1_500_000_000}]);
    let plugin = site.plugin("--owner @olga");
    plugin
        .accepts(&policy("olga", json!({"owners": ["@olga"], "global": {"write_allow": ended, "read_allow": ended}})));
    run_beside(&plugin, &site, "olga", "ban @bo --yes").succeeds();
    assert_eq!(["olga", "mia", "una"].map(|name| plugin.admits(name)), [true, false, false]);
    assert!(!run_beside(&plugin, &site, "olga", "show --json").stdout.contains(&hex("mia")));
}

#[test]
fn an_event_is_banned_by_any_of_its_names_but_a_control_event_is_not() {
    let site = Site::new();
    let (plugin, _) = managed(&site, json!({}), "");
    let run = |arguments: &str| run_beside(&plugin, &site, "adam", arguments);
    let [first, second, list] = [post("bo", "one"), post("bo", "two"), follows("ada", &["nia"])];
    run(&format!("ban nostr:{} --reason Rude --yes", nip19(&first))).succeeds();
    run(&format!("ban --event {} --yes", id(&second))).succeeds();
    plugin.rejects(&first, "blocked: the relay's admins have removed this event (Rude)");
    plugin.rejects(&second, "blocked:");
    assert!(plugin.admits("bo"));
    run(&format!("explain {}", nip19(&first))).exits(1, "global.event_deny");
    run(&format!("unban {} --yes", nip19(&first))).succeeds();
    plugin.accepts(&first);

    plugin.accepts(&list);
    run(&format!("ban {} --yes", nip19(&list))).exits(1, "no ban reaches those");
    plugin.accepts(&sign(
        "ada",
        12_345,
        now(),
        json!([]),
        &json!({"extend": true, "global": {"event_deny": [id(&list)]}}).to_string(),
    ));
    plugin.accepts(&list);
    assert!(plugin.admits("nia"));
    for (mistake, words) in
        [("--for 1d", "has no end"), ("--kind 1", "--kind is for keys"), ("--purge", "--purge is for keys")]
    {
        run(&format!("ban {} {mistake}", nip19(&first))).exits(2, words);
    }
}

#[test]
fn the_gateway_withholds_banned_events_and_those_of_the_vanished() {
    let site = Site::new();
    let upstream = Relay::start();
    let [kept, banned, vanished] = [post("mia", "kept"), post("mia", "banned"), post("max", "vanished")];
    for event in [&kept, &banned, &vanished] {
        upstream.publish(event);
    }
    site.write(
        "policy.json",
        json!({"global": {"event_deny": [id(&banned)], "read_deny": [{"key": "@bo", "until": now() + 2}]}}),
    );
    let gateway =
        site.serve(&format!("--policy policy.json --listen 127.0.0.1:0 --upstream {} --url {URL}", upstream.url));
    let mut client = Socket::open(&gateway.address_of("the gateway"), &[]).unwrap();
    assert_eq!(client.offer("EVENT", &sign("max", 62, now(), json!([["relay", URL]]), "")), Ok(()));
    client.authenticate("bo", URL);
    eventually("the ban on reading ends", || {
        let read = client.request("notes", json!({"kinds": [1]})).unwrap_or_default();
        assert!(read.iter().all(|event| id(event) == id(&kept)), "{read:?}");
        !read.is_empty()
    });
}
