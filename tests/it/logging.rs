//! The log never holds up a verdict, and strangers cannot fill it.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use crate::service::metric;
use crate::support::*;

#[test]
fn verdicts_go_on_while_nobody_reads_the_log() {
    let site = Site::new();
    let metrics = format!("127.0.0.1:{}", peers::free_port());
    site.write("policy.json", json!({"default_policy": "deny"}));
    // At the debug level no line is spared for repeating.
    let mut command =
        site.command(&format!("plugin --policy policy.json --state state --observe --log debug --metrics {metrics}"));
    let mut plugin = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut input = plugin.stdin.take().unwrap();
    let output = BufReader::new(plugin.stdout.take().unwrap());
    let (sender, replies) = std::sync::mpsc::channel();
    std::thread::spawn(move || output.lines().try_for_each(|line| sender.send(line.unwrap())));
    let line = format!("{}\n", request(&note("una", 1)));
    for _ in 0..6000 {
        input.write_all(line.as_bytes()).unwrap();
        assert!(replies.recv_timeout(TIMEOUT).unwrap().contains("accept"));
    }
    eventually("the dropped lines are counted", || metric(&metrics, "charter_log_dropped_total") > Some(1000.0));
    drop(input);
    eventually("it exits", || plugin.try_wait().unwrap().is_some_and(|status| status.success()));
}

#[test]
fn strangers_neither_fill_the_log_nor_crowd_the_staff_out_of_it() {
    let site = Site::new();
    let plugin = site.governed_by(community());
    let usurping = policy("una", json!({}));
    let forgery = forged(follows("adam", &["una"]));
    for _ in 0..1000 {
        plugin.rejects(&usurping, "restricted:");
        assert_eq!(plugin.ask_with(&forgery, json!({"sourceType": "Sync"})).action, "reject");
    }
    let refused = bans("adam", &["olga"]);
    plugin.rejects(&refused, "restricted:");
    plugin.logs(&["refused policy", id(&refused)]);
    plugin.logs(&["log lines were dropped"]);
    assert!(plugin.log().lines().count() < 120);
}
