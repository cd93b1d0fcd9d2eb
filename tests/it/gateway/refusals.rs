//! A refusal tells the client what to do.

use tokio_tungstenite::tungstenite::protocol::CloseFrame;

use super::*;

#[test]
fn authenticating_is_asked_for_only_while_it_could_help() {
    let site = Site::new();
    let relay = Relay::start();
    site.run("init --preset private --owner @olga --member @mia --state state").succeeds();
    let gateway = Gateway::under_its_file(&site, &relay.url, "");
    let by_a_passing_key = sign("once", 445, now(), json!([["h", "ab"]]), "x");
    let notes = json!({"kinds": [1]});
    for (keys, prefix) in [(&[][..], "auth-required: "), (&["una"], "restricted: ")] {
        assert_refused(gateway.client(keys).offer("EVENT", &by_a_passing_key), prefix);
        assert_refused(gateway.client(keys).request("a", notes.clone()), prefix);
    }
    let mut member = gateway.client(&["mia"]);
    assert_eq!((member.offer("EVENT", &by_a_passing_key), member.request("a", notes)), (Ok(()), Ok(vec![])));
}

#[test]
fn a_bad_request_is_refused_under_its_id_which_is_measured_in_characters() {
    let site = Site::new();
    let relay = Rogue::serving(Vec::new());
    let gateway = Gateway::start(&site, &relay.url, json!({}), "");
    let mut client = gateway.client(&[]);
    assert_eq!(client.request(&"é".repeat(64), json!({})), Ok(vec![]));
    let bad = [
        (json!(["REQ", "é".repeat(65), {}]), "CLOSED"),
        (json!(["REQ", "", {}]), "CLOSED"),
        (json!(["REQ", "a"]), "CLOSED"),
        (json!(["COUNT", "a", 7]), "CLOSED"),
        (json!(["NEG-OPEN", "a", {}]), "NEG-ERR"),
        (json!(["NEG-MSG", "a", "not hex"]), "NEG-ERR"),
    ];
    for (request, verb) in bad {
        let answer = client.ask(&request);
        assert!(answer[0] == verb && answer[1] == request[1], "{request}: {answer}");
        assert!(answer[2].as_str().unwrap().starts_with("invalid: "), "{request}: {answer}");
    }
}

#[test]
fn several_devices_on_one_address_have_200_subscriptions_each() {
    let site = Site::new();
    let relay = Rogue::serving(Vec::new());
    let gateway = Gateway::start(&site, &relay.url, json!({}), "");
    for device in &mut [(); 4].map(|()| gateway.client(&[])) {
        for number in 0..200 {
            device.send(json!(["REQ", number.to_string(), {}, {}, {}, {}, {}]));
        }
        assert!((0..200).all(|_| device.next()[0] == "EOSE"));
    }
}

#[track_caller]
fn assert_told_of_size(mut client: Socket, event: &Value) {
    let answer = client.next();
    assert!(answer[1] == event["id"] && answer[2] == false && answer[3].to_string().contains("too large"), "{answer}");
    assert_eq!(client.next(), json!(["close", 1009]));
}

#[test]
fn a_relay_that_closes_over_a_size_is_reported_for_the_largest_event() {
    let site = Site::new();
    let (_gateway, mut client, mut upstream, _) = by_hand(&site, json!({}), "");
    let large = sign("una", 1, now(), json!([]), &"x".repeat(2000));
    for event in [&large, &note("una", 1)] {
        client.send(json!(["EVENT", event]));
        upstream.read().unwrap();
    }
    upstream.close(Some(CloseFrame { code: 1009.into(), reason: "".into() })).unwrap();
    assert_told_of_size(client, &large);
}

#[test]
#[ignore = "needs STRFRY_BIN"]
fn an_event_that_is_too_large_to_send_to_strfry_is_called_so() {
    let site = Site::new();
    let port = peers::free_port();
    let _strfry = peers::strfry(&site, port, "");
    let gateway = Gateway::start(&site, &format!("ws://127.0.0.1:{port}"), json!({}), "");
    let mut client = gateway.client(&[]);
    let large = sign("una", 1, now(), json!([]), &"x".repeat(200_000));
    let many = json!({"authors": Vec::from_iter((0..2000).map(filler))});
    assert_refused(client.request("a", many), "invalid: the relay takes requests of up to 131072 bytes");
    client.send(json!(["EVENT", large]));
    assert_told_of_size(client, &large);
}
