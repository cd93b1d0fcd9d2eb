//! The strfry protocol: one reply to each line, whatever the line.

use rustix::process::Signal;

use crate::support::*;

#[test]
fn requests_recorded_from_strfry_get_the_right_answers() {
    // The recording has a forged policy in this key's name.
    let owner = "e718c638624e33252f056a84e0f0da40f7d7ff2613e9805254fe538ea5b2ea27";
    let site = Site::new();
    let plugin = site.governed_by(json!({"owners": [owner]}));
    let expected = [
        "",
        "",
        "",
        "",
        "invalid: the pubkey",
        "invalid: the pubkey",
        "invalid: the id",
        "invalid: tags",
        "invalid: the kind",
        "invalid: the kind",
        "invalid: the signature",
        "",
        "invalid: the kind",
        "invalid: the pubkey",
    ];
    let recorded = std::fs::read_to_string(repository("tests/data/strfry-requests.jsonl")).unwrap();
    assert_eq!(recorded.lines().count(), expected.len());
    for (line, start) in recorded.lines().zip(expected) {
        let reply = plugin.send(line.as_bytes());
        assert_eq!(reply.id, serde_json::from_str::<Value>(line).unwrap()["event"]["id"]);
        assert!(reply.msg.starts_with(start) && (reply.action == "accept") == start.is_empty(), "{line}: {reply:?}");
    }
    plugin.finish();
}

#[test]
fn a_broken_line_is_rejected_and_the_next_is_answered() {
    let site = Site::new();
    let plugin = site.governed_by(json!({}));
    let event = note("una", 1);
    let good = request(&event).to_string();
    for line in [&b""[..], b"\r", b"null", b"{}", b"{\"event\":7}", b"\xff\xfe", b"{\"event\":{\"id\":7}}"] {
        let reply = plugin.send(line);
        assert_eq!((&*reply.id, &*reply.action), ("", "reject"));
    }
    let broken = [
        good[..good.len() - 1].into(),
        format!("{good}{good}").into_bytes(),
        good.replace(r#""content":"""#, r#""content":"\ud800""#).into(),
        good.replace(r#""content":"""#, r#""content":null"#).into(),
        good.replace(r#""created_at":"#, r#""created_at":-"#).into(),
        good.replace(r#""kind":1"#, r#""kind":1.0"#).into(),
        good.replace(r#""kind":1"#, r#""kind":1,"kind":1"#).into(),
        good.replace(r#""tags":[]"#, r#""tags":["t"]"#).into(),
        good.replace(r#""type":"new""#, r#""authed":"me""#).into(),
        good.bytes().map(|byte| if byte == b'.' { 0xc0 } else { byte }).collect::<Vec<u8>>(),
    ];
    for line in broken {
        let reply = plugin.send(&line);
        assert!(reply.id == id(&event) && reply.msg.starts_with("invalid: "), "{reply:?}");
    }
    assert_eq!(plugin.send(format!(" {good}\r").as_bytes()).action, "accept");
    assert_eq!(plugin.ask_with(&event, json!({"sourceType": "?", "new_field": [{}]})).action, "accept");
    plugin.finish();
}

#[test]
fn the_bare_command_is_the_plugin_and_reads_variables() {
    let site = Site::new();
    let mut command = site.command("");
    command.env("CHARTER_OWNER", expand("@otto, @npub:olga"));
    let plugin = Plugin::start(command);
    assert_eq!(["olga", "otto", "una"].map(|name| plugin.admits(name)), [true, true, false]);
    assert!(site.path(".local/state/charter/format").exists());
}

#[test]
fn a_flag_beats_a_variable_which_beats_the_settings_file() {
    let site = Site::new();
    site.write("conf/charter.toml", "owner = \"@filed\"\nstate = \"kept\"");
    let owner = |arguments: &str, variable: Option<&str>| {
        let mut command = site.command(&format!("plugin --config conf/charter.toml {arguments}"));
        command.envs(variable.map(|name| ("CHARTER_OWNER", hex(name))));
        let plugin = Plugin::start(command);
        ["flagged", "varied", "filed"].map(|name| plugin.admits(name))
    };
    assert_eq!(owner("--owner @flagged", Some("varied")), [true, false, false]);
    assert_eq!(owner("", Some("varied")), [false, true, false]);
    assert_eq!(owner("", None), [false, false, true]);
    assert!(site.path("conf/kept/format").exists());
}

#[test]
fn sigterm_ends_the_plugin_cleanly() {
    let site = Site::new();
    let mut plugin = site.plugin("--owner @olga");
    assert!(plugin.admits("olga"));
    plugin.signal(Signal::TERM);
    assert!(plugin.exit_status().success());
}

#[test]
fn every_update_is_logged_with_its_author_id_and_reason() {
    let site = Site::new();
    let plugin = site.plugin("--owner @olga");
    let updates = [
        (policy("olga", with(community(), json!({"global": {"privileged": true}}))), "applied policy"),
        (follows("adam", &["mia"]), "applied follow list: it names 1 keys"),
        (bans("adam", &["olga"]), "refused policy: cannot blacklist owner"),
        (policy("bo", json!({})), "refused policy: only this relay's owners"),
        (policy("olga", json!({"a\n\u{1b}[2J": 1})), r"unknown field `a\n\u{1b}[2J`"),
    ];
    for (event, reason) in updates {
        plugin.ask(&event);
        plugin.logs(&[reason, id(&event), event["pubkey"].as_str().unwrap()]);
    }
    plugin.logs(&["global.privileged: not enforced"]);
    assert!(!plugin.log().contains('\u{1b}'));
}
