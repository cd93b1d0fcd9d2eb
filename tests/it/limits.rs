//! Input at and past the limits.

use crate::support::*;

#[test]
fn an_overlong_or_overdeep_line_is_rejected_under_its_own_id_in_bounded_memory() {
    let site = Site::new();
    let plugin = site.governed_by(json!({}));
    assert!(plugin.admits("una"));
    let at_rest = plugin.peak_memory();
    let event = note("una", 1);
    let line = request(&event).to_string();
    let long = line.replace(r#""content":"""#, &format!(r#""content":"{}""#, "x".repeat(80 << 20)));
    let deep =
        line.replace(r#""content":"""#, &format!(r#""a":{}{},"content":"""#, "[".repeat(99_999), "]".repeat(99_999)));
    for (line, message) in [(long, "larger than 16 MiB"), (deep, "nested more than 64")] {
        let reply = plugin.send(line.as_bytes());
        assert!(reply.id == id(&event) && reply.msg.contains(message), "{reply:?}");
    }
    assert!(plugin.admits("una"));
    assert!(plugin.peak_memory() < at_rest + 24_000, "{} KiB from {at_rest}", plugin.peak_memory());
}

#[test]
fn oversized_updates_are_refused_with_their_limit() {
    let site = Site::new();
    let plugin = site.governed_by(community());
    let long_list = sign("adam", 3, tick(), vec![json!(["p", ""]); 200_001].into(), "");
    plugin.rejects(&long_list, "invalid: the list has more than 200000 keys");
    let large_policy = policy("olga", with(community(), json!({"_padding": "x".repeat(8 << 20)})));
    plugin.rejects(&large_policy, "invalid: the policy is larger than 8388608 bytes");
}

#[test]
fn an_oversized_file_is_refused_unread() {
    let site = Site::new();
    std::fs::File::create(site.path("policy.json")).unwrap().set_len(1 << 30).unwrap();
    let plugin = site.plugin("--policy policy.json");
    plugin.rejects(&note("una", 1), "error:");
    plugin.logs(&["it is larger than 134217728 bytes"]);
    assert!(plugin.peak_memory() < 64_000);
}

#[test]
#[ignore = "slow without optimisation; .ci/run runs it"]
fn a_million_keys_in_a_file_load() {
    let site = Site::new();
    let members: Vec<String> = (1..1_000_000).map(filler).chain([hex("mia")]).collect();
    let plugin = site.governed_by(json!({"global": {"write_allow": members}}));
    plugin.comes_to_admit("mia");
    plugin.rejects(&note("una", 1), "restricted:");
}
