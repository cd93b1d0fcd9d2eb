//! The relay management API.

use std::collections::BTreeSet;

use super::*;
use crate::support::nip86::token_tags;

#[test]
fn a_token_must_be_for_this_very_call() {
    let site = Site::new();
    let (plugin, api) = managed(&site, json!({}), "");
    let body = &json!({"method": "banpubkey", "params": [hex("bo")]}).to_string();
    let with_tag = |index: usize, value: &str| {
        let mut tags = token_tags(body);
        tags[index][1] = value.into();
        sign("adam", 27_235, now(), tags, "")
    };
    let wrong = [
        (with_tag(0, "https://other.example"), "u tag"),
        (with_tag(0, "https://relay.example/other"), "u tag"),
        (with_tag(1, "GET"), "method tag"),
        (with_tag(2, &hex("bo")), "payload tag"),
        (sign("adam", 27_235, now() - 70, token_tags(body), ""), "clock"),
        (sign("adam", 27_235, now() + 70, token_tags(body), ""), "clock"),
        (sign("adam", 1, now(), token_tags(body), ""), "kind"),
        (forged(with_tag(1, "POST")), "forged"),
        (json!("junk"), "not an event"),
    ];
    for (token, words) in wrong {
        let (status, answer) = api.post(&token, body).unwrap();
        assert!(status == 401 && answer["error"].as_str().unwrap().contains(words), "{answer}");
    }
    assert_eq!(api.call("mia", "supportedmethods", json!([])), Ok(json!([])));
    for name in ["mia", "rex"] {
        api.refuses(name, "listbannedpubkeys", json!([]), "only this relay's owners and admins");
    }
    assert!(plugin.admits("bo"));

    let token = with_tag(0, "https://relay.example");
    assert_eq!([(); 2].map(|()| api.post(&token, body).unwrap()), [(); 2].map(|()| (200, json!({"result": true}))));
    assert!(!plugin.admits("bo"));
    let (head, _) = http::fetch(&api.0, "OPTIONS /", "access-control-request-method: POST\r\n");
    assert!(head.contains(" 204 ") && head.contains("allow-headers: authorization"), "{head}");
}

#[test]
fn the_lists_show_the_whole_policy_and_an_error_says_whose_entry_is_in_the_way() {
    let site = Site::new();
    let (plugin, api) = managed(
        &site,
        json!({"kind": {"whitelist": [1, 7]}, "global": {"write_deny": [{"key": "@una", "reason": "Old"}]}}),
        "",
    );
    plugin.accepts(&sign("ada", 10_000, tick(), json!([["p", "@max"]]), ""));
    api.does("adam", "allowpubkey", json!(["@nia", "A friend"]));
    api.does("adam", "allowpubkey", json!(["@finn"]));
    api.does("adam", "banpubkey", json!(["@finn", "Spam"]));
    let reasons = |method| {
        let pairs = api
            .list(method)
            .into_iter()
            .map(|entry| ["pubkey", "reason"].map(|field| entry[field].as_str().unwrap().to_owned()));
        BTreeSet::from_iter(pairs.map(|pair| pair.join(" ")))
    };
    let expected = |lines: &[&str]| BTreeSet::from_iter(lines.iter().map(|line| expand(line)));
    assert_eq!(
        reasons("listbannedpubkeys"),
        expected(&["@una Old", "@finn Spam", "@max banned by the mute list of @npub:ada"])
    );
    let followed = ["@mia let in by the follow list of @npub:adam", "@bo let in by the follow list of @npub:adam"];
    assert_eq!(
        reasons("listallowedpubkeys"),
        expected(&[&followed[..], &["@nia A friend", "@olga staff", "@adam staff", "@ada staff"]].concat())
    );

    api.refuses("olga", "unbanpubkey", json!(["@max"]), "the mute list of @npub:ada");
    api.refuses("ada", "unbanpubkey", json!(["@finn"]), "@npub:adam, through the relay key");
    api.refuses("adam", "unallowpubkey", json!(["@mia"]), "the follow list of @npub:adam");
    api.refuses("adam", "banpubkey", json!(["npub1x"]), "must be a public key");
    api.refuses("adam", "banpubkey", json!(["@bo", "x".repeat(501)]), "500 characters");
    api.refuses("adam", "allowkind", json!([70_000]), "from 0 to 65535");
    api.does("olga", "unbanpubkey", json!(["@finn"]));
    api.does("adam", "unallowpubkey", json!(["@nia"]));
    assert_eq!(["finn", "nia"].map(|name| plugin.admits(name)), [false; 2]);

    api.does("adam", "allowkind", json!([20]));
    api.does("ada", "disallowkind", json!([7]));
    assert_eq!(
        [api.list("listallowedkinds"), api.list("listdisallowedkinds")],
        [vec![json!(1), json!(20)], vec![json!(7)]]
    );
    plugin.accepts(&note("mia", 20));
    plugin.rejects(&note("una", 20), "blocked:");
    plugin.rejects(&note("mia", 7), "blocked:");
    assert_eq!(api.call("adam", "stats", json!([])).unwrap()["banned_pubkeys"], 2);
}

#[test]
fn calls_through_two_processes_at_once_undo_none_of_each_other() {
    let site = Site::new();
    let [(_first, one), (_second, other)] = [managed(&site, json!({}), ""), start(&site, "")];
    std::thread::scope(|scope| {
        for (lane, api) in [&one, &other, &one, &other].into_iter().enumerate() {
            scope.spawn(move || {
                for number in 0..10 {
                    api.does("adam", "banpubkey", json!([filler(lane * 10 + number)]));
                }
            });
        }
    });
    assert_eq!([one, other].map(|api| api.list("listbannedpubkeys").len()), [40; 2]);
}

fn kill_during_calls(rounds: usize) {
    let site = Site::new();
    let mut random = fastrand::Rng::with_seed(86);
    drop(managed(&site, json!({}), ""));
    let mut acknowledged = BTreeSet::new();
    for round in 0..=rounds {
        let (plugin, api) = start(&site, "");
        let held = BTreeSet::from_iter(api.list("listbannedevents").iter().map(|entry| id(entry).to_owned()));
        assert!(held.is_superset(&acknowledged), "round {round}");
        std::thread::scope(|scope| {
            let ids = (0..).map(|number| filler(round * 10_000 + number));
            let caller =
                scope.spawn(|| Vec::from_iter(ids.take_while(|id| api.call("adam", "banevent", json!([id])).is_ok())));
            // Not a wait for anything: it picks the moment of the kill.
            std::thread::sleep(std::time::Duration::from_micros(random.u64(..150_000)));
            drop(plugin);
            acknowledged.extend(caller.join().unwrap());
        });
    }
    assert!(!acknowledged.is_empty());
}

#[test]
fn no_call_that_was_answered_true_is_lost_to_a_kill() {
    kill_during_calls(8);
}

#[test]
#[ignore = "slow; .ci/run runs it"]
fn nor_to_a_hundred_kills() {
    kill_during_calls(100);
}

#[test]
#[ignore = "needs NOSTR_RS_RELAY_BIN and `npm ci`; .ci/run runs it"]
fn applesauce_manages_what_init_sets_up_through_the_gateway() {
    let site = Site::new();
    let upstream = peers::free_port();
    let port = peers::free_port();
    let _relay = peers::nostr_rs_relay(&site, upstream, "");
    let url = format!("ws://127.0.0.1:{port}");
    let created = site.run(&format!("init --owner @olga --admin @adam --manage gateway --url {url} --json")).json();
    let gateway = site.serve(&format!("--listen 127.0.0.1:{port} --upstream ws://127.0.0.1:{upstream}"));
    gateway.address_of("the gateway");
    let script = repository("tests/interop/nip86.mjs");
    Ran::of(site.program("node").arg(script).args([&url, created["relay_key"].as_str().unwrap()]), "")
        .exits(0, "all held");
}
