//! Crashes and bad disks.

use std::fs;
use std::path::Path;
use std::time::Duration;

use rustix::process::{Pid, Resource, Rlimit, prlimit};

use crate::support::*;

/// Kills the plugin at random moments while it stores lists of many sizes.
fn kill_during_updates(rounds: usize) {
    let site = Site::new();
    let mut random = fastrand::Rng::with_seed(12_345);
    site.plugin("--owner @olga").accepts(&policy("olga", community()));
    let padding: Vec<String> = (0..4000).map(filler).collect();
    // List number N names the member "N". The one that was in flight may or may not have landed.
    let mut sent = 0;
    let mut acknowledged = None;
    for round in 0..=rounds {
        let plugin = site.plugin("--owner @olga");
        assert!(plugin.admits("adam"), "round {round}: the store did not open");
        if let Some(last) = acknowledged {
            assert!(
                (last..sent).any(|number: usize| plugin.admits(&number.to_string())),
                "round {round}: lost update {last}"
            );
        }
        assert!(!plugin.log().contains("DAMAGED"));
        let pid = Pid::from_child(&plugin.child);
        let delay = Duration::from_micros(random.u64(..150_000));
        let mut sizes = random.fork();
        std::thread::scope(|scope| {
            scope.spawn(|| {
                std::thread::sleep(delay);
                rustix::process::kill_process(pid, rustix::process::Signal::KILL).unwrap();
            });
            loop {
                let size = sizes.choice([1, 1, 20, 300, 4000]).unwrap();
                let list = sign(
                    "adam",
                    3,
                    tick(),
                    p_tags(padding[..size].iter().cloned().chain([hex(&sent.to_string())])),
                    "",
                );
                sent += 1;
                let answer =
                    plugin.write_line(request(&list).to_string().as_bytes()).ok().and_then(|()| plugin.read_reply());
                let Some(reply) = answer else { break };
                assert_eq!(reply.action, "accept", "{}", reply.msg);
                acknowledged = Some(sent - 1);
            }
        });
    }
    assert!(acknowledged.is_some());
}

#[test]
fn no_acknowledged_update_is_lost_to_sigkill() {
    kill_during_updates(15);
}

#[test]
#[ignore = "takes a minute; .ci/run runs it"]
fn no_acknowledged_update_is_lost_to_200_sigkills() {
    kill_during_updates(200);
}

#[test]
fn a_disk_that_takes_no_writes_fails_only_updates_and_only_for_as_long() {
    let site = Site::new();
    let plugin = site.plugin("--owner @olga");
    plugin.accepts(&policy("olga", community()));
    for _ in 0..5 {
        plugin.accepts(&sign("adam", 3, tick(), p_tags((0..45).map(filler).chain([hex("mia")])), ""));
    }
    let limit_files = |current| {
        prlimit(Some(Pid::from_child(&plugin.child)), Resource::Fsize, Rlimit { current, maximum: None }).unwrap()
    };

    // Enough for the log, and less than the store already has.
    limit_files(Some(16_000));
    for _ in 0..2 {
        plugin.rejects(&follows("ada", &["una"]), "error: the update could not be saved");
        assert!(plugin.admits("mia") && !plugin.admits("una"));
    }
    limit_files(None);
    eventually("updates work again", || plugin.ask(&follows("ada", &["max"])).action == "accept");
    assert!(plugin.admits("mia") && plugin.admits("max") && !plugin.log().contains("DAMAGED"));
}

#[test]
#[ignore = "mounts a disk in a namespace of its own; .ci/run runs it"]
fn a_command_warns_that_the_disk_keeps_agents_from_updating() {
    for (spoil, why) in [("fallocate -l 7M disk/filler", "full"), ("mount -o remount,ro disk", "read-only")] {
        let site = Site::new();
        site.write("backup.jsonl", policy("olga", community()));
        let settings = format!("--owner {} --state disk/state", hex("olga"));
        let script = format!(
            "mkdir disk && mount -t tmpfs -o size=8m tmpfs disk && \"$0\" import backup.jsonl {settings} && {spoil} && \"$0\" status {settings}"
        );
        let mut command = site.program("unshare");
        Ran::of(command.args(["-rm", "sh", "-c", &script, env!("CARGO_BIN_EXE_charter")]), "")
            .exits(0, &format!("the disk is {why}, so a running agent takes no updates"));
    }
}

#[test]
fn running_out_of_descriptors_fails_only_updates_and_only_for_as_long() {
    let site = Site::new();
    let plugin = site.plugin("--owner @olga");
    plugin.accepts(&policy("olga", community()));
    let list = |name, len| sign("adam", 3, tick(), p_tags((0..len).map(filler).chain([hex(name)])), "");
    plugin.accepts(&list("mia", 3000));
    let pid = Some(Pid::from_child(&plugin.child));
    let usual = rustix::process::getrlimit(Resource::Nofile);
    prlimit(pid, Resource::Nofile, Rlimit { current: Some(3), ..usual }).unwrap();
    for len in [3000, 1] {
        plugin.rejects(&list("una", len), "error: the update could not be saved");
    }
    assert!(plugin.admits("mia") && !plugin.admits("una"));
    prlimit(pid, Resource::Nofile, usual).unwrap();
    plugin.accepts(&list("max", 3000));
    assert!(plugin.admits("max") && !plugin.admits("mia"));
    plugin.finish();
}

#[test]
fn a_file_does_not_govern_while_the_relays_that_may_override_it_cannot_be_asked() {
    let site = Site::new();
    let relay = Relay::start();
    relay.publish(&policy("olga", community()));
    site.write("state", "a file where the directory should be");
    site.write("policy.json", json!({"owners": ["@olga"]}));
    let plugin = site.plugin(&format!("--policy policy.json --relay {}", relay.url));
    plugin.rejects(&note("una", 1), "error: the policy store cannot be set up");
    fs::remove_file(site.path("state")).unwrap();
    eventually("the policy arrives", || {
        assert!(!plugin.admits("una"));
        plugin.admits("adam")
    });
}

#[test]
fn a_state_directory_that_cannot_be_made_leaves_the_file_in_force() {
    let site = Site::new();
    site.write("state", "a file where the directory should be");
    let plugin = site.governed_by(json!({"owners": ["@olga"]}));
    assert!(plugin.admits("una"));
    plugin.rejects(&policy("olga", community()), "error:");
    plugin.logs(&["cannot write to the store"]);
}

fn contents(folder: &Path) -> Vec<(std::path::PathBuf, Vec<u8>)> {
    let mut paths: Vec<_> = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    let read = |path: std::path::PathBuf| {
        if path.is_dir() { contents(&path) } else { vec![(path.clone(), fs::read(path).unwrap_or_default())] }
    };
    paths.into_iter().flat_map(read).collect()
}

#[test]
fn a_store_of_a_newer_format_is_left_untouched() {
    let site = Site::new();
    site.plugin("--owner @olga").accepts(&policy("olga", community()));
    site.write("state/format", "2\n");
    let before = contents(&site.path("state"));
    let plugin = site.governed_by(json!({"owners": ["@olga"]}));
    plugin.rejects(&note("una", 1), "error:");
    plugin.rejects(&policy("olga", community()), "error:");
    plugin.logs(&["has format 2", "upgrade charter"]);
    plugin.finish();
    assert!(contents(&site.path("state")) == before);
}

#[test]
fn at_rest_nothing_is_written() {
    let site = Site::new();
    let relay = Relay::start();
    relay.publish(&policy("olga", community()));
    let plugin = site.plugin(&format!("--owner @olga --relay {}", relay.url));
    plugin.comes_to_admit("adam");
    let before = contents(&site.path("state"));
    for _ in 0..200 {
        assert!(!plugin.admits("una"));
    }
    plugin.finish();
    assert!(contents(&site.path("state")) == before);
}
