//! Damaged stores, and what ends a rebuild.

use std::fs;

use rustix::process::Signal;

use crate::support::*;

/// An open file, overridden by a closed policy in a store that is then damaged.
fn damaged(site: &Site, relay: &Relay) {
    let closed = policy("olga", community());
    relay.publish(&closed);
    site.governed_by(json!({"owners": ["@olga"]})).accepts(&closed);
    let length = fs::metadata(site.path("state/store/db")).unwrap().len();
    fs::write(site.path("state/store/db"), vec![0x55; length as usize]).unwrap();
}

#[test]
fn a_damaged_store_is_set_aside_and_nothing_opens_until_it_is_rebuilt() {
    let site = Site::new();
    let relay = Relay::start();
    damaged(&site, &relay);
    relay.go_down();
    let start = || site.plugin(&format!("--policy policy.json --relay {}", relay.url));
    let plugin = start();
    plugin.logs(&["ERROR", "THE STORE IS DAMAGED"]);
    drop(plugin);
    let mut names = fs::read_dir(site.path("state")).unwrap().map(|entry| entry.unwrap().path());
    assert!(names.any(|path| path.to_string_lossy().contains("store.damaged-") && path.join("db").exists()));

    let plugin = start();
    plugin.rejects(&note("una", 1), "error:");
    site.run("explain @una --state state --policy policy.json").exits(1, "error: the policy is being recovered");
    relay.come_up();
    plugin.comes_to_admit("adam");
    plugin.rejects(&note("una", 1), "restricted:");
    eventually("the recovery is recorded", || {
        !site.run("status --state state --owner @olga").stdout.contains("damaged")
    });
    relay.go_down();
    drop(plugin);
    start().rejects(&note("una", 1), "restricted:");
}

#[test]
fn nothing_that_a_stranger_or_another_copy_does_ends_a_rebuild() {
    let site = Site::new();
    let stale = Relay::start();
    let fresh = Relay::start();
    let empty = Relay::start();
    let open = policy("olga", json!({"owners": ["@olga"]}));
    stale.publish(&open);
    damaged(&site, &fresh);
    fresh.go_down();
    let plugin = site.plugin(&format!("--policy policy.json --relay {} --relay {}", stale.url, fresh.url));
    plugin.logs(&["an owner's event overrides"]);
    plugin.accepts(&open);
    plugin.accepts(&fresh.events(12_345)[0]);

    let other = site.plugin("--owner @bo");
    other.accepts(&policy("bo", json!({"owners": ["@bo"]})));
    assert!(other.admits("una"));
    let overlapping = site.plugin(&format!("--owner @olga --owner @otto --relay {}", empty.url));
    overlapping.comes_to_admit("otto");
    eventually("their recoveries are recorded", || {
        let record = fs::read_to_string(site.path("state/damage")).unwrap();
        record.contains(&hex("bo")) && record.contains(&hex("otto"))
    });

    let without_relays = site.plugin("--policy policy.json");
    plugin.rejects(&note("una", 1), "error:");
    without_relays.rejects(&note("una", 1), "error:");
    fresh.come_up();
    for copy in [&plugin, &without_relays] {
        copy.comes_to_admit("adam");
        copy.rejects(&note("una", 1), "restricted:");
    }
}

#[test]
fn at_the_command_line_only_a_whole_policy_or_a_backup_ends_a_rebuild() {
    for remedy in ["publish closed.json --yes", "import backup.jsonl"] {
        let site = Site::new();
        let relay = Relay::start();
        damaged(&site, &relay);
        site.write("policy.json", with(community(), json!({"default_policy": "allow"})));
        site.write("closed.json", community());
        let list = follows("adam", &["mia"]);
        site.write("backup.jsonl", format!("{}\n{list}", relay.events(12_345)[0]));
        site.write("list.jsonl", list);
        let plugin = site.plugin("--policy policy.json");
        plugin.rejects(&note("una", 1), "error:");
        let run = |command: &str| site.run_as("olga", &format!("{command} --policy policy.json --state state"));
        run("ban @bo --yes").exits(3, "may have been lost");
        run("import list.jsonl").exits(1, "still refused");
        run(remedy).succeeds();
        plugin.comes_to_admit("mia");
        plugin.rejects(&note("una", 1), "restricted:");
    }
}

#[test]
fn a_copy_that_outlives_the_store_does_not_vouch_for_the_new_one() {
    let site = Site::new();
    let empty = Relay::start();
    let leader = site.governed_by(json!({"owners": ["@olga"]}));
    leader.accepts(&policy("olga", community()));
    let survivor = site.plugin(&format!("--policy policy.json --relay {}", empty.url));
    assert!(survivor.admits("adam"));
    fs::write(site.path("state/store/db"), "junk").unwrap();
    drop(leader);
    survivor.logs(&["THE STORE IS DAMAGED"]);
    survivor.logs(&["relay is subscribed"]);
    // Its answer comes after the leader's word that the relay has nothing.
    survivor.accepts(&follows("adam", &["mia"]));
    assert!(survivor.admits("mia"));
    site.plugin("--policy policy.json").rejects(&note("una", 1), "error:");
}

#[test]
fn an_appointment_that_only_a_survivor_remembers_does_not_end_a_rebuild() {
    let site = Site::new();
    let shared = with(community(), json!({"owners": ["@olga", "@otto"]}));
    let leader = site.governed_by(json!({"owners": ["@olga"]}));
    leader.accepts(&policy("olga", shared.clone()));
    let survivor = site.plugin("--policy policy.json");
    assert!(survivor.admits("otto"));
    fs::write(site.path("state/store/db"), "junk").unwrap();
    drop(leader);
    survivor.logs(&["THE STORE IS DAMAGED"]);
    survivor.accepts(&policy("otto", shared));
    site.plugin("--policy policy.json").rejects(&note("una", 1), "error:");
}

#[test]
fn a_file_with_no_staff_waits_for_its_lost_lists_too() {
    let site = Site::new();
    let list = sign("cora", 30_000, tick(), json!([["d", "spam"], ["p", "@bo"]]), "");
    site.governed_by(json!({"global": {"write_deny_lists": ["30000:@cora:spam"]}})).accepts(&list);
    fs::write(site.path("state/store/db"), "junk").unwrap();
    site.plugin("--policy policy.json").rejects(&note("bo", 1), "error:");
}

fn large_policy() -> Value {
    policy("olga", with(community(), json!({"global": {"description": "x".repeat(9000)}})))
}

fn alter_the_large_event(site: &Site) {
    let file = fs::read_dir(site.path("state/store/large")).unwrap().next().unwrap().unwrap().path();
    fs::write(&file, fs::read_to_string(&file).unwrap().replace("deny", "DENY")).unwrap();
}

#[test]
fn an_altered_large_event_is_damage_too() {
    let site = Site::new();
    site.governed_by(json!({"owners": ["@olga"]})).accepts(&large_policy());
    alter_the_large_event(&site);
    let plugin = site.plugin("--policy policy.json");
    plugin.rejects(&note("una", 1), "error:");
    plugin.logs(&["THE STORE IS DAMAGED"]);
    plugin.rejects(&note("una", 1), "error:");
}

#[test]
fn without_relays_an_owner_or_the_operator_ends_the_rebuild() {
    for by_owner in [true, false] {
        let site = Site::new();
        damaged(&site, &Relay::start());
        let plugin = site.plugin("--policy policy.json");
        plugin.rejects(&note("una", 1), "error:");
        if by_owner {
            plugin.accepts(&policy("olga", json!({"owners": ["@olga"]})));
        } else {
            fs::remove_file(site.path("state/damage")).unwrap();
        }
        plugin.comes_to_admit("una");
    }
}

fn store_then_damage(site: &Site, arguments: &str, events: &[&Value]) {
    let plugin = site.plugin(arguments);
    for event in events.iter() {
        plugin.accepts(event);
    }
    plugin.finish();
    fs::write(site.path("state/store/db"), "junk").unwrap();
}

fn import(site: &Site, arguments: &str, events: &[&Value]) -> Ran {
    site.write("backup.jsonl", events.iter().map(|event| format!("{event}\n")).collect::<String>());
    site.run(&format!("import backup.jsonl --state state {arguments}"))
}

fn with_mutes() -> Value {
    with(community(), json!({"policy_mute_blacklist_enabled": true}))
}

fn mutes(name: &str, muted: &[&str]) -> Value {
    sign(name, 10_000, tick(), p_tags(muted.iter().map(|name| hex(name))), "")
}

#[test]
fn an_import_ends_a_rebuild_only_once_every_lost_ban_is_back() {
    let site = Site::new();
    let old = policy("olga", with_mutes());
    let new = policy("olga", with(with_mutes(), json!({"global": {"write_deny": ["@bo"]}})));
    let list = follows("adam", &["bo", "mia", "max", "una"]);
    let old_mutes = mutes("adam", &[]);
    let new_mutes = mutes("adam", &["max"]);
    let extension = bans("ada", &["una"]);
    store_then_damage(&site, "--owner @olga", &[&old, &new, &list, &old_mutes, &new_mutes, &extension]);
    let plugin = site.plugin("--owner @olga");
    plugin.accepts(&old);
    for events in [&[&extension][..], &[&old, &list, &new_mutes, &extension]] {
        import(&site, "--owner @olga", events).exits(1, "policy of @npub:olga, so writes are still refused");
        plugin.rejects(&note("bo", 1), "error:");
    }
    import(&site, "--owner @olga", &[&new, &list, &old_mutes, &extension]).exits(0, "counts as rebuilt");
    plugin.comes_to_admit("mia");
    for name in ["bo", "max", "una"] {
        plugin.rejects(&note(name, 1), "blocked:");
    }
}

#[test]
fn a_backup_from_before_the_last_ban_does_not_end_a_rebuild() {
    let site = Site::new();
    let base = policy("olga", with_mutes());
    let old = mutes("adam", &[]);
    let new = mutes("adam", &["bo"]);
    store_then_damage(&site, "--owner @olga", &[&base, &old, &new]);
    import(&site, "--owner @olga", &[&base, &old]).exits(1, "mute list of @npub:adam");
    // What was lost the first time is still awaited after the second.
    store_then_damage(&site, "--owner @olga", &[]);
    import(&site, "--owner @olga", &[&base, &old]).exits(1, "mute list of @npub:adam");
    site.plugin("--owner @olga").rejects(&note("bo", 1), "error:");
    import(&site, "--owner @olga", &[&base, &new]).exits(0, "counts as rebuilt");
    site.plugin("--owner @olga").rejects(&note("bo", 1), "blocked:");
}

#[test]
fn an_import_does_not_vouch_for_a_follow_list_that_someone_else_sent() {
    let site = Site::new();
    site.write("policy.json", community());
    let old = follows("adam", &["bo"]);
    let new = follows("adam", &[]);
    let other = follows("ada", &["mia"]);
    store_then_damage(&site, "--policy policy.json", &[&old, &new, &other]);
    let plugin = site.plugin("--policy policy.json");
    plugin.accepts(&old);
    import(&site, "--policy policy.json", &[&other]).exits(1, "follow list of @npub:adam");
    plugin.rejects(&note("bo", 1), "error:");
    import(&site, "--policy policy.json", &[&new, &other]).exits(0, "counts as rebuilt");
    plugin.comes_to_admit("mia");
    plugin.rejects(&note("bo", 1), "restricted:");
}

#[test]
fn no_import_ends_a_rebuild_if_what_was_lost_is_not_known() {
    let site = Site::new();
    let base = policy("olga", community());
    store_then_damage(&site, "--owner @olga", &[&base]);
    site.write("state/inventory", "junk");
    import(&site, "--owner @olga", &[&base]).exits(1, "what was lost is not known");
    let plugin = site.plugin("--owner @olga");
    plugin.rejects(&note("adam", 1), "error:");
    plugin.accepts(&sign("olga", 12_345, now() + 60, json!([]), &community().to_string()));
    plugin.logs(&["ERROR", "bans may be lost"]);
    site.run("status --owner @olga --state state").exits(0, "bans may be lost");
}

#[test]
fn a_backup_restores_a_stopped_store_that_is_gone_or_whose_damage_only_reading_shows() {
    for is_gone in [true, false] {
        let site = Site::new();
        let base = large_policy();
        site.plugin("--owner @olga").accepts(&base);
        if is_gone {
            fs::remove_dir_all(site.path("state/store")).unwrap();
        } else {
            alter_the_large_event(&site);
        }
        import(&site, "--owner @olga", &[&base]).exits(0, "the store is damaged").exits(0, "counts as rebuilt");
        assert!(site.plugin("--owner @olga").admits("adam"));
    }
}

#[test]
fn an_appointed_owner_ends_a_rebuild_only_if_no_lost_policy_can_have_dismissed_it() {
    let shared = json!({"owners": ["@olga", "@otto"]});
    for (is_dismissed, is_inline) in [(true, true), (true, false), (false, true), (false, false)] {
        let site = Site::new();
        let appointment = policy("olga", shared.clone());
        let dismissal = policy("olga", community());
        store_then_damage(&site, "--owner @olga", &[&appointment, &dismissal][..=usize::from(is_dismissed)]);
        let plugin = site.plugin("--owner @olga");
        plugin.accepts(&appointment);
        if is_inline {
            plugin.accepts(&policy("otto", shared.clone()));
        } else {
            site.write("shared.json", &shared);
            site.run_as("otto", "publish shared.json --yes --owner @olga --state state").succeeds();
        }
        if is_dismissed {
            site.plugin("--owner @olga").rejects(&note("una", 1), "error:");
            plugin.rejects(&note("una", 1), "error:");
        } else {
            plugin.comes_to_admit("una");
        }
    }
}

#[test]
fn a_rebuild_that_ends_with_less_than_was_lost_names_what_is_missing() {
    let site = Site::new();
    let relay = Relay::start();
    let base = policy("olga", with_mutes());
    relay.publish(&base);
    store_then_damage(&site, "--owner @olga", &[&base, &mutes("adam", &["bo"])]);
    let loss = "the newest mute list of @npub:adam is lost";
    assert_eq!(import(&site, "--owner @olga --json", &[&base]).json()["rebuilt"], false);
    site.run("status --owner @olga --state state").exits(0, loss);
    site.plugin(&format!("--owner @olga --relay {}", relay.url)).logs(&["ERROR", &expand(loss)]);
}

#[test]
fn a_new_base_names_the_admins_events_that_went_with_the_old_one() {
    let site = Site::new();
    let events = [policy("olga", with_mutes()), mutes("adam", &["bo"]), bans("ada", &["una"])];
    store_then_damage(&site, "--owner @olga", &events.each_ref());
    let plugin = site.plugin("--owner @olga");
    plugin.rejects(&note("bo", 1), "error:");
    site.write("policy.json", with_mutes());
    let losses = ["the newest mute list of @npub:adam is lost", "a policy of @npub:ada is lost"];
    for command in ["publish policy.json --yes", "status"] {
        site.run_as("olga", &format!("{command} --owner @olga --state state")).exits(0, losses[0]).exits(0, losses[1]);
    }
    for loss in losses {
        drop(plugin.logs(&["ERROR", &expand(loss)]));
    }
}

#[test]
fn a_backup_needs_the_policy_in_force_and_no_older_one() {
    let site = Site::new();
    let relay = Relay::start();
    let first = policy("olga", json!({"owners": ["@olga"]}));
    let closed = policy("olga", community());
    let mistyped = policy("olga", json!({"default_policy": "dney"}));
    let plugin = site.plugin(&format!("--owner @olga --relay {}", relay.url));
    plugin.accepts(&first);
    plugin.accepts(&closed);
    relay.publish(&mistyped);
    plugin.logs(&["refused policy", id(&mistyped)]);
    plugin.finish();
    store_then_damage(&site, "--owner @olga", &[]);
    import(&site, "--owner @olga", &[&mistyped]).exits(1, "lacks a policy of @npub:olga");
    import(&site, "--owner @olga", &[&mistyped, &closed]).exits(0, "counts as rebuilt");
    site.plugin("--owner @olga").rejects(&note("una", 1), "restricted:");
}

#[test]
fn an_import_without_the_url_says_that_it_left_a_scoped_policy_out() {
    let site = Site::new();
    let arguments = "--owner @olga --url wss://relay.example";
    let scoped = sign("olga", 12_345, tick(), json!([["relay", "wss://relay.example"]]), &community().to_string());
    store_then_damage(&site, arguments, &[&scoped]);
    site.run("status --owner @olga --state state").exits(3, "`charter import` a backup");
    import(&site, "--owner @olga", &[&scoped]).exits(1, "see --url");
    import(&site, arguments, &[&scoped]).exits(0, "counts as rebuilt");
}

#[test]
fn a_copy_that_lags_behind_an_import_waits_for_its_events() {
    let site = Site::new();
    let list = sign("adam", 10_000, tick(), p_tags((0..40_000).map(filler).chain([hex("bo")])), "");
    let base =
        policy("olga", json!({"owners": ["@olga"], "policy_admins": ["@adam"], "policy_mute_blacklist_enabled": true}));
    store_then_damage(&site, "--owner @olga", &[&base, &list]);
    let leader = site.plugin("--owner @olga");
    leader.accepts(&base);
    let follower = site.plugin("--owner @olga");
    let muted = note("bo", 1);
    follower.rejects(&muted, "error:");
    follower.signal(Signal::STOP);
    import(&site, "--owner @olga", &[&base, &list]).succeeds();
    follower.signal(Signal::CONT);
    eventually("the list is in force", || {
        let reply = follower.ask(&muted);
        assert_eq!(reply.action, "reject");
        reply.msg.starts_with("blocked:")
    });
}

#[test]
fn a_new_base_ends_the_rebuild_for_every_copy_that_goes_by_it() {
    let site = Site::new();
    store_then_damage(&site, "--owner @olga", &[&policy("olga", community())]);
    let [first, second] = ["", "--owner @otto"].map(|more| site.plugin(&format!("--owner @olga {more}")));
    second.rejects(&note("adam", 1), "error:");
    first.accepts(&policy("olga", community()));
    second.comes_to_admit("adam");
    assert!(site.plugin("--owner @olga --owner @oona").admits("adam"));
}

#[test]
fn a_recovery_that_went_unrecorded_is_told_to_the_next_leader() {
    let site = Site::new();
    store_then_damage(&site, "--owner @olga", &[&policy("olga", community())]);
    let leader = site.plugin("--owner @bo");
    leader.rejects(&note("adam", 1), "error:");
    let unrecovered = fs::read_to_string(site.path("state/damage")).unwrap();
    let is_recorded = || fs::read_to_string(site.path("state/damage")).unwrap() != unrecovered;
    let follower = site.plugin("--owner @olga");
    follower.accepts(&policy("olga", community()));
    eventually("it is recorded", is_recorded);
    site.write("state/damage", &unrecovered);
    drop(leader);
    eventually("it is recorded again", is_recorded);
}

#[test]
fn a_loss_that_only_a_late_policy_brings_to_light_is_logged() {
    let site = Site::new();
    let relay = Relay::start();
    let base = policy("olga", with_mutes());
    store_then_damage(&site, "--owner @olga", &[&base, &mutes("adam", &["bo"])]);
    let plugin = site.plugin(&format!("--owner @olga --relay {}", relay.url));
    plugin.logs(&["ERROR", &expand("a policy of @npub:olga is lost")]);
    relay.publish(&base);
    plugin.logs(&["ERROR", &expand("mute list of @npub:adam is lost")]);
}

#[test]
fn damage_is_noticed_without_the_format_file() {
    let site = Site::new();
    site.write("policy.json", json!({"owners": ["@olga"]}));
    store_then_damage(&site, "--policy policy.json", &[&policy("olga", community())]);
    fs::remove_file(site.path("state/format")).unwrap();
    site.plugin("--policy policy.json").rejects(&note("una", 1), "error:");
}

#[test]
fn an_older_store_in_the_place_of_the_newer_is_reported() {
    let site = Site::new();
    let run = |events: &[Value]| {
        let plugin = site.plugin("--owner @olga");
        for event in events.iter() {
            plugin.accepts(event);
        }
        plugin.logs(&["this copy leads"]);
        let log = plugin.log();
        plugin.finish();
        log
    };
    run(&[policy("olga", with_mutes()), mutes("adam", &[]), mutes("adam", &[]), mutes("adam", &[])]);
    assert!(site.program("cp").args(["-r", "state/store", "older"]).status().unwrap().success());
    assert!(!run(&[mutes("adam", &["bo"])]).contains("inventory"));
    fs::remove_dir_all(site.path("state/store")).unwrap();
    fs::rename(site.path("older"), site.path("state/store")).unwrap();
    assert!(run(&[]).contains("lacks 1 of the policies and ban lists"));
}
