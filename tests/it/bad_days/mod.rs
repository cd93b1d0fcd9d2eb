//! Kills, full disks, wrong clocks and damage, none of which may lose an event.

mod backups;
mod drafts;
mod faults;
mod interrupted;
mod retention;
mod trash;

use std::time::{Duration, SystemTime};

use self::faults::{Clock, Disk, UNRELIABLE};
use crate::moderation::{SETTINGS, STAND_IN, base, comes_to_hold, fill, holds, lines, on_server, post, vanish};
use crate::presets::initialised;
use crate::support::nip86::URL;
use crate::support::*;

const PRUNE: &str = "prune --yes --min-retention 7d --strfry-command ./strfry.sh";

fn aged(name: &str, kind: u64, days: u64, tags: Value) -> Value {
    sign(name, kind, now() - days * DAY, tags, "text")
}

/// An admin's extension that bans these events, in place of all their earlier bans.
fn banning(admin: &str, events: &[&Value]) -> Value {
    let ids = Vec::from_iter(events.iter().map(|event| id(event)));
    policy(admin, json!({"extend": true, "global": {"event_deny": ids}}))
}

/// A server that is down, where anyone may write, and whose strfry has these events.
fn server(events: &[&Value]) -> Site {
    let site = Site::new();
    set_up(&site, json!({}), events);
    site
}

fn set_up(site: &Site, policy: Value, events: &[&Value]) {
    fill(site, events);
    site.install("unreliable-strfry.sh", "unreliable-strfry.sh");
    site.write("rex.key", nsec("rex"));
    tell(site, &base(with(json!({"default_policy": "allow"}), policy)));
}

fn agent(site: &Site, more: &str) -> Plugin {
    site.plugin(&format!("{SETTINGS} {more}"))
}

/// Hands an event to an agent that cannot run strfry, so the work that follows is left for the next one.
fn tell(site: &Site, event: &Value) {
    let plugin = agent(site, "");
    plugin.accepts(event);
    plugin.finish();
}

/// Leaves a purge of a banned key waiting, with nothing of it done.
fn ask_for_purge(site: &Site, name: &str) {
    site.write("read-only", "");
    on_server(site, &format!("purge @{name} --yes")).exits(3, "the database is locked");
    site.shell("rm -f read-only state/trash/*.deleting", &[]).succeeds();
}

/// By its signature, since a ban names its id too.
fn is_among(text: &str, event: &Value) -> bool {
    text.contains(event["sig"].as_str().unwrap())
}

fn in_strfry(site: &Site, event: &Value) -> bool {
    is_among(&site.read("db.jsonl"), event)
}

/// The content of the files in the trash whose names `is_meant` holds for.
fn trash_files(site: &Site, is_meant: impl Fn(&str) -> bool) -> String {
    let files = std::fs::read_dir(site.path("state/trash")).into_iter().flatten().flatten();
    let names = files.map(|file| file.file_name().into_string().unwrap());
    names.filter(|name| is_meant(name)).map(|name| site.read(&format!("state/trash/{name}"))).collect()
}

/// At any stage. A draft does not count, since nothing comes back from it.
fn in_trash(site: &Site, event: &Value) -> bool {
    is_among(&trash_files(site, |name| !name.ends_with(".new")), event)
}

#[track_caller]
fn comes_to_be_trashed(site: &Site, event: &Value) {
    eventually("the deletion has ended", || is_among(&trash_files(site, |name| name.ends_with(".kept")), event));
}

/// The `public` preset, a week old. Adam follows Mia. No active days are known.
fn public_server() -> Site {
    let (site, _) = initialised("public", "");
    make_public(&site);
    site
}

fn make_public(site: &Site) {
    let date_back = |path| {
        let file = std::fs::File::options().write(true).open(site.path(path)).unwrap();
        file.set_modified(SystemTime::now() - Duration::from_secs(7 * DAY)).unwrap();
    };
    date_back("policy.json");
    site.plugin("").accepts(&follows("adam", &["mia"]));
    date_back("state/format");
}

/// Enough notes to make Reg a regular, all older than a stranger's are kept.
fn by_regular() -> Vec<Value> {
    Vec::from_iter((40..46).map(|days| aged("reg", 1, days, json!([]))))
}

fn seed(site: &Site, events: &[Value]) {
    site.write("export.jsonl", lines(&Vec::from_iter(events)));
    site.run("seed export.jsonl").succeeds();
}
