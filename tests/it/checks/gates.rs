use std::sync::{Arc, Mutex};

use super::*;
use crate::support::http::{Server, response};

/// The key that stands in the examples for the operator's own.
const PLACEHOLDER: &str = "npub1qqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqzqujme";

/// Floonet's name authority, where only Mia has paid and has a name.
fn authority(path: &str) -> String {
    let is_mia = path.ends_with(&hex("mia"));
    match path {
        _ if path.contains("/paid/") => response("200 OK", json!({"pubkey": "…", "paid": is_mia})),
        _ if is_mia => response("200 OK", json!({"name": "mia", "pubkey": "…"})),
        _ => response("404 Not Found", ""),
    }
}

fn gated(site: &Site, url: &str, more: &str) -> Plugin {
    site.write("charter.toml", format!("[gates.paid]\nurl = \"{url}/paid/{{pubkey}}\"\nyes_if = \"/paid\"\n{more}"));
    site.governed_by(
        json!({"global": {"gates": ["paid"]}, "rules": {"7": {"gates": ["undefined"]}, "9": {"gates": []}}}),
    )
}

fn write(plugin: &Plugin, seconds: u64, name: &str) -> String {
    outcome(plugin, seconds, &note(name, 1), json!({}))
}

#[test]
fn answers_are_cached_for_their_own_times() {
    let site = Site::new();
    let server = Server::start(authority);
    let plugin = gated(&site, &server.url, "token = \"sesame\"\ncache_yes = 100\ncache_no = \"10\"");
    let asked = |seconds| {
        assert_eq!([write(&plugin, seconds, "mia"), write(&plugin, seconds, "una")], ["accept", "restricted"]);
        server.requests().len()
    };
    assert_eq!([0, 9, 10, 100].map(asked), [2, 2, 3, 5]);
    assert!(server.requests()[0].contains("authorization: Bearer sesame"));
    plugin.accepts(&note("una", 9));
    plugin.rejects(&note("mia", 7), "error:");
    plugin.logs(&["define no gate \"undefined\""]);
}

#[test]
fn a_bad_service_fails_closed_and_is_then_left_alone() {
    let elsewhere = Server::start(authority);
    let moods = [
        response("500 Oops", json!({"paid": true})),
        response("200 OK", "<html>"),
        response("200 OK", json!({"paid": 1})),
        response("200 OK", json!({"paid": true, "padding": "x".repeat(2 << 20)})),
        response(&format!("302 Found\r\nlocation: {}/paid/{}", elsewhere.url, hex("mia")), ""),
        "nonsense".into(),
        String::new(),
        "slow".into(),
    ];
    let mood = Arc::new(Mutex::new(None::<String>));
    let site = Site::new();
    let current = Arc::clone(&mood);
    let server = Server::start(move |path| {
        let mood = current.lock().unwrap().clone();
        eventually("the slowness passes", || mood.as_deref() != Some("slow") || current.lock().unwrap().is_none());
        mood.unwrap_or_else(|| authority(path))
    });
    let plugin = gated(&site, &server.url, "timeout = 0.5\ncache_yes = 99999");
    assert_eq!(write(&plugin, 0, "mia"), "accept");
    for (time, bad) in (100..).step_by(100).zip(moods) {
        *mood.lock().unwrap() = Some(bad);
        let before = server.requests().len();
        for number in 0..20 {
            assert_eq!(write(&plugin, time, &format!("fresh {number}")), "error");
        }
        assert_eq!((server.requests().len() - before, &*write(&plugin, time, "mia")), (3, "accept"));
        *mood.lock().unwrap() = None;
        assert_eq!(
            [write(&plugin, time + 9, "una"), write(&plugin, time + 15, "una"), write(&plugin, time + 15, "bo")],
            ["error", "restricted", "restricted"]
        );
    }
    assert!(elsewhere.requests().is_empty());

    let down = Site::new();
    assert_eq!(write(&gated(&down, &format!("http://127.0.0.1:{}", peers::free_port()), ""), 0, "mia"), "error");
}

#[test]
fn a_429_is_obeyed_for_as_long_as_it_says() {
    let site = Site::new();
    let server = Server::start(|_| response("429 Slow Down\r\nretry-after: 30", ""));
    let plugin = gated(&site, &server.url, "");
    let asked =
        |seconds: u64| (write(&plugin, seconds, &seconds.to_string()) == "error").then(|| server.requests().len());
    assert_eq!([0, 1, 29, 35].map(asked), [1, 1, 1, 2].map(Some));
}

#[test]
fn a_pause_runs_from_a_slow_failure_and_not_from_its_question() {
    let (_release, released) = std::sync::mpsc::channel::<()>();
    let released = Mutex::new(released);
    let site = Site::new();
    let server =
        Server::start(move |_| released.lock().map(|released| format!("{:?}", released.recv())).unwrap_or_default());
    let plugin = gated(&site, &server.url, "timeout = 1.5\ncache_error = 1");
    assert_eq!([0, 2].map(|seconds| write(&plugin, seconds, "una")), ["error"; 2]);
    assert_eq!(server.requests().len(), 1);
}

#[test]
fn a_policy_cannot_bring_a_url_and_a_definition_is_checked() {
    let site = Site::new();
    site.write("url.json", json!({"global": {"gates": ["http://gate.example/"], "nip05_domains": ["a.example/x"]}}));
    site.run("check url.json").exits(1, "has 2 errors");
    site.write("charter.toml", "owner = \"@olga\"\n[gates.paid]\nurl = \"http://gate.example/paid\"");
    site.run("status").exits(2, "its url needs {pubkey}");
}

/// Points the shipped definitions at `server`.
fn repoint(site: &Site, from: &std::path::Path, server: &Server) {
    site.write("charter.toml", std::fs::read_to_string(from).unwrap().replace("http://127.0.0.1:8191", &server.url));
}

#[test]
fn the_floonet_example_does_what_floonet_does() {
    let site = Site::new();
    let server = Server::start(authority);
    repoint(&site, &repository("examples/floonet/charter.toml"), &server);
    let example = std::fs::read_to_string(repository("examples/floonet/policy.json")).unwrap();
    let wrap = |tags| sign("one-time key", 1059, now(), tags, "");

    site.write(
        "policy.json",
        example.replacen(&format!("\"write_allow\": [\"{PLACEHOLDER}\"]"), "\"write_allow\": [\"@mia\"]", 1),
    );
    let plugin = site.plugin("");
    for kind in [0, 7, 24_133, 24_140, 30_402] {
        plugin.accepts(&note("una", kind));
    }
    for kind in [1, 4, 6, 9735, 30_023] {
        plugin.rejects(&note("una", kind), "blocked:");
    }
    plugin.accepts(&note("mia", 1));
    plugin.accepts(&wrap(json!([["p", "@mia"]])));
    let upper_case = json!([["p", hex("mia").to_uppercase()]]);
    for tags in
        [json!([]), json!([["p", "@mia"], ["p", "@max"]]), json!([["p", "@mia"], ["expiration", "9"]]), upper_case]
    {
        assert_eq!(plugin.ask(&wrap(tags)).action, "reject");
    }

    for gate in ["paid", "name"] {
        site.write("policy.json", example.replace("\"_auth\"", &format!("\"gates\": [\"{gate}\"], \"_auth\"")));
        let plugin = site.plugin("");
        let outcomes = [None, Some("una"), Some("mia")]
            .map(|authed| outcome(&plugin, 0, &wrap(json!([["p", "@mia"]])), json!({"authed": authed.map(hex)})));
        assert_eq!(outcomes, ["auth-required", "restricted", "accept"]);
    }
}

#[test]
fn the_paid_preset_admits_those_who_paid() {
    let site = Site::new();
    let server = Server::start(authority);
    site.run("init --preset paid --owner @olga").succeeds();
    site.run("check policy.json").exits(0, "policy.json is valid\n");
    repoint(&site, &site.path("charter.toml"), &server);
    let plugin = site.plugin("");
    for kind in [0, 1, 5, 7, 10_002] {
        plugin.accepts(&note("mia", kind));
    }
    plugin.accepts(&sign("one-time key", 1059, now(), json!([["p", "@mia"]]), ""));
    plugin.rejects(&note("una", 1), "restricted: this is a paid relay");
}

#[test]
fn a_gate_recovers_from_a_first_lookup_without_descriptors() {
    use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};
    let site = Site::new();
    let server = Server::start(authority);
    let plugin = gated(&site, &server.url, "");
    plugin.accepts(&note("mia", 9));
    let pid = Some(Pid::from_child(&plugin.child));
    let usual = getrlimit(Resource::Nofile);
    prlimit(pid, Resource::Nofile, Rlimit { current: Some(3), ..usual }).unwrap();
    assert_eq!(write(&plugin, 0, "mia"), "error");
    prlimit(pid, Resource::Nofile, usual).unwrap();
    assert_eq!(write(&plugin, 60, "mia"), "accept");
}
