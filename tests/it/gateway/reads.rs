use proptest::prelude::*;
use proptest::sample::subsequence;
use proptest::test_runner::{RngSeed, TestRunner};

use super::*;

fn kinds(events: Result<Vec<Value>, String>) -> Vec<u64> {
    let mut kinds: Vec<u64> = events.unwrap().iter().map(|event| event["kind"].as_u64().unwrap()).collect();
    kinds.sort_unstable();
    kinds
}

#[test]
fn each_reader_gets_what_the_policy_gives_them() {
    let site = Site::new();
    let relay = Relay::start();
    for kind in [1, 4, 6, 7, 9] {
        relay.publish(&sign("una", kind, now(), json!([["p", "@max"]]), ""));
    }
    let rules = json!({"4": {"privileged": true}, "7": {"read_allow": ["*"], "read_deny": ["@max"]}, "9": {"read_follows_whitelist": ["@cora"]}});
    let gateway = Gateway::start(
        &site,
        &relay.url,
        with(community(), json!({"kind": {"whitelist": [1, 4, 7, 9]}, "rules": rules})),
        "",
    );
    let grants = json!({"extend": true, "global": {"read_deny": ["@bo"]}, "rules": {"4": {"read_allow": ["@eve"]}, "9": {"read_allow": ["@eve"]}}});
    for update in [follows("adam", &["mia", "bo"]), policy("ada", grants)] {
        assert_eq!(gateway.client(&[]).offer("EVENT", &update), Ok(()));
    }
    let expected: [(&[&str], &[u64]); 8] = [
        (&[], &[7]),
        (&["mia"], &[1, 3, 7, 12_345]),
        (&["olga"], &[1, 3, 7, 9, 12_345]),
        (&["una"], &[4, 7]),
        (&["max"], &[4]),
        (&["cora"], &[7, 9]),
        (&["eve"], &[7, 9]),
        (&["una", "cora"], &[4, 7, 9]),
    ];
    for (reader, visible) in expected {
        assert_eq!(kinds(gateway.client(reader).request("all", json!({}))), visible, "{reader:?}");
    }
    assert_refused(gateway.client(&["mia", "bo"]).request("all", json!({})), "restricted:");
    assert!(!gateway.process.log().contains("not enforced"));
    assert!(!site.run("status --state state --policy policy.json").succeeds().stdout.contains("not enforced"));
    assert_refused(gateway.client(&[]).request("policy", json!({"kinds": [12_345]})), "auth-required:");
}

#[test]
fn a_policy_that_names_only_writers_gets_a_warning() {
    let site = Site::new();
    let relay = Relay::start();
    let gateway =
        Gateway::start(&site, &relay.url, json!({"default_policy": "deny", "global": {"write_allow": ["@mia"]}}), "");
    gateway.process.logs(&["WARN", "global.read_allow", "cannot read"]);
}

#[test]
fn under_the_private_preset_members_read_and_nobody_else() {
    let site = Site::new();
    let relay = Relay::start();
    for kind in [1, 9735] {
        relay.publish(&note("olga", kind));
    }
    site.run("init --preset private --owner @olga --member @max --state state").succeeds();
    for edit in ["allow @mia", "disallow @max", "ban @bo --kind 1"] {
        site.run_as("olga", &format!("{edit} --yes")).succeeds();
    }
    let gateway = Gateway::start(&site, &relay.url, json!({}), "");
    for (reader, visible) in [("mia", &[1, 9735][..]), ("max", &[]), ("una", &[])] {
        assert_eq!(kinds(gateway.client(&[reader]).request("all", json!({}))), visible);
    }
}

#[test]
fn a_filter_with_no_kinds_also_learns_that_it_needs_auth() {
    let site = Site::new();
    let relay = Relay::start();
    let policy = json!({"owners": ["@olga"], "kind": {"whitelist": [14]}, "rules": {"14": {"privileged": true}}});
    assert_refused(Gateway::start(&site, &relay.url, policy, "").client(&[]).request("a", json!({})), "auth-required:");
}

#[test]
fn observing_spares_writes_and_not_reads() {
    let site = Site::new();
    let relay = Relay::start();
    let gateway = Gateway::start(&site, &relay.url, community(), "--observe");
    let mut client = gateway.client(&["una"]);
    assert_eq!(client.offer("EVENT", &note("una", 1)), Ok(()));
    assert_refused(client.request("a", json!({})), "restricted:");
    assert_eq!(client.ask(json!(["COUNT", "c", {}]))[0], "CLOSED");
}

#[test]
fn a_request_that_needs_auth_says_so_and_counts_reveal_nothing() {
    let site = Site::new();
    let relay = Relay::start();
    for kind in [1, 4, 9] {
        relay.publish(&note("una", kind));
    }
    let gateway = Gateway::start(
        &site,
        &relay.url,
        json!({"rules": {"4": {"privileged": true}, "9": {"read_allow": ["@mia"]}}}),
        "",
    );
    let mut client = gateway.client(&[]);
    assert_refused(client.request("a", json!({"kinds": [4, 9]})), "auth-required:");
    assert_eq!(kinds(client.request("a", json!({"kinds": [1, 4]}))), [1]);
    let count = |client: &mut Socket, filter: Value| client.ask(json!(["COUNT", "c", filter]))[2].to_string();
    assert!(count(&mut client, json!({"kinds": [9]})).starts_with("\"auth-required:"));
    assert!(count(&mut client, json!({})).starts_with("\"restricted:"), "no key sees all private messages");

    client.authenticate("mia", URL);
    assert_eq!(kinds(client.request("a", json!({"kinds": [4, 9]}))), [9]);
    assert_eq!(count(&mut client, json!({"kinds": [1, 9]})), r#"{"count":2}"#);
    for filter in [json!({}), json!({"kinds": []}), json!({"kinds": [1, 4]}), json!({"authors": [hex("una")]})] {
        assert!(count(&mut client, filter.clone()).starts_with("\"restricted:"), "{filter}");
        assert_eq!(client.ask(json!(["NEG-OPEN", "n", filter, "6100000200"]))[0], "NEG-ERR");
    }
    assert_eq!(client.ask(json!(["NEG-OPEN", "n", {"kinds": [1]}, "6100000200"]))[0], "NEG-MSG");
}

#[test]
fn a_change_of_policy_reaches_open_subscriptions() {
    let site = Site::new();
    let relay = Relay::start();
    let gateway = Gateway::start(&site, &relay.url, json!({"owners": ["@olga"]}), "");
    let mut reader = gateway.client(&["bo"]);
    assert_eq!(reader.request("live", json!({"kinds": [1, 7]})), Ok(vec![]));
    let first = note("una", 1);
    relay.publish(&first);
    assert_eq!(reader.next()[2]["id"], first["id"]);

    let ban = policy("olga", json!({"owners": ["@olga"], "rules": {"1": {"read_deny": ["@bo"]}}}));
    assert_eq!(gateway.client(&[]).offer("EVENT", &ban), Ok(()));
    relay.publish(&note("mia", 1));
    relay.publish(&note("mia", 7));
    assert_eq!(reader.next()[2]["kind"], 7);
}

#[test]
fn a_script_sees_reads_only_if_it_opts_in() {
    let site = Site::new();
    let relay = Relay::start();
    site.install("judge.sh", "judge.sh");
    for (kind, content) in [(1, "secret"), (7, "secret"), (9, "plain")] {
        relay.publish(&sign("una", kind, now(), json!([]), content));
    }
    let policy =
        json!({"global": {"script": "judge.sh", "script_reads": true}, "rules": {"7": {"script_reads": false}}});
    let gateway = Gateway::start(&site, &relay.url, policy, "");
    let mut client = gateway.client(&["mia"]);
    assert_eq!(kinds(client.request("all", json!({}))), [7, 9]);
    assert_eq!(client.ask(json!(["COUNT", "c", {"kinds": [1]}]))[0], "CLOSED");
    let seen = std::fs::read_to_string(site.path("judge.sh.seen")).unwrap();
    assert_eq!((seen.lines().count(), seen.matches(&hex("mia")).count()), (2, 2));
}

#[test]
fn no_filter_delivers_a_privileged_event_to_anyone_but_its_parties() {
    const ACTORS: [&str; 5] = ["olga", "adam", "mia", "una", "bo"];
    let pairs = ACTORS.into_iter().flat_map(|author| ACTORS.map(|recipient| (author, recipient)));
    let events: Vec<Value> = pairs
        .flat_map(|(author, to)| [1, 4].map(|kind| sign(author, kind, tick(), json!([["p", hex(to)]]), "")))
        .collect();
    let ids: Vec<String> = events.iter().map(|event| id(event).to_owned()).collect();
    // The worst relay there could be: it answers every filter with everything.
    let site = Site::new();
    let relay = Rogue::serving(events.clone());
    let rules = json!({"1": {"read_allow": ["*"]}, "4": {"privileged": true, "write_allow_follows": true}});
    let gateway =
        Gateway::start(&site, &relay.url, with(community(), json!({"rules": rules})), "--connections-per-address 0");
    let plugin = site.plugin("--policy policy.json");
    plugin.accepts(&follows("adam", &ACTORS));
    plugin.accepts(&policy(
        "adam",
        json!({"extend": true, "global": {"read_allow": ["@bo"]}, "rules": {"4": {"read_allow": ["@bo"]}}}),
    ));

    let keys = || proptest::option::of(subsequence(ACTORS.map(hex).to_vec(), 0..3));
    let filter = (
        proptest::option::of(subsequence(vec![1, 4, 7], 0..3)),
        keys(),
        keys(),
        proptest::option::of(subsequence(ids, 0..3)),
    )
        .prop_map(
            |(kinds, authors, tagged, ids)| json!({"kinds": kinds, "authors": authors, "#p": tagged, "ids": ids}),
        );
    let config = ProptestConfig {
        cases: 80,
        rng_seed: RngSeed::Fixed(12_345),
        failure_persistence: None,
        ..ProptestConfig::default()
    };
    let outcome = TestRunner::new(config).run(&(subsequence(&ACTORS[..], 0..3), filter), |(reader, filter)| {
        let Ok(delivered) = gateway.client(&reader).request("any", filter) else {
            prop_assert!(reader.is_empty());
            return Ok(());
        };
        let is_party =
            |event: &Value| reader.iter().any(|name| event["pubkey"] == hex(name) || event["tags"][0][1] == hex(name));
        prop_assert!(delivered.iter().eq(events.iter().filter(|event| event["kind"] == 1 || is_party(event))));
        Ok(())
    });
    outcome.unwrap();
}
