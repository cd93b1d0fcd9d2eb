use std::sync::Mutex;
use std::sync::mpsc::channel;

use tokio_tungstenite::tungstenite::Message;

use super::*;
use crate::service::metric;
use crate::support::http::{Server, fetch, response};

#[test]
fn the_information_document_has_the_stricter_limits_and_cors() {
    let theirs = json!({"name": "Ours", "supported_nips": [1, 9], "limitation": {"max_limit": 500, "max_content_length": 50, "max_event_tags": 900, "max_message_length": 900_000}});
    let site = Site::new();
    let upstream = Server::start(move |_| response("200 OK", &theirs));
    let global = json!({"size_limit": 9000, "content_limit": 99, "max_tags": 20, "min_pow": 8, "max_age_of_event": 60, "auth_required": true});
    let gateway =
        Gateway::start(&site, &upstream.url.replace("http", "ws"), with(community(), json!({"global": global})), "");
    let (head, body) = fetch(&gateway.address, "GET /", "accept: application/nostr+json\r\n");
    assert!(head.contains("access-control-allow-origin: *") && head.contains("content-type: application/nostr+json"));
    let limitation = json!({
        "max_limit": 500, "max_content_length": 50, "max_event_tags": 20, "min_pow_difficulty": 8, "created_at_lower_limit": 60,
        "max_message_length": 524_288, "max_subid_length": 64, "restricted_writes": true, "auth_required": true,
    });
    assert_eq!(
        serde_json::from_str::<Value>(&body).unwrap(),
        json!({"name": "Ours", "supported_nips": [1, 9, 11, 42], "limitation": limitation})
    );
    assert!(fetch(&gateway.address, "OPTIONS /", "").0.contains("access-control-allow-methods"));
    assert_eq!(Socket::open(&gateway.address, &[]).err(), Some(502));
}

#[test]
fn a_forwarded_address_is_believed_only_from_a_trusted_proxy() {
    for (settings, address) in [("", "127.0.0.1"), ("--trusted-proxy 127.0.0.0/8", "192.0.2.7")] {
        let site = Site::new();
        let (_gateway, mut client, _upstream, told) =
            by_hand(&site, json!({"global": {"ip_deny": [address]}}), settings);
        assert_eq!(told, format!("{address:?} {address:?}"));
        assert_refused(client.offer("EVENT", &note("una", 1)), "blocked: your address");
    }
}

#[test]
fn only_what_was_understood_is_passed_on_and_in_the_form_that_it_was_understood() {
    let site = Site::new();
    let (_gateway, mut client, mut upstream, _) = by_hand(&site, json!({"rules": {"4": {"privileged": true}}}), "");
    let event = note("una", 1);
    let with_first = |field: &str| event.to_string().replacen('{', &format!("{{{field},"), 1);
    let unclear = [
        ("not json".to_owned(), "NOTICE"),
        (r#"["req","a",{}]"#.to_owned(), "NOTICE"),
        (r#"["REQ",7,{}]"#.to_owned(), "NOTICE"),
        (r#"["COUNT","a",{"kinds":[1],"kinds":[4]}]"#.to_owned(), "CLOSED"),
        (r#"["COUNT","a",{"kinds":[1],"Kinds":[4]}]"#.to_owned(), "CLOSED"),
        (r#"["COUNT","a",{"kinds":[65540]}]"#.to_owned(), "CLOSED"),
        (format!(r#"["EVENT",{}]"#, with_first(r#""kind":4"#)), "OK"),
        (format!(r#"["EVENT",{event},{event}]"#), "OK"),
    ];
    for (message, answer) in unclear {
        let reply = client.ask(&message);
        assert!(reply[0] == answer && reply.to_string().contains("invalid: "), "{message}: {reply}");
    }
    client.send(format!(r#"["EVENT",{}]"#, with_first(r#""Kind":4"#)));
    client.send(r#" ["REQ", "a", {"k\u0069nds": [1], "limit": null}]"#);
    let mut heard = || serde_json::from_slice::<Value>(&upstream.read().unwrap().into_data()).unwrap();
    assert_eq!([heard(), heard()], [json!(["EVENT", event]), json!(["REQ", "a", {"kinds": [1]}])]);

    let said = [
        "{".to_owned(),
        json!(["event", "a", note("una", 4)]).to_string(),
        json!(["EVENT", "never asked for", event]).to_string(),
        json!(["EVENT", "a", event, note("una", 4)]).to_string(),
        json!(["COUNT", "a", {"count": 5}]).to_string(),
        format!(r#"["EVENT","a",{}]"#, with_first(r#""kind":4"#)),
        format!(r#"["EVENT","a",{}]"#, with_first(r#""Kind":4"#)),
    ];
    for text in said {
        upstream.send(Message::text(text)).unwrap();
    }
    assert_eq!(client.next(), json!(["EVENT", "a", event]));
    drop(upstream);
    assert_eq!(client.next(), json!(["close", 1013]));
}

#[test]
fn a_bad_message_or_a_shutdown_closes_the_connection_cleanly() {
    let site = Site::new();
    let relay = Relay::start();
    let mut gateway = Gateway::start(&site, &relay.url, json!({}), "--max-message-bytes 1000");
    let mut loud = gateway.client(&[]);
    let mut quiet = gateway.client(&[]);
    assert_eq!(loud.ask("x".repeat(100_000)), json!(["close", 1009]));
    let mut garbled = gateway.client(&[]);
    std::io::Write::write_all(garbled.raw.get_mut(), &[0x81, 0x81, 0, 0, 0, 0, 0xff]).unwrap();
    assert_eq!(garbled.next(), json!(["close", 1007]));
    gateway.process.signal(rustix::process::Signal::TERM);
    assert_eq!(quiet.next(), json!(["close", 1012]));
    assert!(gateway.process.exit_status().success());
}

#[test]
fn an_update_that_is_in_force_is_never_reported_as_refused() {
    let site = Site::new();
    let (_gateway, mut client, mut upstream, _) = by_hand(&site, community(), "");
    for (event, is_accepted) in [(note("adam", 1), false), (follows("adam", &["mia"]), true)] {
        client.send(json!(["EVENT", event]));
        upstream.read().unwrap();
        upstream.send(Message::text(json!(["OK", event["id"], false, "invalid: too large"]).to_string())).unwrap();
        let answer = client.next();
        assert!(answer[2] == is_accepted && answer[3].as_str().unwrap().ends_with("invalid: too large"), "{answer}");
    }
    client.send(json!(["EVENT", follows("adam", &["max"])]));
    upstream.read().unwrap();
    drop(upstream);
    assert_eq!((client.next()[2].clone(), client.next()), (json!(true), json!(["close", 1013])));
}

#[test]
fn a_count_that_the_upstream_ignores_gives_its_share_back() {
    let site = Site::new();
    let relay = Rogue::serving(Vec::new());
    let gateway = Gateway::start(&site, &relay.url, json!({}), "--ping-seconds 1 --subscriptions-per-address 1");
    let mut client = gateway.client(&[]);
    assert_eq!(client.ask(json!(["COUNT", "c", {}])), json!(["CLOSED", "c", "error: the relay did not answer"]));
    assert_eq!(client.ask(json!(["NEG-OPEN", "n", {}, "61"]))[0], "NEG-ERR");
    assert_eq!(client.request("a", json!({})), Ok(vec![]));
}

#[test]
fn closed_ends_whatever_has_that_id_and_carries_a_prefix_that_clients_know() {
    let site = Site::new();
    let (_gateway, mut client, mut upstream, _) = by_hand(&site, json!({"rules": {"4": {"privileged": true}}}), "");
    client.send(json!(["REQ", "a", {"kinds": [1]}]));
    assert_eq!(client.ask(json!(["COUNT", "a", {"kinds": [4]}]))[0], "CLOSED");
    upstream.read().unwrap();
    assert_eq!(upstream.read().unwrap().to_text().unwrap(), r#"["CLOSE","a"]"#);
    upstream.send(Message::text(r#"["CLOSED","b","ERROR: auth-required: private"]"#)).unwrap();
    assert_eq!(client.next(), json!(["CLOSED", "b", "auth-required: private"]));
}

#[test]
fn idle_sockets_of_one_address_are_limited_too() {
    let site = Site::new();
    let relay = Relay::start();
    let gateway = Gateway::start(&site, &relay.url, json!({}), "--connections-per-address 1");
    let idle = [(); 101].map(|()| std::net::TcpStream::connect(&gateway.address).unwrap());
    assert_eq!(Socket::open(&gateway.address, &[]).err(), Some(0));
    drop(idle);
    eventually("there is room again", || Socket::open(&gateway.address, &[]).is_ok());
}

#[test]
fn each_address_has_its_limits_and_the_statistics_are_metrics() {
    let site = Site::new();
    let relay = Relay::start();
    relay.publish(&note("una", 1));
    let limits = "--connections-per-address 2 --subscriptions-per-address 2 --filters-per-address 3";
    let gateway = Gateway::start(
        &site,
        &relay.url,
        json!({}),
        &format!("{limits} --trusted-proxy 127.0.0.1 --metrics 127.0.0.1:0"),
    );
    let mut first = gateway.client(&[]);
    let mut second = gateway.client(&[]);
    assert_eq!(Socket::open(&gateway.address, &[]).err(), Some(429));
    let _another = Socket::open(&gateway.address, &[("x-forwarded-for", "192.0.2.1")]).unwrap();

    assert!(first.request("a", json!({})).is_ok() && first.request("a", json!({})).is_ok());
    assert!(second.ask(json!(["REQ", "b", {}, {}, {}]))[2].as_str().unwrap().contains("3 filters"));
    assert!(second.request("b", json!({})).is_ok());
    assert_refused(second.request("c", json!({})), "rate-limited: one address may have 2 subscriptions");
    drop(first);
    eventually("the share is given back", || second.request("c", json!({})).is_ok());

    let metrics = gateway.process.address_of("metrics");
    let series = [
        "open_connections",
        "open_subscriptions",
        "connections_total",
        "eose_seconds_count",
        r#"events_total{outcome="sent"}"#,
    ];
    eventually("the statistics add up", || {
        series.map(|name| metric(&metrics, &format!("charter_gateway_{name}"))) == [2.0, 2.0, 3.0, 4.0, 4.0].map(Some)
    });
}

#[test]
fn a_client_that_stops_reading_is_dropped_and_the_rest_are_served_and_pinged() {
    let large = sign("una", 1, now(), json!([]), &"x".repeat(60_000));
    let (flooding, flooded) = channel();
    let flooding = Mutex::new(flooding);
    let relay = Rogue::start(move |subscription, _, send| {
        if subscription == "flood" {
            let frame = json!(["EVENT", subscription, large]).to_string();
            for _ in 0..2000 {
                send(frame.clone());
            }
            flooding.lock().unwrap().send(()).unwrap();
        }
        Rogue::deliver(subscription, &[], send);
    });
    let site = Site::new();
    let gateway = Gateway::start(&site, &relay.url, json!({}), "--ping-seconds 1 --metrics 127.0.0.1:0");
    let mut slow = gateway.client(&[]);
    let mut lively = gateway.client(&[]);
    let at_rest = gateway.process.peak_memory();
    slow.send(json!(["REQ", "flood", {}]));
    eventually("the flood has nowhere to go", || lively.request("a", json!({})).is_ok() && flooded.try_recv().is_ok());
    assert!(lively.raw.read().unwrap().is_ping());
    let dropped = r#"charter_gateway_dropped_total{why="ClientStalled"}"#;
    assert!(metric(&gateway.process.address_of("metrics"), dropped) >= Some(1.0));
    assert!(gateway.process.peak_memory() < at_rest + 15_000);
}
