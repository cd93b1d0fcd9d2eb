//! What a join costs with 10,000 invited members, and what those cost a write.

use std::time::Instant;

use serde_json::{Value, json};

use super::actors::{follows, hex, now, sign, tick};
use super::driver::{Driven, line, pinned, ratio};
use super::load::Load;
use super::{RELAY_KEY, Site, millis, report_times};

const MEMBERS: usize = 10_000;
const IN_A_PART: usize = 200;

pub fn measure(load: &Load) {
    let policy = json!({"default_policy": "deny", "policy_admins": ["@adam"], "policy_follow_whitelist_enabled": true});
    let mut with_invites = policy.clone();
    with_invites["relay_keys"] = json!(["@rex"]);
    with_invites["invites"] = json!({"per_member": 3});
    let [site, plain] = [Site::new(&with_invites), Site::new(&policy)];
    let members = load.members(MEMBERS);
    let mut plugin = Driven::start(&mut site.with_relay_key().command(&[&["plugin"], &RELAY_KEY[..]].concat()));
    plugin.apply(&follows("adam", &["mia"]));
    // Each member has invited three more.
    let inviter = |index: usize| index.checked_sub(1).map_or(hex("adam"), |before| members[before / 3].clone());
    let tags = Vec::from_iter(
        members.iter().enumerate().map(|(index, key)| json!(["member", key, inviter(index), now().to_string()])),
    );
    for (part, tags) in tags.chunks(IN_A_PART).enumerate() {
        plugin.apply(&sign(
            "rex",
            32_346,
            tick(),
            tags.iter().cloned().chain([json!(["d", format!("members:{part}")])]).collect(),
            "",
        ));
    }
    let made = site.command(&[&["invite", "--uses", "100", "--json"], &RELAY_KEY[..]].concat()).output().unwrap();
    let code = serde_json::from_slice::<Value>(&made.stdout).unwrap()["code"].take();
    let join = |number| {
        let name = format!("newcomer {number}");
        let request = line(&sign(&name, 28_934, now(), json!([["claim", code]]), ""));
        let began = Instant::now();
        plugin.time(&request);
        let took = millis(began);
        assert!(plugin.accepts(&line(&sign(&name, 1, now(), json!([]), ""))));
        took
    };
    report_times("100 joins", (0..100).map(join).collect());
    drop(plugin);
    pinned(|| {
        let mut followed = plain.start();
        followed.apply(&sign("adam", 3, tick(), super::p_tags(members.clone()), ""));
        println!(
            "  round trip, over that with the same people followed: {}",
            ratio(&mut site.start(), &mut followed, &load.requests)
        );
    });
}
