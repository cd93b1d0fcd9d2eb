//! Under an open policy, a client gets through the gateway what it gets from the relay itself.

use super::*;
use crate::support::http::fetch;

/// Every answer, without the wording of refusals, which is each server's own.
fn play(address: &str, events: &[Value]) -> Vec<Value> {
    let mut client = Socket::connect(address, &[]).unwrap();
    let mut heard = Vec::new();
    let mut play = |message: Value, ends: &[&str]| {
        client.send(message);
        let mut answers = Vec::new();
        let mut ends = Vec::from(ends);
        while !ends.is_empty() {
            let mut answer = client.next();
            ends.retain(|end| answer[0] != *end);
            if answer[0] == "OK" && answer[2] == false {
                answer[3] = answer[3].as_str().unwrap().split(':').next().into();
            }
            answers.extend(Some(answer).filter(|answer| answer[0] != "AUTH"));
        }
        // A live event and its OK may come in either order.
        answers.sort_by_key(|answer| answer[0] == "OK");
        heard.extend(answers);
    };
    let (live, stored) = events.split_last().unwrap();
    for event in stored.iter().chain(&stored[..1]) {
        play(json!(["EVENT", event]), &["OK"]);
    }
    let filters = [json!({"kinds": [1]}), json!({"limit": 2}), json!({"#t": ["é"]}), json!({"ids": [events[1]["id"]]})];
    for (number, filter) in filters.into_iter().chain([json!({"authors": [hex("una")], "kinds": [0]})]).enumerate() {
        play(json!(["REQ", number.to_string(), filter]), &["EOSE"]);
        play(json!(["CLOSE", number.to_string()]), &[]);
    }
    play(json!(["REQ", "x".repeat(64), {"kinds": [7]}, {"kinds": [6]}]), &["EOSE"]);
    play(json!(["EVENT", live]), &["OK", "EVENT"]);
    heard
}

/// `start` starts a fresh relay, and returns its address.
fn compare<R>(start: impl Fn(&Site) -> (R, String), pages: &[&str]) {
    let stored = [
        (1, json!([]), "plain"),
        (1, json!([["t", "é"], ["x", "", "more"]]), "\"quotes\", \\, a\ttab, a\nline, \u{1f600} and \u{2028}"),
        (0, json!([]), "{\"name\":\"old\"}"),
        (0, json!([]), "{\"name\":\"new\"}"),
        (1, json!([]), &"long ".repeat(10_000)),
        (7, json!([]), "+"),
    ];
    let date = now() - 100;
    let events = Vec::from_iter((date..).zip(stored).map(|(at, (kind, tags, text))| sign("una", kind, at, tags, text)));
    let here = Site::new();
    let there = Site::new();
    let (_direct, direct) = start(&here);
    let (_behind, behind) = start(&there);
    let gateway = Gateway::start(&there, &format!("ws://{behind}"), json!({}), "");
    let expected = play(&direct, &events);
    assert_eq!(expected.iter().filter(|answer| answer[0] == "EVENT").count(), 9);
    assert_eq!(play(&gateway.address, &events), expected);
    for page in pages {
        let [ours, theirs] = [&gateway.address, &direct].map(|address| fetch(address, &format!("GET {page}"), ""));
        assert_eq!((&ours.0[..12], ours.1), (&theirs.0[..12], theirs.1));
    }
}

fn on_a_free_port(start: impl FnOnce(u16) -> Process) -> (Process, String) {
    let port = peers::free_port();
    (start(port), format!("127.0.0.1:{port}"))
}

#[test]
fn through_to_a_relay_in_this_process() {
    let start = |_: &Site| {
        let relay = Relay::start();
        let address = relay.url.replace("ws://", "");
        (relay, address)
    };
    compare(start, &[]);
}

#[test]
#[ignore = "needs NOSTR_RS_RELAY_BIN; .ci/run runs it"]
fn through_to_nostr_rs_relay() {
    compare(|site| on_a_free_port(|port| peers::nostr_rs_relay(site, port, "")), &["/", "/terms", "/join", "/none"]);
}

#[test]
#[ignore = "needs STRFRY_BIN"]
fn through_to_strfry() {
    compare(|site| on_a_free_port(|port| peers::strfry(site, port, "")), &["/nodeinfo/2.1", "/favicon.txt"]);
}
