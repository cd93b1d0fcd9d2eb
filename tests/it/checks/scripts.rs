use std::os::unix::fs::symlink;

use rustix::process::Signal;

use super::*;

fn scripted(site: &Site, policy: Value) -> Plugin {
    site.install("judge.sh", "judge.sh");
    site.governed_by(policy)
}

fn seen(site: &Site, script: &str) -> Vec<Value> {
    let text = std::fs::read_to_string(site.path(&format!("{script}.seen"))).unwrap_or_default();
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// Waits for the process whose number ends the log line with `words` to be dead.
#[track_caller]
fn dies(plugin: &Plugin, words: &str) {
    let stat = format!("/proc/{}/stat", plugin.logs(&[words]).rsplit(' ').next().unwrap());
    eventually("the child is dead", || std::fs::read_to_string(&stat).map_or(true, |stat| stat.contains(") Z ")));
}

#[test]
fn both_scripts_judge_what_the_rules_admit() {
    let site = Site::new();
    site.install("judge.sh", "own.sh");
    let rules = json!({"1": {"script": "own.sh"}, "9": {"script": ""}});
    let plugin = scripted(
        &site,
        json!({"default_policy": "deny", "global": {"script": "judge.sh", "write_deny": ["@bo"]}, "rules": rules}),
    );
    let plain = saying("una", "hello");
    assert_eq!(at(&plugin, 0, &plain, json!({"authed": hex("mia")})), "accept");
    let context = json!({"logged_in_pubkey": hex("mia"), "ip_address": "192.0.2.1", "access_type": "write"});
    assert_eq!(
        [seen(&site, "judge.sh"), seen(&site, "own.sh")],
        [[with(plain.clone(), context.clone())], [with(plain, context)]]
    );

    let outcomes =
        ["spam", "pay", "shadow", "babble"].map(|content| at(&plugin, 0, &saying("una", content), json!({})));
    assert_eq!(outcomes, ["blocked: no spam", "restricted: pay first", "shadowReject", "accept"]);
    plugin.logs(&[r"script judge.sh: said \u{1b}[2J"]);
    plugin.accepts(&note("una", 7));
    plugin.accepts(&sign("una", 9, now(), json!([]), "spam"));
    plugin.rejects(&note("bo", 1), "blocked: you are banned");
    assert_eq!(seen(&site, "judge.sh").len(), 6);
}

#[test]
fn a_failure_is_decided_by_the_default_unless_the_rule_says_otherwise() {
    let cases = [
        ("allow", None, "accept"),
        ("deny", None, "error"),
        ("allow", Some("reject"), "error"),
        ("deny", Some("accept"), "accept"),
    ];
    for ((default, on_error, expected), script) in cases.into_iter().zip(["judge.sh", "missing.sh"].into_iter().cycle())
    {
        let site = Site::new();
        let plugin = scripted(
            &site,
            json!({"default_policy": default, "global": {"script": script, "script_on_error": on_error}}),
        );
        assert_eq!(outcome(&plugin, 0, &saying("una", "crash"), json!({})), expected);
    }
}

#[test]
fn a_script_that_crashes_or_hangs_is_restarted_and_not_waited_for_meanwhile() {
    let site = Site::new();
    let plugin = scripted(&site, json!({"default_policy": "deny", "global": {"script": "judge.sh"}}));
    plugin.rejects(&saying("una", "crash"), "error:");
    plugin.comes_to_admit("una");

    plugin.rejects(&saying("una", "hang"), "error:");
    dies(&plugin, "sleeping as");
    let asked = seen(&site, "judge.sh").len();
    for _ in 0..20 {
        plugin.rejects(&saying("una", "hang"), "error:");
    }
    assert_eq!(seen(&site, "judge.sh").len(), asked);
    eventually("it judges again", || plugin.ask(&saying("una", "spam")).msg == "blocked: no spam");
}

#[test]
fn an_odd_refusal_never_counts_as_a_failure_that_admits() {
    let site = Site::new();
    let plugin = scripted(&site, json!({"global": {"script": "judge.sh"}}));
    let outcomes =
        ["long", "oops", "endless", "fine"].map(|content| outcome(&plugin, 0, &saying("una", content), json!({})));
    assert_eq!(outcomes, ["blocked", "blocked", "error", "error"]);
}

#[test]
fn no_child_outlives_us_or_its_rule() {
    for ending in [Some(Signal::KILL), Some(Signal::TERM), None] {
        let site = Site::new();
        let plugin = scripted(&site, json!({"global": {"script": "judge.sh"}}));
        assert!(plugin.admits("una"));
        plugin.logs(&["started as"]);
        ending.map_or_else(|| site.write("policy.json", "{}"), |signal| plugin.signal(signal));
        dies(&plugin, "started as");
    }
}

#[test]
fn a_child_inherits_no_secret() {
    let site = Site::new();
    site.install("judge.sh", "judge.sh");
    site.write("policy.json", json!({"global": {"script": "judge.sh"}}));
    let mut command = site.command("plugin --policy policy.json");
    command
        .env("CHARTER_SECRET_KEY", keys("olga").secret_key().to_secret_hex())
        .env("OTHER_KEY", nsec("olga"))
        .env("KEPT", "kept");
    Plugin::start(command).rejects(&saying("una", "env"), "blocked: 0 leaked, kept");
}

#[test]
fn an_event_names_only_scripts_inside_the_directory() {
    let site = Site::new();
    let relay = Relay::start();
    site.install("judge.sh", "outside.sh");
    site.install("judge.sh", "scripts/a; b.sh");
    for (target, link) in
        [("../outside.sh", "escape.sh"), ("..", "up"), ("../later.sh", "dangling.sh"), ("a; b.sh", "alias.sh")]
    {
        symlink(target, site.path("scripts").join(link)).unwrap();
    }
    let naming = |script: &str| {
        policy("olga", json!({"owners": ["@olga"], "default_policy": "deny", "global": {"script": script}}))
    };
    let absolute = |name| site.path(name).to_str().unwrap().to_owned();
    site.plugin("--owner @olga").rejects(&naming("a; b.sh"), "restricted: an event cannot name the script");

    let plugin = site.plugin(&format!("--owner @olga --scripts-dir scripts --relay {}", relay.url));
    for path in [
        "../outside.sh",
        &absolute("outside.sh"),
        "escape.sh",
        "up/outside.sh",
        "up/new.sh",
        "dangling.sh",
        "none/../../outside.sh",
        ".",
    ] {
        plugin.rejects(&naming(path), "restricted: the script");
    }
    for path in ["a; b.sh", "alias.sh", &absolute("scripts/alias.sh")] {
        plugin.accepts(&naming(path));
        plugin.rejects(&saying("una", "spam"), "blocked: no spam");
    }
    plugin.accepts(&naming("not-here-yet.sh"));
    plugin.rejects(&note("una", 1), "error:");

    relay.publish(&naming("escape.sh"));
    plugin.logs(&["global.script: counts as failing"]);
    eventually("it is tried", || !plugin.admits("una") && plugin.log().contains("script escape.sh failed"));
    assert!(seen(&site, "outside.sh").is_empty());
}

#[test]
#[ignore = "needs python3; .ci/run runs it"]
fn a_strfry_plugin_runs_unchanged() {
    let site = Site::new();
    site.install("strfry_plugin.py", "plugin.py");
    let plugin = site
        .governed_by(json!({"default_policy": "deny", "global": {"script": "plugin.py", "script_protocol": "strfry"}}));
    assert!(plugin.admits("una"));
    let told = at(
        &plugin,
        0,
        &note("una", 7),
        json!({"sourceType": "IP6", "sourceInfo": "2001:db8::1", "authed": hex("mia")}),
    );
    assert_eq!(told, format!("blocked: ['IP6', '2001:db8::1', {START}, '{}']", hex("mia")));
}

#[test]
fn a_refusal_counts_whatever_id_it_has() {
    let site = Site::new();
    site.install("careless.sh", "careless.sh");
    site.write("policy.json", json!({"global": {"script": "careless.sh"}}));
    for id in ["", r#""id":null,"#, r#""id":"","#, r#""id":"7","#] {
        let mut command = site.command("plugin --policy policy.json");
        command.env("ID", id);
        let plugin = Plugin::start(command);
        // An accept for another id is no answer.
        if !id.contains('7') {
            plugin.accepts(&saying("una", "hello"));
        }
        plugin.rejects(&saying("una", "spam"), "blocked: no");
        assert_eq!(plugin.ask(&saying("una", "shadow")).action, "shadowReject");
    }
}

#[test]
fn check_warns_of_a_script_that_cannot_be_run() {
    use std::os::unix::fs::PermissionsExt;
    let site = Site::new();
    site.write("etc/policy.json", json!({"global": {"script": "judge"}}));
    site.run("check etc/policy.json").exits(0, "so every event passes it").exits(0, "etc/judge\" is missing");
    let scripts = [
        ("#!/bin/sh\n", 0o644, "is not executable"),
        ("#!/bin/sh\r\n", 0o755, "Windows line endings"),
        ("read line\n", 0o755, "#! line"),
        ("#!/no/shell\n", 0o755, "needs \"/no/shell\""),
        ("#!/usr/bin/env no-such-shell\n", 0o755, "needs \"no-such-shell\""),
        ("#!/usr/bin/env sh\n", 0o755, ""),
    ];
    for (text, mode, problem) in scripts {
        site.write("etc/judge", text);
        std::fs::set_permissions(site.path("etc/judge"), PermissionsExt::from_mode(mode)).unwrap();
        assert_eq!(
            site.run("check etc/policy.json").exits(0, problem).stdout.contains("global.script"),
            !problem.is_empty()
        );
    }
}
