//! Watching charter, and running many of it.

use crate::support::http::fetch;
use crate::support::*;

/// The value of a series, such as `charter_copies`.
pub fn metric(address: &str, series: &str) -> Option<f64> {
    fetch(address, "GET /metrics", "")
        .1
        .lines()
        .find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
}

#[test]
fn metrics_cover_every_copy_on_the_state_directory() {
    let site = Site::new();
    let relay = Relay::start();
    let base = policy("olga", with(community(), json!({"rules": {"7": {"gates": ["down"]}}})));
    relay.publish(&base);
    relay.publish(&follows("adam", &["mia", "max", "ada"]));
    site.write(
        "charter.toml",
        format!(
            "owner = \"@olga\"\nrelay = \"{}\"\n[gates.down]\nurl = \"http://127.0.0.1:{}/{{npub}}\"",
            relay.url,
            peers::free_port()
        ),
    );
    let leader = site.plugin("");
    let brief = site.plugin("");
    assert!(leader.admits("mia") && !leader.admits("una") && !brief.admits("una"));
    leader.rejects(&note("mia", 7), "error:");
    let served = site.serve("--metrics 127.0.0.1:0");
    let address = served.address_of("metrics");

    let expected = [
        (r#"charter_decisions_total{front_end="strfry",action="accept",reason="granted"}"#.to_owned(), 1.0),
        (r#"charter_decisions_total{front_end="strfry",action="reject",reason="audience"}"#.to_owned(), 2.0),
        (r#"charter_check_failures_total{check="gate",name="down"}"#.to_owned(), 1.0),
        (r#"charter_decision_seconds_bucket{le="+Inf"}"#.to_owned(), 2.0),
        (format!(r#"charter_relay_up{{relay="{}"}}"#, relay.url), 1.0),
        ("charter_members".to_owned(), 5.0),
        ("charter_copies".to_owned(), 3.0),
    ];
    for (series, value) in expected.iter() {
        eventually(series, || metric(&address, series) == Some(*value));
    }
    let digest = site.run("status --state state --json").json()["digest"].take();
    assert_eq!(metric(&address, &format!("charter_policy_info{{id={},digest={digest}}}", base["id"])), Some(1.0));
    assert!(metric(&address, "charter_policy_age_seconds").unwrap() > 900_000.0);
    relay.go_down();
    eventually("the relay shows as down", || metric(&address, &expected[4].0) == Some(0.0));
}

#[test]
fn it_is_healthy_while_it_runs_and_ready_once_it_has_a_policy() {
    let site = Site::new();
    let plugin = site.plugin("--policy policy.json --metrics 127.0.0.1:0");
    let address = plugin.address_of("metrics");
    let status = |path: &str| fetch(&address, &format!("GET {path}"), "").0[9..12].to_owned();
    assert_eq!([status("/healthz"), status("/readyz")], ["200", "503"]);
    site.write("policy.json", "{}");
    eventually("it is ready", || status("/readyz") == "200");
}

#[test]
fn with_no_front_end_it_keeps_the_store_fresh() {
    let site = Site::new();
    let relay = Relay::start();
    let mut served = site.serve(&format!("--owner @olga --relay {} --log-format json", relay.url));
    let open = policy("olga", json!({"owners": ["@olga"]}));
    relay.publish(&open);
    let line: Value = serde_json::from_str(&served.logs(&["applied policy"])).unwrap();
    assert_eq!((&line["level"], &line["id"]), (&json!("INFO"), &open["id"]));
    served.signal(rustix::process::Signal::TERM);
    assert!(served.exit_status().success());
    assert!(site.plugin("--owner @olga").admits("una"));
}

#[test]
fn the_decision_log_has_no_content_and_blocks_nothing() {
    let site = Site::new();
    site.write("policy.json", json!({"global": {"allowed_tags": ["e"]}}));
    let event = sign("una", 1, now(), json!([["private tag"]]), "private words");
    let plugin = site.plugin("--policy policy.json --decision-log decisions");
    plugin.ask_with(&event, json!({"receivedAt": 7}));
    eventually("it is logged", || site.path("decisions").metadata().is_ok_and(|file| file.len() > 0));
    let entry: Value = serde_json::from_slice(&std::fs::read(site.path("decisions")).unwrap()).unwrap();
    let why = json!({"action": "reject", "reason": "tags", "field": "global.allowed_tags"});
    assert_eq!(
        entry,
        with(why, json!({"at": 7, "front_end": "strfry", "id": event["id"], "author": hex("una"), "kind": 1}))
    );

    // A pipe that nobody reads blocks whoever opens it.
    assert!(site.program("mkfifo").arg("stuck").status().unwrap().success());
    let plugin = site.plugin("--policy policy.json --decision-log stuck --metrics 127.0.0.1:0");
    let line = request(&note("una", 1)).to_string();
    for _ in 0..70_000 {
        plugin.write_line(line.as_bytes()).unwrap();
    }
    for _ in 0..70_000 {
        assert_eq!(plugin.read_reply().unwrap().action, "accept");
    }
    assert!(metric(&plugin.address_of("metrics"), "charter_decision_log_dropped_total").unwrap() > 0.0);
    plugin.finish();
}

#[test]
fn the_decision_log_has_broken_requests_too_and_recovers_from_a_torn_line() {
    use rustix::process::{Pid, Resource, Rlimit, prlimit};
    let site = Site::new();
    site.write("policy.json", "{}");
    site.write("decisions", "{}\n".repeat(10_000));
    let plugin = site.plugin("--policy policy.json --decision-log decisions");
    let limit =
        |current| prlimit(Some(Pid::from_child(&plugin.child)), Resource::Fsize, Rlimit { current, maximum: None });
    limit(Some(30_020)).unwrap();
    assert!(plugin.admits("una"));
    plugin.logs(&["cannot write the decision log"]);
    limit(None).unwrap();
    plugin.send(b"nonsense");
    plugin.finish();
    let log = std::fs::read_to_string(site.path("decisions")).unwrap();
    let last: Value = serde_json::from_str(log.lines().last().unwrap()).unwrap();
    assert_eq!((&last["action"], &last["id"]), (&json!("reject"), &Value::Null));
}

#[test]
fn five_agents_that_hear_things_in_different_orders_end_with_one_digest() {
    let both = json!({"owners": ["@olga", "@otto"]});
    let events = [
        policy("olga", both.clone()),
        policy("otto", with(community(), with(both.clone(), json!({"policy_admins": ["@adam", "@bo"]})))),
        policy("bo", json!({"extend": true, "global": {"write_allow": ["@una"]}})),
        follows("adam", &["una"]),
        policy("otto", with(community(), both)),
        policy(
            "ada",
            json!({"extend": true, "global": {"write_deny": ["@max"], "write_follows_whitelist": ["@cora"]}}),
        ),
        follows("adam", &["mia"]),
        follows("cora", &["max", "eve"]),
    ];
    let mut random = fastrand::Rng::with_seed(7);
    let fleet = [(); 5].map(|()| {
        let site = Site::new();
        let relay = Relay::start();
        (site.plugin(&format!("--owner @olga --relay {}", relay.url)), site, relay)
    });
    for (_, _, relay) in &fleet {
        let mut order = events.clone();
        random.shuffle(&mut order);
        for event in order {
            if random.bool() {
                relay.go_down()
            } else {
                relay.come_up()
            }
            // The relay refuses an event that it has the successor of.
            drop(publish_to(&relay.back_door, &event));
        }
    }
    for (.., relay) in fleet.iter() {
        relay.come_up();
    }

    let digest = |site: &Site| site.run("status --owner @olga --state state --json").json()["digest"].take();
    let witness = Site::new();
    let empty = digest(&witness);
    let plugin = witness.plugin("--owner @olga");
    for event in events.iter() {
        plugin.accepts(event);
    }
    assert_ne!(digest(&witness), empty);
    for (plugin, site, _) in &fleet {
        eventually("the digests agree", || digest(site) == digest(&witness));
        plugin.comes_to_admit("eve");
        plugin.comes_to_admit("mia");
        plugin.comes_to_refuse("una");
        assert!(!plugin.admits("max"));
    }
}
