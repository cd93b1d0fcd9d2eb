//! Processes with different settings on one state directory.

use super::*;

const BARE: &str = "--owner @olga --url wss://relay.example";

#[test]
fn one_process_has_the_key_and_another_the_relay() {
    let site = Site::new();
    let relay = Relay::start();
    let (with_key, api) = managed(&site, json!({"policy_reports_enabled": true}), "");
    api.does("adam", "banpubkey", json!(["@bo"]));
    let with_relay = site.plugin(&format!("{BARE} --relay {}", relay.url));
    eventually("the ban reaches the relay", || relay.events(32_345).len() == 1);
    with_relay.accepts(&sign("adam", 1984, now(), json!([["p", "@max"]]), ""));
    relay.publish(&sign("ada", 1984, now(), json!([["p", "@mia"]]), ""));
    with_key.comes_to_refuse("max");
    with_key.comes_to_refuse("mia");
}

#[test]
fn a_report_waits_in_the_queue_until_a_process_has_the_key() {
    let site = Site::new();
    let keyless = site.plugin(&format!("{BARE} --manage 127.0.0.1:0"));
    let api = Api(keyless.address_of("the console"));
    keyless.accepts(&base(json!({"policy_reports_enabled": true, "default_policy": "allow"})));
    keyless.accepts(&sign("adam", 1984, now(), json!([["p", "@bo"]]), ""));
    assert_eq!(api.list("listeventsneedingmoderation").len(), 1);
    let _with_key = start(&site, "");
    keyless.comes_to_refuse("bo");
}

#[test]
fn a_process_that_cannot_run_strfry_leaves_deleting_to_one_that_can() {
    let site = Site::new();
    let spam = post("bo", "spam");
    fill(&site, &[&spam]);
    let elsewhere = Site::new();
    fill(&elsewhere, &[]);
    elsewhere.write("broken", "");
    let state = site.path("state");
    let service = Plugin::start(elsewhere.command(&format!("plugin {BARE} {STAND_IN} --state {}", state.display())));
    service.accepts(&base(json!({"global": {"event_deny": [id(&spam)]}})));
    status_comes_to_say(&site, "the database is locked");
    let _plugin = start(&site, STAND_IN);
    comes_to_hold(&site, &[]);
    eventually("the failure is over", || !on_server(&site, "status").stdout.contains("has failed"));
}

#[test]
fn two_relays_on_one_state_directory_each_delete_from_their_own() {
    let site = Site::new();
    let [mias, bos, banned] = [post("mia", "a"), post("bo", "b"), post("max", "c")];
    fill(&site, &[&mias, &bos, &banned]);
    site.write("other.jsonl", lines(&[&mias, &bos, &banned]));
    let mut command = site.command("plugin --state state --owner @olga --url wss://other.example");
    command.args(["--strfry-command", "./strfry.sh --db=other.jsonl"]);
    let other = Plugin::start(command);
    let (here, api) = managed(&site, json!({"rules": {"62": {"write_allow": ["*"]}}}), STAND_IN);
    here.accepts(&vanish("mia", URL));
    on_server(&site, "purge @bo --yes").succeeds();
    api.does("adam", "banevent", json!([id(&banned)]));
    comes_to_hold(&site, &[]);
    eventually("the other has deleted only what is banned", || site.read("other.jsonl") == lines(&[&mias, &bos]));
    other.accepts(&mias);
    api.does("adam", "unbanevent", json!([id(&banned)]));
    comes_to_hold(&site, &[&banned]);
    eventually("it is back in both", || site.read("other.jsonl") == lines(&[&mias, &bos, &banned]));
}

#[test]
fn an_observer_acts_on_no_report_that_a_relay_has() {
    let site = Site::new();
    let relay = Relay::start();
    let settings = format!("--relay {}", relay.url);
    let (observer, api) = managed(&site, json!({"policy_reports_enabled": true}), &format!("{settings} --observe"));
    relay.publish(&sign("adam", 1984, now(), json!([["p", "@bo"]]), ""));
    // By the time that this has gone to the relay, a listener would have had the report.
    api.does("ada", "banpubkey", json!(["@max"]));
    eventually("the ban reaches the relay", || !relay.events(32_345).is_empty());
    assert_eq!(api.list("listbannedpubkeys").len(), 1);
    drop(observer);
    start(&site, &settings).0.comes_to_refuse("bo");
}

#[test]
fn strangers_who_ask_to_leave_hold_up_no_ban() {
    let site = Site::new();
    let relay = Relay::start();
    site.write("rex.key", nsec("rex"));
    let server = site.serve(&format!("{SETTINGS} --manage gateway --listen 127.0.0.1:0 --upstream {}", relay.url));
    let api = Api(server.address_of("the gateway"));
    let url = format!("ws://{}", api.0);
    assert_eq!(publish_to(&url, &base(json!({"invites": {}, "global": {"write_allow": ["@mia"]}}))), Ok(()));
    let is_over = std::sync::atomic::AtomicBool::new(false);
    let is_going = || !is_over.load(std::sync::atomic::Ordering::Relaxed);
    let answers = std::thread::scope(|scope| {
        for name in ["una", "mia"].into_iter().cycle().take(16) {
            let url = &url;
            let leave = note(name, 28_936);
            scope.spawn(move || {
                while is_going() {
                    drop(publish_to(url, &leave));
                }
            });
        }
        let answers = Vec::from_iter((0..15).map(|number| api.call("adam", "banpubkey", json!([filler(number)]))));
        is_over.store(true, std::sync::atomic::Ordering::Relaxed);
        answers
    });
    assert_eq!(answers, vec![Ok(json!(true)); 15]);
}
