//! `charter backup` and `charter restore`.

use std::os::unix::fs::{MetadataExt, PermissionsExt};

use super::*;

#[test]
fn the_manuals_steps_bring_a_dead_server_back() {
    let old = Site::new();
    let new = Site::new();
    let [spam, mias] = [post("bo", "spam"), post("mia", "old")];
    fill(&old, &[&spam, &mias]);
    old.run(&format!("init --owner @olga --admin @adam --url {URL} --manage 127.0.0.1:0 {STAND_IN}")).succeeds();
    let plugin = old.plugin("");
    let api = Api(plugin.address_of("the console"));
    let code = old.run("invite --uses 2 --json").json()["code"].as_str().unwrap().to_owned();
    plugin.accepts(&follows("adam", &["max"]));
    joins(&plugin, "one", &code);
    api.does("adam", "banevent", json!([id(&spam)]));
    plugin.accepts(&report("max", &post("one", "rude"), ""));
    plugin.accepts(&vanish("mia", URL));
    comes_to_hold(&old, &[]);
    let [back_up] = commands_from_manual("backups.md", "Backing up").try_into().unwrap();
    old.shell(&back_up, &[]).exits(0, "The relay key is in it");
    assert_eq!(old.path("charter.tar").metadata().unwrap().mode() & 0o777, 0o600);
    let digest = old.run("status --json").json()["digest"].clone();

    std::fs::copy(old.path("charter.tar"), new.path("charter.tar")).unwrap();
    fill(&new, &[]);
    for command in commands_from_manual("backups.md", "When the server is dead") {
        new.shell(&command.replace("sudo ", "").replace("/etc/charter/", ""), &[]).succeeds();
    }
    assert_eq!(new.run("status --json").json()["digest"], digest);
    assert_eq!(new.path("relay.key").metadata().unwrap().mode() & 0o777, 0o600);
    let plugin = new.plugin("");
    let api = Api(plugin.address_of("the console"));
    assert!(plugin.admits("max") && plugin.admits("one"));
    assert_eq!(api.list("listeventsneedingmoderation").len(), 1);
    joins(&plugin, "two", &code);
    assert!(plugin.ask(&join("three", &code)).msg.contains("used up"));
    joins(&plugin, "mia", new.run("invite --json").json()["code"].as_str().unwrap());
    plugin.rejects(&mias, "blocked: this is dated before");
    api.does("adam", "unbanevent", json!([id(&spam)]));
    comes_to_hold(&new, &[&spam]);
}

#[test]
fn restoring_beside_a_running_server_overwrites_nothing() {
    let site = Site::new();
    let (plugin, api) = managed(&site, json!({"invites": {}}), "");
    let invite = || api.call("olga", "createclaim", json!([])).unwrap();
    let earlier = invite();
    on_server(&site, "backup charter.tar").succeeds();
    std::fs::remove_file(site.path("state/moderation/invites.json")).unwrap();
    let later = invite();
    api.does("adam", "banpubkey", json!(["@bo"]));
    site.write("rex.key", nsec("another"));
    on_server(&site, "restore charter.tar").exits(0, "Imported 0 events");
    assert_eq!(api.list("listclaims"), [earlier, later]);
    assert_eq!(site.read("rex.key"), nsec("another"));
    assert!(!plugin.admits("bo"));
    api.does("adam", "unbanpubkey", json!(["@bo"]));
}

#[test]
fn a_backup_that_is_not_whole_restores_nothing_and_no_other_file_is_overwritten() {
    let site = Site::new();
    let new = Site::new();
    let _running = managed(&site, json!({}), "");
    on_server(&site, "backup rex.key").exits(3, "is no backup of charter's");
    on_server(&site, "backup charter.tar").succeeds();
    let whole = std::fs::read(site.path("charter.tar")).unwrap();
    for (length, problem) in [(0, "did not make it"), (2048, "cut short"), (whole.len() - 1600, "cut short")] {
        std::fs::write(new.path("charter.tar"), &whole[..length]).unwrap();
        on_server(&new, "restore charter.tar").exits(1, problem);
        assert_eq!(std::fs::read_dir(new.path("")).unwrap().count(), 1);
    }
}

#[test]
#[ignore = "needs root; .ci/run runs it"]
fn root_restores_the_settings_and_leaves_the_state_to_its_user() {
    const NOBODY: u32 = 65_534;
    let old = Site::new();
    let new = Site::new();
    old.run(&format!("init --owner @olga --url {URL} --manage 127.0.0.1:0")).succeeds();
    old.plugin("").accepts(&follows("olga", &["mia"]));
    old.run("invite").succeeds();
    old.run(&format!("backup {}", new.path("charter.tar").display())).succeeds();
    std::fs::set_permissions(new.path(""), PermissionsExt::from_mode(0o755)).unwrap();
    std::fs::create_dir(new.path("state")).unwrap();
    std::os::unix::fs::chown(new.path("state"), Some(NOBODY), Some(NOBODY)).unwrap();
    new.run("restore charter.tar").exits(0, "Imported 1 event");
    assert_eq!(new.shell(&format!("find state relay.key ! -uid {NOBODY}"), &[]).stdout, "");
}

#[test]
#[ignore = "needs STRFRY_BIN"]
fn in_strfry_a_restored_relay_loses_a_rogue_admin_and_nothing_else() {
    let site = Site::new();
    let port = peers::free_port();
    let address = format!("127.0.0.1:{port}");
    let manage = format!("127.0.0.1:{}", peers::free_port());
    let home = format!("ws://{address}");
    let strfry = format!("{} --config=strfry.conf", std::env::var("STRFRY_BIN").unwrap());
    let mut init = site
        .command(&format!("init --owner @olga --admin @adam,@ada --relay {home} --url {URL} --manage {manage} --json"));
    let created = Ran::of(init.args(["--strfry-command", &strfry]), "").json();
    let start = || peers::strfry(&site, port, &format!("writePolicy {{ plugin = {} }}", created["plugin"]));
    let held = |filter| Socket::connect(&address, &[]).unwrap().request("all", filter).unwrap().len();
    let notes_come_to = |count| eventually("strfry holds them", || held(json!({"kinds": [1]})) == count);
    let welcome = |name, code| publish_to(&home, &join(name, code));
    let running = start();
    site.run_as("olga", "publish policy.json --yes").succeeds();
    let code = site.run("invite --uses 3 --json").json()["code"].as_str().unwrap().to_owned();
    assert_eq!(welcome("one", &code), Ok(()));
    let notes = Vec::from_iter((0..300).map(|number| post("olga", &number.to_string())));
    site.write("notes.jsonl", lines(&Vec::from_iter(&notes)));
    site.shell(&format!("{strfry} import < notes.jsonl"), &[]).succeeds();
    let bans = json!({"extend": true, "global": {"event_deny": Vec::from_iter(notes.iter().map(id))}}).to_string();
    assert_eq!(publish_to(&home, &sign("adam", 12_345, now() + 5, json!([]), &bans)), Ok(()));
    notes_come_to(0);
    eventually("the deletion has ended", || site.run("status --json").json()["trash"]["events"] == 300);
    site.run("backup charter.tar").succeeds();
    assert_eq!(welcome("two", &code), Ok(()));
    Api(manage.clone()).does("ada", "banpubkey", json!(["@bo"]));
    eventually("strfry has the record", || site.shell(&format!("{strfry} export"), &[]).stdout.contains(&hex("two")));
    eventually("strfry has the ban", || held(json!({"kinds": [32_345]})) == 1);

    drop(running);
    eventually("the plugin has gone", || site.run("status --json").json()["store"]["leader_pid"].is_null());
    site.shell("rm -r state charter.toml policy.json relay.key && charter restore charter.tar", &[]).succeeds();
    let _running = start();
    assert_eq!(welcome("three", &code), Ok(()));
    site.write(
        "next.json",
        with(serde_json::from_str(&site.read("policy.json")).unwrap(), json!({"policy_admins": ["@ada"]})),
    );
    site.run_as("olga", "publish next.json --yes").exits(0, "300 deleted events will come back");
    notes_come_to(300);
    for name in ["one", "two", "three"] {
        eventually("they are a member", || publish_to(&home, &note(name, 7)).is_ok());
    }
    assert!(publish_to(&home, &note("bo", 1)).unwrap_err().contains("banned"));
    assert!(welcome("four", &code).unwrap_err().contains("used up"));
}
