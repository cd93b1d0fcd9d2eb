//! What the store keeps.

use crate::support::*;

#[test]
fn it_keeps_a_hundred_policies_two_lists_and_nothing_from_strangers() {
    let site = Site::new();
    let plugin = site.plugin("--owner @olga");
    let policies: Vec<Value> =
        (0..103).map(|_| policy("olga", with(community(), json!({"default_policy": "allow"})))).collect();
    let lists = ["a", "b", "c"].map(|name| follows("adam", &[name]));
    policies.iter().chain(&lists).for_each(|event| plugin.accepts(event));
    plugin.accepts(&follows("bo", &["una"]));
    plugin.rejects(&policy("bo", community()), "restricted:");
    plugin.rejects(&bans("adam", &["olga"]), "restricted:");
    let expected = [&lists[1..], &policies[3..]].concat();
    eventually("old policies are dropped", || site.stored() == expected);
}

#[test]
fn an_event_in_force_outlasts_any_number_of_refused_ones() {
    let in_force = policy("olga", json!({"owners": ["@olga"]}));
    let refused = (0..105).map(|_| policy("olga", json!({"owners": []})));
    let (site, relay) = (Site::new(), Rogue::serving([in_force.clone()].into_iter().chain(refused).collect()));
    let plugin = site.plugin(&format!("--owner @olga --relay {}", relay.url));
    plugin.logs(&["relay is subscribed"]);
    eventually("old policies are dropped", || site.stored().len() == 101);
    assert_eq!(site.stored()[0], in_force);
}

/// Every later version must open each of these whole. Never regenerate one.
#[test]
fn a_store_of_format_1_opens_whole() {
    let site = Site::new();
    let unpacked = site.program("tar").arg("-xzf").arg(repository("tests/data/store-format-1.tar.gz")).status();
    assert!(unpacked.unwrap().success());
    let plugin = site.plugin("--owner @olga");
    assert_eq!(["mia", "max", "una", "bo"].map(|name| plugin.admits(name)), [true, true, false, false]);
    plugin.rejects(&note("bo", 1), "blocked:");
    assert_eq!(site.stored().len(), 6);
    plugin.accepts(&sign("adam", 3, now(), json!([["p", "@una"]]), ""));
    assert!(plugin.admits("una"));
}
