//! The trash lets go of an event only when it is sure, and no job on it holds up a ban.

use super::faults::{comes_to_rest, held_run_ends, hold_at, is_held, release};
use super::*;
use crate::moderation::status_comes_to_say;

#[track_caller]
fn comes_back(site: &Site, event: &Value) {
    eventually("the event is back in strfry", || in_strfry(site, event));
}

#[test]
fn a_delete_that_outlives_a_killed_agent_loses_nothing() {
    let spam = post("bo", "spam");
    let site = server(&[&spam]);
    site.write("outlive", "");
    hold_at(&site, &format!("before delete.*{}", id(&spam)));
    let killed = agent(&site, UNRELIABLE);
    killed.accepts(&banning("adam", &[&spam]));
    eventually("strfry is about to delete", || is_held(&site));
    drop(killed);

    tell(&site, &banning("adam", &[]));
    let steps = site.read("steps");
    let _running = agent(&site, UNRELIABLE);
    eventually("it has looked in strfry", || site.read("steps") != steps);
    comes_to_rest(&site);
    release(&site);
    held_run_ends(&site);
    comes_back(&site, &spam);
}

#[test]
fn the_copy_stays_hidden_after_a_failed_delete_and_shows_if_strfry_deletes_after_all() {
    let spam = post("bo", "spam");
    let site = server(&[&spam]);
    let listed = || on_server(&site, "trash --json").json()["deletions"].as_array().unwrap().len();
    // With no request left waiting, nothing makes a second copy.
    site.write("read-only", "");
    on_server(&site, "purge @bo --yes").exits(3, "the database is locked");
    on_server(&site, "trash --cancel @bo").succeeds();
    std::fs::remove_file(site.path("read-only")).unwrap();
    let _running = agent(&site, UNRELIABLE);
    eventually("it has looked in strfry", || site.read("steps").contains("after scan"));
    comes_to_rest(&site);
    assert!(is_among(&trash_files(&site, |name| name.ends_with(".deleting")), &spam), "the copy is gone");
    assert_eq!(listed(), 0);

    site.write("db.jsonl", "");
    eventually("the trash lists it", || listed() == 1);
}

#[test]
#[ignore = "needs faketime; .ci/run runs it"]
fn a_clock_that_is_ahead_for_some_seconds_empties_nothing() {
    let spam = post("bo", "spam");
    let site = server(&[&spam]);
    let clock = Clock::off_by(&site, 0);
    let plugin = clock.agent(STAND_IN);
    plugin.accepts(&banning("adam", &[&spam]));
    comes_to_be_trashed(&site, &spam);
    clock.is_wrong_for(2, 400);
    assert!(in_trash(&site, &spam), "it has expired in a running agent");
    drop(plugin);

    clock.set(400);
    let plugin = clock.agent(STAND_IN);
    assert!(plugin.admits("mia"));
    clock.is_wrong_for(2, 400);
    assert!(in_trash(&site, &spam), "it has expired at a start");
    plugin.accepts(&banning("adam", &[]));
    comes_back(&site, &spam);
}

#[test]
#[ignore = "needs faketime; .ci/run runs it"]
fn what_was_deleted_while_the_clock_was_behind_does_not_expire_when_it_is_set_right() {
    let spam = aged("bo", 1, 40, json!([]));
    let site = server(&[&spam]);
    tell(&site, &banning("adam", &[&spam]));
    // Further than the trash keeps events, and not so far that the policy is yet to come.
    let clock = Clock::off_by(&site, -3);
    let plugin = clock.agent(&format!("{STAND_IN} --trash-for 2d"));
    comes_to_be_trashed(&site, &spam);
    clock.is_wrong_for(1, -3);
    clock.is_wrong_for(2, 0);
    assert!(in_trash(&site, &spam), "it has expired");
    plugin.accepts(&banning("adam", &[]));
    comes_back(&site, &spam);
}

#[test]
fn a_purge_comes_back_when_its_timed_ban_was_extended_and_then_lifted() {
    let by_bo = post("bo", "rude");
    let site = server(&[&by_bo]);
    let _running = agent(&site, STAND_IN);
    let as_adam = |words| site.run_as("adam", &format!("{words} --yes --state state {SETTINGS} {STAND_IN}")).succeeds();
    as_adam("ban @npub:bo --for 8s --purge");
    let first_end = now() + 8;
    as_adam("ban @npub:bo");
    comes_to_be_trashed(&site, &by_bo);
    eventually("the first term is over", || now() > first_end);
    as_adam("unban @npub:bo");
    comes_back(&site, &by_bo);
}

#[test]
#[ignore = "needs STRFRY_BIN"]
fn in_strfry_an_event_of_the_largest_size_keeps_no_other_out() {
    // The relay takes this much. Its import counts the newline too, and stops at such a line.
    const LARGEST: usize = 65_536;
    let site = server(&[]);
    let port = peers::free_port();
    let _relay = peers::strfry(&site, port, "");
    let strfry = format!("{} --config=strfry.conf", std::env::var("STRFRY_BIN").unwrap());
    site.write("charter.toml", format!("strfry_command = {strfry:?}"));
    let padding = "x".repeat(LARGEST - post("bo", "").to_string().len());
    // In the middle, so that one comes after it in either order.
    let [first, largest, last] = ["first", &padding, "last"].map(|text| post("bo", text));
    for event in [&first, &largest, &last] {
        assert_eq!(publish_to(&format!("ws://127.0.0.1:{port}"), event), Ok(()));
    }
    let exported = || site.shell(&format!("{strfry} export"), &[]).stdout;
    let plugin = agent(&site, "");
    plugin.accepts(&banning("adam", &[&first, &largest, &last]));
    comes_to_be_trashed(&site, &largest);
    assert!(!is_among(&exported(), &first));
    plugin.accepts(&banning("adam", &[]));
    eventually("the small ones are back", || [&first, &last].iter().all(|event| is_among(&exported(), event)));
    eventually("the largest is kept too", || in_trash(&site, &largest) || is_among(&exported(), &largest));
}

#[test]
fn the_doctor_finds_a_command_that_passes_no_input() {
    let site = server(&[]);
    let relay = Relay::start();
    let result = || {
        let found = site.run(&format!("doctor --json --owner @olga --relay {} {UNRELIABLE}", relay.url)).json();
        found["checks"].as_array().unwrap().iter().find(|check| check["check"] == "strfry").unwrap()["result"].clone()
    };
    assert_eq!(result(), "ok");
    assert!(holds(&site, &[]), "the doctor has left its event in strfry");
    site.write("no-input", "");
    assert_eq!(result(), "failed");
}

#[test]
fn events_come_back_once_a_command_that_passed_no_input_is_mended() {
    let spam = post("bo", "spam");
    let site = server(&[&spam]);
    let plugin = agent(&site, UNRELIABLE);
    plugin.accepts(&banning("adam", &[&spam]));
    comes_to_be_trashed(&site, &spam);
    site.write("no-input", "");
    plugin.accepts(&banning("adam", &[]));
    status_comes_to_say(&site, "has failed");
    std::fs::remove_file(site.path("no-input")).unwrap();
    comes_to_hold(&site, &[&spam]);
}

#[test]
fn many_batches_are_put_back_with_few_runs_of_strfry() {
    let names = Vec::from_iter((0..50).map(|number| format!("spammer{number}")));
    let notes = Vec::from_iter(names.iter().map(|name| post(name, "spam")));
    let notes = Vec::from_iter(&notes);
    let site = server(&notes);
    tell(&site, &bans("adam", &Vec::from_iter(names.iter().map(String::as_str))));
    on_server(&site, &format!("purge --yes @{}", names.join(" @"))).succeeds();
    assert_eq!(std::fs::read_dir(site.path("state/trash")).unwrap().count(), 50);

    site.write("calls", "");
    let plugin = agent(&site, STAND_IN);
    plugin.accepts(&bans("adam", &[]));
    comes_to_hold(&site, &notes);
    let imports = site.read("calls").matches("import").count();
    assert!(imports < 10, "{imports} imports");
}

#[test]
fn a_new_ban_goes_ahead_of_a_purge_that_takes_long() {
    let [by_bo, spam] = [post("bo", "one of millions"), post("max", "spam")];
    let site = server(&[&by_bo, &spam]);
    tell(&site, &bans("adam", &["bo"]));
    ask_for_purge(&site, "bo");
    hold_at(&site, "before scan.*@bo");
    let plugin = agent(&site, UNRELIABLE);
    eventually("the purge scans", || is_held(&site));
    plugin.accepts(&banning("ada", &[&spam]));
    comes_to_hold(&site, &[&by_bo]);
    release(&site);
    comes_to_hold(&site, &[]);
}
