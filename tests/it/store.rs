//! What the store keeps.

use crate::support::*;

#[test]
fn it_keeps_a_hundred_policies_two_lists_and_nothing_from_strangers() {
    let site = Site::new();
    let plugin = site.plugin("--owner @olga");
    let policies: Vec<Value> =
        (0..103).map(|_| policy("olga", with(community(), json!({"default_policy": "allow"})))).collect();
    let lists = ["a", "b", "c"].map(|name| follows("adam", &[name]));
    for event in policies.iter().chain(&lists) {
        plugin.accepts(event);
    }
    plugin.accepts(&follows("bo", &["una"]));
    plugin.rejects(&policy("bo", community()), "restricted:");
    plugin.rejects(&bans("adam", &["olga"]), "restricted:");
    let expected = [&lists[1..], &policies[3..]].concat();
    eventually("old policies are dropped", || site.stored() == expected);
}

#[test]
fn a_kill_while_sled_opens_loses_nothing() {
    let site = Site::new();
    let base = policy("olga", community());
    site.plugin("--owner @olga").accepts(&base);
    site.write("state/store/snap.00000000000FFFFF.generating", "");
    assert_eq!(site.stored(), [base]);
    assert!(site.plugin("--owner @olga").admits("adam"));
}

#[test]
fn an_event_in_force_outlasts_any_number_of_refused_ones() {
    let in_force = policy("olga", json!({"owners": ["@olga"]}));
    let refused = (0..105).map(|_| policy("olga", json!({"owners": []})));
    let site = Site::new();
    let relay = Rogue::serving([in_force.clone()].into_iter().chain(refused).collect());
    let plugin = site.plugin(&format!("--owner @olga --relay {}", relay.url));
    plugin.logs(&["relay is subscribed"]);
    eventually("old policies are dropped", || site.stored().len() == 101);
    assert_eq!(site.stored()[0], in_force);
}

#[test]
fn a_policy_that_was_too_old_to_keep_is_not_stored_again() {
    let policies: Vec<Value> = (0..101).map(|_| policy("olga", community())).collect();
    let oldest = policies[0].clone();
    let last = follows("adam", &["mia"]);
    let site = Site::new();
    let plugin = site.plugin("--owner @olga");
    for event in policies.iter() {
        plugin.accepts(event);
    }
    eventually("it is dropped", || site.stored().len() == 100);
    let relay = Rogue::serving(vec![oldest.clone(), last]);
    site.plugin(&format!("--owner @olga --relay {}", relay.url)).comes_to_admit("mia");
    plugin.comes_to_admit("mia");
    assert!(!plugin.log().lines().any(|line| line.contains("refused") && line.contains(id(&oldest))));
}

#[test]
fn a_copy_with_other_owners_cannot_prune_what_the_rest_have_in_force() {
    let site = Site::new();
    let ours = site.plugin("--owner @olga");
    let in_force = policy("olga", community());
    ours.accepts(&in_force);
    // To the other copy Olga is an admin, and all that she publishes is valid and soon outdated.
    site.write("odd.json", json!({"owners": ["@bo"], "policy_admins": ["@olga"]}));
    let odd = site.plugin("--policy odd.json");
    let extensions: Vec<Value> = (0..102).map(|_| bans("olga", &["una"])).collect();
    for event in extensions.iter() {
        odd.accepts(event);
    }
    eventually("old policies are dropped", || site.stored().len() <= 101);
    assert_eq!(site.stored()[0], in_force);
}

fn large(mut document: Value, keys: usize) -> Value {
    document["global"]["read_deny"] = (0..keys).map(filler).collect();
    document
}

#[test]
fn the_history_of_a_large_policy_costs_a_copy_no_memory() {
    let site = Site::new();
    let document = large(community(), 8000);
    let plugin = site.plugin("--owner @olga");
    for _ in 0..4 {
        plugin.accepts(&policy("olga", document.clone()));
    }
    let at_first = plugin.peak_memory();
    // 16 MiB of text.
    for _ in 0..30 {
        plugin.accepts(&policy("olga", document.clone()));
    }
    assert!(plugin.peak_memory() < at_first + 8 * 1024);
    assert_eq!(site.stored().len(), 34);
    plugin.finish();
    let plugin = site.plugin("--owner @olga");
    assert!(plugin.admits("adam") && plugin.peak_memory() < at_first + 8 * 1024);
}

#[test]
fn an_archived_policy_is_read_again_when_the_merge_needs_it() {
    let site = Site::new();
    let relay = Relay::start();
    let start = || site.plugin(&format!("--owner @olga --relay {}", relay.url));
    let plugin = start();
    let allowing = |name| large(json!({"owners": ["@olga", "@otto"], "global": {"write_allow": [hex(name)]}}), 400);
    plugin.accepts(&policy("olga", allowing("mia")));
    plugin.accepts(&policy("otto", allowing("max")));
    plugin.accepts(&policy("otto", large(json!({"owners": ["@otto"], "global": {"write_allow": ["@una"]}}), 400)));
    let elsewhere =
        sign("olga", 12_345, tick(), json!([["relay", "wss://other.example"]]), &allowing("bo").to_string());
    site.plugin("--owner @olga --url wss://other.example").accepts(&elsewhere);
    relay.publish(&policy("olga", json!({"owners": []})));
    plugin.logs(&["owners list cannot be empty"]);
    for copy in [start(), plugin] {
        assert_eq!(["mia", "max", "una", "bo"].map(|name| copy.admits(name)), [false, false, true, false]);
    }
    assert!(start().admits("una"));
}

#[test]
fn lists_that_nothing_reads_are_kept_for_a_rollback_but_not_for_ever() {
    let site = Site::new();
    let plugin = site.plugin("--owner @olga");
    let curate = |curator: usize| {
        let rule = json!({"global": {"write_follows_whitelist": [hex(&curator.to_string())]}});
        plugin.accepts(&policy("olga", with(community(), rule)));
    };
    for curator in 0..110 {
        curate(curator);
        plugin.accepts(&follows(&curator.to_string(), &[&format!("friend of {curator}")]));
    }
    eventually("old lists are dropped", || site.stored().iter().filter(|event| event["kind"] == 3).count() == 101);
    curate(50);
    assert!(plugin.admits("friend of 50"));
}

#[test]
fn members_lists_go_when_the_file_drops_the_web_of_trust_while_nothing_runs() {
    let site = Site::new();
    let plugin = site.governed_by(with(community(), json!({"web_of_trust": {"min_followers": 1}})));
    plugin.accepts(&follows("adam", &["mia"]));
    plugin.accepts(&follows("mia", &["una"]));
    plugin.comes_to_admit("una");
    plugin.finish();
    let _plugin = site.governed_by(community());
    eventually("the member's list is dropped", || site.stored().len() == 1);
}

/// Every later version must open each of these whole. Never regenerate one.
pub fn unpacked(fixture: &str) -> Site {
    let site = Site::new();
    let archive = repository("tests/data").join(fixture);
    assert!(site.program("tar").args(["--no-same-owner", "-xzf"]).arg(archive).status().unwrap().success());
    site
}

#[test]
fn a_store_of_format_1_opens_whole() {
    let site = unpacked("store-format-1.tar.gz");
    let plugin = site.plugin("--owner @olga");
    assert_eq!(["mia", "max", "una", "bo"].map(|name| plugin.admits(name)), [true, true, false, false]);
    plugin.rejects(&note("bo", 1), "blocked:");
    assert_eq!(site.stored().len(), 6);
    plugin.accepts(&sign("adam", 3, now(), json!([["p", "@una"]]), ""));
    assert!(plugin.admits("una"));
}

#[test]
fn so_does_what_moderation_and_invites_keep() {
    let site = unpacked("store-format-1-moderation.tar.gz");
    let settings = format!("--owner @olga --url {}", nip86::URL);
    let old = |name, text| sign(name, 1, 1_700_000_000, json!([]), text);
    site.run(&format!("status --state state {settings}")).exits(0, "deleting events from strfry has failed");
    site.install("strfry.sh", "strfry.sh");
    site.write("db.jsonl", format!("{}\n", old("bo", "waits to be deleted")));
    let plugin = site.plugin(&format!("{settings} --manage 127.0.0.1:0 --strfry-command ./strfry.sh"));
    let api = nip86::Api(plugin.address_of("the console"));

    assert_eq!(["mia", "nia", "una"].map(|name| plugin.admits(name)), [true, true, false]);
    let refusals = [
        (old("max", ""), "(Rude)"),
        (old("bo", ""), "(Spam)"),
        (old("mia", "banned"), "removed this event"),
        (old("cora", ""), "asked to vanish"),
    ];
    for (event, words) in refusals {
        assert!(plugin.ask(&event).msg.contains(words), "{words}");
    }
    let undone_report = serde_json::from_slice(&std::fs::read(site.path("undone-report.json")).unwrap()).unwrap();
    for event in [undone_report, old("mia", "restored")].iter() {
        plugin.accepts(event);
    }
    assert_eq!(api.list("listeventsneedingmoderation")[0]["id"], old("adam", "reported")["id"]);

    let claim = json!([["claim", api.call("adam", "listclaims", json!([])).unwrap()[0]]]);
    let answers = ["una", "otto"].map(|name| plugin.ask(&sign(name, 28_934, now(), claim.clone(), "")).msg);
    assert!(answers[0].contains("welcome") && answers[1].contains("used up"), "{answers:?}");
    eventually("the deletion is made", || std::fs::read(site.path("db.jsonl")).unwrap().is_empty());
}
