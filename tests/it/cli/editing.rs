use insta::assert_snapshot;

use super::*;

#[track_caller]
fn may_write(site: &Site, name: &str, kind: u16) -> bool {
    site.run(&format!("explain @{name} --kind {kind} --json")).json()["action"] == "accept"
}

#[test]
fn an_admin_edits_one_extension_and_an_owner_the_base() {
    let (site, relay) = laptop(Some(community()));
    for edit in ["allow @mia @npub:max", "ban @bo --kind 7", "ban @una", "disallow @max", "unban @bo --kind 7"] {
        site.run_as("adam", &format!("{edit} --yes")).succeeds();
    }
    assert_eq!(
        published_by(&relay, "adam"),
        json!({"extend": true, "global": {"write_deny": [hex("una")], "write_allow": [hex("mia")]}})
    );

    assert_snapshot!(site.run_as("olga", "ban @mia --yes").transcript());
    assert_eq!(published_by(&relay, "olga")["global"], json!({"write_deny": [hex("mia")]}));
    assert_eq!(published_by(&relay, "olga")["policy_follow_whitelist_enabled"], true);
    site.run_as("bo", "ban @mia --yes").exits(1, "neither an owner nor an admin");
    site.run_as("adam", "ban @ada --yes").exits(1, "cannot blacklist policy admin");
}

#[test]
fn an_edit_with_no_effect_says_why() {
    let (site, relay) = laptop(Some(community()));
    relay.publish(&bans("ada", &["bo"]));
    relay.publish(&follows("ada", &["mia"]));
    assert_snapshot!(site.run_as("adam", "unban @bo --yes").transcript());
    site.run_as("adam", "disallow @mia --yes").exits(1, "may write");
    site.run_as("ada", "ban @bo --yes").exits(0, "no effect");
    assert_eq!(published_by(&relay, "adam"), Value::Null);
    site.run_as("adam", "allow @bo --yes").exits(0, "no effect: @npub:bo is banned");
}

#[test]
fn an_admins_whole_copy_becomes_an_extension_with_the_same_effect() {
    let closed = json!({"default_policy": "deny", "owners": ["@olga"], "policy_admins": ["@adam"]});
    let (site, relay) = laptop(Some(closed.clone()));
    relay.publish(&policy(
        "adam",
        with(closed, json!({"global": {"write_allow": ["@mia"]}, "rules": {"7": {"description": "likes"}}})),
    ));
    site.run_as("adam", "ban @bo --yes").succeeds();
    assert_eq!(published_by(&relay, "adam")["extend"], true);
    assert_eq!(
        [("mia", 1), ("una", 7), ("una", 1), ("bo", 7)].map(|(name, kind)| may_write(&site, name, kind)),
        [true, true, false, false]
    );
}

#[test]
fn an_edit_changes_nothing_for_anyone_else() {
    let (site, relay) = laptop(Some(json!({"owners": ["@olga"]})));
    site.run_as("olga", "allow @mia --yes").exits(0, "everyone may write");

    relay.publish(&policy("olga", json!({"owners": ["@olga"], "default_policy": "deny"})));
    site.run_as("olga", "ban @bo --kind 1 --yes").exits(1, "would also open kind 1");

    relay.publish(&policy("olga", community()));
    relay.publish(&follows("adam", &["mia"]));
    site.run_as("olga", "allow @una --kind 7 --yes").exits(0, "an audience of its own");
    assert_eq!(
        [("mia", 1), ("mia", 7), ("una", 7), ("una", 1)].map(|(name, kind)| may_write(&site, name, kind)),
        [true, true, true, false]
    );

    let (site, _relay) = laptop(Some(json!({"owners": ["@olga"], "global": {"write_allow": ["@mia"]}})));
    site.run_as("olga", "disallow @mia --yes").succeeds();
    assert!(!may_write(&site, "mia", 1) && !may_write(&site, "una", 1));
}

#[test]
fn an_owners_grant_for_one_kind_shuts_nobody_out_and_can_be_undone() {
    let base = with(
        community(),
        json!({"global": {"write_allow_follows": true, "read_allow": ["*"]}, "kind": {"blacklist": [4]}}),
    );
    let (site, relay) = laptop(Some(base));
    relay.publish(&policy("adam", json!({"extend": true, "global": {"write_allow": ["@max"]}})));
    site.run_as("olga", "allow @una --kind 4 --yes").exits(1, "does not take this kind");
    site.run_as("olga", "allow @una --kind 7 --yes").succeeds();
    assert!(may_write(&site, "max", 7) && may_write(&site, "una", 7) && !may_write(&site, "una", 1));
    assert_eq!(published_by(&relay, "olga")["rules"]["7"]["read_allow"], json!(["*"]));
    site.run_as("olga", "disallow @una --kind 7 --yes").succeeds();
    assert_eq!(published_by(&relay, "olga")["rules"], Value::Null);
}

#[test]
fn a_copied_audience_follows_the_owners_grants_and_a_written_one_does_not() {
    let base = json!({"default_policy": "deny", "owners": ["@olga"], "policy_admins": ["@adam"]});
    let (site, _relay) = laptop(Some(with(base.clone(), json!({"rules": {"9": {"write_allow": ["@bo"]}}}))));
    let edit = |name, edit: &str| site.run_as(name, &format!("{edit} --yes"));
    edit("adam", "allow @max").exits(0, "still may not write kind 9");
    edit("olga", "allow @una --kind 1").exits(0, "behind a gateway, this would also open kind 1 to reading");
    assert!(may_write(&site, "max", 1));
    edit("olga", "allow @mia @olga").succeeds();
    assert!(may_write(&site, "mia", 1));
    edit("olga", "disallow @bo").succeeds();
    edit("adam", "allow @eve").exits(0, "still may not write kind 1, 9");
    edit("olga", "disallow @una --kind 1").succeeds();
    assert_eq!([1, 9].map(|kind| may_write(&site, "eve", kind)), [true, false]);
}

#[test]
fn a_copy_that_was_narrowed_is_never_dropped() {
    let (site, _relay) = laptop(Some(json!({"owners": ["@olga"], "global": {"write_allow": ["@mia", "@una"]}})));
    for edit in ["allow @bo", "disallow @mia", "disallow @bo"] {
        site.run_as("olga", &format!("{edit} --kind 1 --yes")).succeeds();
    }
    assert_eq!(["mia", "una"].map(|name| may_write(&site, name, 1)), [false, true]);
}

#[test]
fn an_edit_changes_nothing_for_readers() {
    let one_list = json!({"write_allow": ["@mia"], "read_allow": ["@mia"], "write_allow_if_member_tagged": true});
    let (site, relay) = laptop(Some(json!({"owners": ["@olga"], "global": one_list})));
    site.run_as("olga", "disallow @mia --yes").succeeds();
    assert_eq!(published_by(&relay, "olga")["global"]["read_allow"], json!([hex("olga")]));

    let base = json!({"owners": ["@olga"], "default_policy": "deny", "global": {"write_allow": ["@mia"], "read_deny": ["@bo"]}});
    let (site, _relay) = laptop(Some(base));
    site.run_as("olga", "ban @una --kind 1 --yes").exits(1, "would also open kind 1 to reading");
}

#[test]
fn lifting_with_no_kind_lifts_for_every_kind() {
    let (site, relay) = laptop(Some(community()));
    for name in ["adam", "olga"] {
        for edit in ["ban @bo --kind 7", "allow @una --kind 9", "unban @bo", "disallow @una"] {
            site.run_as(name, &format!("{edit} --yes")).exits(0, "Published");
        }
        assert_eq!(published_by(&relay, name)["rules"], Value::Null);
    }
    site.run_as("ada", "ban @bo --kind 7 --yes").succeeds();
    site.run_as("adam", "unban @bo --yes").exits(1, "is banned (rules.7.write_deny");
    site.run_as("olga", "ban @adam --yes").exits(0, "bans @npub:adam, who is staff");
    site.run_as("olga", "ban @ada --yes").exits(0, "bans @npub:ada, who is staff");
    site.run_as("olga", "allow @ada --yes").exits(0, "is banned (global.write_deny in this update)");
}

#[test]
fn one_list_for_writing_and_reading_stays_one() {
    let members = |names: &[&str]| {
        let mut keys: Vec<String> = names.iter().map(|name| hex(name)).collect();
        keys.sort();
        json!({"write_allow": keys, "read_allow": keys})
    };
    let (site, relay) = laptop(Some(with(community(), json!({"global": members(&["mia"])}))));
    for (name, edit, left) in [
        ("adam", "allow @una", &["una"][..]),
        ("olga", "allow @max", &["mia", "max"]),
        ("olga", "disallow @mia @max", &["olga"]),
    ] {
        site.run_as(name, &format!("{edit} --yes")).succeeds();
        assert_eq!(published_by(&relay, name)["global"], members(left));
    }
}

#[test]
fn an_edit_is_never_made_on_a_state_that_was_not_fetched() {
    let (site, relay) = laptop(None);
    site.run_as("olga", "ban @bo --yes").exits(1, "no policy to edit");

    let scoped = sign(
        "olga",
        12_345,
        tick(),
        json!([["relay", "wss://a.example"], ["relay", "wss://b.example"]]),
        &community().to_string(),
    );
    relay.publish(&scoped);
    site.run_as("olga", "ban @bo --yes").exits(1, "name that relay with --url");

    let refusing =
        Rogue::start(|subscription, _, send| send(json!(["CLOSED", subscription, "error: busy\u{1b}[2J"]).to_string()));
    let both = format!("ban @bo --yes --url wss://a.example --relay {},{}", relay.url, refusing.url);
    site.run_as("olga", &both).exits(3, r"error: busy\u{1b}[2J");
    assert_eq!(relay.events(12_345)[0]["id"], scoped["id"]);

    site.run_as("olga", "ban @bo --yes --url wss://a.example").succeeds();
    assert_eq!(relay.events(12_345)[0]["tags"], scoped["tags"]);
}
