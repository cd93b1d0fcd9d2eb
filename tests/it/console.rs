//! The console's guards, and where it is served. `tests/browser` drives its pages.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use crate::support::console::Client;
use crate::support::*;

const PAGES: [&str; 14] = [
    "",
    "invites",
    "invited",
    "reports",
    "reports/removed",
    "activity",
    "refusals",
    "people",
    "people?show=staff",
    "policy",
    "policy/json",
    "history",
    "storage",
    "deployment",
];

/// Olga owns, Adam is the admin, and he follows Mia.
fn managed(site: &Site, more: &str) -> (Plugin, Client) {
    let plugin = site.plugin(&format!("--owner @olga --manage 127.0.0.1:0 {more}"));
    plugin.accepts(&policy("olga", community()));
    plugin.accepts(&follows("adam", &["mia"]));
    let client = Client::new(&plugin.address_of("the console"));
    (plugin, client)
}

fn ban(client: &Client, name: &str) -> String {
    client.propose("edit", &[("edit", "ban"), ("keys", &npub(name))])
}

#[test]
fn a_visitor_learns_nothing_and_a_member_is_a_visitor() {
    let site = Site::new();
    let (_plugin, visitor) = managed(&site, "");
    let sign_in = visitor.get("").body;
    for path in PAGES.into_iter().chain(["nowhere", "session", &format!("people/{}", npub("mia"))]) {
        let page = visitor.get(path);
        assert_eq!((page.status, &page.body), (401, &sign_in), "{path}");
        assert!(page.header("content-security-policy").contains("frame-ancestors 'none'"));
    }
    assert!(!sign_in.contains("npub1"));
    assert_eq!(visitor.post("edit", &[("edit", "ban"), ("keys", &npub("mia"))]).status, 401);
    let refused = visitor.post("sign-in", &[("event", &visitor.answer_challenge("mia"))]);
    assert_eq!((refused.status, refused.header("set-cookie")), (403, ""));
    let admin = visitor.signed_in("adam");
    assert_eq!(PAGES.map(|path| admin.get(path).status), [200; PAGES.len()]);
}

#[test]
fn signing_in_cannot_be_replayed_forged_or_tried_without_end() {
    let site = Site::new();
    let (_plugin, visitor) = managed(&site, "");
    let answer = visitor.answer_challenge("olga");
    let sign_in = |event: &str| visitor.post("sign-in", &[("event", event)]).status;
    assert_eq!(sign_in(&visitor.answer_challenge("mia").replace(&hex("mia"), &hex("olga"))), 403);
    assert_eq!([sign_in(&answer), sign_in(&answer), sign_in(&"x".repeat(9000))], [200, 403, 413]);
    assert!((0..40).any(|_| sign_in("{}") == 429));
    let elsewhere = Client { more_headers: "x-real-ip: 192.0.2.7\r\n".into(), ..visitor };
    assert_eq!(elsewhere.signed_in("olga").get("").status, 200);
}

#[test]
fn another_site_can_neither_act_nor_read() {
    let site = Site::new();
    let (_plugin, visitor) = managed(&site, "--url wss://relay.example");
    let owner = visitor.signed_in("olga");
    let fields = [("edit", "ban"), ("keys", &*npub("mia"))];
    for origin in ["https://evil.example", "https://relay.example.evil.example", "http://127.0.0.1:1", "null", ""] {
        assert_eq!(Client { origin: origin.into(), ..owner.clone() }.post("edit", &fields).status, 403, "{origin}");
    }
    assert_eq!(Client { host: "evil.example".into(), ..owner.clone() }.get("people").status, 403);

    // Behind a proxy, whether or not that passes the host name on.
    for host in ["relay.example", &visitor.address] {
        let proxied = Client { host: host.into(), origin: "https://relay.example".into(), ..visitor.clone() };
        assert_eq!(proxied.post("sign-in", &[("event", &visitor.answer_challenge("olga"))]).status, 403);
        let page = proxied.post("sign-in", &[("event", &proxied.answer_challenge("olga"))]);
        assert!(page.header("set-cookie").ends_with("HttpOnly; SameSite=Strict; Secure"));
        assert_eq!(proxied.with_cookie_of(&page).post("edit", &fields).status, 303);
    }
}

#[test]
fn a_session_changes_nothing_without_its_own_signature_and_ends_with_dismissal() {
    let site = Site::new();
    let (plugin, visitor) = managed(&site, "");
    let owner = visitor.signed_in("olga");
    let admin = visitor.signed_in("adam");
    let review = ban(&admin, "mia");
    assert_eq!([admin.publish(&review, "olga").status, owner.get(&review).status], [400, 404]);
    assert_eq!(admin.post("staff", &[("appoint", "owner"), ("keys", &npub("adam"))]).status, 400);
    assert!(plugin.admits("mia"));
    assert_eq!(admin.publish(&review, "adam").status, 303);
    plugin.comes_to_refuse("mia");

    owner.publish(&owner.propose("staff", &[("dismiss", "admin"), ("keys", &npub("adam"))]), "olga");
    plugin.comes_to_refuse("adam");
    assert_eq!([admin.get("").status, owner.post("sign-out", &[]).status, owner.get("").status], [401, 303, 401]);
}

#[test]
fn a_signature_for_a_policy_that_has_since_changed_publishes_nothing() {
    let site = Site::new();
    let (plugin, visitor) = managed(&site, "");
    let owner = visitor.signed_in("olga");
    let review = ban(&owner, "mia");
    let [id, sig] = owner.signature(&review, "olga");
    plugin.accepts(&policy("olga", with(community(), json!({"global": {"write_allow": ["@nia"]}}))));
    assert_eq!(owner.post(&review, &[("id", &id), ("sig", &sig)]).status, 409);
    assert!(plugin.admits("mia") && owner.get(&review).body.contains("The policy changed while you were working"));
    owner.publish(&review, "olga");
    plugin.comes_to_refuse("mia");
    assert!(plugin.admits("nia"));
}

#[test]
fn only_what_is_ones_own_doing_is_offered_for_undoing() {
    let site = Site::new();
    let (_plugin, visitor) = managed(&site, "");
    let owner = visitor.signed_in("olga");
    let admin = visitor.signed_in("adam");
    admin.publish(&ban(&admin, "mia"), "adam");
    let review = admin.propose("edit", &[("edit", "ban"), ("keys", &format!("{} {}", npub("mia"), npub("max")))]);
    admin.publish(&review, "adam");
    assert_eq!(admin.get(&review).field("keys"), npub("max"));
    let can_lift =
        [admin, owner].map(|client| client.get(&format!("people/{}", npub("mia"))).body.contains("Lift the ban"));
    assert_eq!(can_lift, [true, false]);
}

#[test]
fn bad_input_is_shown_at_its_field_and_a_secret_key_is_never_sent_back() {
    let site = Site::new();
    let (_plugin, visitor) = managed(&site, "");
    let owner = visitor.signed_in("olga");
    let secret = nsec("mia");
    for (path, fields) in [
        ("edit", [("edit", "ban"), ("keys", " ")]),
        ("edit", [("edit", "ban"), ("keys", &secret)]),
        ("staff", [("show", "staff"), ("keys", "mia@example.com")]),
        ("policy", [("per_author", "0"), ("words", &secret)]),
        ("policy", [("size", "1,5"), ("words", "")]),
        ("policy/json", [("json", r#"{"extend": true}"#), ("then", "")]),
    ] {
        let page = owner.post(path, &fields);
        assert!(page.body.contains(r#"aria-invalid="true""#) && !page.body.contains(&secret), "{fields:?}: {page:?}");
    }
    let admin = visitor.signed_in("adam");
    assert!(admin.get(&admin.propose("policy/json", &[("json", "{}")])).body.contains("This changes nothing"));
}

#[test]
fn the_gateway_serves_it_on_its_own_address_and_a_second_process_takes_over_an_address() {
    let site = Site::new();
    let relay = Relay::start();
    let port = peers::free_port();
    let arguments = format!(
        "--owner @olga --manage gateway --listen 127.0.0.1:0 --upstream {} --url wss://relay.example",
        relay.url
    );
    let gateway = site.serve(&arguments);
    let address = gateway.address_of("the gateway");
    assert!(Client::new(&address).signed_in("olga").get("").body.contains("Set up your relay"));
    assert!(Socket::open(&address, &[]).is_ok());

    let first = site.plugin(&format!("--owner @olga --manage 127.0.0.1:{port}"));
    first.address_of("the console");
    let second = site.plugin(&format!("--owner @olga --manage 127.0.0.1:{port}"));
    second.logs(&["cannot serve the console"]);
    drop(first);
    assert_eq!(Client::new(&second.address_of("the console")).get("").status, 401);
}

#[test]
fn a_local_key_signs_only_for_whoever_first_shows_the_token() {
    let site = Site::new();
    let relay = Relay::start();
    relay.publish(&policy("olga", community()));
    let mut command = site.command(&format!("console --port 0 --owner @olga --relay {}", relay.url));
    let mut process = Process::start(command.env("CHARTER_SECRET_KEY", nsec("adam")).stdout(Stdio::piped()));
    let mut output = BufReader::new(process.child.stdout.take().unwrap()).lines();
    let line = output.next().unwrap().unwrap();
    let (address, token) = line.strip_prefix("Open http://").unwrap().split_once("/console/#").unwrap();
    let visitor = Client::new(address);
    let redeem = |token| visitor.post("sign-in/token", &[("token", token)]);
    assert_eq!(
        [redeem("").status, redeem(&token[1..]).status, visitor.post("sign-in/challenge", &[]).status],
        [403, 403, 404]
    );
    let admin = visitor.with_cookie_of(&redeem(token));
    assert_eq!(redeem(token).status, 403);

    let review = ban(&admin, "bo");
    assert_eq!(admin.post(&review, &[("id", admin.get(&review).field("id"))]).status, 303);
    assert!(relay.events(12_345).iter().any(|event| event["content"].as_str().unwrap().contains(&hex("bo"))));
    assert!(!site.path(".local").exists(), "it leaves no store behind");
}

#[test]
fn no_first_policy_is_offered_while_a_relay_may_have_one() {
    let site = Site::new();
    let relay = Relay::start();
    relay.go_down();
    let plugin = site.plugin(&format!("--owner @olga --relay {} --manage 127.0.0.1:0", relay.url));
    let owner = Client::new(&plugin.address_of("the console")).signed_in("olga");
    assert!(owner.get("").body.contains("No policy has been found yet"));
    assert!(!owner.get(&owner.propose("setup", &[("preset", "open")])).body.contains("Sign and publish"));
    relay.come_up();
    eventually("the setup is offered", || owner.get("").body.contains("Set up your relay"));
}

#[test]
fn a_console_without_the_relays_address_replaces_no_policy_that_it_does_not_go_by() {
    let site = Site::new();
    let relay = Relay::start();
    let scoped = |name, document: Value| {
        relay.publish(&sign(name, 12_345, tick(), json!([["relay", "wss://relay.example"]]), &document.to_string()))
    };
    scoped("olga", community());
    let plugin = site.plugin(&format!("--owner @olga --owner @otto --relay {} --manage 127.0.0.1:0", relay.url));
    let visitor = Client::new(&plugin.address_of("the console"));
    for owner in ["olga", "otto"].map(|name| visitor.signed_in(name)) {
        eventually("it says why it has none", || owner.get("").body.contains("start this one with its --url"));
        let review = owner.get(&owner.propose("setup", &[("preset", "open")])).body;
        assert!(review.contains("would replace it") && !review.contains("Sign and publish"));
    }

    // Also if it arrives while the console is open, and changes nothing that is in force.
    plugin.accepts(&policy("otto", with(community(), json!({"owners": ["@otto"]}))));
    let admin = visitor.signed_in("adam");
    assert!(admin.get(&ban(&admin, "bo")).body.contains("Sign and publish"));
    scoped("adam", json!({"extend": true, "global": {"write_deny": ["@max"]}}));
    eventually("it is noticed", || admin.get(&ban(&admin, "bo")).body.contains("would replace it"));
}

#[test]
#[ignore = "needs STRFRY_BIN"]
fn one_line_in_strfry_is_enough_to_set_a_relay_up() {
    let site = Site::new();
    let port = peers::free_port();
    let manage = peers::free_port();
    let url = format!("ws://127.0.0.1:{port}");
    let line = format!(
        "{} plugin --owner {} --relay {url} --state state --manage 127.0.0.1:{manage}",
        env!("CARGO_BIN_EXE_charter"),
        hex("olga")
    );
    let strfry = peers::strfry(&site, port, &format!("writePolicy {{ plugin = \"{line}\" }}"));
    // strfry starts its plugin at the first write.
    assert!(publish_to(&url, &note("mia", 1)).is_err());
    let owner = Client::new(&strfry.address_of("the console")).signed_in("olga");
    let review = owner.propose("setup", &[("preset", "community"), ("admins", &npub("adam"))]);
    owner.publish(&review, "olga");
    assert_eq!(owner.get(&review).body.matches(">Accepted<").count(), 2);
    publish_to(&url, &sign("adam", 3, now(), p_tags([hex("mia")]), "")).unwrap();
    publish_to(&url, &note("mia", 7)).unwrap();
}

#[test]
#[ignore = "needs Chromium, NOSTR_RS_RELAY_BIN and `npm ci`; .ci/run runs it"]
fn every_page_works_in_a_browser() {
    run_in_browser("console.mjs");
}

#[test]
fn a_session_does_not_outlive_a_dismissal_and_a_new_appointment() {
    let site = Site::new();
    let plugin = site.plugin("--owner @olga --manage 127.0.0.1:0");
    plugin.accepts(&policy("olga", community()));
    let visitor = Client::new(&plugin.address_of("the console"));
    let [adam, ada] = ["adam", "ada"].map(|name| visitor.signed_in(name));
    plugin.accepts(&policy("olga", with(community(), json!({"policy_admins": ["@ada"]}))));
    plugin.accepts(&policy("olga", community()));
    assert_eq!([adam, ada, visitor.signed_in("adam")].map(|client| client.get("people").status), [401, 200, 200]);
}

#[test]
fn attempts_to_sign_in_are_counted_by_the_header_and_the_proxy_that_the_operator_names() {
    let site = Site::new();
    for (proxy, is_believed) in [("127.0.0.1", true), ("192.0.2.1", false)] {
        let plugin = site
            .plugin(&format!("--owner @olga --manage 127.0.0.1:0 --trusted-proxy {proxy} --real-ip-header x-client"));
        let visitor = Client::new(&plugin.address_of("the console"));
        let attempt = |client: u8, forged: u8| {
            let more_headers = format!("x-client: 192.0.2.{client}\r\nx-real-ip: 198.51.100.{forged}\r\n");
            Client { more_headers, ..visitor.clone() }.post("sign-in/challenge", &[]).status
        };
        assert!((0..40).any(|forged| attempt(7, forged) == 429));
        assert_eq!(attempt(8, 0), if is_believed { 200 } else { 429 });
    }
}
