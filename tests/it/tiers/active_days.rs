//! Becoming a regular under the `public` preset, and staying one.

use super::*;

#[track_caller]
fn write_when_dated(plugin: &Plugin, events: &[Value]) {
    for event in events {
        assert_eq!(plugin.ask_with(event, json!({"receivedAt": event["created_at"]})).action, "accept");
    }
}

#[test]
fn only_clients_stored_writes_count_by_the_day_on_which_they_come() {
    let (site, _) = initialised("public", "");
    let plugin = site.plugin("");
    let days = history("mia", 5);
    write_when_dated(&plugin, &days);
    let last = days[4]["created_at"].as_u64().unwrap();
    assert_eq!([last, last + DAY].map(|at| tier_of(&plugin, "mia", at)), ["stranger", "regular"]);

    for ago in (1..=5).rev() {
        let at = now() - ago * DAY;
        plugin.accepts(&sign("backdated", 1, at, json!([]), ""));
        plugin.ask_with(&sign("copied", 1, at, json!([]), ""), json!({"receivedAt": at, "sourceType": "Stream"}));
        plugin.ask_with(&sign("ephemeral", 20_001, at, json!([]), ""), json!({"receivedAt": at}));
        tier_of(&plugin, "refused", at);
    }
    for name in ["backdated", "copied", "ephemeral", "refused"] {
        assert_eq!(tier_of(&plugin, name, now() + DAY), "stranger", "{name}");
    }
}

#[test]
fn processes_share_them_a_restart_keeps_them_and_a_ban_only_suspends_them() {
    let (site, _) = initialised("public", "");
    let [first, second] = [(); 2].map(|()| site.plugin(""));
    let mut events = [history("mia", 5), history("bo", 5), history("last", 4)].concat();
    events.sort_by_key(|event| event["created_at"].as_u64());
    write_when_dated(&first, &events);
    for name in ["mia", "bo"] {
        comes_to_be_in(&second, name, "regular");
    }
    first.accepts(&bans("adam", &["bo"]));
    first.accepts(&bans("adam", &[]));
    second.comes_to_admit("bo");
    assert_eq!(tier_of(&second, "bo", now()), "regular");
    first.accepts(&note("last", 1));
    first.finish();
    second.finish();
    let restarted = site.plugin("");
    assert_eq!(["mia", "last", "bo"].map(|name| tier_of(&restarted, name, now() + DAY)), ["regular"; 3]);
}

#[test]
fn a_damaged_record_only_lowers_tiers_and_a_backup_brings_it_back() {
    let (site, _) = initialised("public", "");
    let plugin = site.plugin("");
    write_when_dated(&plugin, &history("mia", 5));
    plugin.finish();
    site.run("backup saved.tar").succeeds();

    let whole = std::fs::read(site.path("state/active-days")).unwrap();
    std::fs::write(site.path("state/active-days"), [&whole[..], b"torn"].concat()).unwrap();
    let plugin = site.plugin("");
    write_when_dated(&plugin, &history("max", 5));
    plugin.finish();
    let plugin = site.plugin("");
    assert_eq!(["mia", "max"].map(|name| tier_of(&plugin, name, now())), ["regular"; 2]);
    plugin.finish();

    site.write("state/active-days", "this is something else entirely");
    let plugin = site.plugin("");
    assert!(plugin.admits("mia"));
    plugin.logs(&["active-days", "is damaged"]);
    assert_eq!(tier_of(&plugin, "mia", now()), "stranger");
    site.run("restore saved.tar").succeeds();
    comes_to_be_in(&plugin, "mia", "regular");
}

#[test]
fn seeding_takes_an_export_in_any_order_and_counts_no_day_twice() {
    let (site, _) = initialised("public", "");
    let plugin = site.plugin("");
    plugin.accepts(&bans("adam", &["bo"]));
    let mut events = [history("mia", 5), history("max", 4), history("max", 4), history("bo", 5)].concat();
    events.push(sign("max", 1, now() + 9 * DAY, json!([]), ""));
    fastrand::Rng::with_seed(1).shuffle(&mut events);
    site.write("export.jsonl", lines(&events));
    site.run("seed export.jsonl").exits(0, "Counted 13 events by 2 authors, and skipped 6");
    assert_eq!(site.run("seed export.jsonl --json").succeeds().json()["with_enough_days"], json!({"regular": 1}));
    comes_to_be_in(&plugin, "mia", "regular");
    assert_eq!(tier_of(&plugin, "max", now()), "stranger");
}

#[test]
fn a_policy_without_them_keeps_no_record() {
    let (site, _) = initialised("open", "");
    let plugin = site.plugin("");
    write_when_dated(&plugin, &history("mia", 2));
    plugin.finish();
    assert!(!site.path("state/active-days").exists());
}
