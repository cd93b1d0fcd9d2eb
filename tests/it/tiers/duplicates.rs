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

#[test]
fn a_site_that_trusted_people_link_to_is_still_free_after_a_restart() {
    let site = Site::new();
    let limits = json!({"rate_limits": [{"per": "site", "events": 1, "seconds": 3600}]});
    let tiers = json!([{"name": "trusted", "who": {"keys": ["@mia", "@max", "@cora"]}}, {"name": "stranger", "global": limits}]);
    let link = |name: &str, host: &str| sign(name, 1, tick(), json!([]), &format!("https://{host}/a.jpg"));
    let plugin = site.governed_by(json!({"tiers": tiers}));
    for name in ["mia", "max", "cora"] {
        plugin.accepts(&link(name, "pictures.example"));
    }
    eventually("it is saved", || site.path("state/moderation/free-sites.json").exists());
    plugin.finish();

    let plugin = site.plugin("--policy policy.json");
    for host in ["pictures.example", "pictures.example", "other.example"] {
        plugin.accepts(&link("una", host));
    }
    plugin.rejects(&link("una", "other.example"), "rate-limited:");
}

#[test]
fn under_the_public_preset_other_traffic_leaves_newcomers_their_notes_and_a_flood_leaves_them_their_deletions() {
    let site = Site::new();
    site.write("policy.json", include_str!("../../../examples/policies/public.json"));
    let plugin = site.plugin("--policy policy.json");
    let from_afar = |number: usize, kind, tags| {
        let event = sign(&format!("new {number}"), kind, now(), tags, "");
        plugin.ask_with(&event, json!({"sourceInfo": format!("10.{}.{}.1", number / 250, number % 250)})).action
    };
    for number in 0..700 {
        from_afar(number, 20_001, json!([]));
    }
    for number in 0..20 {
        from_afar(number, 3, p_tags((0..1500).map(filler)));
    }
    assert!((0..590).all(|number| from_afar(number, 1, json!([])) == "accept"));
    assert!((590..700).any(|number| from_afar(number, 1, json!([])) == "reject"));
    assert_eq!(from_afar(0, 5, json!([["e", filler(1)]])), "accept");
}
