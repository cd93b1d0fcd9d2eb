//! The manual's lines for `--manage`, in real proxies before a real relay.

use crate::support::nip86::{Api, URL};
use crate::support::*;

fn serves_the_console_and_the_relay(language: &str, start: fn(&Site, u16, &str) -> Process) {
    let site = Site::new();
    let upstream = peers::free_port();
    let port = peers::free_port();
    let _relay = peers::nostr_rs_relay(&site, upstream, "[info]\nname = \"Garden\"");
    site.run(&format!("init --owner @olga --url {URL} --manage 127.0.0.1:0")).succeeds();
    let server = site.serve("");
    let lines = proxy_lines("the relay", language).replace("127.0.0.1:7448", &server.address_of("the console"));
    let _proxy = start(&site, port, &lines.replace("127.0.0.1:7777", &format!("127.0.0.1:{upstream}")));
    let address = format!("127.0.0.1:{port}");

    Api(address.clone()).does("olga", "banpubkey", json!(["@bo"]));
    let preflight = "origin: https://client.example\r\naccess-control-request-method: POST\r\n";
    let (head, _) = http::fetch(&address, "OPTIONS /", preflight);
    assert!(head.contains("GET, POST, OPTIONS"), "{head}");

    let visitor = console::Client {
        host: "relay.example".into(),
        origin: "https://relay.example".into(),
        ..console::Client::new(&address)
    };
    assert!(visitor.get("/console/").body.contains("Use a browser extension"));
    assert!(visitor.post("/join", &[("step", "look")]).body.contains("you need an invite"));

    assert!(http::fetch(&address, "GET /", "accept: application/nostr+json\r\n").1.contains("Garden"));
    assert_eq!(publish_to(&format!("ws://{address}"), &note("mia", 1)), Ok(()));
    // As a payment's callback would.
    assert_eq!(visitor.post("/callback", &[]).body, "Nothing here.");
}

#[test]
#[ignore = "needs NOSTR_RS_RELAY_BIN and nginx; .ci/run runs it"]
fn nginx_serves_both() {
    serves_the_console_and_the_relay("nginx", peers::nginx);
}

#[test]
#[ignore = "needs NOSTR_RS_RELAY_BIN and Caddy; .ci/run runs it"]
fn caddy_serves_both() {
    serves_the_console_and_the_relay("caddyfile", peers::caddy);
}
