//! A server that knows less than the relays do: after a restore, beside another machine, or with a wrong clock.

use super::*;

fn with_invites(relay: &Relay) -> String {
    relay.publish(&base(json!({"invites": {}, "policy_reports_enabled": true})));
    format!("--relay {}", relay.url)
}

fn invite(site: &Site, uses: u32) -> String {
    on_server(site, &format!("invite --json --uses {uses}")).succeeds().json()["code"].as_str().unwrap().into()
}

fn banned(api: &Api) -> BTreeSet<String> {
    api.list("listbannedpubkeys").iter().map(|entry| entry["pubkey"].as_str().unwrap().into()).collect()
}

/// Waits until a new machine, with only the relay to go by, bans these and admits those.
#[track_caller]
fn relay_comes_to_have(relay: &Relay, banned: &[&str], admitted: &[&str]) {
    let site = Site::new();
    let follower = site.plugin(&format!("--owner @olga --url {URL} --relay {}", relay.url));
    let is_banned = |name: &&str| follower.ask(&note(name, 1)).msg.contains("banned");
    eventually("the relay has it all", || {
        banned.iter().all(is_banned) && admitted.iter().all(|name| follower.admits(name))
    });
}

#[test]
fn after_a_restore_with_the_relay_down_neither_old_nor_new_decisions_are_lost() {
    let site = Site::new();
    let relay = Relay::start();
    let settings = with_invites(&relay);
    let (plugin, api) = start(&site, &settings);
    plugin.comes_to_admit("olga");
    let code = invite(&site, 9);
    joins(&plugin, "one", &code);
    joins(&plugin, "lifted", &code);
    api.does("adam", "banpubkey", json!(["@lifted"]));
    copy(&site, "state", "backup");
    joins(&plugin, "two", &code);
    api.does("adam", "banpubkey", json!(["@before"]));
    api.does("adam", "unbanpubkey", json!(["@lifted"]));
    relay_comes_to_have(&relay, &["before"], &["two", "lifted"]);
    drop(plugin);

    copy(&site, "backup", "state");
    relay.go_down();
    let (plugin, api) = start(&site, &settings);
    joins(&plugin, "three", &code);
    // Several, so that this version is the newer and would replace the relay's.
    for name in ["after", "later", "last", "after"] {
        api.does("adam", "banpubkey", json!([hex(name), tick().to_string()]));
    }
    relay.come_up();
    relay_comes_to_have(&relay, &["before", "after", "last"], &["one", "two", "three", "lifted"]);
}

#[test]
fn after_a_restore_a_ban_beats_an_earlier_lift_that_only_the_relay_knows_of() {
    let site = Site::new();
    let relay = Relay::start();
    let settings = with_invites(&relay);
    let (plugin, api) = start(&site, &settings);
    plugin.comes_to_admit("olga");
    api.does("adam", "banpubkey", json!(["@old"]));
    copy(&site, "state", "backup");
    api.does("adam", "banpubkey", json!(["@new"]));
    for name in ["@old", "@new"] {
        api.does("adam", "unbanpubkey", json!([name]));
    }
    api.does("adam", "banpubkey", json!(["@unknown"]));
    let lifted_by = now() + 1;
    relay_comes_to_have(&relay, &["unknown"], &[]);
    drop(plugin);
    eventually("the lifts are in the past", || now() > lifted_by);

    copy(&site, "backup", "state");
    relay.go_down();
    let (_plugin, api) = start(&site, &settings);
    for name in ["@old", "@new"] {
        api.does("adam", "banpubkey", json!([name]));
    }
    api.refuses("adam", "unbanpubkey", json!(["@unknown"]), "has not answered yet");
    relay.come_up();
    let all = BTreeSet::from(["old", "new", "unknown"].map(hex));
    eventually("every ban holds", || banned(&api) == all);
    relay_comes_to_have(&relay, &["old", "new", "unknown"], &[]);
}

#[test]
fn two_machines_with_one_key_lose_no_ban() {
    let relay = Relay::start();
    let settings = with_invites(&relay);
    let sites = [Site::new(), Site::new()];
    let machines = sites.each_ref().map(|site| start(site, &settings));
    machines[0].1.does("adam", "banpubkey", json!([filler(0)]));
    eventually("the other follows", || banned(&machines[1].1).len() == 1);
    std::thread::scope(|scope| {
        for (api, numbers) in [(&machines[0].1, 1..11), (&machines[1].1, 11..21)] {
            scope.spawn(move || numbers.for_each(|number| api.does("adam", "banpubkey", json!([filler(number)]))));
        }
    });
    let all = BTreeSet::from_iter((0..21).map(filler));
    eventually("both have every ban", || machines.iter().all(|(_, api)| banned(api) == all));
}

#[test]
fn after_a_restore_an_invite_stays_used_or_deleted_and_a_report_stays_undone() {
    let site = Site::new();
    let relay = Relay::start();
    let settings = with_invites(&relay);
    let (plugin, api) = start(&site, &settings);
    plugin.comes_to_admit("olga");
    let [used, deleted] = [invite(&site, 1), invite(&site, 1)];
    copy(&site, "state", "backup");
    joins(&plugin, "one", &used);
    api.does("olga", "unallowpubkey", json!(["@one"]));
    api.does("olga", "deleteclaim", json!([deleted]));
    relay.publish(&sign("adam", 1984, now() - 1, json!([["p", "@bo", "spam"]]), ""));
    eventually("the report acts", || banned(&api).len() == 1);
    api.does("adam", "unbanpubkey", json!(["@bo"]));
    let has_tag = |kind, name| relay.events(kind).iter().any(|part| part["tags"].to_string().contains(name));
    let has_content = |text: &str| relay.events(32_345).iter().any(|part| part["content"].to_string().contains(text));
    eventually("the relay has it all", || {
        has_tag(32_346, "deleted") && has_tag(32_345, "report") && !has_content(&hex("bo"))
    });
    drop(plugin);

    copy(&site, "backup", "state");
    relay.become_slow();
    let (plugin, api) = start(&site, &settings);
    plugin.rejects(&join("two", &used), "error: this server is still starting");
    relay.come_up();
    eventually("the invite is known to be used", || plugin.ask(&join("two", &used)).msg.contains("used up"));
    assert!(plugin.ask(&join("two", &deleted)).msg.contains("invalid invite code"));
    eventually("neither is listed", || api.list("listclaims").is_empty());
    relay.publish(&sign("adam", 1984, now(), json!([["p", "@max", "spam"]]), ""));
    eventually("a new report acts", || banned(&api).contains(&hex("max")));
    eventually("no report waits", || api.list("listeventsneedingmoderation").is_empty());
    assert_eq!(banned(&api).len(), 1);
    assert!(!relay.events(32_346).iter().any(|part| part.to_string().contains(&used)));
}

#[test]
fn nothing_is_deleted_until_every_relay_has_answered() {
    let site = Site::new();
    let owners = post("olga", "mine");
    let [stale, current] = [Relay::start(), Relay::start()];
    let spam = post("bo", "spam");
    fill(&site, &[&owners, &spam]);
    stale.publish(&base(json!({"global": {"event_deny": [id(&owners)]}})));
    current.publish(&base(json!({"global": {"event_deny": [id(&spam)]}})));
    current.go_down();
    let relays = format!("--relay {} --relay {}", stale.url, current.url);
    let (_plugin, _) = start(&site, &format!("{relays} {STAND_IN}"));
    status_comes_to_say(&site, &format!("{} has not answered yet", current.url));
    on_server(&site, &format!("purge {relays}")).exits(3, "has not answered yet");
    assert_eq!(site.read("calls"), "");
    current.come_up();
    comes_to_hold(&site, &[&owners]);
    assert!(!site.read("calls").contains(id(&owners)));
}

#[test]
fn a_relay_gets_back_what_it_has_lost_and_nothing_that_it_never_had() {
    use nostr_relay_builder::prelude::{Filter, MemoryDatabase, MemoryDatabaseOptions, NostrDatabase};
    let site = Site::new();
    let database = MemoryDatabase::with_opts(MemoryDatabaseOptions { events: true, max_events: None });
    let forgetful = Relay::build(|relay| relay.database(database.clone()), None);
    let other = Relay::start();
    let settings = format!("--relay {} --relay {}", forgetful.url, other.url);
    let [policy, list] = [base(json!({})), follows("adam", &["mia"])];
    forgetful.publish(&policy);
    forgetful.publish(&list);
    let (plugin, _) = start(&site, &settings);
    plugin.comes_to_admit("mia");
    plugin.accepts(&follows("ada", &["max"]));
    drop(plugin);

    assert_eq!(forgetful.runtime.block_on(database.count(Filter::new())).unwrap(), 2);
    forgetful.runtime.block_on(database.wipe()).unwrap();
    let (plugin, _) = start(&site, &settings);
    plugin.logs(&["the relay had lost the policy of", &npub("olga")]);
    eventually("both are back", || {
        [forgetful.events(12_345), forgetful.events(3)].concat() == [policy.clone(), list.clone()]
    });
    assert_eq!([other.events(12_345), other.events(3)].concat(), [Value::Null; 0]);
}

#[test]
#[ignore = "needs faketime; .ci/run runs it"]
fn a_ban_made_while_the_clock_was_a_day_ahead_is_published_and_can_be_lifted() {
    let site = Site::new();
    let relay = Relay::start();
    let settings = with_invites(&relay);
    site.write("rex.key", nsec("rex"));
    let mut ahead = site.program("faketime");
    ahead.args(["-m", "--exclude-monotonic", "-f", "+1d", env!("CARGO_BIN_EXE_charter"), "plugin", "--state", "state"]);
    ahead.args(expand(SETTINGS).split(' '));
    let plugin = Plugin::start(ahead);
    let tomorrow = json!({"receivedAt": now() + 86_400});
    plugin.accepts(&relay.events(12_345)[0]);
    for name in ["bo", "max"] {
        plugin.ask_with(&sign("adam", 1984, now() + 86_400, json!([["p", hex(name)]]), ""), tomorrow.clone());
    }
    eventually("both are banned", || plugin.ask(&note("max", 1)).msg.contains("banned"));
    plugin.finish();

    let (plugin, api) = start(&site, &settings);
    api.does("olga", "unbanpubkey", json!(["@bo"]));
    plugin.accepts(&sign("adam", 1984, now(), json!([["p", "@una"]]), ""));
    relay_comes_to_have(&relay, &["max", "una"], &[]);
    assert_eq!(banned(&api), BTreeSet::from([hex("max"), hex("una")]));
}
