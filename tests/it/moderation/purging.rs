//! Deleting events, and requests to vanish.

use super::*;

fn open_to_all() -> Value {
    json!({"rules": {"62": {"write_allow": ["*"]}, "1059": {"write_allow": ["*"]}}})
}

#[test]
fn a_failed_deletion_shows_in_status_and_is_made_after_a_restart() {
    let site = Site::new();
    let [spam, other, muted] = [post("bo", "spam"), post("bo", "other"), post("max", "hello")];
    fill(&site, &[&spam, &other, &muted]);
    site.write("broken", "");
    let (plugin, api) = managed(&site, json!({}), STAND_IN);
    plugin.accepts(&sign("adam", 10_000, tick(), json!([["p", "@max"]]), ""));
    api.does("adam", "banevent", json!([id(&spam)]));
    let status = || site.run("status --owner @olga --state state").stdout;
    eventually("status says why", || {
        status().contains("deleting events from strfry has failed") && status().contains("the database is locked")
    });

    drop(plugin);
    std::fs::remove_file(site.path("broken")).unwrap();
    let _plugin = start(&site, STAND_IN);
    comes_to_hold(&site, &[&other, &muted]);
    eventually("the failure is over", || !status().contains("has failed"));
}

#[test]
fn a_keys_events_go_only_after_a_count_and_a_yes_and_never_its_control_events() {
    let site = Site::new();
    let [list, by_ada, by_bo, by_mia] = [follows("ada", &["nia"]), post("ada", "a"), post("bo", "b"), post("mia", "c")];
    fill(&site, &[&list, &by_ada, &by_bo, &by_mia]);
    let (plugin, _) = managed(&site, json!({"global": {"event_deny": [id(&list)]}}), "");
    plugin.accepts(&list);
    let command = |arguments: &str| site.command(&format!("{arguments} --state state {SETTINGS} {STAND_IN}"));
    Ran::of(&mut command("purge @bo"), "n\n").exits(1, "1 event by @npub:bo").exits(1, "nothing was deleted");
    Ran::of(command("purge --yes").arg(""), "").exits(2, "is not a public key");
    Ran::of(&mut command("purge"), "").exits(0, "Deleted 0 events");
    comes_to_hold(&site, &[&list, &by_ada, &by_bo, &by_mia]);

    Ran::of(command("ban @bo --purge").env("CHARTER_SECRET_KEY", nsec("adam")), "y\n").exits(0, "Deleted 1 event");
    plugin.comes_to_refuse("bo");
    Ran::of(&mut command("purge @ada"), "y\n").exits(0, "is not banned");
    comes_to_hold(&site, &[&list, &by_mia]);
    let calls = std::fs::read_to_string(site.path("calls")).unwrap();
    let narrow = [r#"scan {"authors":[""#, r#"scan {"ids":[""#, r#"delete --filter {"ids":[""#];
    assert!(calls.lines().all(|call| narrow.iter().any(|start| call.starts_with(start))), "{calls}");
}

#[test]
fn for_another_relay_purge_prints_filters_that_reach_no_control_event() {
    let site = Site::new();
    let list = follows("ada", &["nia"]);
    let spam = post("bo", "spam");
    let (plugin, _) =
        managed(&site, with(open_to_all(), json!({"global": {"event_deny": [id(&list), id(&spam)]}})), "");
    let request = vanish("ada", "ALL_RELAYS");
    for event in [&list, &request] {
        plugin.accepts(event);
    }
    let run = |arguments: &str| site.run(&format!("purge {arguments} --state state {SETTINGS}"));
    assert_eq!(run("@bo @ada").exits(0, "@npub:ada is left out").stdout, expand("{\"authors\":[\"@bo\"]}\n"));
    assert_eq!(run("@ada").exits(1, "left out").stdout, "");
    let wraps = json!({"kinds": [1059], "#p": [hex("ada")], "until": request["created_at"]});
    assert_eq!(
        run("--json").json()["filters"],
        json!([{"ids": [id(&spam)]}, {"kinds": [6, 16], "#e": [id(&spam)]}, wraps])
    );
}

#[test]
fn a_genuine_request_to_vanish_deletes_what_came_before_and_keeps_it_out() {
    let site = Site::new();
    let wrap_to = |name: &str| sign("once", 1059, tick(), json!([["p", hex(name)]]), "");
    let [old, wrap, others, others_wrap] = [post("mia", "old"), wrap_to("mia"), post("max", "old"), wrap_to("max")];
    let request = vanish("mia", "wss://Relay.example/");
    let later = post("mia", "later");
    fill(&site, &[&old, &wrap, &others, &others_wrap, &request, &later]);
    let (plugin, _) = managed(&site, open_to_all(), "");
    let (second, _) = start(&site, STAND_IN);
    for event in [&vanish("max", "wss://other.example"), &forged(vanish("max", "ALL_RELAYS")), &request] {
        plugin.accepts(event);
    }
    plugin.rejects(&old, "blocked: this is dated before");
    comes_to_hold(&site, &[&others, &others_wrap, &request, &later]);
    second.rejects(&old, "blocked:");

    drop((plugin, second));
    let (plugin, _) = start(&site, "");
    for event in [&old, &wrap] {
        plugin.rejects(event, "blocked:");
    }
    for event in [&others, &others_wrap, &request, &later] {
        plugin.accepts(event);
    }
    site.write("old.json", &old);
    site.run(&format!("explain old.json --state state {SETTINGS}")).exits(1, "asked to vanish");
}

#[test]
fn an_event_that_is_not_well_formed_still_goes_when_its_author_vanishes() {
    let site = Site::new();
    let odd = |name, change| with(post(name, "odd"), change);
    let upper_case = odd("mia", json!({"pubkey": hex("mia").to_uppercase()}));
    let [high_kind, number] =
        [json!({"kind": 70_000}), json!({"tags": [["t", "a", 1]]})].map(|change| odd("mia", change));
    let wrap = odd("once", json!({"kind": 1059, "tags": [["p", hex("mia"), 1]]}));
    let others = odd("max", json!({"kind": 70_000}));
    fill(&site, &[&upper_case, &high_kind, &number, &wrap, &others]);
    let (plugin, _) = managed(&site, open_to_all(), STAND_IN);
    plugin.accepts(&vanish("mia", "ALL_RELAYS"));
    comes_to_hold(&site, &[&others]);
}

#[test]
#[ignore = "needs STRFRY_BIN"]
fn in_strfry_a_reported_note_is_gone_cannot_return_and_can_be_restored() {
    let site = Site::new();
    let port = peers::free_port();
    let manage = format!("127.0.0.1:{}", peers::free_port());
    let address = format!("127.0.0.1:{port}");
    let strfry = std::env::var("STRFRY_BIN").unwrap();
    let home = format!("ws://{address}");
    let mut init =
        site.command(&format!("init --owner @olga --admin @adam --relay {home} --url {URL} --manage {manage} --json"));
    let created = Ran::of(init.args(["--strfry-command", &format!("{strfry} --config=strfry.conf")]), "").json();
    let document: Value = serde_json::from_slice(&std::fs::read(site.path("policy.json")).unwrap()).unwrap();
    site.write("policy.json", with(document, json!({"policy_reports_enabled": true})));
    let _strfry = peers::strfry(&site, port, &format!("writePolicy {{ plugin = {} }}", created["plugin"]));
    let held = |filter| Socket::connect(&address, &[]).unwrap().request("all", filter).unwrap().len();
    let [spam, other, mias] = [post("bo", "spam"), post("bo", "other"), post("mia", "hello")];
    let complaint = report("adam", &spam, "");
    for event in [&follows("adam", &["bo", "mia"]), &spam, &other, &mias, &complaint] {
        assert_eq!(publish_to(&home, event), Ok(()));
    }
    eventually("the note is gone", || held(json!({"ids": [id(&spam)]})) == 0);
    assert!(publish_to(&home, &spam).unwrap_err().starts_with("blocked:"));
    eventually("the relay has the ban", || held(json!({"kinds": [32_345]})) == 1);

    Api(manage).does("adam", "allowevent", json!([id(&spam)]));
    eventually("the note is back", || held(json!({"kinds": [1]})) == 3);
    assert_eq!([publish_to(&home, &complaint), publish_to(&home, &spam)], [Ok(()), Ok(())]);

    site.run_as("adam", "ban @bo --purge --yes").exits(0, "Deleted 2 events");
    assert_eq!(
        [publish_to(&home, &vanish("mia", "ALL_RELAYS")), publish_to(&home, &vanish("adam", URL))],
        [Ok(()), Ok(())]
    );
    eventually("they have vanished", || held(json!({"kinds": [1]})) == 0);
    assert!(publish_to(&home, &mias).is_err());
    assert_eq!(held(json!({"kinds": [3, 12_345], "authors": [hex("adam")]})), 2);
}
