//! Retention runs when it is needed, and errs towards keeping. Mia is trusted, Reg is a regular, and the rest are strangers.

use super::*;
use crate::upgrade::tier_of;

/// Runs a pass over both, and asserts that it leaves the first.
#[track_caller]
fn assert_pass(site: &Site, kept: &[Value], due: &[Value]) {
    fill(site, &Vec::from_iter(kept.iter().chain(due)));
    site.run(PRUNE).succeeds();
    let wrong = |events: &[Value], is_stored| {
        let wrong = events.iter().filter(|event| in_strfry(site, event) != is_stored);
        Vec::from_iter(wrong.map(|event| format!("kind {} with {}", event["kind"], event["tags"])))
    };
    let (lost, left) = (wrong(kept, true), wrong(due, false));
    assert!(lost.is_empty() && left.is_empty(), "wrongly deleted: {lost:#?}, wrongly kept: {left:#?}");
}

fn by_stranger() -> [Value; 1] {
    [aged("una", 1, 40, json!([]))]
}

fn seeded_on_small_disk(site: &Site) -> Option<Disk<'_>> {
    let disk = Disk::mount(site)?;
    site.run("init --preset public --owner @olga --admin @adam").succeeds();
    make_public(site);
    seed(site, &by_regular());
    Some(disk)
}

#[test]
#[ignore = "needs root; .ci/run runs it"]
fn as_root_a_pass_runs_on_a_full_disk() {
    let site = Site::new();
    let Some(disk) = seeded_on_small_disk(&site) else { return };
    assert_pass(&site, &by_regular(), &[]);
    disk.fill(0);
    assert_pass(&site, &by_regular(), &by_stranger());
}

#[test]
#[ignore = "needs root; .ci/run runs it"]
fn as_root_a_write_that_fails_stops_no_later_pass() {
    // With room for one of retention's files and not for the other, at some point.
    for blocks in 0..3 {
        let site = Site::new();
        let Some(disk) = seeded_on_small_disk(&site) else { return };
        fill(&site, &[]);
        disk.fill(blocks * 4096);
        site.run(PRUNE);
        disk.make_room();
        assert_pass(&site, &by_regular(), &by_stranger());
    }
}

#[test]
fn an_inherited_term_spares_deletions_money_and_sets() {
    let site = public_server();
    seed(&site, &by_regular());
    let of_kind = |kind| aged("una", kind, 40, json!([["d", "name"]]));
    assert_pass(&site, &[5, 7375, 7376, 9321, 30_000, 30_003, 30_078].map(of_kind), &[1, 30_023].map(of_kind));
}

#[test]
fn mail_and_money_go_by_the_most_trusted_of_their_parties() {
    let (site, _) = initialised("public", "");
    let mut policy: Value = serde_json::from_str(&site.read("policy.json")).unwrap();
    // An inherited term would spare nutzaps altogether.
    policy["tiers"][2]["rules"]["9321"] = json!({"keep_for": "P30D"});
    site.write("policy.json", policy);
    make_public(&site);
    seed(&site, &by_regular());
    let sent = |(author, recipients): (&str, &[&str])| {
        [4, 1059, 9735, 9321].map(|kind| aged(author, kind, 40, p_tags(recipients.iter().map(|name| hex(name)))))
    };
    let kept = [("mia", &["una"][..]), ("una", &["mia"]), ("una", &["reg"]), ("una", &["bo", "mia", "max"])];
    let due = [("una", &["bo"][..]), ("una", &["bo", "max"])];
    assert_pass(&site, kept.map(sent).as_flattened(), due.map(sent).as_flattened());
}

#[test]
fn a_ban_suspends_active_days_and_does_not_erase_them() {
    let site = public_server();
    seed(&site, &by_regular());
    let mute = |names: &[&str]| sign("adam", 10_000, tick(), p_tags(names.iter().map(|name| hex(name))), "");
    for (event, is_admitted) in [(mute(&["reg"]), false), (mute(&[]), true)] {
        let plugin = site.plugin("");
        plugin.accepts(&event);
        assert_eq!(plugin.admits("reg"), is_admitted);
        plugin.finish();
    }
    assert_eq!(tier_of(&site, "reg"), "regular");
}

#[test]
fn a_regular_who_is_muted_before_the_first_pass_gets_her_time_of_grace() {
    let site = public_server();
    seed(&site, &by_regular());
    let plugin = site.plugin("");
    plugin.accepts(&sign("adam", 10_000, tick(), p_tags([hex("reg")]), ""));
    plugin.finish();
    assert_pass(&site, &by_regular(), &by_stranger());
}

/// As on a new server with the old strfry, where the first write begins a new record.
fn begin_counting(site: &Site) {
    let plugin = site.plugin("");
    plugin.accepts(&note("max", 1));
    plugin.finish();
}

#[test]
fn a_pass_needs_no_record_of_active_days() {
    assert_pass(&public_server(), &by_regular(), &by_stranger());
}

#[test]
fn a_pass_needs_no_seed() {
    let site = public_server();
    begin_counting(&site);
    assert_pass(&site, &by_regular(), &by_stranger());
}

#[test]
fn a_seed_from_half_an_export_costs_a_regular_nothing() {
    let site = public_server();
    seed(&site, &by_regular()[..3]);
    assert_pass(&site, &by_regular(), &by_stranger());
}

#[test]
fn a_wiped_record_of_active_days_holds_up_no_pass() {
    let site = public_server();
    seed(&site, &by_regular());
    assert_pass(&site, &by_regular(), &[]);
    std::fs::remove_file(site.path("state/active-days")).unwrap();
    begin_counting(&site);
    assert_pass(&site, &by_regular(), &by_stranger());
}

#[test]
#[ignore = "needs faketime; .ci/run runs it"]
fn a_clock_that_jumps_ahead_starts_no_pass() {
    let [young, old] = [1, 40].map(|days| aged("una", 1, days, json!([])));
    let site = Site::new();
    set_up(&site, json!({"global": {"keep_for": "P30D"}}), &[&young, &old]);
    let clock = Clock::off_by(&site, 0);
    let plugin = clock.agent(&format!("{STAND_IN} --min-retention 7d"));
    plugin.logs(&["a pass of retention has deleted 1 event"]);
    clock.is_wrong_for(4, 400);
    assert!(holds(&site, &[&young]));
}

#[test]
#[ignore = "needs STRFRY_BIN"]
fn in_strfry_counting_as_a_client_goes_past_mail_that_is_withheld() {
    let site = Site::new();
    let port = peers::free_port();
    let _relay = peers::strfry(&site, port, "");
    let [note] = by_stranger();
    // strfry counts them towards a filter's limit, and then leaves them out of its answer.
    let wrap = |number| sign("once", 1059, now() - 39 * DAY + number, json!([["p", "@mia"]]), "sealed");
    let events = Vec::from_iter((0..500).map(wrap).chain([note]));
    site.write("all.jsonl", lines(&Vec::from_iter(&events)));
    let strfry = std::env::var("STRFRY_BIN").unwrap();
    site.shell(&format!("{strfry} --config=strfry.conf import < all.jsonl"), &[]).succeeds();
    let settings = format!("--owner @olga --url ws://127.0.0.1:{port}");
    site.plugin(&settings).accepts(&policy("olga", json!({"owners": ["@olga"], "global": {"keep_for": "P30D"}})));
    let shown = site.run(&format!("prune --dry-run --json --state state {settings}")).succeeds().json();
    assert!(shown["due"].as_array().unwrap().iter().any(|row| row["kind"] == 1), "{shown}");
}
