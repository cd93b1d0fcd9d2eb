//! A state directory and a backup that release 4002a7a wrote on 1 January 2025.
//!
//! Anyone may write notes. Adam follows Mia, Max, Bo, Wes and Cora, Nia has joined by invite, and Reg is a regular.
//! Adam has banned a note by Mia, and Bo and Wes. Bo is purged, and the purge of Wes has failed and waits.
//! Mia has reported a note by Max, Cora has vanished, and one pass of retention has run.

use std::collections::BTreeSet;
use std::net::TcpListener;

use crate::moderation::{join, joins};
use crate::store::unpacked;
use crate::support::nip86::{Api, URL};
use crate::support::*;

pub fn old_server() -> Site {
    let site = unpacked("state-4002a7a.tar.gz");
    site.install("strfry.sh", "strfry.sh");
    site
}

fn old_note(name: &str, text: &str) -> Value {
    sign(name, 1, 1_700_000_000, json!([]), text)
}

/// A plugin whose connections go to a proxy that never answers, since the relay's address is made up.
fn cut_off(site: &Site, more: &str) -> (Plugin, TcpListener) {
    let proxy = TcpListener::bind("127.0.0.1:0").unwrap();
    (site.plugin(&format!("--manage 127.0.0.1:0 --proxy {} {more}", proxy.local_addr().unwrap())), proxy)
}

pub fn tier_of(site: &Site, name: &str) -> Value {
    site.run(&format!("explain @{name} --json")).json()["tier"]["name"].take()
}

fn locks(site: &Site) -> BTreeSet<String> {
    let files = std::fs::read_dir(site.path("state/moderation")).unwrap();
    let names = files.map(|file| file.unwrap().file_name().into_string().unwrap());
    names.filter(|name| name.ends_with(".lock")).collect()
}

fn assert_whole(site: &Site) {
    let status = site.run("status --min-retention 7d").exits(0, "deleted 1 event (345 B)");
    assert!(!status.stdout.contains("damaged") && !status.stderr.contains("damaged"), "{status:?}");
    assert_eq!(site.stored().len(), 6);
    let trash = site.run("trash --json").json();
    assert_eq!(trash["deletions"].as_array().unwrap().len(), 2);
    assert_eq!(trash["waiting"][0]["key"], hex("wes"));
    assert_eq!(tier_of(site, "reg"), "regular");
    assert!(site.read("state/moderation/free-sites.json").contains("pictures.example"));
    assert!(site.read("state/moderation/notified.json").contains(&hex("adam")));
    assert!(site.read("state/published").contains("ws://127.0.0.1"));
    assert_eq!(std::fs::read_dir(site.path("state/files")).unwrap().count(), 1);

    let (plugin, _proxy) = cut_off(site, "");
    let api = Api(plugin.address_of("the console"));
    let is_member = |name| plugin.ask(&note(name, 7)).action == "accept";
    assert_eq!(["mia", "nia", "una", "bo"].map(is_member), [true, true, false, false]);
    plugin.rejects(&old_note("cora", "vanished"), "blocked: this is dated before");
    assert_eq!(api.list("listeventsneedingmoderation")[0]["id"], old_note("max", "reported")["id"]);
    let code = api.list("listclaims").remove(0);
    joins(&plugin, "una", code.as_str().unwrap());
    assert!(plugin.ask(&join("otto", code.as_str().unwrap())).msg.contains("used up"));

    let is_stored = |event: &Value| site.read("db.jsonl").contains(id(event));
    let deleted = [old_note("mia", "banned"), old_note("bo", "purged"), old_note("wes", "waits to be purged")];
    eventually("the waiting purge has run", || !deleted.iter().any(is_stored));
    api.does("adam", "unbanevent", json!([id(&deleted[0])]));
    api.does("adam", "unbanpubkey", json!(["@bo"]));
    api.does("adam", "unbanpubkey", json!(["@wes"]));
    eventually("all three are back", || deleted.iter().all(is_stored));
}

#[test]
fn the_state_directory_of_an_earlier_release_opens_whole() {
    assert_whole(&old_server());
    // A pass would wait if the record of tiers were taken for lost.
    old_server().run("prune --yes --min-retention 100y").exits(0, "No event is due");
}

#[test]
fn the_backup_of_an_earlier_release_restores_whole() {
    let old = old_server();
    let new = Site::new();
    new.install("strfry.sh", "strfry.sh");
    std::fs::copy(old.path("db.jsonl"), new.path("db.jsonl")).unwrap();
    new.run(&format!("restore {}", old.path("backup.tar").display())).exits(0, "Imported 6 events");
    for file in ["charter.toml", "policy.json", "relay.key"] {
        assert_eq!(new.read(file), old.read(file));
    }
    assert!(new.path("state/moderation/retention-tiers").exists());
    assert_whole(&new);

    // A backup has no locks, so this release has named these.
    for lock in ["invites.lock", "purge-requests.lock", "retention.lock", "signing.lock", "trash.lock"] {
        assert!(locks(&old).contains(lock) && locks(&new).contains(lock), "{lock}");
    }
}

/// Otherwise an old and a new process could run one job at the same time.
#[test]
fn jobs_take_the_locks_that_an_earlier_release_took() {
    let site = old_server();
    let jobs = ["listen-", "notify", "publish-", "purge-", "retention-"];
    let mut of_jobs = locks(&site);
    of_jobs.retain(|lock| jobs.iter().any(|job| lock.starts_with(job)) && lock != "purge-requests.lock");
    assert_eq!(of_jobs.len(), 6);
    site.shell("rm state/moderation/*.lock", &[]).succeeds();
    // Retention has one lock for the processes that may delete, and one for the rest.
    let _running = ["", "--min-retention 100y"].map(|more| cut_off(&site, &format!("--relay {URL} {more}")));
    for lock in of_jobs {
        eventually(&format!("{lock} is taken"), || locks(&site).contains(&lock));
    }
}
