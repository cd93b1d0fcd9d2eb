//! `charter doctor`, under real proxies and relays. Each case breaks one setting, and expects the line that mends it.

use crate::support::console::Client;
use crate::support::peers::free_port;
use crate::support::*;

/// Text to take out of the deployment's settings, what to put in its place, the checks that then fail, and part of the fix.
type Breakage = (&'static str, &'static str, &'static [&'static str], &'static str);

const WHOLE: Breakage = ("", "", &[], "");

#[derive(Clone, Copy, PartialEq)]
enum Behind {
    Strfry,
    NostrRsRelay,
    Gateway,
}

/// Starts the manual's deployment with one change, and returns its processes.
fn deploy(site: &Site, behind: Behind, language: &str, (old, new, ..): Breakage) -> Vec<Process> {
    let [public, relay, console, front_end] = [(); 4].map(|()| free_port());
    let url = format!("ws://127.0.0.1:{public}");
    let has_changed = std::cell::Cell::new(old.is_empty());
    let change = |text: String| {
        has_changed.set(has_changed.get() || text.contains(old));
        let ports = [("7777", relay), ("7448", console), ("7447", front_end)];
        let text = if old.is_empty() { text } else { text.replace(old, new) };
        ports
            .iter()
            .fold(text, |text, (usual, own)| text.replace(&format!(":{usual}"), &format!(":{own}")))
            .replace("URL", &url)
    };
    let mut policy = json!({"owners": ["@olga"], "invites": {}, "relay_keys": ["@rex"]});
    if behind == Behind::Gateway {
        policy["rules"] = json!({"4": {"privileged": true}, "1059": {"privileged": true}});
    }
    site.write("policy.json", policy);
    let own = match behind {
        Behind::Strfry => "manage = \"127.0.0.1:7448\"",
        Behind::NostrRsRelay => "manage = \"127.0.0.1:7448\"\n[serve]\ngrpc = \"127.0.0.1:7447\"",
        Behind::Gateway => {
            "manage = \"gateway\"\n[serve]\nlisten = \"127.0.0.1:7447\"\nupstream = \"ws://127.0.0.1:7777\"\n\
             trusted_proxy = \"127.0.0.1\"\nreal_ip_header = \"x-real-ip\""
        }
    };
    site.write("charter.toml", change(format!("policy = \"policy.json\"\nstate = \"state\"\nurl = \"URL\"\n{own}")));
    let mut processes = Vec::new();
    if behind == Behind::Strfry {
        let plugin = format!("writePolicy {{ plugin = \"{} plugin\" }}", env!("CARGO_BIN_EXE_charter"));
        let settings = change(format!("realIpHeader = \"x-real-ip\"\nauth {{ serviceUrl = \"URL/\" }}\n{plugin}"));
        processes.push(peers::strfry(site, relay, &settings));
    } else {
        let server = site.serve("");
        server.address_of(if behind == Behind::Gateway { "the gateway" } else { "the console" });
        let grpc =
            if behind == Behind::Gateway { "" } else { "[grpc]\nevent_admission_server = \"http://127.0.0.1:7447\"" };
        let settings = format!(
            "remote_ip_header = \"x-real-ip\"\n[info]\nrelay_url = \"URL\"\n[authorization]\nnip42_auth = true\n{grpc}"
        );
        processes.extend([server, peers::nostr_rs_relay(site, relay, &change(settings))]);
    }
    let lines = change(proxy_lines(if behind == Behind::Gateway { "the gateway" } else { "the relay" }, language));
    processes.push(if language == "nginx" {
        peers::nginx(site, public, &lines)
    } else {
        peers::caddy(site, public, &lines)
    });
    assert!(has_changed.get(), "nothing has {old:?}");
    processes
}

/// The checks that fail, and the lines that are offered for them.
#[track_caller]
fn diagnose(site: &Site, arguments: &str) -> (Vec<String>, String) {
    let ran = site.run(&format!("doctor --json {arguments}"));
    let checks = ran.json()["checks"].as_array().unwrap_or_else(|| panic!("{ran:?}")).clone();
    let failed = Vec::from_iter(checks.iter().filter(|check| check["result"] == "failed"));
    assert!(failed.iter().all(|check| check["fixes"][0]["where"].is_string()), "{failed:?}");
    ran.exits(i32::from(!failed.is_empty()), "");
    (failed.iter().map(|check| check["check"].as_str().unwrap().into()).collect(), json!(failed).to_string())
}

fn try_each(behind: Behind, language: &str, breakages: &[Breakage]) {
    let lacks_logins = behind == Behind::Strfry && !peers::strfry_has_logins();
    let guards_mail = behind == Behind::Gateway || (behind == Behind::Strfry && peers::strfry_guards_mail());
    for breakage @ (old, _, expected, fix) in breakages {
        let site = Site::new();
        let _running = deploy(&site, behind, language, *breakage);
        let (mut failed, told) = diagnose(&site, "");
        if lacks_logins && !matches!(expected, ["socket" | "writes"]) {
            assert!(told.contains("Upgrade strfry") && !told.contains("serviceUrl"), "{told}");
            failed.retain(|check| check != "auth");
        }
        assert!(failed == *expected && told.contains(fix), "without {old:?}: {told}");
        if expected.is_empty() && !lacks_logins {
            let shown = site.run("doctor").succeeds().stdout;
            assert_eq!(
                shown.lines().filter(|line| line.starts_with("ok ")).count(),
                11 + usize::from(guards_mail),
                "{shown}"
            );
        }
    }
}

const IN_NGINX: [Breakage; 6] = [
    WHOLE,
    ("proxy_set_header Upgrade $http_upgrade;", "", &["socket"], "$http_upgrade"),
    ("proxy_set_header X-Real-IP $remote_addr;", "", &["address", "forgery"], "X-Real-IP $remote_addr"),
    ("console/|join$", "join$", &["console"], "location ~"),
    ("console/|join$", "console/", &["join"], "location ~"),
    ("POST|OPTIONS", "POST", &["nip86"], "POST|OPTIONS"),
];

#[test]
#[ignore = "needs NOSTR_RS_RELAY_BIN and nginx; .ci/run runs it"]
fn each_line_of_nginx_is_missed() {
    try_each(Behind::NostrRsRelay, "nginx", &IN_NGINX);
}

#[test]
#[ignore = "needs NOSTR_RS_RELAY_BIN and Caddy; .ci/run runs it"]
fn each_line_of_caddy_and_of_nostr_rs_relay_is_missed() {
    let breakages = [
        WHOLE,
        ("header_up X-Real-IP {remote_host}", "", &["address", "forgery"], "header_up X-Real-IP"),
        ("'/console/*', ", "", &["console"], "reverse_proxy @pages"),
        ("'POST', ", "", &["nip86"], "reverse_proxy @calls"),
        ("remote_ip_header = ", "# ", &["address"], "remote_ip_header"),
        ("event_admission_server = ", "# ", &["writes"], "event_admission_server"),
        ("nip42_auth = true", "", &["auth"], "nip42_auth = true"),
        ("relay_url = \"URL\"", "relay_url = \"wss://other.example\"", &["auth"], "relay_url"),
    ];
    try_each(Behind::NostrRsRelay, "caddyfile", &breakages);
}

#[test]
#[ignore = "needs NOSTR_RS_RELAY_BIN and nginx; .ci/run runs it"]
fn each_setting_of_the_gateway_is_missed() {
    let breakages = [
        WHOLE,
        ("trusted_proxy = \"127.0.0.1\"\nreal_ip_header = \"x-real-ip\"", "", &["address"], "--trusted-proxy"),
        ("real_ip_header = \"x-real-ip\"", "", &["forgery"], "--real-ip-header"),
        (
            "proxy_pass http://127.0.0.1:7447",
            "proxy_pass http://127.0.0.1:7777",
            &["writes", "console", "join", "nip86"],
            "--listen",
        ),
    ];
    try_each(Behind::Gateway, "nginx", &breakages);
}

#[test]
#[ignore = "needs STRFRY_BIN and nginx"]
fn each_line_is_missed_in_strfry() {
    let mut breakages = vec![
        ("realIpHeader = \"x-real-ip\"", "", &["address"][..], "realIpHeader"),
        ("serviceUrl = \"URL/\"", "", &["auth"], "serviceUrl"),
        ("serviceUrl = \"URL/\"", "serviceUrl = \"wss://other.example\"", &["auth"], "serviceUrl"),
        ("writePolicy {", "# ", &["writes"], "writePolicy"),
    ];
    breakages.push(("URL/", "URL", if peers::strfry_guards_mail() { &[] } else { &["auth"] }, ""));
    breakages.retain(|(old, ..)| peers::strfry_has_logins() || !old.contains("URL"));
    try_each(Behind::Strfry, "nginx", &[&IN_NGINX[..], &breakages].concat());
    try_each(Behind::Strfry, "caddyfile", &[WHOLE]);

    let site = Site::new();
    let _running = deploy(&site, Behind::Strfry, "nginx", WHOLE);
    let strfry = format!("{} --config=strfry.conf", std::env::var("STRFRY_BIN").unwrap());
    site.write("charter.toml", format!("strfry_command = {strfry:?}\n{}", site.read("charter.toml")));
    site.run("doctor").exits(i32::from(!peers::strfry_has_logins()), "strfry can be run");
    assert_eq!(site.shell(&format!("{strfry} scan --count {{}}"), &[]).stdout.trim(), "0");
}

#[track_caller]
fn mail_check(site: &Site, arguments: &str) -> String {
    let report = site.run(&format!("doctor --json {arguments}")).json();
    report["checks"].as_array().unwrap().iter().find(|check| check["check"] == "mail").unwrap().to_string()
}

const MAIL_IS_OPEN: &str = "Anyone can fetch other people's private messages";
const MAIL_IS_GUARDED: &str = "A stranger cannot fetch";

#[test]
#[ignore = "needs STRFRY_BIN"]
fn open_mail_in_strfry_is_found_before_there_is_any() {
    let both = "(kind 4 and kind 1059)";
    // A line under relay.auth, what a strfry that has the setting then shows, and whether the setting is advised.
    let cases = [
        ("", MAIL_IS_GUARDED, false),
        ("restrictedReadKinds = \"\"", both, false),
        ("restrictedReadKinds = \"4\"", "(kind 1059)", true),
        ("restrictReadToInvolvedPubkey = false", both, true),
    ];
    let has_guard = peers::strfry_guards_mail();
    for (line, expected, is_advised) in cases {
        let site = Site::new();
        let port = free_port();
        let url = format!("ws://127.0.0.1:{port}");
        let settings = format!("--owner @npub:olga --url {url} --state state");
        let plugin = format!("writePolicy {{ plugin = \"{} plugin {settings}\" }}", env!("CARGO_BIN_EXE_charter"));
        let _strfry = peers::strfry(&site, port, &format!("auth {{\nserviceUrl = \"{url}/\"\n{line}\n}}\n{plugin}"));
        let told = mail_check(&site, &settings);
        assert!(told.contains(if has_guard { expected } else { both }), "{line}: {told}");
        assert_eq!(told.contains("restrictedReadKinds"), has_guard && is_advised, "{line}: {told}");
        assert_eq!(told.contains("charter serve"), told.contains(MAIL_IS_OPEN), "{line}: {told}");
        let count = format!("{} --config=strfry.conf scan --count {{}}", std::env::var("STRFRY_BIN").unwrap());
        assert_eq!(site.shell(&count, &[]).stdout.trim(), "0");
    }
}

#[test]
fn open_mail_is_found_and_the_gateway_mends_it() {
    let site = Site::new();
    let relay = Relay::start();
    let direct = format!("--owner @olga --url {}", relay.url);
    assert!(mail_check(&site, &direct).contains("may just have none yet"));
    relay.publish(&sign("once", 1059, now(), json!([["p", "@mia"]]), "sealed"));
    let told = mail_check(&site, &direct);
    assert!(told.contains(MAIL_IS_OPEN) && told.contains("(kind 1059)") && told.contains("charter serve"), "{told}");

    site.write("policy.json", json!({"owners": ["@olga"]}));
    let (_gateway, settings) = bare_gateway(&site, &relay, "--policy policy.json");
    let settings = format!("{settings} --policy policy.json --state state");
    let told = mail_check(&site, &settings);
    assert!(told.contains(MAIL_IS_OPEN) && told.contains("privileged"), "{told}");
    let rules = json!({"4": {"privileged": true}, "1059": {"privileged": true}});
    site.write("policy.json", json!({"owners": ["@olga"], "rules": rules}));
    eventually("mail is guarded", || mail_check(&site, &settings).contains(MAIL_IS_GUARDED));
}

/// A gateway that clients reach with no proxy, and its settings. The tests' own relay has no description, so "nip11" fails.
fn bare_gateway(site: &Site, upstream: &Relay, more: &str) -> (Process, String) {
    let address = format!("127.0.0.1:{}", free_port());
    let settings = format!("--owner @olga --url ws://{address}");
    let gateway = site.serve(&format!("{settings} --listen {address} --upstream {} {more}", upstream.url));
    gateway.address_of("the gateway");
    (gateway, settings)
}

#[test]
fn another_state_directory_or_a_process_with_other_settings_is_found() {
    let site = Site::new();
    let upstream = Relay::start();
    let (_gateway, settings) = bare_gateway(&site, &upstream, "");
    let own = format!("{settings} --state state");
    site.run(&format!("doctor {own}"))
        .exits(1, "This charter judges")
        .exits(1, "There is no policy yet")
        .exits(1, "1 check failed");
    assert_eq!(upstream.events(22_346), [Value::Null; 0]);

    let elsewhere = Plugin::start(site.command(&format!("plugin {settings} --state other")));
    elsewhere.accepts(&policy("olga", json!({"owners": ["@olga"]})));
    assert_eq!(diagnose(&site, &format!("{settings} --state other")).0, ["nip11", "writes"]);

    let second = site.plugin(&format!("{settings} --owner @otto"));
    second.accepts(&policy("olga", json!({"owners": ["@olga"]})));
    let (failed, told) = diagnose(&site, &own);
    assert!(failed == ["nip11", "settings"] && told.contains(&npub("otto")), "{told}");
}

#[test]
fn a_missing_list_a_dead_redis_and_a_broken_strfry_fail_and_only_when_they_are_set() {
    let site = Site::new();
    let relay = Relay::start();
    relay.publish(&policy("olga", community()));
    relay.publish(&follows("ada", &["max"]));
    let settings = format!("--owner @olga --relay {}", relay.url);
    let (failed, told) = diagnose(&site, &settings);
    assert!(failed == ["lists"] && told.contains("lookup_relays") && told.contains(&npub("adam")[..12]), "{told}");
    relay.publish(&follows("adam", &["mia"]));
    assert_eq!(diagnose(&site, &settings).0, [""; 0]);

    let broken = format!("{settings} --redis redis://127.0.0.1:{} --strfry-command ./nowhere", free_port());
    let (failed, told) = diagnose(&site, &broken);
    assert!(failed == ["strfry", "redis"], "{told}");
    relay.go_down();
    assert_eq!(diagnose(&site, &settings).0, ["relays"]);
}

#[test]
fn a_policy_for_another_address_fails() {
    let site = Site::new();
    let relay = Relay::start();
    let scope = json!([["relay", "wss://relay.example"]]);
    relay.publish(&sign("olga", 12_345, tick(), scope, &expand(&community().to_string())));
    let (failed, told) = diagnose(&site, &format!("--owner @olga --relay {}", relay.url));
    assert!(failed == ["policy"] && told.contains("for another address"), "{told}");
}

#[test]
#[ignore = "needs faketime and Redis; .ci/run runs it"]
fn a_wrong_clock_fails_and_a_working_redis_passes() {
    let site = Site::new();
    let upstream = Relay::start();
    let port = free_port();
    let _redis = peers::redis(&site, port, &["--port", &port.to_string()]);
    let (_gateway, settings) = bare_gateway(&site, &upstream, "");
    let doctor = expand(&format!("charter doctor {settings} --state state --redis redis://127.0.0.1:{port}"));
    site.shell(&doctor, &[]).exits(1, "works").exits(1, "1 check failed");
    site.shell(&format!("faketime -f +5m {doctor}"), &[]).exits(1, "about 5 minutes ahead");
}

#[test]
fn the_overview_shows_the_same_checks() {
    let site = Site::new();
    let unguarded = Relay::start();
    let plugin = site.plugin(&format!("--owner @olga --url {} --manage 127.0.0.1:0", unguarded.url));
    plugin.accepts(&policy("olga", json!({"owners": ["@olga"]})));
    let owner = Client::new(&plugin.address_of("the console")).signed_in("olga");
    let checks = owner.get("deployment").body;
    assert!(checks.contains("does not judge") && checks.contains("writePolicy"), "{checks}");
    let overview = owner.get("").body;
    assert!(overview.contains("setup fail") && !overview.contains("All is well"), "{overview}");
}
