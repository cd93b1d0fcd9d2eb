//! The web of trust's index is a cache. Whatever becomes of it, the verdicts are those of the store.

use std::fs;

use crate::support::*;

const BUILT: &str = "built the web of trust's index";
const MEMBERS: [&str; 5] = ["mia", "max", "nia", "finn", "gus"];

fn policy_with(more: Value) -> Value {
    policy("olga", with(with(community(), json!({"web_of_trust": {"min_followers": 1}})), more))
}

/// Large enough for five of them to be worth an index.
fn long_list(name: &str, friend: &str) -> Value {
    sign(name, 3, tick(), p_tags([hex(friend)]), &"x".repeat(1 << 20))
}

fn friend_of(name: &str) -> String {
    format!("friend of {name}")
}

fn admitted(plugin: &Plugin) -> [bool; 5] {
    MEMBERS.map(|name| plugin.admits(&friend_of(name)))
}

fn is_mapped(plugin: &Plugin) -> bool {
    fs::read_to_string(format!("/proc/{}/maps", plugin.child.id())).unwrap().contains("web-index")
}

/// Imports a web in which each member follows one friend, and has it indexed.
fn indexed() -> (Site, Plugin) {
    let site = Site::new();
    let lists = MEMBERS.map(|name| long_list(name, &friend_of(name)));
    let events = lists.into_iter().chain([follows("adam", &MEMBERS), policy_with(json!({}))]);
    site.write("backup", String::from_iter(events.map(|event| format!("{event}\n"))));
    site.run("import backup --owner @olga --state state").exits(0, "Imported 7 events");
    let plugin = site.plugin("--owner @olga");
    eventually("the index is in use", || is_mapped(&plugin) && plugin.log().contains(BUILT));
    (site, plugin)
}

#[test]
fn each_process_maps_it_and_applies_what_has_changed_since() {
    let (site, leader) = indexed();
    leader.accepts(&follows("mia", &["a new friend"]));
    leader.accepts(&follows("adam", &MEMBERS[..4]));
    leader.accepts(&bans("adam", &["finn"]));
    let follower = site.plugin("--owner @olga --metrics 127.0.0.1:0");
    for plugin in [&follower, &leader] {
        assert_eq!((admitted(plugin), plugin.admits("a new friend")), ([false, true, true, false, false], true));
    }
    let status = site.run("status --owner @olga --state state --json").json();
    let metrics = http::fetch(&follower.address_of("metrics"), "GET /metrics", "").1;
    assert!(metrics.contains(status["digest"].as_str().unwrap()), "a command reads the store, and agrees");

    // The store dropped Gus's list when Adam dropped Gus.
    leader.accepts(&follows("adam", &MEMBERS));
    follower.comes_to_admit("gus");
    assert!(!follower.admits(&friend_of("gus")) && !site.plugin("--owner @olga").admits(&friend_of("gus")));
}

#[test]
fn a_member_who_becomes_a_curator_has_their_list_read_from_it() {
    let (_site, plugin) = indexed();
    plugin.accepts(&policy_with(json!({"web_of_trust": null, "policy_admins": ["@max"]})));
    assert_eq!(admitted(&plugin), [false, true, false, false, false]);
}

#[test]
fn one_that_is_missing_damaged_or_stale_gives_no_wrong_verdict_and_is_built_again() {
    let (site, plugin) = indexed();
    let path = site.path("state/web-index");
    let old = fs::read(site.path("state/web-index")).unwrap();
    for name in MEMBERS {
        plugin.accepts(&long_list(name, if name == "mia" { "a new friend" } else { name }));
    }
    plugin.finish();
    let mut flipped = old.clone();
    flipped[old.len() - 60] ^= 1;
    for bytes in [Some(&old[..]), Some(&flipped), Some(&old[..old.len() / 2]), Some(&[]), None] {
        bytes.map_or_else(|| fs::remove_file(&path), |bytes| fs::write(&path, bytes)).unwrap();
        let plugin = site.plugin("--owner @olga");
        assert_eq!((admitted(&plugin), plugin.admits("a new friend")), ([false; 5], true));
        plugin.logs(&[BUILT]);
        plugin.finish();
    }
}

#[test]
fn damage_to_the_file_does_not_reach_the_processes_that_are_running() {
    let (site, leader) = indexed();
    fs::write(site.path("state/web-index"), "").unwrap();
    let follower = site.plugin("--owner @olga");
    follower.accepts(&follows("mia", &[]));
    leader.comes_to_refuse(&friend_of("mia"));
    for plugin in [&leader, &follower] {
        assert!(admitted(plugin) == [false, true, true, true, true] && is_mapped(plugin));
    }
    leader.finish();
    follower.logs(&[BUILT]);
    assert_eq!(admitted(&follower), [false, true, true, true, true]);
}

/// What the leader sends to a new replica that begins by saying `greeting`.
fn sent_at_the_start(site: &Site, greeting: &str) -> Vec<String> {
    let mut socket = std::os::unix::net::UnixStream::connect(site.path("state/run/socket")).unwrap();
    std::io::Write::write_all(&mut socket, greeting.as_bytes()).unwrap();
    let lines = std::io::BufRead::lines(std::io::BufReader::new(socket)).map(Result::unwrap);
    lines.take_while(|line| !line.starts_with(r#"{"loaded""#)).collect()
}

#[test]
fn a_replaced_list_in_it_does_not_count_even_until_its_successor_arrives() {
    let (site, leader) = indexed();
    leader.accepts(&follows("mia", &[]));
    let offer = json!({"index": {"gone": [hex("mia")]}}).to_string();
    eventually("the index is offered", || sent_at_the_start(&site, "\"reads_index\"\n").contains(&offer));
}

#[test]
fn a_replica_of_an_older_release_is_sent_every_list_before_it_decides() {
    let (site, _leader) = indexed();
    assert_eq!(sent_at_the_start(&site, "").iter().filter(|line| line.starts_with(r#"{"event""#)).count(), 7);
}
