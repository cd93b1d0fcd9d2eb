//! What real clients need of the gateway.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use super::*;
use crate::presets::{PRESETS, addressed, initialised, mutes};
use crate::support::http::{Server, fetch, response};
use crate::support::nip86::Api;

/// The answer to a client that has nothing yet.
fn reconcile(client: &mut Socket, filter: Value) -> String {
    client.ask(expand(&json!(["NEG-OPEN", "n", filter, "6100000200"]).to_string())).to_string()
}

/// The private preset with invites, whose members are Mia and Max.
fn managed(upstream: &str) -> (Site, Gateway) {
    let (site, _) = initialised("private", &format!("--manage gateway --url {URL}"));
    let gateway = Gateway::under_its_file(&site, upstream, "");
    (site, gateway)
}

#[test]
fn negentropy_is_allowed_for_just_what_the_reader_may_see() {
    let (site, _) = initialised("open", "");
    let relay = Relay::start();
    let gateway = Gateway::under_its_file(&site, &relay.url, "");
    let [mail, data] =
        [addressed("once", 1059, "mia"), sign("max", 30_078, now(), json!([["d", "x"], ["p", "@mia"]]), "")];
    relay.publish(&mail);
    relay.publish(&data);
    let answer = |names: &[&str], filter| reconcile(&mut gateway.client(names), filter);
    assert!(answer(&["mia"], json!({"kinds": [1059], "#p": ["@mia"]})).contains(id(&mail)));
    assert!(answer(&["max"], json!({"authors": ["@max"]})).contains(id(&data)));
    assert!(answer(&[], json!({"kinds": [1059], "#p": ["@mia"]})).contains("auth-required:"));
    for (name, filter) in [
        ("max", json!({"kinds": [1059], "#p": ["@mia"]})),
        ("max", json!({"kinds": [1059], "#p": ["@mia", "@max"]})),
        ("max", json!({"kinds": [1059], "#p": []})),
        ("max", json!({"kinds": [1059], "#P": ["@max"]})),
        ("mia", json!({"kinds": [30_078], "#p": ["@mia"]})),
    ] {
        assert!(answer(&[name], filter.clone()).contains("restricted:"), "{filter}");
    }
}

#[test]
fn the_member_list_loads_by_negentropy_and_id_and_open_subscriptions_hear_of_changes() {
    let relay = Relay::start();
    let (_site, gateway) = managed(&relay.url);
    let api = Api(gateway.address.clone());
    let mut mia = gateway.client(&["mia"]);
    let list = mia.request("live", json!({"kinds": [13_534, 8000, 8001]})).unwrap().remove(0);
    for filter in [json!({"kinds": [13_534]}), json!({"kinds": [1, 13_534]})] {
        assert!(reconcile(&mut gateway.client(&["mia"]), filter.clone()).contains(id(&list)), "{filter}");
        assert!(reconcile(&mut gateway.client(&["una"]), filter).contains("restricted:"));
    }
    let by_id = |name| gateway.client(&[name]).request("id", json!({"ids": [id(&list)]})).unwrap_or_default();
    assert_eq!([by_id("mia"), by_id("una")], [vec![list.clone()], vec![]]);

    let mut max = gateway.client(&["max"]);
    assert_eq!(max.request("live", json!({"kinds": [13_534], "limit": 0})), Ok(vec![]));
    for (method, name, kind, is_listed) in [("banpubkey", "max", 8001, false), ("allowpubkey", "una", 8000, true)] {
        api.does("adam", method, json!([hex(name)]));
        let [change, list] = [(); 2].map(|()| mia.next()[2].take());
        assert_eq!((&change["kind"], &change["tags"][1]), (&json!(kind), &json!(["p", hex(name)])));
        assert_eq!((&list["kind"], list.to_string().contains(&hex(name))), (&json!(13_534), is_listed));
    }
    assert_eq!(max.ask(json!(["REQ", "next", {"kinds": [1]}]))[0], "CLOSED", "a banned reader has heard nothing");
    assert_eq!(gateway.client(&["una"]).request("past", json!({"kinds": [8000, 8001]})).unwrap().len(), 2);
}

#[test]
#[ignore = "needs `npm ci`; .ci/run runs it"]
fn welshman_pulls_old_mail_and_the_member_list() {
    let relay = Relay::start();
    let port = peers::free_port();
    let url = format!("ws://127.0.0.1:{port}");
    let (site, _) = initialised("private", &format!("--manage gateway --url {url}"));
    for event in [addressed("once", 1059, "mia"), addressed("once", 1059, "max"), note("max", 1)] {
        relay.publish(&event);
    }
    let gateway = site.serve(&format!("--listen 127.0.0.1:{port} --upstream {}", relay.url));
    gateway.address_of("the gateway");
    Ran::of(site.program("node").arg(repository("tests/interop/welshman.mjs")).arg(&url), "").exits(0, "all held");
}

#[test]
fn an_upstreams_own_self_stays() {
    let upstream = Server::start(|_| response("200 OK", json!({"self": hex("groups"), "supported_nips": [29]})));
    let (_site, gateway) = managed(&upstream.url.replace("http", "ws"));
    let (_, document) = fetch(&gateway.address, "GET /", "accept: application/nostr+json\r\n");
    assert_eq!(serde_json::from_str::<Value>(&document).unwrap()["self"], hex("groups"));
}

#[test]
fn each_preset_hides_a_banned_keys_events_and_shows_app_data_only_to_its_author() {
    for preset in PRESETS {
        let (site, _) = initialised(preset, "");
        let relay = Relay::start();
        let gateway = Gateway::under_its_file(&site, &relay.url, "");
        let by_mia = note("mia", 1);
        let data = sign("mia", 30_078, now(), json!([["d", "app"], ["p", "@max"]]), "");
        for event in [&by_mia, &data, &sign("max", 6, now(), json!([]), &by_mia.to_string()), &note("mia", 5)] {
            relay.publish(event);
        }
        let count = |name, kinds| gateway.client(&[name]).request("a", json!({"kinds": kinds})).unwrap().len();
        assert_eq!(["mia", "max", "olga"].map(|name| count(name, json!([30_078]))), [1, 0, 0], "{preset}");
        assert_eq!(count("max", json!([1, 6])), 2, "{preset}");
        assert_eq!(gateway.client(&[]).offer("EVENT", &mutes("mia")), Ok(()));
        assert_eq!([count("max", json!([1, 6])), count("max", json!([5]))], [0, 1], "{preset}");
        assert_eq!(relay.events(1).len(), 1);
    }
}

#[test]
fn a_page_of_pictures_waits_its_turn() {
    const AT_ONCE: usize = 21;
    let [begun, let_go] = [(); 2].map(|()| Arc::new(AtomicUsize::new(0)));
    let (counted, gate) = (Arc::clone(&begun), Arc::clone(&let_go));
    let upstream = Server::start(move |_| {
        counted.fetch_add(1, SeqCst);
        eventually("the test lets it go", || gate.load(SeqCst) > 0);
        response("200 OK", "picture")
    });
    let site = Site::new();
    let settings = "--connections-per-address 1 --trusted-proxy 127.0.0.1 --real-ip-header x-real-ip";
    let gateway = Gateway::start(&site, &upstream.url.replace("http", "ws"), json!({}), settings);
    std::thread::scope(|scope| {
        let get = || fetch(&gateway.address, "GET /picture", "x-real-ip: 192.0.2.5\r\n").1;
        let requests = Vec::from_iter((0..60).map(|_| scope.spawn(get)));
        eventually("the first ones have begun", || begun.load(SeqCst) >= AT_ONCE);
        assert_eq!(begun.load(SeqCst), AT_ONCE);
        let_go.store(1, SeqCst);
        assert!(requests.into_iter().all(|request| request.join().unwrap() == "picture"));
    });
}

#[test]
fn an_exempt_range_has_no_limits_for_each_address() {
    let site = Site::new();
    let relay = Relay::start();
    let policy = json!({"global": {"rate_limits": [{"per": "ip", "events": 1, "seconds": 3600}]}});
    let proxy = "--trusted-proxy 127.0.0.1 --real-ip-header x-real-ip";
    let gateway = Gateway::start(
        &site,
        &relay.url,
        policy,
        &format!("{proxy} --connections-per-address 1 --exempt-range fc00::/7"),
    );
    for (address, is_exempt) in [("fc00:dead:beef:4dad::1", true), ("2001:db8::1", false)] {
        let open = || Socket::open(&gateway.address, &[("x-real-ip", address)]);
        let mut first = open().unwrap();
        assert_eq!(open().is_ok(), is_exempt);
        let written = ["a", "b"].map(|text| first.offer("EVENT", &sign(address, 1, now(), json!([]), text)).is_ok());
        assert_eq!(written, [true, is_exempt]);
    }
}

#[test]
fn an_offer_of_compression_that_cannot_be_met_is_passed_over() {
    let site = Site::new();
    let relay = Relay::start();
    let gateway = Gateway::start(&site, &relay.url, json!({}), "");
    let answer = |offer: &str| crate::support::frames::Frames::offering(&gateway.address, offer).head;
    let too_small = "permessage-deflate; server_max_window_bits=8";
    for offer in [
        too_small,
        "permessage-deflate; client_max_window_bits=8",
        "permessage-deflate; server_max_window_bits",
        "permessage-deflate; server_max_window_bits=16",
    ] {
        assert!(!answer(offer).contains("permessage-deflate"), "{offer}");
    }
    let second = answer(&format!("{too_small}, permessage-deflate; server_max_window_bits=\"10\""));
    assert!(second.contains("server_max_window_bits=10"), "{second}");
}
