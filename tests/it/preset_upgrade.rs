//! Taking up today's `public` preset with a policy that was made from an earlier one.

use crate::support::*;

/// The last release's preset, in which Olga has banned Bo and lets each stranger write 2 notes an hour.
fn earlier_policy() -> Value {
    let versions = std::fs::read_to_string(repository("src/admin/preset/earlier.jsonl")).unwrap();
    let mut versions = versions.lines().map(|line| serde_json::from_str::<(String, Value)>(line).unwrap());
    let (_, preset) = versions.rfind(|(name, _)| name == "public").unwrap();
    let mut document = with(preset, json!({"owners": [hex("olga")], "policy_admins": [hex("adam")]}));
    document["global"]["write_deny"] = json!([hex("bo")]);
    document["tiers"][2]["global"]["rate_limits"][0]["events"] = json!(2);
    document
}

/// Also returns the settings that lead to it.
fn relay_with_earlier_policy() -> (Relay, String) {
    let relay = Relay::start();
    relay.publish(&policy("olga", earlier_policy()));
    let settings = format!("--owner @olga --relay {}", relay.url);
    (relay, settings)
}

fn published(relay: &Relay) -> Value {
    let newest = relay.events(12_345).into_iter().max_by_key(|event| event["created_at"].as_u64()).unwrap();
    serde_json::from_str(newest["content"].as_str().unwrap()).unwrap()
}

#[test]
fn an_owner_takes_it_up_and_keeps_the_staff_a_ban_and_a_limit() {
    let site = Site::new();
    let (relay, settings) = relay_with_earlier_policy();
    let take_up = || site.run_as("olga", &format!("publish --preset public --yes {settings}"));
    take_up().exits(0, "repeat_limit");

    let updated = published(&relay);
    assert!(updated["tiers"][2]["groups"]["reactions"].is_object(), "{updated}");
    let plugin = site.governed_by(updated.clone());
    plugin.rejects(&note("bo", 1), "blocked:");
    plugin.accepts(&bans("adam", &["max"]));
    plugin.rejects(&note("max", 1), "blocked:");
    let write = |text| plugin.ask(&sign("nia", 1, now(), json!([]), text));
    assert_eq!(["one", "two"].map(|text| write(text).action), ["accept"; 2]);
    assert!(write("three").msg.starts_with("rate-limited:"));

    take_up().succeeds();
    assert_eq!(published(&relay), updated);
}

#[test]
fn an_admin_cannot_take_it_up() {
    let (relay, settings) = relay_with_earlier_policy();
    Site::new().run_as("adam", &format!("publish --preset public --yes {settings}")).exits(1, "only an owner");
    assert_eq!(Vec::from_iter(relay.events(12_345).iter().map(|event| &event["pubkey"])), [&hex("olga")]);
}

#[test]
fn check_says_that_there_is_something_to_take_up_until_it_is_taken_up() {
    let site = Site::new();
    let (relay, settings) = relay_with_earlier_policy();
    site.write("policy.json", earlier_policy());
    site.run("check policy.json").exits(0, "charter publish --preset public");

    site.run_as("olga", &format!("publish --preset public --yes {settings}")).succeeds();
    site.write("policy.json", published(&relay));
    let printed = site.run("check policy.json").succeeds().transcript();
    assert!(!printed.contains("--preset"), "{printed}");
}
