use super::*;
use crate::support::http::{Server, response};

fn profile(name: &str, identifier: &str) -> Value {
    // Written as an escape, since a bare at sign would name an actor.
    sign(name, 0, tick(), json!([]), &json!({"nip05": identifier}).to_string().replace('@', r"\u0040"))
}

/// A domain that answers only for a name that it is asked about.
fn by_name(path: &str) -> String {
    match path.split_once("?name=") {
        Some((_, name @ ("mia" | "max"))) => response("200 OK", json!({"names": {name: hex(name)}})),
        Some(_) => response("200 OK", json!({"names": {}})),
        None => response("400 Bad Request", ""),
    }
}

fn demanding(site: &Site, domains: Value, settings: &str) -> Plugin {
    site.write("policy.json", json!({"global": {"nip05_domains": domains}}));
    site.plugin(&format!("--policy policy.json {settings}"))
}

#[test]
fn a_name_is_learnt_from_a_profile_here_or_on_the_relays() {
    let site = Site::new();
    let server = Server::start(by_name);
    let relay = Relay::start();
    relay.publish(&profile("max", "max@names.example"));
    let plugin = demanding(
        &site,
        json!(["Names.example"]),
        &format!("--nip05-domain names.example={} --relay {}", server.url, relay.url),
    );
    let write = |seconds, event| outcome(&plugin, seconds, &event, json!({}));
    assert_eq!([write(0, note("max", 1)), write(0, note("mia", 1))], ["accept", "restricted"]);
    assert_eq!(
        [write(1, profile("mia", "MIA@names.example")), write(2, note("mia", 1)), write(9999, note("mia", 1))],
        ["accept"; 3]
    );
    assert_eq!(
        [write(0, profile("bo", "mia@names.example")), write(0, profile("bo", "x&name=mia#@names.example"))],
        ["restricted"; 2]
    );
    assert!(server.requests().last().unwrap().starts_with("GET /.well-known/nostr.json?name=x%26name%3Dmia%23 "));
}

#[test]
fn only_a_new_claim_gets_past_a_remembered_no() {
    let site = Site::new();
    let server = Server::start(by_name);
    let plugin = demanding(&site, json!(["names.example"]), &format!("--nip05-domain names.example={}", server.url));
    let claim = |name| outcome(&plugin, 0, &profile("mia", name), json!({}));
    assert_eq!(["bo@names.example"; 3].map(claim), ["restricted"; 3]);
    assert_eq!((claim("mia@names.example"), server.requests().len()), ("accept".into(), 2));
}

#[test]
fn a_name_outlasts_an_outage_of_its_domain_and_an_old_profile() {
    let asked = std::sync::atomic::AtomicUsize::new(0);
    let server = Server::start(move |path| match asked.fetch_add(1, std::sync::atomic::Ordering::SeqCst) {
        1 => response("503 Unavailable", ""),
        _ => by_name(path),
    });
    let site = Site::new();
    let plugin = demanding(&site, json!(["names.example"]), &format!("--nip05-domain names.example={}", server.url));
    assert_eq!(outcome(&plugin, 0, &profile("mia", "mia@names.example"), json!({})), "accept");
    assert_eq!(outcome(&plugin, 1, &profile("mia", "former@names.example"), json!({})), "accept");
    assert_eq!([5000, 6000].map(|seconds| outcome(&plugin, seconds, &note("mia", 1), json!({}))), ["error", "accept"]);
}

#[test]
fn a_static_file_needs_no_profile() {
    let site = Site::new();
    let server = Server::start(|_| response("200 OK", json!({"names": {"_": hex("mia")}})));
    let plugin = demanding(&site, json!(["names.example"]), &format!("--nip05-domain names.example={}", server.url));
    assert_eq!(["mia", "una"].map(|name| plugin.admits(name)), [true, false]);
}

#[test]
fn only_allowed_domains_are_contacted_and_redirects_are_not_followed() {
    let target = Server::start(by_name);
    let location = format!("301 Moved\r\nlocation: {}/.well-known/nostr.json?name=mia", target.url);
    let site = Site::new();
    let moved = Server::start(move |_| response(&location, ""));
    let plugin =
        demanding(&site, json!(["moved.example", "localhost"]), &format!("--nip05-domain moved.example={}", moved.url));
    plugin.rejects(&profile("mia", "mia@moved.example"), "error:");
    plugin.logs(&["localhost is not contacted"]);
    assert_eq!((moved.requests().len(), target.requests().len()), (1, 0));
}

#[test]
fn a_firewall_is_not_taken_for_a_missing_name() {
    for (status, expected) in [(401, "error"), (403, "error"), (408, "error"), (404, "restricted")] {
        let site = Site::new();
        let server = Server::start(move |_| response(&format!("{status} No"), "<html>"));
        let plugin =
            demanding(&site, json!(["names.example"]), &format!("--nip05-domain names.example={}", server.url));
        assert_eq!(outcome(&plugin, 0, &profile("mia", "mia@names.example"), json!({})), expected);
        assert!(server.requests()[0].contains("user-agent: charter/"));
    }
}

#[test]
fn strangers_neither_trip_the_breaker_nor_cost_a_connection_each() {
    let server = Server::start(|path| if path.contains("?name=") { by_name(path) } else { response("500 Oops", "") });
    let site = Site::new();
    let relay = Relay::start();
    relay.publish(&profile("max", "max@names.example"));
    let plugin = demanding(
        &site,
        json!(["names.example"]),
        &format!("--nip05-domain names.example={} --relay {}", server.url, relay.url),
    );
    for stranger in 0..30 {
        assert_eq!(outcome(&plugin, 0, &note(&stranger.to_string(), 1), json!({})), "error");
    }
    assert_eq!(outcome(&plugin, 0, &note("max", 1), json!({})), "accept");
    assert_eq!(relay.connections_ever(), 1);
}

#[test]
fn a_profile_is_fetched_from_a_relay_that_asks_who_is_reading() {
    use nostr_relay_builder::builder::{RelayBuilderNip42, RelayBuilderNip42Mode};
    let site = Site::new();
    let server = Server::start(by_name);
    let relay = Relay::build(|relay| relay.nip42(RelayBuilderNip42 { mode: RelayBuilderNip42Mode::Read }), None);
    relay.publish(&profile("max", "max@names.example"));
    site.write("policy.json", json!({"global": {"nip05_domains": ["names.example"]}}));
    let mut command = site.command(&format!(
        "plugin --state state --policy policy.json --nip05-domain names.example={} --relay {}",
        server.url, relay.url
    ));
    command.env("CHARTER_SECRET_KEY", nsec("rex"));
    Plugin::start(command).comes_to_admit("max");
}
