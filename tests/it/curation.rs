//! Curating from ordinary clients: discovered relays, named lists, the web of trust and wiped lists.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use crate::support::*;

fn relay_list(name: &str, urls: &[&str]) -> Value {
    sign(name, 10_002, tick(), urls.iter().map(|url| json!(["r", url])).collect(), "")
}

fn subscribed(site: &Site, relays: &[&Relay], more: &str) -> Plugin {
    let urls: Vec<&str> = relays.iter().map(|relay| &*relay.url).collect();
    site.plugin(&format!("--owner @olga --relay {} {more}", urls.join(",")))
}

/// The home relay has the policy and Adam's relay list. His follow list is only where that points.
fn scattered() -> (Site, Relay, Relay) {
    let home = Relay::start();
    let outbox = Relay::capped(1);
    home.publish(&policy("olga", community()));
    home.publish(&relay_list("adam", &[&outbox.url]));
    outbox.publish(&follows("adam", &["mia"]));
    (Site::new(), home, outbox)
}

#[test]
fn lists_are_found_where_their_authors_publish() {
    let (site, home, outbox) = scattered();
    site.run(&format!("explain @mia --owner @olga --relay {} --allow-private-relays", home.url)).succeeds();
    let plugin = subscribed(&site, &[&home], "--allow-private-relays");
    plugin.comes_to_admit("mia");
    outbox.publish(&follows("adam", &["max"]));
    plugin.comes_to_admit("max");
    site.run("status --owner @olga --state state").exits(0, &format!("{} (discovered) ok", outbox.url));

    let moved = Relay::start();
    moved.publish(&follows("adam", &["una"]));
    outbox.publish(&relay_list("adam", &[&moved.url]));
    plugin.comes_to_admit("una");
    eventually("the old relay is let go", || outbox.connections() == 0);
}

#[test]
fn a_discovered_relay_on_a_private_address_is_not_contacted() {
    let site = Site::new();
    let home = Relay::start();
    let bait = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = bait.local_addr().unwrap().port();
    let urls = [format!("ws://127.0.0.1:{port}"), format!("ws://localhost:{port}")];
    home.publish(&relay_list("olga", &[&urls[0], &urls[1]]));
    let plugin = subscribed(&site, &[&home], "");
    for url in urls.iter() {
        drop(plugin.logs(&["is a private address", url]));
    }
    bait.set_nonblocking(true).unwrap();
    assert_eq!(bait.accept().unwrap_err().kind(), std::io::ErrorKind::WouldBlock);
}

#[test]
fn discovery_has_a_cap_and_an_off_switch() {
    let (site, home, outbox) = scattered();
    let second_choice = Relay::start();
    home.publish(&relay_list("adam", &[&outbox.url, &second_choice.url]));
    let relays = |most: usize| {
        let plugin = subscribed(&site, &[&home], &format!("--allow-private-relays --discovered-relays {most}"));
        plugin.comes_to_admit(if most == 0 { "adam" } else { "mia" });
        site.run("status --owner @olga --state state --json").json()["relays"].as_array().unwrap().len()
    };
    assert_eq!([0, 1].map(relays), [1, 2]);
    assert_eq!(second_choice.connections(), 0);
}

#[test]
fn a_socks_proxy_carries_discovered_connections() {
    let (site, home, outbox) = scattered();
    home.publish(&relay_list("adam", &["ws://hidden.onion"]));
    let proxy = TcpListener::bind("127.0.0.1:0").unwrap();
    let plugin = subscribed(&site, &[&home], &format!("--proxy {}", proxy.local_addr().unwrap()));

    // RFC 1928, with no authentication.
    let (mut client, _) = proxy.accept().unwrap();
    let mut exchange = |expected: &[u8], answer: &[u8]| {
        let mut said = vec![0; expected.len()];
        client.read_exact(&mut said).and_then(|()| client.write_all(answer)).unwrap();
        assert_eq!(said, expected);
    };
    exchange(&[5, 1, 0], &[5, 0]);
    exchange(b"\x05\x01\x00\x03\x0chidden.onion\x00\x50", &[5, 0, 0, 1, 0, 0, 0, 0, 0, 0]);
    let relay = TcpStream::connect(outbox.url.trim_start_matches("ws://")).unwrap();
    for (mut from, mut to) in [(client.try_clone().unwrap(), relay.try_clone().unwrap()), (relay, client)] {
        std::thread::spawn(move || std::io::copy(&mut from, &mut to));
    }
    plugin.comes_to_admit("mia");
}

#[test]
fn named_lists_grant_and_ban_live() {
    let site = Site::new();
    let home = Relay::start();
    let capped = Relay::capped(1);
    let set = |kind, name, members: &[&str]| {
        let tags = members.iter().map(|member| json!(["p", hex(member)])).chain([json!(["d", name])]);
        sign("cora", kind, tick(), tags.collect(), "")
    };
    for list in [
        set(30_000, "team", &["mia", "bo"]),
        set(30_000, "spam", &["bo", "ada"]),
        set(39_089, "pack", &["max"]),
        set(30_000, "other", &["una"]),
    ] {
        capped.publish(&list);
    }
    home.publish(&policy("olga", with(community(), json!({"global": {"write_allow_lists": ["30000:@cora:team"]}}))));
    let plugin = subscribed(&site, &[&home, &capped], "");
    plugin.comes_to_admit("bo");
    let lists = json!({"write_allow_lists": ["39089:@cora:pack", "30000:@cora:later"], "write_deny_lists": ["30000:@cora:spam"]});
    plugin.accepts(&policy("adam", json!({"extend": true, "global": lists})));
    plugin.comes_to_refuse("bo");
    plugin.comes_to_admit("max");
    assert_eq!(["mia", "ada", "una", "cora"].map(|name| plugin.admits(name)), [true, true, false, false]);

    site.run("explain @bo --owner @olga --state state")
        .exits(1, "global.write_deny_lists, through the named list \"spam\" of @npub:cora");
    assert_eq!(site.run("status --owner @olga --state state --json").json()["missing_lists"][2]["name"], "later");
    capped.publish(&set(30_000, "team", &[]));
    plugin.comes_to_refuse("mia");
    plugin.accepts(&set(30_000, "later", &["una"]));
    assert!(plugin.admits("una"));
    plugin.rejects(&set(30_000, "other", &["una"]), "restricted:");
}

fn trusting(min_followers: u64) -> Value {
    with(community(), json!({"web_of_trust": {"min_followers": min_followers}}))
}

#[test]
fn the_web_of_trust_is_crawled_kept_updated_and_pruned() {
    let site = Site::new();
    let home = Relay::start();
    let capped = Relay::capped(4);
    let names: Vec<String> = (0..120).map(|number| format!("member {number}")).collect();
    let members: Vec<&str> = names.iter().map(String::as_str).collect();
    for (index, member) in members.iter().enumerate() {
        let relay = if index % 5 == 0 { &home } else { &capped };
        relay.publish(&follows(member, &["popular", if index == 0 { "popular" } else { "almost" }]));
    }
    home.publish(&policy("olga", trusting(120)));
    home.publish(&follows("adam", &members));
    let plugin = subscribed(&site, &[&home, &capped], "");
    plugin.comes_to_admit("popular");
    assert!(!plugin.admits("almost"));
    capped.publish(&follows(members[0], &["almost"]));
    plugin.comes_to_admit("almost");
    assert!(!plugin.admits("popular"));
    plugin.finish();

    home.go_down();
    capped.go_down();
    let plugin = subscribed(&site, &[&home, &capped], "");
    assert!(plugin.admits("almost"));
    let status = site.run("status --owner @olga --state state --json").json();
    assert_eq!(status["web_of_trust"], json!({"min_followers": 120, "members": 120, "lists": 120, "trusted": 1}));
    site.run("explain @almost --owner @olga --state state").exits(0, "followed by 120 members, and it takes 120");
    let trust = site.run("explain @popular --owner @olga --state state --json").json()["web_of_trust"].take();
    let followers = trust["followers"].as_array().unwrap();
    assert!(followers.len() == 119 && followers.contains(&json!(hex(members[1]))) && trust["min_followers"] == 120);
    plugin.accepts(&follows("adam", &members[1..3]));
    assert!(!plugin.admits("almost"));
    // The policy, Adam's two lists, and two members'.
    eventually("former members' lists are pruned", || site.stored().len() == 5);
}

#[test]
#[ignore = "writes 200 MiB; .ci/run runs it"]
fn a_large_web_with_no_index_is_read_after_the_start_and_revives_no_old_list() {
    let site = Site::new();
    let padding = "x".repeat(2 << 20);
    // No file can take a folder's place.
    std::fs::create_dir_all(site.path("state/web-index")).unwrap();
    let plugin = site.plugin("--owner @olga");
    let names: Vec<String> = (0..101).map(|number| format!("member {number}")).collect();
    plugin.accepts(&policy("olga", trusting(1)));
    plugin.accepts(&follows("adam", &names.iter().map(String::as_str).collect::<Vec<_>>()));
    let mut friends = Vec::new();
    let mut replaced = Vec::new();
    let mut newest = Vec::new();
    for name in &names {
        plugin.accepts(&follows(name, &["in a stored list"]));
        replaced.push(follows(name, &["in a list sent again"]));
        let friend = format!("friend of {name}");
        let list = sign(name, 3, tick(), p_tags([hex(&friend)]), &padding);
        plugin.accepts(&list);
        newest.push(id(&list).to_owned());
        plugin.comes_to_admit(&friend);
        friends.push(friend);
    }
    plugin.finish();

    let plugin = site.plugin("--owner @olga --log debug");
    assert!(plugin.admits(&names[0]) && !plugin.admits("una"));
    eventually("every list is read", || {
        for list in replaced.pop().iter() {
            plugin.accepts(list);
        }
        assert_eq!(["in a stored list", "in a list sent again"].map(|name| plugin.admits(name)), [false; 2]);
        friends.pop_if(|friend| plugin.admits(friend));
        friends.is_empty()
    });
    let is_news = |line: &&str| line.contains("stored follow list") && newest.iter().any(|id| line.contains(id));
    eventually("they came as news, after the start", || plugin.log().lines().filter(is_news).count() == 101);
    assert_eq!(site.run("status --owner @olga --state state --json").json()["web_of_trust"]["lists"], 101);
}

#[test]
fn a_members_list_must_pass_the_rules_and_be_genuine() {
    let site = Site::new();
    let plugin = site.governed_by(with(trusting(1), json!({"global": {"content_limit": 0}})));
    plugin.accepts(&sign("adam", 3, tick(), json!([["p", "@mia"]]), "staff skip the rules"));
    plugin.rejects(&sign("mia", 3, tick(), json!([["p", "@bo"]]), "members do not"), "invalid:");
    plugin.accepts(&follows("mia", &["una"]));
    plugin.ask(&forged(follows("mia", &["bo"])));
    plugin.comes_to_admit("una");
    plugin.accepts(&follows("una", &["bo"]));
    assert!(!plugin.admits("bo"));
    assert_eq!(site.stored().len(), 2);
}

#[test]
fn a_wiped_list_is_reported_and_can_be_restored() {
    let (site, home, outbox) = scattered();
    let full = sign("adam", 3, tick(), json!([["p", "@mia", "", "pet name"], ["p", "@max"], ["p", "@una"]]), "relays");
    outbox.publish(&full);
    let plugin = subscribed(&site, &[&home], "--allow-private-relays");
    plugin.comes_to_admit("max");
    outbox.publish(&follows("adam", &["bo"]));
    plugin.logs(&["WARN", "shrank from 3 keys to 1", id(&full)]);
    site.run("status --owner @olga --state state").exits(0, id(&full));

    let laptop = Site::new();
    let restore = format!("restore-follows --yes --owner @olga --relay {} --allow-private-relays", home.url);
    laptop.run_as("adam", &restore).exits(1, "no earlier follow list");
    laptop.write("export.jsonl", site.run("export --state state").stdout);
    outbox.publish(&follows("adam", &["bo"]));
    laptop.run_as("adam", &format!("{restore} --from export.jsonl")).exits(0, "+ follows: \"@npub:max\"");
    plugin.comes_to_admit("max");
    let restored = &outbox.events(3)[0];
    let (tags, since) = restored["tags"].as_array().unwrap().split_at(3);
    assert_eq!((&json!(tags), &restored["content"]), (&full["tags"], &full["content"]));
    assert_eq!(since, [json!(["p", hex("bo")])]);
    site.run_as("adam", &format!("{restore} --state state")).exits(1, "nothing to restore");

    plugin.accepts(&sign("adam", 3, now() + 60, json!([]), ""));
    site.run_as("adam", &format!("{restore} --state state")).succeeds();
    plugin.comes_to_admit("max");
}
