//! What an invited person may do, whom they may bring, and how it ends.

use super::*;

/// Adam invites Nia, she invites Finn, and he invites Gus.
fn chain() -> Community {
    let community = Community::new("community", json!({"invites": {"per_member": 1}}));
    community.admit("nia");
    for (inviter, guest) in [("nia", "finn"), ("finn", "gus")] {
        assert_says(answer(&community.plugin, &join(guest, &community.invite_by(inviter).unwrap())), "welcome");
    }
    community
}

fn admitted(plugin: &Plugin) -> [bool; 3] {
    ["nia", "finn", "gus"].map(|name| plugin.admits(name))
}

#[test]
fn members_invite_up_to_their_allowance() {
    let community = chain();
    assert_says(community.invite_by("nia").unwrap_err(), "may bring in 1");
    assert_says(community.invite_by("una").unwrap_err(), "Only members can invite");
    let code = community.invite_by("gus").unwrap();
    assert_eq!(community.invite_by("gus"), Ok(code.clone()));
    community.api.does("adam", "banpubkey", json!(["@gus"]));
    assert_says(answer(&community.plugin, &join("una", &code)), "no longer counts");

    change_policy(&community.site, json!({"invites": {}}));
    eventually("only the staff invite", || {
        community.invite_by("finn").is_err_and(|why| why.contains("owners and admins"))
    });
}

#[test]
fn they_count_while_their_chain_leads_to_the_staff_through_unbanned_members() {
    let Community { site, plugin, api } = chain();
    site.run_as("adam", "ban @nia --dry-run").exits(0, "3 invited members will lose access");
    api.does("olga", "banpubkey", json!(["@finn"]));
    assert_eq!(admitted(&plugin), [true, false, false]);
    api.does("olga", "unbanpubkey", json!(["@finn"]));
    plugin.accepts(&sign("adam", 10_000, now(), json!([["p", "@nia", (now() + 2).to_string()]]), ""));
    plugin.comes_to_admit("gus");

    change_policy(&site, json!({"policy_admins": ["@ada"]}));
    plugin.comes_to_refuse("gus");
    assert_eq!(admitted(&plugin), [false; 3]);
    plugin.accepts(&follows("ada", &["finn"]));
    assert_eq!(admitted(&plugin), [false, true, true]);
    assert_eq!(
        site.run("status --json").json()["invites"],
        json!({"per_member": 1, "open": 0, "members": 2, "without_access": 1})
    );
    api.does("ada", "unallowpubkey", json!(["@gus"]));
    assert!(!plugin.admits("gus"));
}

#[test]
fn leaving_ends_an_invite_and_says_what_it_does_not_end() {
    let Community { plugin, .. } = &chain();
    plugin.accepts(&follows("adam", &["gus", "mia"]));
    assert_says(
        answer(plugin, &leave("mia")),
        "restricted: you did not come in by an invite: you are let in by the follow list of @npub:adam",
    );
    assert_says(answer(plugin, &leave("gus")), "info: your invite has ended, but you are still a member");
    assert_says(answer(plugin, &leave("una")), "duplicate: you are not a member");
    assert_says(answer(plugin, &forged(leave("nia"))), "invalid:");
    let copied = |source| plugin.ask_with(&leave("nia"), json!({"sourceType": source})).msg;
    assert_says(copied("Stream"), "not copied between relays");
    assert_says(copied("Import"), "to this relay itself");
    assert_eq!(admitted(plugin), [true; 3]);
    assert_says(answer(plugin, &leave("nia")), "info: you have left");
    assert_eq!(admitted(plugin), [false, false, true]);
}

#[test]
fn the_record_reaches_another_machine_and_a_backup() {
    let relay = Relay::start();
    let Community { site, .. } = chain();
    let [follower, restored] = [Site::new(), Site::new()];
    let policy = std::fs::read_to_string(site.path("policy.json")).unwrap();
    for other in [&follower, &restored].iter() {
        other.write("policy.json", &policy);
    }
    let _publisher = site.plugin(&format!("--relay {}", relay.url));
    let plugin = follower.plugin(&format!("--policy policy.json --relay {}", relay.url));
    plugin.comes_to_admit("gus");
    let digest = |site: &Site| site.run("status --json --policy policy.json --state state").json()["digest"].clone();
    assert_eq!(digest(&follower), digest(&site));

    restored.write("backup.jsonl", site.run("export").stdout);
    restored.run("import backup.jsonl --policy policy.json --state state").succeeds();
    assert_eq!(admitted(&restored.plugin("--policy policy.json")), [true; 3]);
}

#[test]
fn someone_who_is_banned_can_still_leave() {
    let community = Community::new("community", json!({}));
    community.admit("mia");
    change_policy(&community.site, json!({"global": {"write_deny": ["@mia"]}}));
    eventually("the ban is in force", || community.plugin.ask(&note("mia", 1)).msg.starts_with("blocked:"));
    assert_says(answer(&community.plugin, &leave("mia")), "you have left");
}

#[test]
fn a_grant_for_one_kind_shuts_no_invited_person_out() {
    let community = Community::new("private", json!({}));
    community.admit("mia");
    let copy = json!({"write_allow": ["@una"], "_copies_global": true});
    change_policy(&community.site, json!({"rules": {"30023": copy, "30024": {"write_allow": ["@una"]}}}));
    let accepts = |name, kind| community.plugin.ask(&note(name, kind)).action == "accept";
    eventually("the grant is in force", || accepts("una", 30_023));
    assert_eq!([accepts("mia", 30_023), accepts("mia", 30_024)], [true, false]);
}
