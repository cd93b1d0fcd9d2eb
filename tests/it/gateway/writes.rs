use nostr_relay_builder::builder::{RelayBuilderNip42, RelayBuilderNip42Mode};

use super::*;

#[test]
fn writes_are_verified_and_decided_with_what_the_connection_has_proved() {
    let site = Site::new();
    let relay = Relay::start();
    let global = json!({"write_allow": ["@mia"], "write_deny": ["@bo"], "shadow": ["banned"]});
    let gateway =
        Gateway::start(&site, &relay.url, json!({"global": global, "rules": {"7": {"auth_required": true}}}), "");
    let mut client = gateway.client(&[]);
    assert_refused(client.offer("EVENT", &forged(note("mia", 1))), "invalid: the signature");
    assert_refused(client.offer("EVENT", &note("una", 1)), "auth-required: only members");
    assert_refused(client.offer("EVENT", &note("mia", 7)), "auth-required:");
    assert_eq!(client.offer("EVENT", &note("bo", 1)), Ok(()));
    assert!(relay.events(1).is_empty());

    client.authenticate("mia", URL);
    assert_eq!([note("mia", 7), note("una", 1)].map(|event| client.offer("EVENT", &event)), [Ok(()), Ok(())]);
    assert_eq!(relay.events(1).len(), 1);
}

#[test]
fn an_auth_event_must_be_right_in_every_way_and_is_never_published() {
    let site = Site::new();
    let relay = Relay::start();
    let gateway = Gateway::start(&site, &relay.url, json!({"rules": {"1": {"read_allow": ["@mia"]}}}), "");
    let mut client = gateway.client(&[]);
    let other = gateway.client(&[]);
    let proof = |kind, age, url, challenge: &str| {
        sign("mia", kind, now() - age, json!([["relay", url], ["challenge", challenge]]), "")
    };
    let own = client.challenge.clone();
    let wrong = [
        proof(1, 0, URL, &own),
        proof(22_242, 700, URL, &own),
        proof(22_242, 0, "wss://other.example", &own),
        proof(22_242, 0, URL, &other.challenge),
        forged(proof(22_242, 0, URL, &own)),
    ];
    for event in wrong.iter() {
        assert_refused(client.offer("AUTH", event), "invalid:");
    }
    let right = proof(22_242, 500, "wss://Relay.example/", &own);
    assert_refused(client.offer("EVENT", &right), "invalid: an AUTH event is never published");
    assert_refused(client.request("a", json!({"kinds": [1]})), "auth-required:");
    assert_eq!((client.offer("AUTH", &right), client.request("a", json!({"kinds": [1]}))), (Ok(()), Ok(vec![])));
}

#[test]
fn the_upstreams_own_challenge_is_passed_on_and_its_answer_counts_for_both() {
    let site = Site::new();
    let relay = Relay::build(|relay| relay.nip42(RelayBuilderNip42 { mode: RelayBuilderNip42Mode::Both }), None);
    let gateway = Gateway::start(&site, &relay.url, json!({"rules": {"7": {"auth_required": true}}}), "");
    let mut client = gateway.client(&[]);
    let ours = client.challenge.clone();
    assert_refused(client.offer("EVENT", &note("mia", 1)), "auth-required:");
    assert_ne!(client.challenge, ours);
    client.authenticate("mia", URL);
    assert_eq!(client.offer("EVENT", &note("mia", 7)), Ok(()));
}

#[test]
fn a_plugin_behind_the_gateway_judges_only_copied_events() {
    let site = Site::new();
    site.write("policy.json", community());
    let plugin = site.plugin("--policy policy.json --behind-gateway");
    assert!(plugin.admits("una"));
    assert_eq!(plugin.ask_with(&note("una", 1), json!({"sourceType": "Stream"})).action, "reject");
}
