//! What a ban or a purge deletes can come back.

use super::*;

fn banning(admin: &str, events: &[&Value]) -> Value {
    policy(
        admin,
        json!({"extend": true, "global": {"event_deny": Vec::from_iter(events.iter().map(|event| id(event)))}}),
    )
}

fn deletions(site: &Site) -> Vec<Value> {
    serde_json::from_value(on_server(site, "trash --json").json()["deletions"].take()).unwrap()
}

#[track_caller]
fn trash_comes_to_hold(site: &Site, events: u64) -> Vec<Value> {
    let count = || deletions(site).iter().map(|deletion| deletion["events"].as_u64().unwrap()).sum::<u64>();
    eventually(&format!("the trash holds {events}"), || count() == events);
    deletions(site)
}

fn purge_in_console(api: &Api, admin: &str, name: &str) {
    let path = format!("people/{}/purge", npub(name));
    let console = console::Client::new(&api.0).signed_in(admin);
    assert_eq!(console.act(&path, &[("events", "1"), ("until", &now().to_string())], admin).status, 200);
}

#[test]
fn events_return_when_their_ban_is_lifted_their_admin_dismissed_or_the_key_revoked() {
    let site = Site::new();
    let [owners, spam] = [post("olga", "mine"), post("bo", "spam")];
    fill(&site, &[&owners, &spam]);
    let (plugin, api) = managed(&site, json!({}), STAND_IN);
    api.does("ada", "banevent", json!([id(&spam)]));
    comes_to_hold(&site, &[&owners]);
    plugin.logs(&["into the trash", &expand("1 event, banned by @npub:ada"), &nip19(&spam)]);
    plugin.accepts(&base(json!({"relay_keys": []})));
    comes_to_hold(&site, &[&owners, &spam]);
    plugin.accepts(&base(json!({})));
    comes_to_hold(&site, &[&owners]);
    api.does("ada", "unbanevent", json!([id(&spam)]));
    comes_to_hold(&site, &[&owners, &spam]);

    plugin.accepts(&banning("adam", &[&owners, &spam]));
    assert_eq!(trash_comes_to_hold(&site, 2)[0]["by"], hex("adam"));
    let review = |admins: Value| {
        site.write("next.json", with(community(), json!({"relay_keys": ["@rex"], "policy_admins": admins})));
        run_beside(&plugin, &site, "olga", "publish next.json --yes")
    };
    review(json!(["@ada"])).exits(0, "2 deleted events will come back from the trash");
    comes_to_hold(&site, &[&owners, &spam]);
    trash_comes_to_hold(&site, 0);
    review(json!(["@ada", "@adam"])).exits(0, "brings back the bans that @npub:adam has on 2 events");
}

#[test]
fn an_event_that_two_processes_delete_at_once_is_in_the_trash_once() {
    let site = Site::new();
    fill(&site, &[&post("bo", "spam")]);
    drop(managed(&site, json!({}), ""));
    std::fs::create_dir_all(site.path("state/moderation")).unwrap();
    let lock = std::fs::File::create(site.path("state/moderation/trash.lock")).unwrap();
    lock.lock().unwrap();
    std::thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| on_server(&site, "purge @bo --yes").succeeds());
        }
        eventually("each has counted it, and then found it", || site.read("calls").matches("scan").count() == 4);
        drop(lock);
    });
    assert!(holds(&site, &[]));
    trash_comes_to_hold(&site, 1);
}

#[test]
fn a_review_finds_the_bans_that_an_admin_published_while_dismissed() {
    let site = Site::new();
    let relay = Relay::start();
    relay.publish(&banning("amy", &[&post("olga", "mine")]));
    let (_plugin, api) = managed(&site, json!({}), &format!("--relay {}", relay.url));
    let owner = console::Client::new(&api.0).signed_in("olga");
    let review = owner.propose("staff", &[("appoint", "admin"), ("keys", &hex("amy"))]);
    assert!(owner.get(&review).body.contains("which are then deleted again"));
}

#[test]
fn a_purge_is_undone_with_its_ban_or_its_admin_and_a_waiting_one_is_dropped() {
    let site = Site::new();
    let [by_bo, by_max, by_mia] = [post("bo", "b"), post("max", "m"), post("mia", "m")];
    fill(&site, &[&by_bo, &by_max, &by_mia]);
    let (plugin, api) = managed(&site, json!({}), STAND_IN);
    for name in ["bo", "max", "mia"] {
        api.does("ada", "banpubkey", json!([hex(name)]));
    }
    purge_in_console(&api, "ada", "bo");
    purge_in_console(&api, "adam", "max");
    comes_to_hold(&site, &[&by_mia]);
    api.does("ada", "unbanpubkey", json!(["@bo"]));
    comes_to_hold(&site, &[&by_bo, &by_mia]);

    site.write("read-only", "");
    purge_in_console(&api, "adam", "mia");
    status_comes_to_say(&site, "the database is locked");
    plugin.accepts(&base(json!({"policy_admins": ["@ada"]})));
    plugin.logs(&[&expand("the purge of @npub:mia is dropped")]);
    comes_to_hold(&site, &[&by_bo, &by_max, &by_mia]);
    trash_comes_to_hold(&site, 0);
}

#[test]
fn the_console_restores_and_cancels_for_whoever_asked_and_for_owners() {
    let site = Site::new();
    let [by_bo, banned, by_max] = [post("bo", "b"), post("bo", "worse"), post("max", "m")];
    fill(&site, &[&by_bo, &banned, &by_max]);
    let (_plugin, api) = managed(&site, json!({}), STAND_IN);
    let act = |name, path, field| console::Client::new(&api.0).signed_in(name).act(path, &[field], name).status;
    for name in ["bo", "max"] {
        api.does("adam", "banpubkey", json!([hex(name)]));
    }
    purge_in_console(&api, "adam", "bo");
    let purge = trash_comes_to_hold(&site, 2)[0]["id"].as_str().unwrap().to_owned();
    api.does("ada", "banevent", json!([id(&banned)]));
    assert_eq!(act("ada", "trash/restore", ("id", &purge)), 400);
    assert_eq!(act("adam", "trash/restore", ("id", &purge)), 200);
    comes_to_hold(&site, &[&by_bo, &by_max]);
    let ban = trash_comes_to_hold(&site, 1)[0]["id"].as_str().unwrap().to_owned();
    assert_eq!(act("olga", "trash/restore", ("id", &ban)), 200);
    comes_to_hold(&site, &[&by_bo, &banned, &by_max]);

    site.write("read-only", "");
    purge_in_console(&api, "adam", "max");
    let page = console::Client::new(&api.0).signed_in("ada").get("reports/trash").body;
    assert!(page.contains("Waiting to be deleted") && !page.contains("Cancel"));
    let max = hex("max");
    assert_eq!(["ada", "olga"].map(|name| act(name, "trash/cancel", ("key", &max))), [400, 200]);
    assert_eq!(on_server(&site, "trash --json").json()["waiting"], json!([]));
}

#[test]
fn deleting_waits_for_a_full_or_unwritable_trash_but_vanishing_does_not() {
    let site = Site::new();
    let [first, second, third] = ["bo", "max", "max"].map(|name| post(name, &"x".repeat(2000)));
    let leaving = post("mia", "hello");
    fill(&site, &[&first, &second, &third, &leaving]);
    let settings = format!("{STAND_IN} --trash-size 4KiB");
    let (plugin, api) = managed(&site, json!({"rules": {"62": {"write_allow": ["*"]}}}), &settings);
    site.write("state/trash", "in the way");
    api.does("adam", "banevent", json!([id(&first)]));
    status_comes_to_say(&site, "the trash cannot be written");
    assert!(holds(&site, &[&first, &second, &third, &leaving]));
    std::fs::remove_file(site.path("state/trash")).unwrap();
    let full = trash_comes_to_hold(&site, 1);

    api.does("adam", "banevent", json!([id(&second)]));
    status_comes_to_say(&site, "the trash is full");
    plugin.accepts(&vanish("mia", URL));
    comes_to_hold(&site, &[&second, &third]);
    on_server(&site, &format!("trash --yes --erase {}", full[0]["id"].as_str().unwrap())).exits(0, "Erased 1 event");
    comes_to_hold(&site, &[&third]);
    eventually("status is quiet", || !on_server(&site, "status").stdout.contains("deleting events"));
}

#[test]
fn a_deletion_that_keeps_failing_leaves_one_spare_copy() {
    let site = Site::new();
    let spam = post("bo", "spam");
    fill(&site, &[&spam]);
    site.write("read-only", "");
    let (_plugin, api) = managed(&site, json!({}), STAND_IN);
    api.does("adam", "banevent", json!([id(&spam)]));
    eventually("it has been tried again", || site.read("calls").matches("delete").count() >= 3);
    assert_eq!(deletions(&site).len(), 0);
    std::fs::remove_file(site.path("read-only")).unwrap();
    trash_comes_to_hold(&site, 1);
    assert_eq!(std::fs::read_dir(site.path("state/trash")).unwrap().count(), 2);
}

#[test]
fn vanishing_and_erasing_leave_nothing_to_bring_back() {
    let site = Site::new();
    let wrap = sign("once", 1059, tick(), json!([["p", "@mia"]]), "");
    let [mias, unlawful, still_stored, harmless] =
        [post("mia", "a"), post("bo", "b"), post("bo", "c"), post("max", "d")];
    fill(&site, &[&wrap, &mias, &unlawful, &still_stored, &harmless]);
    let (plugin, _) = managed(&site, json!({"rules": {"62": {"write_allow": ["*"]}}}), STAND_IN);
    plugin.accepts(&banning("adam", &[&wrap, &mias, &unlawful, &harmless]));
    trash_comes_to_hold(&site, 4);
    plugin.accepts(&vanish("mia", URL));
    trash_comes_to_hold(&site, 2);
    let erase = format!("erase {} {}", nip19(&unlawful), id(&still_stored));
    on_server(&site, &erase).exits(2, "nothing was erased");
    on_server(&site, &format!("{erase} --yes")).exits(0, "1 event in strfry, and 1 in the trash");
    plugin.accepts(&banning("adam", &[]));
    comes_to_hold(&site, &[&harmless]);
    trash_comes_to_hold(&site, 0);
}

#[test]
fn what_strfry_does_not_take_back_stays_in_the_trash() {
    let site = Site::new();
    let spam = post("bo", "spam");
    fill(&site, &[&spam]);
    site.write("refused", "spam\n");
    let (plugin, _) = managed(&site, json!({}), STAND_IN);
    plugin.accepts(&banning("adam", &[&spam]));
    let deletion = trash_comes_to_hold(&site, 1)[0]["id"].as_str().unwrap().to_owned();
    on_server(&site, &format!("trash --restore {deletion}")).exits(1, "only when their bans are lifted");
    plugin.accepts(&banning("adam", &[]));
    eventually("it is marked", || deletions(&site).iter().map(|deletion| &deletion["stage"]).eq(["refused"]));
    site.write("refused", "");
    on_server(&site, &format!("trash --restore {deletion}")).exits(0, "Restored 1 event");
    assert!(holds(&site, &[&spam]));
}

#[test]
fn the_trash_keeps_events_for_as_long_as_the_operator_says() {
    for time in ["0", "1s"] {
        let site = Site::new();
        let spam = post("bo", "spam");
        fill(&site, &[&spam]);
        let (plugin, _) = managed(&site, json!({}), &format!("{STAND_IN} --trash-for {time}"));
        plugin.accepts(&banning("adam", &[&spam]));
        plugin.logs(&[if time == "0" { "for good: 1 event" } else { "expired from the trash" }]);
        assert!(deletions(&site).is_empty() && holds(&site, &[]));
    }
}

#[test]
fn a_restore_puts_nothing_in_the_trash_that_has_vanished_since() {
    let site = Site::new();
    let spam = post("bo", "spam");
    fill(&site, &[&spam]);
    let (plugin, api) = managed(&site, json!({"rules": {"62": {"write_allow": ["*"]}}}), STAND_IN);
    api.does("ada", "banevent", json!([id(&spam)]));
    trash_comes_to_hold(&site, 1);
    on_server(&site, "backup saved.tar").succeeds();
    plugin.accepts(&vanish("bo", URL));
    trash_comes_to_hold(&site, 0);
    on_server(&site, "restore saved.tar").succeeds();
    assert_eq!(deletions(&site), [] as [Value; 0]);
}

#[test]
fn a_file_that_is_cut_short_gives_back_what_it_has_and_is_set_aside() {
    let site = Site::new();
    let notes = [post("bo", "one"), post("bo", "two")];
    fill(&site, &notes.each_ref());
    let (plugin, _) = managed(&site, json!({}), STAND_IN);
    plugin.accepts(&banning("adam", &notes.each_ref()));
    comes_to_hold(&site, &[]);
    let kept = || {
        let mut files = std::fs::read_dir(site.path("state/trash")).unwrap().map(|file| file.unwrap().path());
        files.find(|path| path.extension().is_some_and(|stage| stage == "kept"))
    };
    eventually("the deletion has ended", || kept().is_some());
    let text = std::fs::read_to_string(kept().unwrap()).unwrap();
    std::fs::write(kept().unwrap(), &text[..text.len() - 50]).unwrap();
    plugin.accepts(&banning("adam", &[]));
    plugin.logs(&["is damaged (1 event cannot be read)"]);
    status_comes_to_say(&site, "damaged");
    assert!(notes.iter().any(|note| holds(&site, &[note])));
}

#[test]
fn erasing_reaches_strfry_even_if_the_trash_cannot_be_read() {
    let site = Site::new();
    let spam = post("bo", "spam");
    fill(&site, &[&spam]);
    let _running = managed(&site, json!({}), STAND_IN);
    site.write("state/trash", "no folder");
    on_server(&site, &format!("erase {} --yes", nip19(&spam))).exits(3, "state/trash");
    assert!(holds(&site, &[]));
}
