//! Repeated texts, and budgets, over time.

use super::*;

const TEXT: &str = "The river was so high this morning that we had to take the long way round";

fn message_at(plugin: &Plugin, seconds: u64, event: &Value) -> String {
    plugin.ask_with(event, json!({"receivedAt": 1_800_000_000 + seconds})).msg
}

fn saying(name: &str, text: &str) -> Value {
    sign(name, 1, tick(), json!([]), text)
}

#[test]
fn a_copy_that_names_a_note_never_shuts_it_out() {
    for field in ["duplicate_window", "near_duplicate_window"] {
        let site = Site::new();
        let plugin = site.governed_by(json!({"global": {field: 60}}));
        let original = saying("mia", TEXT);
        let others = (0..50).map(|number| json!(["e", filler(number)]));
        let copy = sign("echo", 1, tick(), others.chain([json!(["e", id(&original)])]).collect(), TEXT);
        for event in [&copy, &original, &copy, &original] {
            assert_eq!(message_at(&plugin, 0, event), "", "{field}");
        }
        assert!(message_at(&plugin, 59, &saying("bo", TEXT)).starts_with("blocked:"), "{field}");
        assert_eq!(message_at(&plugin, 60, &saying("bo", TEXT)), "", "{field}");
    }
}

#[test]
fn a_text_that_a_full_tier_refuses_is_not_remembered() {
    let site = Site::new();
    let limit = json!({"per": "tier", "events": 1, "seconds": 10});
    let plugin = site
        .governed_by(json!({"global": {"duplicate_window": 60, "near_duplicate_window": 60, "rate_limits": [limit]}}));
    assert_eq!(message_at(&plugin, 0, &saying("bo", "first")), "");
    assert!(message_at(&plugin, 0, &saying("mia", TEXT)).starts_with("rate-limited:"));
    assert_eq!(message_at(&plugin, 10, &saying("mia", TEXT)), "");
}

#[test]
fn each_tier_has_its_own_budgets_and_work_places_one_event() {
    let site = Site::new();
    let tiers = json!([{"name": "worked", "who": {"min_pow": 6}}, {"name": "rest"}]);
    let plugin = site
        .governed_by(json!({"global": {"rate_limits": [{"per": "ip", "events": 1, "seconds": 60}]}, "tiers": tiers}));
    let mut attempts = (0..).map(|nonce| sign("una", 1, 1, json!([["nonce", nonce.to_string(), "6"]]), ""));
    let mut mined = || attempts.find(|event| id(event) < "04").unwrap();
    assert_eq!(message_at(&plugin, 0, &saying("una", "one")), "");
    assert!(message_at(&plugin, 0, &saying("una", "two")).ends_with("(your tier is rest)"));
    assert_eq!(message_at(&plugin, 0, &mined()), "");
    assert!(message_at(&plugin, 0, &mined()).ends_with("(your tier is worked)"));
}
