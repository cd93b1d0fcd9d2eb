use insta::assert_snapshot;

use super::*;

#[test]
fn every_preset_is_clean_and_lets_members_clients_work() {
    for preset in ["public", "open", "private", "community"] {
        let site = Site::new();
        let is_for_anyone = matches!(preset, "public" | "open");
        let members = if is_for_anyone { "" } else { "--member @npub:mia" };
        let created = site.run(&format!("init --preset {preset} --owner @olga {members} --json")).succeeds().json();
        // Only the gateway can keep a private relay's events from being read.
        let warnings = site.run("check policy.json --json").succeeds().json()["warnings"].take();
        let fields: Vec<&Value> = warnings.as_array().unwrap().iter().map(|warning| &warning["path"]).collect();
        let expected = match preset {
            "private" => vec!["global.read_allow"],
            "open" => vec!["tiers"],
            _ => vec![],
        };
        assert_eq!(fields, expected);

        // The printed line, run as strfry runs it: by a shell, somewhere else.
        let mut shell = site.program("sh");
        shell.args(["-c", created["plugin"].as_str().unwrap()]).current_dir("/");
        let plugin = Plugin::start(shell);
        for kind in [0, 1, 3, 4, 5, 7, 10_002] {
            plugin.accepts(&note("mia", kind));
        }
        plugin.accepts(&sign("one-time key", 1059, now() - 2 * 86_400, json!([["p", "@mia"]]), ""));
        plugin.accepts(&crate::presets::receipt("wallet", &["mia"], ""));
        assert_eq!(plugin.admits("una"), is_for_anyone);
        plugin.finish();
    }
}

#[test]
fn init_says_what_to_do_next_and_overwrites_nothing() {
    let site = Site::new();
    site.run("init").exits(2, "--owner");
    assert_snapshot!(site.run_as("olga", "init --relay wss://relay.example").transcript());
    std::fs::remove_file(site.path("charter.toml")).unwrap();
    site.run("init --owner @otto").exits(1, "policy.json exists already");
    assert!(!site.path("charter.toml").exists());
    assert!(std::fs::read_to_string(site.path("policy.json")).unwrap().contains(&npub("olga")));
}

#[test]
fn init_keeps_the_servers_settings_but_no_password() {
    let written = |arguments: &str, said: &str| {
        let site = Site::new();
        let ran = Ran::of(site.command("init --owner @olga").args(arguments.split(' ')), "").exits(0, said);
        site.run("check policy.json").succeeds();
        std::fs::read_to_string(site.path("charter.toml")).unwrap() + &ran.transcript()
    };
    let text = written("--redis redis://127.0.0.1:1 --redis-prefix eu --metrics 127.0.0.1:2 --decision-log /log", "");
    for line in
        [r#"redis = "redis://127.0.0.1:1""#, r#"redis_prefix = "eu""#, r#"metrics = "127.0.0.1:2""#, r#"_log = "/log""#]
    {
        assert!(text.contains(line), "{text}");
    }
    assert!(!written("--redis redis://:hunter2@127.0.0.1:1", "redis has a password").contains("hunter2"));
}

#[test]
fn publish_shows_the_change_and_asks() {
    let (site, relay) = laptop(Some(community()));
    relay.publish(&policy("adam", with(community(), json!({"kind": {"blacklist": [4]}}))));
    site.write(
        "next.json",
        "{\"owners\": [\"@npub:otto\"], // a handover\n\"policy_admins\": [\"@adam\"], \"default_policy\": \"Allow\",}",
    );
    let answer = |input| Ran::of(site.command("publish next.json").env("CHARTER_SECRET_KEY", nsec("olga")), input);
    answer("n\n").exits(1, "nothing was published");
    answer("").exits(2, "--yes");
    assert_eq!(published_by(&relay, "olga")["default_policy"], "deny");

    assert_snapshot!(answer("y\n").transcript());
    assert_eq!(
        published_by(&relay, "olga"),
        json!({"default_policy": "allow", "owners": [hex("otto")], "policy_admins": [hex("adam")]})
    );
}

#[test]
fn publish_dates_after_what_it_replaces_and_scopes_to_the_url() {
    let (site, relay) = laptop(None);
    let ahead = now() + 300;
    relay.publish(&sign("olga", 12_345, ahead, json!([]), &community().to_string()));
    site.write("next.json", community());
    let event = site
        .run_as("olga", "publish next.json --dry-run --url wss://Here.example/")
        .exits(0, "only for wss://here.example")
        .json();
    assert_eq!((&event["created_at"], &event["tags"]), (&json!(ahead + 1), &json!([["relay", "wss://here.example"]])));
    assert_eq!(relay.events(12_345)[0]["created_at"], ahead);
    site.plugin("--url wss://here.example").accepts(&event);
}

#[test]
fn an_admins_whole_copy_shows_only_what_it_adds() {
    let (site, _relay) = laptop(Some(community()));
    site.write("copy.json", with(community(), json!({"kind": {"blacklist": [4]}})));
    assert_eq!(
        site.run_as("adam", "publish copy.json -y --json").succeeds().json()["changes"].as_array().unwrap().len(),
        1
    );
}

#[test]
fn publish_validates_as_the_signer() {
    let (site, relay) = laptop(Some(community()));
    site.write("ban.json", json!({"extend": true, "global": {"write_deny": ["@olga"]}}));
    site.run_as("adam", "publish ban.json -y").exits(1, "cannot blacklist owner");
    site.run_as("bo", "publish ban.json -y").exits(1, "only this relay's owners and admins");
    site.run("publish ban.json -y").exits(2, "CHARTER_SECRET_KEY");
    site.run("check ban.json").succeeds();
    site.run("check ban.json --as @npub:adam").exits(1, "cannot blacklist owner");
    site.write("typo.json", r#"{"owners": ["@olga"], "globl": {}}"#);
    site.run_as("olga", "publish typo.json -y").exits(1, "did you mean `global`?");
    assert_eq!(relay.events(12_345).len(), 1);
}

#[test]
fn publish_reports_each_relays_answer() {
    let (site, willing) = laptop(None);
    let unwilling = Relay::build(|relay| relay.min_pow(40), None);
    let down = Relay::start();
    down.go_down();
    site.write("policy.json", community());
    let publish = |relays: &[&Relay]| {
        let urls: Vec<&str> = relays.iter().map(|relay| &*relay.url).collect();
        site.run_as("olga", &format!("publish policy.json --yes --json --relay {}", urls.join(",")))
    };
    publish(&[&down]).exits(3, "cannot fetch the present state");
    publish(&[&unwilling]).exits(1, "pow:");
    let deliveries = publish(&[&willing, &unwilling, &down]).succeeds().json()["deliveries"].take();
    assert_eq!([0, 1, 2].map(|index| deliveries[index]["accepted"] == true), [true, false, false]);
}

#[test]
fn a_server_needs_no_relay_and_can_roll_back() {
    let site = Site::new();
    site.write("charter.toml", "owner = \"@olga\"\nstate = \"state\"");
    site.write("open.json", json!({"owners": ["@olga"]}));
    site.write("closed.json", community());
    let first = site.run_as("olga", "publish open.json -y --json").succeeds().json();
    let plugin = site.plugin("");
    assert!(plugin.admits("una"));
    site.run_as("olga", "publish closed.json -y").exits(0, "the local store");
    plugin.comes_to_refuse("una");
    site.run_as("olga", &format!("publish --from {} -y", &id(&first)[..12])).succeeds();
    plugin.comes_to_admit("una");
    site.run_as("olga", "publish --from zz -y").exits(1, "no known policy");
    assert_eq!(site.stored().len(), 3);
}
