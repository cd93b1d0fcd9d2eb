//! Deleting old events, under the `public` preset. Adam follows Mia, Reg is a regular, and Una is a stranger.

use std::time::{Duration, SystemTime};

use crate::moderation::{STAND_IN, comes_to_hold, fill, holds};
use crate::presets::initialised;
use crate::service::metric;
use crate::support::console::Client;
use crate::support::*;

const ON: &str = "--min-retention 7d --strfry-command ./strfry.sh";

fn aged(name: &str, kind: u64, days: u64, tags: Value) -> Value {
    sign(name, kind, now() - days * DAY, tags, "text")
}

fn old_note(name: &str, days: u64) -> Value {
    aged(name, 1, days, json!([]))
}

fn date_a_week_back(site: &Site, path: &str) {
    let file = std::fs::File::options().write(true).open(site.path(path)).unwrap();
    file.set_modified(SystemTime::now() - Duration::from_secs(7 * DAY)).unwrap();
}

/// A server that was set up today, with a policy file that was written a week ago.
fn new_server(settings: &str) -> Site {
    let (site, _) = initialised("public", settings);
    date_a_week_back(&site, "policy.json");
    site.plugin("").accepts(&follows("adam", &["mia"]));
    site
}

/// A server that is as old as its policy.
fn unseeded(settings: &str) -> Site {
    let site = new_server(settings);
    date_a_week_back(&site, "state/format");
    site
}

fn seed(site: &Site) {
    site.write("export.jsonl", String::from_iter((1..=6).map(|days| format!("{}\n", old_note("reg", days)))));
    site.run("seed export.jsonl").succeeds();
}

fn seeded(settings: &str) -> Site {
    let site = unseeded(settings);
    seed(&site);
    site
}

/// What is kept, and what is due.
fn sample() -> (Vec<Value>, Vec<Value>) {
    let mail = |recipient| aged("once", 1059, 40, json!([["p", recipient]]));
    let kept = vec![
        old_note("mia", 900),
        old_note("olga", 900),
        old_note("reg", 360),
        old_note("una", 29),
        aged("una", 0, 400, json!([])),
        aged("una", 10_002, 400, json!([])),
        aged("una", 62, 400, json!([["relay", "wss://other.example"]])),
        mail("@mia"),
    ];
    (kept, vec![old_note("reg", 370), old_note("una", 31), aged("una", 7, 31, json!([])), mail("@una")])
}

fn refs<'v>(parts: &[&'v [Value]]) -> Vec<&'v Value> {
    parts.iter().copied().flatten().collect()
}

/// Runs a command as if that many days had passed.
fn later(site: &Site, days: u64, arguments: &str) -> Ran {
    site.shell(&format!("faketime -f +{days}d {} {arguments}", env!("CARGO_BIN_EXE_charter")), &[])
}

#[test]
fn prune_shows_what_is_due_asks_and_deletes_only_that_past_the_trash() {
    let site = seeded("");
    let (kept, due) = sample();
    fill(&site, &refs(&[&kept, &due]));
    site.run("status").exits(0, "nothing is deleted until the operator sets --min-retention");
    site.run(&format!("prune --yes {STAND_IN}")).exits(2, "--min-retention");
    let shown = site.run(&format!("prune --dry-run --json {STAND_IN}")).succeeds().json();
    let bytes: usize = due.iter().map(|event| event.to_string().len()).sum();
    assert_eq!(shown["total"], json!({"events": 4, "bytes": bytes}));
    assert!(shown["due"].as_array().unwrap().iter().any(|row| row["tier"] == "regular" && row["kind"] == 1));
    site.run(&format!("prune --yes --min-retention 2y {STAND_IN}")).exits(0, "No event is due");
    Ran::of(&mut site.command(&format!("prune {ON}")), "n\n").exits(1, "stranger");
    assert!(holds(&site, &refs(&[&kept, &due])));

    Ran::of(&mut site.command(&format!("prune {ON}")), "y\n").exits(0, "Deleted 4 events for good");
    assert!(holds(&site, &refs(&[&kept])) && !site.path("state/trash").exists());
    site.run(&format!("status {ON}")).exits(0, "deleted 4 events");
}

#[test]
fn an_agent_runs_an_overdue_pass_goes_on_after_a_failure_and_says_what_it_deleted() {
    let site = seeded("");
    let (kept, due) = sample();
    fill(&site, &refs(&[&kept, &due]));
    site.write("read-only", "");
    let _without_consent = site.plugin(STAND_IN);
    let plugin = site.plugin(&format!("{ON} --metrics 127.0.0.1:0"));
    plugin.logs(&["deleting old events (keep_for) has failed", "the database is locked"]);
    std::fs::remove_file(site.path("read-only")).unwrap();
    comes_to_hold(&site, &refs(&[&kept]));
    plugin.logs(&["a pass of retention has deleted 4 events", "regular: 1 event", "stranger: 3 events"]);
    let address = plugin.address_of("metrics");
    eventually("the metrics have it", || metric(&address, "charter_last_prune_events") == Some(4.0));
    assert_eq!(metric(&address, r#"charter_pruned_events_total{tier="stranger"}"#), Some(3.0));
    eventually("the failure is over", || !site.run("status").stdout.contains("has failed"));
}

#[test]
fn nothing_goes_while_people_could_be_taken_for_strangers() {
    let (kept, due) = sample();
    let all = refs(&[&kept, &due]);
    let waits = |site: &Site, more: &str, why: &str| {
        fill(site, &all);
        site.run(&format!("prune --yes {ON} {more}")).exits(3, why);
        assert!(holds(site, &all));
    };
    let site = unseeded("");
    Ran::of(&mut site.command("seed"), "").exits(1, "did the export fail?");
    seed(&site);
    waits(&site, &format!("--relay ws://127.0.0.1:{}", peers::free_port()), "127.0.0.1");
    site.run(&format!("prune --yes --min-retention 9y {STAND_IN}")).succeeds();
    std::fs::remove_file(site.path("state/moderation/retention-tiers")).unwrap();
    waits(&site, "", "who has lately been in which tier");
    site.plugin("").accepts(&follows("adam", &[]));
    waits(&site, "", "has been wiped");
    let (site, _) = initialised("public", "");
    site.plugin("").accepts(&note("una", 1));
    seed(&site);
    waits(&site, "", "follow list of @npub:adam is missing");

    let site = new_server("");
    seed(&site);
    waits(&site, "", "who has lately been in which tier");
}

#[test]
fn a_preview_counts_what_a_new_term_will_delete_once_it_starts() {
    let (site, _) = initialised("public", "");
    let plugin = site.plugin(&format!("{STAND_IN} --manage 127.0.0.1:0"));
    plugin.accepts(&follows("adam", &["mia"]));
    seed(&site);
    fill(&site, &[&old_note("una", 40), &old_note("una", 28), &old_note("una", 26)]);
    site.run(&format!("prune --yes {ON}")).exits(0, "No event is due");
    site.run(&format!("prune --dry-run {ON}")).exits(0, "These will be due from");
    assert_eq!(site.run(&format!("prune --dry-run --json {ON}")).json()["total"]["events"], 2);
    let usage = Client::new(&plugin.address_of("the console")).signed_in("olga").get("storage/usage").body;
    assert!(usage.contains("on, a pass would free 2 events"), "{usage}");

    let without_strfry = site.plugin("--manage 127.0.0.1:0");
    let usage = Client::new(&without_strfry.address_of("the console")).signed_in("olga").get("storage/usage").body;
    assert!(usage.contains("keep_for starts at"), "{usage}");
}

#[test]
#[ignore = "needs faketime; .ci/run runs it"]
fn after_a_restore_nothing_goes_for_thirty_days() {
    let site = seeded("");
    let by_una = old_note("una", 100);
    fill(&site, &[&by_una]);
    site.run("backup backup.tar").succeeds();
    std::fs::remove_dir_all(site.path("state")).unwrap();
    site.run("restore backup.tar").succeeds();
    let prune = format!("prune --yes {ON}");
    later(&site, 29, &prune).exits(3, "who has lately been in which tier");
    assert!(holds(&site, &[&by_una]));
    later(&site, 31, &prune).exits(0, "Deleted 1 event");
}

#[test]
#[ignore = "needs faketime; .ci/run runs it"]
fn a_shorter_term_starts_after_three_days_and_a_lower_tier_after_thirty() {
    let site = seeded("");
    let [by_max, by_mia, by_reg] = [old_note("max", 100), old_note("mia", 100), old_note("reg", 100)];
    fill(&site, &[&by_max, &by_mia, &by_reg]);
    let prune = format!("prune --yes {ON}");
    site.plugin("").accepts(&follows("adam", &["mia", "max"]));
    site.run(&prune).exits(0, "No event is due");
    site.plugin("").accepts(&follows("adam", &["mia"]));
    site.write("shorter.json", site.read("policy.json").replace("P1Y", "P60D"));
    site.run_as("olga", "publish shorter.json --yes").exits(0, "the new or shorter keep_for starts in three days");
    site.run(&prune).exits(0, "No event is due");
    later(&site, 2, &prune).exits(0, "No event is due");
    later(&site, 4, &prune).exits(0, "Deleted 1 event");
    assert!(holds(&site, &[&by_max, &by_mia]));
    later(&site, 29, &prune).exits(0, "No event is due");
    site.run(&prune).exits(3, "the clock is before");
    later(&site, 32, &prune).exits(0, "Deleted 1 event");
    assert!(holds(&site, &[&by_mia]));
}

#[test]
fn for_another_relay_it_prints_filters_with_the_ids() {
    let relay = Relay::start();
    let site = seeded(&format!("--url {}", relay.url));
    let [due, kept] = [old_note("una", 40), old_note("mia", 40)];
    relay.publish(&due);
    relay.publish(&kept);
    assert_eq!(site.run("prune --min-retention 7d").succeeds().stdout, format!("{}\n", json!({"ids": [id(&due)]})));
}

#[test]
fn the_console_shows_what_fills_the_relay_and_what_a_shorter_term_would_delete() {
    let site = seeded("");
    let (kept, due) = sample();
    fill(&site, &refs(&[&kept, &due]));
    let plugin = site.plugin(&format!("{STAND_IN} --manage 127.0.0.1:0"));
    let owner = Client::new(&plugin.address_of("the console")).signed_in("olga");
    let usage = owner.get("storage/usage").body;
    for words in ["A pass would free 4 events", "The relay holds 12 events", "sets --min-retention"] {
        assert!(usage.contains(words), "{usage}");
    }
    let shorter = site.read("policy.json").replace("P1Y", "P60D");

    let review = owner.propose("policy/json", &[("json", &shorter)]);
    let impact = owner.get(&format!("{review}/impact?id={}", owner.get(&review).field("id"))).body;
    assert!(impact.contains("this deletes <strong>1 event "), "{impact}");
}

#[test]
#[ignore = "needs STRFRY_BIN"]
fn in_strfry_a_pass_deletes_what_is_due() {
    let site = seeded("");
    let (kept, due) = sample();
    let _relay = peers::strfry(&site, peers::free_port(), "");
    let strfry = format!("{} --config=strfry.conf", std::env::var("STRFRY_BIN").unwrap());
    site.write("all.jsonl", String::from_iter(kept.iter().chain(&due).map(|event| format!("{event}\n"))));
    site.shell(&format!("{strfry} import < all.jsonl"), &[]).succeeds();
    Ran::of(site.command("prune --yes --min-retention 7d --strfry-command").arg(&strfry), "")
        .exits(0, "Deleted 4 events");
    let left = site.shell(&format!("{strfry} export"), &[]).stdout;
    assert!(kept.iter().all(|event| left.contains(id(event))) && left.lines().count() == kept.len());
}
