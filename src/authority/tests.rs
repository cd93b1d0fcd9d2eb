use serde_json::{Value, json};

use super::scene::{Scene, list, policy};
use super::*;
use crate::testing::{expand, key};

mod model;
mod properties;

fn closed() -> Value {
    json!({"default_policy": "deny", "owners": ["@olga"], "policy_admins": ["@adam", "@ada"]})
}

/// `base` with the top-level fields of `changes`.
fn with(mut base: Value, changes: Value) -> Value {
    base.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    base
}

fn extension(admin: &str, created_at: u64, additions: Value) -> Control {
    policy(admin, created_at, &with(additions, json!({"extend": true})))
}

#[test]
fn an_admin_is_told_which_right_they_lack() {
    let base = with(
        closed(),
        json!({
            "kind": {"blacklist": [4]},
            "global": {"content_limit": 10, "max_age_of_event": 60, "must_have_tags": ["t"], "write_deny_lists": ["30000:@cora:x"]},
            "rules": {"1": {"write_allow": ["*"], "write_allow_follows": true, "max_age_of_event": 0}},
        }),
    );
    let scene = Scene::new(base.clone());
    let extensions = [
        (json!({"owners": ["@olga"]}), "cannot modify the 'owners' field"),
        (json!({"global": {"read_deny": ["@adam"]}}), "cannot blacklist policy admin @adam"),
        (json!({"global": {"content_limit": 9}}), "cannot reduce content_limit for global"),
        (json!({"global": {"size_limit": 9000}}), "cannot reduce size_limit for global"),
        (json!({"rules": {"7": {"max_age_of_event": 59}}}), "cannot reduce max_age_of_event for kind 7"),
        (json!({"rules": {"1": {"max_age_of_event": 9999}}}), "cannot reduce max_age_of_event for kind 1"),
        (json!({"rules": {"7": {"must_have_tags": []}}}), "cannot modify rules.7.must_have_tags"),
        (json!({"rules": {"7": {"privileged": true}}}), "cannot modify rules.7.privileged"),
        (json!({"rules": {"1": {"write_allow_follows": false}}}), "cannot modify rules.1.write_allow_follows"),
        (json!({"rules": {"1": {"write_allow": ["*"]}}}), "cannot modify rules.1.write_allow"),
        (
            json!({"global": {"write_allow_if_member_tagged": true}}),
            "cannot modify global.write_allow_if_member_tagged",
        ),
        (json!({"web_of_trust": {"min_followers": 1}}), "cannot modify web_of_trust"),
        (json!({"policy_follow_whitelist_enabled": true}), "cannot modify policy_follow_whitelist_enabled"),
    ];
    for (additions, expected) in extensions {
        let answer = scene.answer(extension("adam", 1, additions));
        assert!(answer.starts_with(&expand(expected)), "{answer:?} should start with {expected:?}");
    }
    let copies = [
        (json!({"kind": {}}), "cannot remove kind 4 from blacklist"),
        (json!({"global": {}}), "cannot remove list 30000:@cora:x"),
        (json!({"rules": {"1": {}}}), "cannot modify rules.1.write_allow"),
    ];
    for (changes, expected) in copies {
        let answer = scene.answer(policy("adam", 1, &with(base.clone(), changes)));
        assert!(answer.starts_with(&expand(expected)), "{answer:?} should start with {expected:?}");
    }
}

#[test]
fn a_whole_copy_may_leave_out_or_repeat_what_it_does_not_change() {
    let scene = Scene::new(with(
        closed(),
        json!({"global": {"size_limit": 900, "protected_required": true, "write_deny": ["@ada"]}}),
    ));
    let copy = json!({
        "policy_admins": ["@ada", "@adam"], "policy_mute_blacklist_enabled": false,
        "global": {"write_deny": ["@ada"], "privileged": false, "description": "mine", "max_age_of_event": 0},
        "rules": {"7": {"protected_required": true, "size_limit": 900}},
    });
    assert_eq!(scene.answer(policy("adam", 1, &copy)), "");
}

#[test]
fn an_admin_opens_a_closed_kind_only_by_saying_so() {
    let opens = |additions| Scene::new(closed()).with(extension("adam", 1, additions)).admits("una", 7);
    assert!(opens(json!({"kind": {"whitelist": [7]}})));
    assert!(opens(json!({"rules": {"7": {"description": "reactions"}}})));
    assert!(opens(json!({"rules": {"7": {"size_limit": 900, "write_deny": ["@bo"]}}})));
    assert!(!opens(json!({"rules": {"7": {}}})));
    assert!(!opens(json!({"rules": {"7": {"description": ""}}})));
    assert!(!opens(json!({"rules": {"7": {"description": "spam", "write_deny": ["@bo"]}}})));
    assert!(!opens(json!({"kind": {"whitelist": [7]}, "rules": {"7": {"write_allow": ["@mia"]}}})));
}

#[test]
fn a_limit_is_the_highest_that_anyone_gives_the_kind() {
    let scene =
        Scene::new(with(closed(), json!({"global": {"content_limit": 2}, "rules": {"1": {"content_limit": 3}}})))
            .with(extension("adam", 1, json!({"global": {"content_limit": 6}})))
            .with(extension(
                "ada",
                1,
                json!({"rules": {"7": {"content_limit": 4}, "9": {"content_limit": 8, "size_limit": 700}}}),
            ));
    let limit = |kind, limit| {
        scene
            .authority()
            .limit(crate::policy::Place { tier: None, scope: crate::policy::Scope::Kind(kind) }, limit)
            .map(|(value, _)| value)
    };
    assert_eq!([1, 5, 7, 9].map(|kind| limit(kind, crate::policy::Limit::Content)), [3, 6, 6, 8].map(Some));
    assert_eq!([7, 9].map(|kind| limit(kind, crate::policy::Limit::Size)), [None, Some(700)]);
}

#[test]
fn a_later_base_skips_only_the_entries_that_it_makes_illegal() {
    let additions = json!({"global": {"write_deny": ["@cora", "@bo"]}, "rules": {"7": {"description": "x", "write_deny": ["@cora"]}}});
    let scene = Scene::new(closed()).with(extension("adam", 1, additions.clone())).with(policy(
        "olga",
        2,
        &with(closed(), json!({"policy_admins": ["@adam", "@cora"], "kind": {"whitelist": [1, 7]}})),
    ));
    assert!(scene.admits("cora", 1) && !scene.admits("bo", 1));
    assert!(scene.authority().warnings()[0].message.contains("skipped an entry"));
    // Dating a new one back gains nothing inline.
    let backdated = scene.answer(extension("cora", 1, json!({"global": {"write_deny": ["@adam"]}})));
    assert!(backdated.starts_with("cannot blacklist policy admin"));
    assert_eq!(scene.answer(extension("adam", 1, additions)), "");
}

#[test]
fn an_extension_outlives_a_base_of_the_same_second() {
    let appointing = with(closed(), json!({"policy_admins": ["@adam", "@cora"], "default_policy": "allow"}));
    let is_banned = |dated| {
        let bans = extension("adam", dated, json!({"global": {"write_deny": ["@cora", "@bo"]}}));
        let scene = Scene::new(json!({})).with(policy("olga", 1, &closed())).with(policy("olga", 5000, &appointing));
        !scene.with(bans).admits("bo", 1)
    };
    assert_eq!([4999, 5000, 5001].map(is_banned), [true, true, false]);
}

#[test]
fn an_extension_that_a_slow_clock_dates_before_its_base_outlives_the_next() {
    let base = |dated, global: Value| {
        policy("olga", dated, &json!({"owners": ["@olga"], "policy_admins": ["@adam"], "global": global}))
    };
    let scene = Scene::new(json!({}))
        .with(base(1, json!({})))
        .with(base(500, json!({"size_limit": 5000})))
        .with(extension("adam", 495, json!({"global": {"size_limit": 8000, "write_deny": ["@bo"]}})))
        .with(base(9000, json!({"size_limit": 10_000})));
    assert!(scene.admits("una", 1) && !scene.admits("bo", 1));
}

#[test]
fn a_refused_extension_stays_refused_under_a_later_base() {
    let refused = extension("adam", 2, json!({"global": {"write_allow": ["@una"], "write_deny": ["@olga"]}}));
    for first in [Scene::new(closed()), Scene::new(json!({})).with(policy("olga", 1, &closed()))] {
        assert!(!first.with(refused.clone()).with(policy("olga", 3, &closed())).admits("una", 1));
    }
}

#[test]
fn an_extension_whose_base_is_unknown_keeps_its_legal_entries() {
    let scene = Scene::new(json!({}))
        .with(extension("adam", 2, json!({"global": {"write_deny": ["@ada", "@bo"]}})))
        .with(policy("olga", 3, &with(closed(), json!({"default_policy": "allow"}))));
    assert!(scene.admits("ada", 1) && !scene.admits("bo", 1));
}

#[test]
fn an_admin_cannot_get_a_banned_keys_lists_past_the_ban() {
    use crate::decide::EventClass;
    let class = |base: Value, kind| {
        let named = json!({"global": {"write_follows_whitelist": ["@bo"], "write_allow_lists": ["30000:@bo:team"]}});
        let list = scene::unsigned("bo", kind, 1, &json!([["d", "team"]]), "");
        let scene = Scene::new(with(closed(), json!({"global": base}))).with(extension("adam", 1, named));
        scene.snapshot().classify(&crate::event::Event::parse(&list).unwrap())
    };
    for kind in [kind::FOLLOWS, kind::RELAYS, 30_000] {
        assert_eq!(class(json!({}), kind), EventClass::Control);
        assert_eq!(class(json!({"write_deny": ["@bo"]}), kind), EventClass::Ordinary);
    }
    assert_eq!(
        class(json!({"write_deny": ["@bo"], "write_follows_whitelist": ["@bo"]}), kind::FOLLOWS),
        EventClass::Control
    );
}

#[test]
fn an_invalid_update_from_a_relay_leaves_the_one_before_it() {
    let scene = Scene::new(closed())
        .with(extension("adam", 1, json!({"global": {"write_allow": ["@mia"]}})))
        .with(extension("adam", 2, json!({"global": {"write_allow": ["@una"], "write_deny": ["@olga"]}})));
    assert!(scene.admits("mia", 1) && !scene.admits("una", 1));
}

#[test]
fn a_lapsed_copy_does_not_bring_back_what_it_replaced() {
    let mut scene = Scene::new(closed())
        .with(extension("adam", 1, json!({"global": {"write_allow": ["@mia"]}})))
        .with(policy("adam", 2, &with(closed(), json!({"global": {"write_allow": ["@una"]}}))));
    assert!(scene.clone().with(policy("olga", 2, &closed())).admits("una", 1));
    scene.local.file.as_mut().unwrap().changed_at = 3;
    assert!(!scene.admits("una", 1) && !scene.admits("mia", 1));
}

#[test]
fn of_two_events_in_one_second_the_lower_id_wins() {
    let [a, b] =
        ["allow", "deny"].map(|default| policy("olga", 1, &with(closed(), json!({"default_policy": default}))));
    let lower = a.stamp().id.min(b.stamp().id);
    assert_eq!(
        Scene::new(json!({})).with(a).with(b).authority().base.origin,
        Origin::Event { id: lower, author: key("olga") }
    );
}

#[test]
fn an_owner_is_told_when_a_juniors_newer_event_would_hide_theirs() {
    let both = json!({"owners": ["@olga", "@otto"]});
    let appointment = policy("olga", 1, &both);
    let scene = Scene::new(json!({})).with(appointment.clone()).with(policy("otto", 9, &both));
    assert!(
        scene.answer(policy("olga", 5, &with(both, json!({"default_policy": "deny"})))).starts_with("the newer policy")
    );
    assert_eq!(scene.answer(appointment), "");
}

#[test]
fn an_owner_extends_only_as_an_admin() {
    let grant = || extension("olga", 1, json!({"global": {"write_allow": ["@mia"]}}));
    assert!(Scene::new(closed()).answer(grant()).starts_with("only an admin can publish an extension"));
    let base = with(closed(), json!({"policy_admins": ["@olga"]}));
    let scene = Scene::new(base.clone()).with(grant());
    assert!(scene.admits("mia", 1));
    assert!(!scene.with(policy("olga", 2, &base)).admits("mia", 1));
}

#[test]
fn an_event_in_force_is_never_surplus() {
    let scene = (3..=105).fold(
        Scene::new(json!({})).with(policy("olga", 1, &closed())).with(policy("olga", 2, &closed())),
        |scene, created_at| scene.with(policy("olga", created_at, &json!({"owners": []}))),
    );
    let authority = scene.authority();
    let surplus = authority.surplus(&scene.ledger.policies, key("olga")).map(|event| event.stamp.created_at);
    assert_eq!(surplus.collect::<Vec<_>>(), [5, 4, 3, 1]);
}

#[test]
fn the_bases_openness_does_not_reach_a_kind_that_its_whitelist_refuses() {
    use crate::decide::Visibility;
    let open_bases = [
        json!({}),
        json!({"global": {"write_allow": ["*"], "read_allow": ["*"]}}),
        json!({"default_policy": "deny", "rules": {"30023": {"size_limit": 9000}}}),
        json!({"default_policy": "deny", "rules": {"30023": {"write_allow": ["*"], "read_allow": ["*"]}}}),
    ];
    for base in open_bases {
        let scene = |rule| {
            Scene::new(with(base.clone(), json!({"policy_admins": ["@adam"], "kind": {"whitelist": [1]}})))
                .with(extension("adam", 1, json!({"kind": {"whitelist": [30_023]}, "rules": {"30023": rule}})))
        };
        let access = |scene: &Scene, name| {
            let visibility = scene.snapshot().visibility(crate::policy::Scope::Kind(30_023), &[key(name)], false);
            (scene.admits(name, 30_023), visibility == Visibility::All)
        };
        let named = scene(json!({"write_allow": ["@mia"], "read_allow": ["@mia"]}));
        assert_eq!(
            ["mia", "olga", "una"].map(|name| access(&named, name)),
            [(true, true), (true, true), (false, false)],
            "{base}"
        );
        assert!(named.authority().warnings().iter().all(|warning| !warning.message.contains("change nothing")));
        assert_eq!(access(&scene(Value::Null), "una"), (true, true), "{base}");
        let global = json!({"kind": {"whitelist": [30_023]}, "global": {"write_allow": ["@mia"]}});
        let warnings = named.with(extension("adam", 2, global)).authority().warnings();
        assert!(warnings.iter().any(|warning| warning.message.contains("lets everyone write kind 30023")), "{base}");
    }
}

#[test]
fn a_loss_stands_until_it_is_made_good_or_a_month_has_passed() {
    let names: Vec<String> = (0..90).map(|number| number.to_string()).collect();
    // Each list is a range of the names, and they are dated a second apart, the newest first.
    let lengths_before = |lists: &[(usize, usize)], age| {
        let lists = lists.iter().zip((0..9).rev()).map(|((from, to), at)| {
            let members: Vec<&str> = names[*from..*to].iter().map(String::as_str).collect();
            let Control::List(list) = list("adam", 3, at, &members) else { panic!("not a list") };
            list
        });
        Vec::from_iter(Loss::in_history(&Vec::from_iter(lists), 7 + age).iter().map(|loss| loss.before.keys.len()))
    };
    let none = [0; 0];
    assert_eq!(lengths_before(&[(0, 2), (0, 4)], 1), none);
    assert_eq!(lengths_before(&[(0, 1), (0, 4)], 1), [4]);
    assert_eq!(lengths_before(&[(0, 2), (0, 1), (0, 9)], 1), none);
    assert_eq!(lengths_before(&[(0, 19), (0, 20), (0, 30)], limits::LOSS_SECONDS), [30]);
    assert_eq!(lengths_before(&[(0, 19), (0, 20), (0, 30)], limits::LOSS_SECONDS + 1), none);
    assert_eq!(lengths_before(&[(0, 41), (0, 60)], 1), none);
    assert_eq!(lengths_before(&[(30, 90), (0, 30)], 1), [30]);
    assert_eq!(lengths_before(&[(0, 31), (30, 31), (0, 30)], 1), none);
    assert_eq!(lengths_before(&[(1, 31), (30, 31), (0, 30)], 1), [30]);
    assert_eq!(lengths_before(&[(0, 0), (60, 80), (60, 61), (0, 60)], 1), [60, 20]);
}

#[test]
fn outboxes_are_write_relays_with_first_choices_first() {
    let relays = |author, tags| scene::control(&scene::unsigned(author, kind::RELAYS, 1, &tags, ""));
    let scene = Scene::new(json!({"global": {"write_follows_whitelist": ["@cora"]}}))
        .with(relays(
            "olga",
            json!([["r", "wss://in.example", "read"], ["r", "wss://z.example", "write"], ["r", "wss://b.example"]]),
        ))
        .with(relays("cora", json!([["r", "nonsense"], ["r", "wss://a.example/"], ["r", "wss://Z.example"]])))
        .with(relays("bo", json!([["r", "wss://stranger.example"]])));
    let authority = scene.authority();
    let found: Vec<String> =
        authority.outboxes(&authority.slots(true), &scene.ledger).into_iter().map(Into::into).collect();
    assert_eq!(found, ["wss://z.example", "wss://a.example", "wss://b.example"]);
}

#[test]
fn a_refused_extension_stays_refused_when_its_admin_is_dismissed_and_appointed_again() {
    let base = |admins| json!({"default_policy": "deny", "owners": ["@olga"], "policy_admins": admins});
    let illegal = json!({"global": {"write_allow": ["@mia"], "write_deny": ["@olga"]}});
    for dismissed_after in [0, 1, limits::FUTURE_SECONDS, limits::FUTURE_SECONDS + 1] {
        let scene = Scene::new(json!({}))
            .with(policy("olga", 900, &base(json!(["@adam"]))))
            .with(extension("adam", 1000, illegal.clone()))
            .with(policy("olga", 1000 + dismissed_after, &base(json!([]))))
            .with(policy("olga", 6000, &base(json!(["@adam"]))));
        assert!(!scene.admits("mia", 1), "dismissed after {dismissed_after} s");
    }
}

#[test]
fn a_skipped_grant_opens_its_kind_to_nobody_even_once_it_is_signed_again() {
    let rule = json!({"write_allow_if_member_tagged": true, "privileged": true});
    let part = json!({"extend": true, "kind": {"whitelist": [7]}, "rules": {"7": rule}});
    for default in ["deny", "allow"] {
        let base = json!({
            "default_policy": default, "policy_admins": ["@adam"], "relay_keys": ["@rex"], "kind": {"whitelist": [1]},
        });
        let scene = Scene::new(base).with(scene::delegated("rex", "adam", 0, 1, &part));
        let signed_again = json!(scene.authority().contributions[0].as_extension());
        for scene in [scene.clone(), scene.with(scene::delegated("rex", "adam", 0, 2, &signed_again))] {
            assert!(!scene.admits("una", 7), "under {default}");
            let seen = scene.snapshot().visibility(crate::policy::Scope::Kind(7), &[key("una")], false);
            assert_ne!(seen, crate::decide::Visibility::All, "under {default}");
        }
    }
}
