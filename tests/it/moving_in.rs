//! Coming from another relay or another plugin, and copying events with a router.

use crate::support::*;

/// A strfry plugin that admits the key which it is given.
const OLD_PLUGIN: &str = r#"while read -r line; do
    case $line in *"\"pubkey\":\"$2\""*) action=accept ;; *) action=reject ;; esac
    echo "{\"id\":\"$(echo "$line" | sed 's/.*"id":"\([0-9a-f]*\)".*/\1/')\",\"action\":\"$action\"}"
done"#;

fn with_script(script: &str) -> Value {
    json!({"owners": ["@olga"], "global": {"script": script, "script_protocol": "strfry", "script_on_error": "reject"}})
}

#[test]
fn protected_events_are_copied_in_neither_direction_unless_the_source_is_trusted() {
    let site = Site::new();
    let plugin = site.governed_by(json!({"default_policy": "allow", "trusted_sources": ["Sync"]}));
    let protected = sign("mia", 1, now(), json!([["-"]]), "for this relay alone");
    let repost = sign("bo", 6, now(), json!([]), &protected.to_string());
    for (source, action) in [("Stream", "reject"), ("?", "reject"), ("Sync", "accept"), ("IP4", "accept")] {
        for event in [&protected, &repost] {
            assert_eq!(plugin.ask_with(event, json!({"sourceType": source})).action, action, "{source}");
        }
    }
}

#[test]
fn an_old_plugins_line_outlasts_publishing_and_no_event_names_another_command() {
    let site = Site::new();
    let relay = Relay::start();
    site.write("old.sh", OLD_PLUGIN);
    let line = format!("sh old.sh --admit {}", hex("mia"));
    site.write("policy.json", with_script(&line));
    let settings = format!("--policy policy.json --relay {} --state state", relay.url);
    let plugin = site.plugin(&format!("--policy policy.json --relay {}", relay.url));
    assert_eq!(["mia", "una"].map(|name| plugin.admits(name)), [true, false]);

    site.run_as("olga", &format!("publish policy.json --yes {settings}")).succeeds();
    site.run_as("olga", &format!("ban @bo --yes {settings}")).succeeds();
    eventually("the ban is in force", || plugin.ask(&note("bo", 1)).msg.contains("banned"));
    assert_eq!(["mia", "una"].map(|name| plugin.admits(name)), [true, false]);

    let other = with_script(&format!("{line}; touch ran"));
    site.write("other.json", &other);
    site.run_as("olga", &format!("publish other.json --yes {settings}")).exits(1, "every write would fail");
    let other = sign("olga", 12_345, now() + 60, json!([]), &other.to_string());
    plugin.rejects(&other, "restricted:");
    relay.publish(&other);
    eventually("it comes from the relay", || plugin.ask(&note("mia", 1)).msg.starts_with("error:"));
    assert!(!site.path("ran").exists());
}

#[test]
fn no_policy_is_published_whose_gate_or_domains_would_refuse_every_write() {
    let site = Site::new();
    let relay = Relay::start();
    for rule in [json!({"gates": ["paid"]}), json!({"nip05_domains": ["names.example"]})] {
        site.write("next.json", json!({"owners": ["@olga"], "global": rule}));
        let publish = format!("publish next.json --yes --owner @olga --relay {}", relay.url);
        site.run_as("olga", &publish).exits(1, "every write would fail");
    }
    assert_eq!(relay.events(12_345), [Value::Null; 0]);
}

#[test]
fn explain_says_that_it_cannot_tell_what_a_gate_or_a_script_will_say() {
    let site = Site::new();
    site.write("policy.json", with_script("old.sh"));
    site.run("explain @una --policy policy.json").exits(0, "Cannot tell").exits(0, "up to global.script");
    let site = crate::presets::initialised("paid", "").0;
    assert_eq!(site.run("explain @una --json").json()["depends_on"], json!(["global.gates"]));
    site.run("explain @olga").exits(0, "Accepted");
}

#[test]
fn events_are_read_from_a_json_array_of_any_size_and_layout() {
    let site = Site::new();
    site.write("policy.json", json!({"owners": ["@olga"]}));
    let few = json!([note("mia", 1), sign("bo", 1, now(), json!([["t", "]"]]), "}\n{\"")]);
    let large = Value::from(vec![sign("bo", 1, now(), json!([]), &"x".repeat(60_000)); 300]);
    for (text, events) in [(few.to_string(), 2), (format!("{few:#}"), 2), (large.to_string(), 300)] {
        std::fs::write(site.path("events.json"), text).unwrap();
        let counted =
            |command: &str| site.run(&format!("{command} events.json --json --policy policy.json")).succeeds().json();
        assert_eq!([&counted("replay policy.json")["events"], &counted("seed")["events"]], [events; 2]);
    }
}
