//! Many processes on one state directory.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};

use rustix::process::Signal;

use crate::support::*;

/// A leader and a follower, under [`community`].
fn pair(site: &Site, settings: &str) -> (Plugin, Plugin) {
    let leader = site.plugin(settings);
    leader.accepts(&policy("olga", community()));
    let follower = site.plugin(settings);
    follower.accepts(&follows("adam", &["mia"]));
    eventually("the first leads", || leader.leads());
    assert!(!follower.leads());
    (leader, follower)
}

#[test]
fn thirty_copies_share_one_connection_and_every_update() {
    let site = Site::new();
    let relay = Relay::start();
    relay.publish(&policy("olga", community()));
    relay.publish(&follows("adam", &["mia"]));
    let mut copies: Vec<Plugin> =
        (0..30).map(|_| site.plugin(&format!("--owner @olga --relay {}", relay.url))).collect();
    for copy in copies.iter() {
        copy.comes_to_admit("mia");
    }
    assert_eq!(relay.connections(), 1);

    for name in ["one", "two", "three"] {
        eventually("one leads", || copies.iter().any(Plugin::leads));
        let leaders: Vec<usize> = (0..copies.len()).filter(|index| copies[*index].leads()).collect();
        assert_eq!(leaders.len(), 1);
        let leader = copies.remove(leaders[0]);
        if name == "two" {
            leader.finish()
        } else {
            drop(leader)
        }
        // Straight away, while there may be no leader at all.
        copies[0].accepts(&follows("ada", &[name]));
        for copy in copies.iter() {
            copy.comes_to_admit(name);
        }
    }
    relay.publish(&follows("adam", &["una"]));
    for copy in copies.iter() {
        copy.comes_to_admit("una");
    }
    assert_eq!(relay.connections(), 1);
}

#[test]
fn a_frozen_leader_fails_only_updates_and_does_not_apply_them_later() {
    let site = Site::new();
    let (leader, follower) = pair(&site, "--owner @olga");
    leader.signal(Signal::STOP);
    assert!(follower.admits("mia"));
    let large = sign("ada", 3, tick(), p_tags((0..5000).map(filler).chain([hex("una")])), "");
    follower.rejects(&large, "error:");
    follower.rejects(&follows("ada", &["una"]), "error:");
    assert!(site.plugin("--owner @olga").admits("mia"), "a new copy reads the store for itself");

    leader.signal(Signal::CONT);
    eventually("updates work again", || follower.ask(&follows("adam", &["max"])).action == "accept");
    leader.comes_to_admit("max");
    assert!(!leader.admits("una") && !follower.admits("una"));
}

#[test]
fn members_lists_are_kept_though_the_leader_is_slow_to_take_them() {
    let site = Site::new();
    let (leader, follower) = pair(&site, "--owner @olga");
    follower.accepts(&policy("olga", with(community(), json!({"web_of_trust": {"min_followers": 2}}))));
    follower.accepts(&follows("adam", &["mia", "max"]));
    let lists = ["mia", "max"].map(|name| follows(name, &["una"]));
    leader.signal(Signal::STOP);
    for list in lists.iter() {
        follower.accepts(list);
    }
    leader.signal(Signal::CONT);
    follower.comes_to_admit("una");
}

#[test]
fn a_frozen_follower_holds_nobody_up_and_catches_up() {
    let site = Site::new();
    let (leader, follower) = pair(&site, "--owner @olga");
    follower.signal(Signal::STOP);
    for name in ["one", "two", "three", "four"] {
        leader.accepts(&sign("adam", 3, tick(), p_tags((0..3000).map(filler).chain([hex(name)])), ""));
    }
    follower.signal(Signal::CONT);
    follower.comes_to_admit("four");
}

#[test]
fn a_long_path_and_a_stale_socket_do_no_harm() {
    let site = Site::new();
    let state = ["d".repeat(200), "e".repeat(200)].join("/");
    let start = || Plugin::start(site.command(&format!("plugin --owner @olga --state {state}")));
    let killed = start();
    killed.accepts(&policy("olga", community()));
    drop(killed);
    let mode = |name| site.path(&state).join(name).metadata().unwrap().permissions().mode() & 0o777;
    assert_eq!((mode("run"), mode("run/socket")), (0o700, 0o600));

    let copies = [start(), start()];
    for (copy, admin) in copies.iter().zip(["adam", "ada"]) {
        copy.accepts(&follows(admin, &[&format!("friend of {admin}")]));
    }
    copies[0].comes_to_admit("friend of ada");
}

#[test]
fn a_copy_with_other_settings_changes_nothing_for_the_rest() {
    for odd_one_leads in [true, false] {
        let site = Site::new();
        let relay = Relay::start();
        site.write("ours.json", community());
        site.write("odd.json", json!({"owners": ["@bo", "@adam"]}));
        let ours = format!("--policy ours.json --relay {}", relay.url);
        let mut order = [&*ours, "--policy odd.json"];
        order.rotate_left(usize::from(odd_one_leads));
        let mut copies = order.map(|settings| {
            let copy = site.plugin(settings);
            assert!(copy.admits("olga"));
            copy
        });
        copies.rotate_left(usize::from(odd_one_leads));
        let [copy, odd] = copies;

        odd.accepts(&policy("bo", json!({"owners": ["@bo"]})));
        odd.accepts(&policy("adam", json!({"owners": ["@adam"], "global": {"write_allow": ["*"]}})));
        relay.publish(&follows("adam", &["mia"]));
        copy.comes_to_admit("mia");
        assert!(odd.admits("una") && !copy.admits("una") && !copy.admits("bo"));
        drop((copy, odd));

        site.write("ours.json", "broken");
        let copy = site.plugin(&ours);
        assert!(copy.admits("mia") && !copy.admits("una"));
    }
}

/// The lines here are the protocol as first released, with what a later version might add.
#[test]
fn a_leader_serves_a_copy_of_another_version() {
    let site = Site::new();
    let leader = site.plugin("--owner @olga");
    assert!(!leader.admits("una"));
    let mut socket = UnixStream::connect(site.path("state/run/socket")).unwrap();
    let event = policy("olga", json!({"owners": ["@olga"]}));
    let commit = json!({"commit": {"ticket": 7, "not_after": u64::MAX, "event": event, "new_field": 1}});
    writeln!(socket, "{}\n{commit}", json!({"new_message": []})).unwrap();
    let mut answers = BufReader::new(socket).lines().map(Result::unwrap);
    assert!(answers.any(|line| line == r#"{"committed":{"ticket":7,"error":null}}"#));
    leader.comes_to_admit("una");
}

#[test]
fn a_copy_follows_a_leader_of_another_version_and_format() {
    let site = Site::new();
    site.write("state/format", "2");
    std::fs::create_dir(site.path("state/run")).unwrap();
    let listener = UnixListener::bind(site.path("state/run/socket")).unwrap();
    let copy = site.plugin("--owner @olga");
    let (mut socket, _) = listener.accept().unwrap();
    let event = json!({"event": policy("olga", json!({"owners": ["@olga"]}))});
    let loaded = json!({"loaded": {"is_filling": false, "new_field": 1}});
    writeln!(socket, "\"welcome\"\n{}\n{event}\n{loaded}", json!({"new_message": []})).unwrap();
    assert!(copy.admits("una"));
}

#[test]
fn status_tells_a_frozen_leader_from_none() {
    let site = Site::new();
    let leader = site.plugin("--owner @olga");
    leader.accepts(&policy("olga", community()));
    leader.signal(rustix::process::Signal::STOP);
    let status = || site.run("status --owner @olga --state state");
    status().exits(0, &format!("held by process {}, which does not answer", leader.child.id()));
    drop(leader);
    status().exits(0, "with no agent holding it");
}
