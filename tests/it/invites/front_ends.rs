//! Joining through the gateway, nostr-rs-relay and strfry.

use super::*;

#[test]
fn behind_the_gateway_an_invited_person_writes_reads_and_gets_mail_and_no_hook_or_relay_sees_the_code() {
    for preset in ["community", "private"] {
        let Community { site, .. } = Community::new(preset, json!({}));
        let upstream = Relay::start();
        site.install("hook.sh", "hook.sh");
        let gateway = site.serve(&format!("--listen 127.0.0.1:0 --upstream {} --hook hook.sh", upstream.url));
        let client = |name: Option<&str>| {
            let mut socket = Socket::open(&gateway.address_of("the gateway"), &[]).unwrap();
            if let Some(name) = name {
                socket.authenticate(name, URL);
            }
            socket
        };
        let ask = |name, kind: u16| client(name).request("own", json!({"kinds": [kind]}));
        for kind in [28_935, 13_534] {
            assert_says(ask(None, kind).unwrap_err(), "auth-required:");
            assert_says(ask(Some("nia"), kind).unwrap_err(), "restricted:");
        }
        let mut watcher = Socket::connect(upstream.back_door.trim_start_matches("ws://"), &[]).unwrap();
        assert_eq!(watcher.request("all", json!({"kinds": [1, 28_934, 28_935]})), Ok(vec![]));

        let code = ask(Some("adam"), 28_935).unwrap()[0]["tags"][1][1].clone();
        assert_says(
            client(None).ask(json!(["EVENT", join("nia", code.as_str().unwrap())])).to_string(),
            "true,\"info: welcome",
        );
        let first = note("nia", 1);
        let mail = sign("once", 1059, now(), json!([["p", "@nia"]]), "");
        assert_eq!([client(None).offer("EVENT", &first), client(None).offer("EVENT", &mail)], [Ok(()), Ok(())]);
        assert_eq!(id(&watcher.next()[2]), id(&first));
        assert_eq!(
            client(Some("nia")).request("both", json!({"kinds": [1, 1059, 13_534]})).unwrap().len(),
            3,
            "{preset}"
        );
        assert_says(ask(Some("nia"), 28_935).unwrap_err(), "only this relay's owners and admins");

        let listed = |name| {
            ask(Some("adam"), 13_534).unwrap()[0]["tags"].as_array().unwrap().contains(&json!(["member", hex(name)]))
        };
        assert_eq!(["nia", "olga", "una"].map(listed), [true, true, false]);
        assert_says(client(None).offer("EVENT", &leave("nia")).unwrap_err(), "auth-required:");
        assert_eq!(client(Some("nia")).offer("EVENT", &leave("nia")), Ok(()));
        assert!(!listed("nia"));
        let seen = std::fs::read_to_string(site.path("hook.sh.seen")).unwrap();
        assert!(seen.contains(id(&first)) && !seen.contains(code.as_str().unwrap()));
    }
}

#[test]
fn the_gateways_join_page_counts_guesses_by_the_header_that_the_operator_named() {
    let site = Site::new();
    let upstream = Relay::start();
    site.run(&format!("init --owner @olga --manage gateway --url {URL}")).succeeds();
    let proxy = "--trusted-proxy 127.0.0.1 --real-ip-header x-forwarded-for";
    let gateway = site.serve(&format!("--listen 127.0.0.1:0 --upstream {} {proxy}", upstream.url));
    let guess = |address: &str, claimed: u8| {
        let more_headers = format!("x-charter: 1\r\nx-forwarded-for: {address}\r\nx-real-ip: 198.51.100.{claimed}\r\n");
        let visitor = console::Client { more_headers, ..console::Client::new(&gateway.address_of("the gateway")) };
        visitor.post("/join", &[("step", "look"), ("code", &format!("guess number {claimed}"))]).body
    };
    for claimed in 0..10 {
        assert_says(guess("192.0.2.1", claimed), "invalid invite code");
    }
    assert_says(guess("192.0.2.1", 10), "many wrong invite codes");
    assert_says(guess("192.0.2.2", 10), "invalid invite code");
}

#[test]
#[ignore = "needs NOSTR_RS_RELAY_BIN and `npm ci`; .ci/run runs it"]
fn nostr_tools_joins_through_the_gateway() {
    let site = Site::new();
    let upstream = peers::free_port();
    let port = peers::free_port();
    let _relay = peers::nostr_rs_relay(&site, upstream, "");
    let url = format!("ws://127.0.0.1:{port}");
    site.run(&format!("init --preset private --owner @olga --admin @adam --manage gateway --url {url}")).succeeds();
    let gateway = site.serve(&format!("--listen 127.0.0.1:{port} --upstream ws://127.0.0.1:{upstream}"));
    gateway.address_of("the gateway");
    Ran::of(site.program("node").arg(repository("tests/interop/invites.mjs")).arg(&url), "").exits(0, "all held");
}

#[test]
#[ignore = "needs NOSTR_RS_RELAY_BIN; .ci/run runs it"]
fn nostr_rs_relay_can_only_say_no_but_the_person_is_in() {
    let Community { site, .. } = Community::new("community", json!({}));
    let port = peers::free_port();
    let service = site.serve("--grpc 127.0.0.1:0");
    let _relay = peers::nostr_rs_relay(
        &site,
        port,
        &format!("[grpc]\nevent_admission_server = \"http://{}\"", service.address_of("gRPC")),
    );
    let home = format!("ws://127.0.0.1:{port}");
    assert_says(publish_to(&home, &note("nia", 1)).unwrap_err(), "restricted:");
    assert_says(publish_to(&home, &join("nia", &invite(&site, ""))).unwrap_err(), "welcome, you are now a member");
    assert_eq!(publish_to(&home, &note("nia", 1)), Ok(()));
}

#[test]
#[ignore = "needs STRFRY_BIN"]
fn in_strfry_a_newcomer_joins_and_writes_and_the_code_is_stored_nowhere() {
    let site = Site::new();
    let port = peers::free_port();
    let address = format!("127.0.0.1:{port}");
    let home = format!("ws://127.0.0.1:{port}");
    let created =
        site.run(&format!("init --owner @olga --relay {home} --url {home} --manage 127.0.0.1:0 --json")).json();
    let strfry = peers::strfry(
        &site,
        port,
        &format!("writePolicy {{ plugin = {} }}\nauth {{ serviceUrl = \"{home}/\" }}", created["plugin"]),
    );
    assert!(publish_to(&home, &note("nia", 1)).is_err());
    let code = invite(&site, "");
    let mut client = Socket::connect(&address, &[]).unwrap();
    let mut request = join("nia", &code);
    let refusal = client.offer("EVENT", &request).unwrap_err();
    if peers::strfry_has_logins() {
        assert_says(refusal, "auth-required");
        client.authenticate("nia", &format!("{home}/"));
    } else {
        assert_says(refusal, "blocked: event marked as protected");
        request = sign("nia", 28_934, now(), json!([["claim", code]]), "");
    }
    assert_says(client.ask(json!(["EVENT", request])).to_string(), "true,\"info: welcome");
    assert_eq!(client.offer("EVENT", &note("nia", 1)), Ok(()));
    let held = || {
        Value::from(
            Socket::connect(&address, &[]).unwrap().request("all", json!({"kinds": [1, 28_934, 32_346]})).unwrap(),
        )
    };
    eventually("the relay has the record", || held().as_array().unwrap().len() == 2);
    assert!(!held().to_string().contains(&code) && !strfry.log().contains(&code));
}
