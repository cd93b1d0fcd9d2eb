//! Budgets by group of kinds, and shared budgets that grow and are shared fairly, under the public preset.

use super::*;

fn note_at(name: &str, at: u64) -> Value {
    sign(name, 1, at, json!([]), "hi")
}

/// How many of so many new keys get a note in at that time.
fn newcomers_in(plugin: &Plugin, keys: u64, at: u64) -> usize {
    (0..keys).filter(|number| refusal(plugin, &note_at(&format!("new {at} {number}"), at)).is_empty()).count()
}

#[test]
fn likes_drafts_lists_and_settings_leave_the_room_for_notes() {
    let (_site, plugin) = public_relay();
    let at = now();
    for kind in [7, 31_234, 10_002, 30_078, 1311, 30_311, 0] {
        for number in 0..30 {
            assert_eq!(
                refusal(&plugin, &sign("una", kind, at, json!([["d", "a"]]), &number.to_string())),
                "",
                "kind {kind}"
            );
        }
    }
    assert_eq!(refusal(&plugin, &sign("una", 30_023, at, json!([]), &babble(1, 3000))), "");
    assert_eq!(refusal(&plugin, &sign("una", 10_000, at, json!([]), &"A".repeat(60_000))), "");
    // A kind that nobody knows counts as a note.
    let notes = (0..30).map(|number| sign("una", [1, 4321][number % 2], at, json!([]), &number.to_string()));
    assert_eq!(notes.filter(|note| refusal(&plugin, note).is_empty()).count(), 24);
}

#[test]
fn a_few_networks_cannot_spend_the_strangers_budget() {
    let (_site, plugin) = public_relay();
    let start = now();
    let mut refused = String::new();
    for number in 0..2400 {
        let address = format!("2001:db8:{:x}:{number:x}::1", number % 16);
        refused = refusal_at(&plugin, &note_at(&format!("spammer {number}"), start + number * 3), &address) + &refused;
    }
    assert!(refused.contains("too much has come from your network"));
    assert_eq!(newcomers_in(&plugin, 100, start + 7200), 100);
}

#[test]
fn the_strangers_budget_grows_with_what_trusted_people_write_and_not_with_what_is_sent_again() {
    for (is_sent_again, room) in [(false, 1150..1250), (true, 595..605)] {
        let (_site, plugin) = public_relay();
        let start = now();
        for second in (0..3600).step_by(6) {
            let event = note_at("mia", if is_sent_again { start + second % 600 } else { start + second });
            assert_eq!(plugin.ask_with(&event, json!({"receivedAt": start + second})).msg, "");
        }
        let got_in = newcomers_in(&plugin, 1300, start + 3595);
        assert!(room.contains(&got_in), "{got_in}");
    }
}

#[test]
fn a_mistake_in_a_group_or_a_shared_budget_is_named() {
    let site = Site::new();
    let limit = json!({"per": "pubkey", "events": 1, "seconds": 1, "grows_from": 5});
    site.write(
        "policy.json",
        json!({"tiers": [{"name": "all", "groups": {"likes": {}, "chat": {"rate_limits": [limit]}}}]}),
    );
    site.run("check policy.json").exits(1, "the groups are notes, articles").exits(1, "are for a limit per \"tier\"");
}
