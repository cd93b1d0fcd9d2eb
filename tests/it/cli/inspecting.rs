use insta::assert_snapshot;

use super::*;

/// A community with a base, an extension and a follow list on its relay.
fn busy() -> (Site, Relay) {
    let (site, relay) = laptop(Some(with(community(), json!({"global": {"content_limit": 10, "privileged": true}}))));
    relay.publish(&policy(
        "adam",
        json!({"extend": true, "global": {"write_deny": ["@bo"]}, "rules": {"7": {"write_allow": ["@una"]}}}),
    ));
    relay.publish(&follows("adam", &["mia", "bo"]));
    (site, relay)
}

#[test]
fn a_laptop_a_running_server_and_a_stopped_one_agree() {
    let (site, relay) = busy();
    let facts = |state: &str| {
        let status = site.run(&format!("status --json --state {state}")).succeeds().json();
        let others = ["show", "show --base", "history", "explain @bo", "export"]
            .map(|command| site.run(&format!("{command} --state {state}")).stdout);
        (status["digest"].clone(), status["lists"].clone(), others)
    };
    let from_relay = facts("none");
    assert!(!site.path("none").exists());
    let plugin = site.plugin("");
    plugin.comes_to_admit("mia");
    relay.go_down();
    assert_eq!(facts("state"), from_relay);
    plugin.finish();
    assert_eq!(facts("state"), from_relay);
    site.run("show --state none").exits(3, "cannot fetch");
    site.run("status --state none").exits(3, "failing");
}

#[test]
fn status_shows_everything_and_explain_takes_its_refusals() {
    let (site, _relay) = busy();
    let plugin = site.plugin("");
    plugin.comes_to_admit("mia");
    let long = sign("mia", 1, now(), json!([]), "more than ten bytes");
    plugin.ask_with(&bans("ada", &["olga"]), json!({"receivedAt": now() - 5}));
    plugin.rejects(&long, "invalid:");
    eventually("both refusals are reported", || {
        site.run("status --state state --json").json()["recent_refusals"][1].is_object()
    });
    assert_snapshot!("status", site.run("status --state state").transcript());
    site.run(&format!("explain {} --state state", &id(&long)[..12])).exits(1, "the content has 19 bytes");
}

#[test]
fn explain_names_the_event_behind_the_deciding_step() {
    let (site, _relay) = busy();
    site.write("long.json", format!("{:#}", sign("mia", 1, now(), json!([]), "more than ten bytes")));
    site.write("update.json", request(&bans("ada", &["olga"])));
    let subjects = ["@npub:bo", "@mia", "long.json", "update.json"];
    assert_snapshot!(subjects.map(|subject| site.run(&format!("explain {subject}")).transcript()).join("\n\n"));
    site.run("explain @una --kind 7").exits(0, "rules.7.write_allow");
    site.run("explain @una --authed @mia").succeeds();
    Ran::of(&mut site.command("explain -"), "{\"id\": 5}").exits(1, "the id must be");
    site.run("explain nobody").exits(2, "not a public key");
}

#[test]
fn a_command_says_when_it_has_little_to_go_by() {
    let (site, relay) = laptop(None);
    relay.publish(&sign("olga", 12_345, tick(), json!([["relay", "wss://a.example"]]), &community().to_string()));
    site.run("explain @npub:adam").exits(1, "found no policy").exits(1, "is scoped to another relay");
    let explain = |subject: &str| site.run(&format!("explain {subject} --url wss://a.example"));
    explain(id(&note("una", 1))).exits(1, "was read as a key");
    explain("@npub:una --kind 12345").exits(1, "only this relay's owners and admins");
    explain(&forged(note("adam", 1)).to_string()).exits(0, "the signature");
    for command in ["export", "status --owner @olga"] {
        Site::new().run(&format!("{command} --state mistyped")).exits(3, "there is no store in mistyped");
    }
    site.run("status --key-file needs-a-password").succeeds();
}

#[test]
fn explain_names_the_line_of_a_file() {
    let site = Site::new();
    site.write("policy.json", "{\n\"global\": {\n\"write_deny\": [\n\"@una\",\n\"@npub:bo\"\n]}}");
    site.run("explain @bo --policy policy.json").exits(1, "global.write_deny in policy.json:5");
}

#[test]
fn show_prints_the_merge_and_a_base_that_publishes_unchanged() {
    let (site, _relay) = busy();
    assert_snapshot!(site.run("show").transcript());
    site.write("base.json", site.run("show --base").stdout);
    assert_eq!(site.run_as("olga", "publish base.json --yes --json").succeeds().json()["changes"], json!([]));
}

#[test]
fn history_lists_differences_with_their_text_escaped() {
    let site = Site::new();
    let plugin = site.plugin("--owner @olga");
    let described = with(
        community(),
        json!({"global": {"description": "hi\u{1b}[2J\u{9b}\u{202e}", "size_limit": 9000}, "policy_admins": ["@adam"]}),
    );
    let events = [
        policy("olga", community()),
        follows("adam", &["mia"]),
        bans("adam", &["bo"]),
        follows("adam", &["max"]),
        policy("olga", described),
    ];
    for event in events.iter() {
        plugin.accepts(event);
    }
    assert_snapshot!(site.run("history --owner @olga --state state").transcript());
    for command in ["history --json", "show", "export"] {
        assert!(
            !site
                .run(&format!("{command} --owner @olga --state state"))
                .stdout
                .contains(['\u{1b}', '\u{9b}', '\u{202e}'])
        );
    }
    assert!(site.stored().contains(&events[4]), "escaping must not change an exported event");
}

#[test]
fn history_takes_a_base_before_the_admins_events_of_its_second() {
    let site = Site::new();
    let second = tick();
    let plugin = site.plugin("--owner @olga");
    let base = sign("olga", 12_345, second, json!([]), &community().to_string());
    let extension =
        |number: u32| sign("adam", 12_345, second, json!([["nonce", number.to_string()]]), r#"{"extend": true}"#);
    let sorts_first = (0..).map(extension).find(|event| id(event) > id(&base)).unwrap();
    for event in [base, sorts_first, bans("adam", &["bo"])].iter() {
        plugin.accepts(event);
    }
    assert!(!site.run("history --owner @olga --state state").succeeds().stdout.contains("refused"));
}

#[test]
fn replay_compares_a_candidate_and_changes_nothing() {
    let (site, relay) = busy();
    relay.publish(&follows("cora", &["max"]));
    let old = |name, kind| sign(name, kind, tick(), json!([]), "");
    let events =
        [old("mia", 1), old("mia", 6), old("mia", 6), request(&note("max", 1)), old("bo", 1), follows("adam", &[])];
    site.write("events.jsonl", lines(&events));
    let candidate =
        json!({"kind": {"blacklist": [6]}, "global": {"write_follows_whitelist": ["@cora"], "max_age_of_event": 60}});
    site.write("candidate.json", with(community(), candidate));
    assert_snapshot!(site.run("replay candidate.json events.jsonl --ids purge").transcript());
    assert_eq!(
        std::fs::read_to_string(site.path("purge")).unwrap(),
        format!("{}\n{}\n", id(&events[1]), id(&events[2]))
    );
    site.run("replay candidate.json events.jsonl --ids events.jsonl").exits(3, "exists");

    site.write("extension.json", json!({"extend": true, "global": {"write_deny": ["@mia"]}}));
    let report =
        Ran::of(&mut site.command("replay extension.json --as @ada --json --ids all --all-refused"), &lines(&events))
            .json();
    assert_eq!(report["newly_refused"]["by_author"], json!({hex("mia"): 3}));
    assert_eq!(std::fs::read_to_string(site.path("all")).unwrap().lines().count(), 5);
    assert_eq!(relay.events(12_345).len(), 2);
}

#[test]
fn import_picks_the_staffs_events_out_in_any_order_and_verifies_them() {
    let dismissal = with(community(), json!({"policy_admins": ["@ada"]}));
    let genuine =
        [policy("olga", community()), bans("adam", &["mia"]), follows("ada", &["mia"]), policy("olga", dismissal)];
    let noise = [
        note("una", 1),
        follows("bo", &["bo"]),
        policy("bo", json!({"owners": ["@bo"]})),
        forged(follows("ada", &["bo"])),
    ];
    let mut export = [&genuine[..], &noise].concat();
    export.reverse();
    for is_running in [false, true] {
        let site = Site::new();
        site.write("export.jsonl", lines(&export) + "not json\n");
        let early = is_running.then(|| site.plugin("--owner @olga")).inspect(|plugin| assert!(!plugin.admits("mia")));
        let ran = site
            .run("import export.jsonl --owner @olga --state state --json")
            .exits(1, "export.jsonl:1: skipped: the signature");
        assert_eq!(ran.json(), json!({"imported": 4, "already_held": 0, "ignored": 3, "invalid": 2}));
        let plugin = early.unwrap_or_else(|| site.plugin("--owner @olga"));
        plugin.comes_to_admit("mia");
        assert!(!plugin.admits("bo"));

        Ran::of(&mut site.command("import --owner @olga --state copy"), &lines(&site.stored()))
            .exits(0, "Imported 4 events");
        assert_eq!(site.run("export --state copy").stdout, site.run("export --state state").stdout);
    }
}

#[test]
fn observing_accepts_ordinary_events_and_logs_them() {
    let site = Site::new();
    let plugin = site.plugin("--owner @olga --observe");
    let refusable = note("una", 1);
    plugin.accepts(&refusable);
    plugin.logs(&["would refuse: restricted:", id(&refusable)]);
    plugin.rejects(&forged(policy("olga", community())), "invalid:");
    plugin.rejects(&policy("bo", community()), "restricted:");
}

#[test]
fn the_schema_and_completions_cover_the_product() {
    let site = Site::new();
    let schema = site.run("schema").succeeds().json();
    let rule = &schema["properties"]["global"]["anyOf"][0];
    assert_eq!(rule["additionalProperties"], false);
    let reference = std::fs::read_to_string(repository("docs/reference/policy.md")).unwrap();
    for (name, field) in [&schema, rule].into_iter().flat_map(|record| record["properties"].as_object().unwrap()) {
        assert!(field["description"].as_str().unwrap().ends_with(['.', '"', ')']), "{name} has no description");
        assert!(reference.contains(&format!("`{name}")), "{name} is missing from docs/reference/policy.md");
    }
    site.run("completions zsh").exits(0, "restore-follows");
}
