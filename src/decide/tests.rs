use serde_json::{Value, json};

use super::*;
use crate::authority::Origin;
use crate::authority::scene::{NOW, Scene, list, policy};
use crate::testing::key;

fn reason(rules: Value, tags: Value) -> &'static str {
    Scene::new(rules).decide("una", 1, tags, "").reason()
}

fn community(more: Value) -> Scene {
    let mut base =
        json!({"default_policy": "deny", "policy_admins": ["@adam"], "policy_follow_whitelist_enabled": true});
    base.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    Scene::new(base).with(list("adam", 3, 1, &["mia", "max", "bo"]))
}

#[test]
fn a_kind_switches_each_inherited_requirement_off() {
    let fields = [
        ("protected_required", json!(true), json!(false)),
        ("identifier_regex", json!("a"), json!("")),
        ("tag_validation", json!({"t": "a"}), json!({})),
        ("must_have_tags", json!(["e"]), json!([])),
        ("must_tag_staff", json!(true), json!(false)),
        ("allowed_tags", json!(["e"]), json!([])),
        ("max_expiry", json!(5), json!(0)),
    ];
    for (field, on, off) in fields {
        let with = |own: &Value| reason(json!({"global": {field: on}, "rules": {"1": {field: own}}}), json!([["t"]]));
        assert_eq!((with(&Value::Null) == "open", with(&off)), (false, "open"), "{field}");
    }
}

#[test]
fn the_two_expiry_fields_are_one_setting() {
    let expires = |seconds: &[u64]| {
        seconds.iter().map(|after| json!(["expiration", (NOW + after).to_string()])).collect::<Value>()
    };
    let both = json!({"global": {"max_expiry_duration": "PT1M", "max_expiry": 5}});
    assert_eq!(reason(both.clone(), expires(&[60])), "open");
    assert_eq!(reason(both, expires(&[60, 61])), "expiry");
    let kind = |rule| json!({"global": {"max_expiry_duration": "PT1M"}, "rules": {"1": rule}});
    assert_eq!(reason(kind(json!({"max_expiry": 5})), expires(&[6])), "expiry");
    assert_eq!(reason(kind(json!({"max_expiry": 0})), expires(&[])), "open");
    assert_eq!(reason(kind(json!({"max_expiry": u64::MAX})), json!([["expiration", "+5"]])), "expiry");
}

#[test]
fn the_first_step_that_refuses_gives_the_reason() {
    let mut rules = json!({"default_policy": "deny", "kind": {"blacklist": [1]},
        "global": {"write_deny": ["@una"], "must_have_tags": ["t"], "write_allow": ["@mia"]}});
    let steps = [
        ("/global/write_deny", "banned"),
        ("/kind", "kind"),
        ("/global/must_have_tags", "tags"),
        ("/global", "audience"),
    ];
    for (field, expected) in steps {
        assert_eq!(reason(rules.clone(), json!([])), expected);
        *rules.pointer_mut(field).unwrap() = Value::Null;
    }
    assert_eq!(reason(rules, json!([])), "closed");
}

#[test]
fn permissive_passes_unlisted_kinds_without_admitting_anyone() {
    let rules = |default| json!({"default_policy": default, "kind": {"whitelist": [7]}, "global": {"write_allow_permissive": true}});
    assert_eq!([reason(rules("allow"), json!([])), reason(rules("deny"), json!([]))], ["open", "closed"]);
}

#[test]
fn a_verdict_names_the_field_and_the_event_behind_it() {
    let ban = policy("adam", 1, &json!({"extend": true, "rules": {"1": {"write_deny": ["@bo"]}}}));
    let scene = community(json!({})).with(ban.clone());
    let cause =
        |author| scene.decide(author, 1, json!([]), "").cause.map(|cause| (cause.path(), cause.origin)).unwrap();
    let by_adam = |id| Origin::Event { id, author: key("adam") };
    let follows = list("adam", 3, 1, &["mia", "max", "bo"]).stamp().id;
    assert_eq!(cause("bo"), ("rules.1.write_deny".into(), by_adam(ban.stamp().id)));
    assert_eq!(cause("mia"), ("policy_follow_whitelist_enabled".into(), by_adam(follows)));
    assert_eq!(cause("una"), ("policy_follow_whitelist_enabled".into(), Origin::File));
}

#[test]
fn follows_named_by_one_rule_do_not_join_the_global_audience() {
    let scene = community(json!({"rules": {"1": {"write_allow_follows": true}}}));
    assert!(scene.admits("mia", 1) && !scene.admits("mia", 7));
}

#[test]
fn named_lists_grant_and_ban_but_never_ban_staff() {
    let scene = community(
        json!({"global": {"write_allow_lists": ["39089:@cora:team"], "write_deny_lists": ["30000:@cora:team"]}}),
    )
    .with(list("cora", 39_089, 1, &["una"]))
    .with(list("cora", 30_000, 1, &["bo", "adam"]));
    assert_eq!(["una", "bo", "adam", "cora"].map(|author| scene.admits(author, 1)), [true, false, true, false]);
}

#[test]
fn mail_needs_exactly_one_p_tag_naming_a_member() {
    let scene = community(
        json!({"global": {"write_deny": ["@bo"]}, "rules": {"1059": {"write_allow_if_member_tagged": true}}}),
    );
    let admits = |author, kind, tags| scene.decide(author, kind, tags, "").action() == Action::Accept;
    assert!(admits("una", 1059, json!([["p", "@mia"], ["P", "@una"]])));
    assert!(admits("una", 1059, json!([["p", "@olga"]])));
    assert!(admits("mia", 1059, json!([["p", "@una"], ["p", "@eve"]])));
    assert!(!admits("una", 1059, json!([["p", "@mia"], ["p", "@max"]])));
    assert!(!admits("una", 1059, json!([["p", "@eve"]])));
    assert!(!admits("una", 1059, json!([["p", "@bo"]])));
    assert!(!admits("una", 1, json!([["p", "@mia"]])));
    assert!(Scene::new(json!({"rules": {"1059": {"write_allow_if_member_tagged": true}}})).admits("una", 1059));
}

#[test]
fn the_web_of_trust_is_one_hop_deep_and_ignores_the_banned() {
    let scene = community(json!({"web_of_trust": {"min_followers": 2}, "global": {"write_deny": ["@bo"]}}))
        .with(list("mia", 3, 1, &["una", "ulf", "eve"]))
        .with(list("max", 3, 1, &["una", "ulf"]))
        .with(list("bo", 3, 1, &["eve"]))
        .with(list("una", 3, 1, &["far"]))
        .with(list("ulf", 3, 1, &["far"]));
    assert_eq!(["una", "eve", "far"].map(|author| scene.admits(author, 1)), [true, false, false]);
}

#[test]
fn an_inbox_takes_events_that_tag_any_unbanned_member() {
    let scene = community(
        json!({"global": {"write_deny": ["@bo"]}, "rules": {"1": {"write_allow_if_any_member_tagged": true}}}),
    );
    let admits = |author, kind, tags| scene.decide(author, kind, tags, "").action() == Action::Accept;
    assert!(admits("una", 1, json!([["p", "@eve"], ["p", "junk"], ["p", "@mia"]])));
    assert!(admits("mia", 1, json!([])));
    assert!(!admits("una", 1, json!([["p", "@eve"], ["p", "@bo"]])));
    assert!(!admits("bo", 1, json!([["p", "@mia"]])));
    assert!(!admits("una", 7, json!([["p", "@mia"]])));
}

#[test]
fn a_kind_may_skip_the_global_bans_but_not_its_own() {
    let rule = json!({"write_allow": ["*"], "skip_global_bans": true, "write_deny": ["@eve"]});
    let scene = community(json!({"global": {"write_deny": ["@bo"]}, "rules": {"5": rule}}));
    assert_eq!(
        [("bo", 5), ("bo", 1), ("eve", 5)].map(|(author, kind)| scene.admits(author, kind)),
        [true, false, false]
    );
}

#[test]
fn an_expiry_of_no_length_is_no_limit_and_still_comes_first() {
    assert_eq!(reason(json!({"global": {"max_expiry_duration": "PT0S", "max_expiry": 5}}), json!([])), "open");
    assert_eq!(reason(json!({"global": {"max_expiry_duration": "", "max_expiry": 5}}), json!([])), "expiry");
}

#[test]
fn words_are_seen_through_lookalikes_only_when_asked() {
    let scene = |is_on| {
        Scene::new(json!({"policy_admins": ["@adam"],
            "global": {"deny_words": ["bitcoin", "водка", "paypal", "fail", "corn", "\u{200b}"], "deny_lookalikes": is_on}}))
        .with(policy("adam", 1, &json!({"extend": true, "global": {"deny_words": ["Airdrop"]}})))
    };
    let folding = scene(true);
    let plain = scene(false);
    let is_refused = |scene: &Scene, text| scene.decide("una", 1, json!([]), text).reason() == "content";
    let disguised = [
        "bіtcоin",
        "ВITCOIN",
        "ΒΙΤCΟΙΝ",
        "bit\u{200d}coin",
        "bit\u{ad}co\u{fe0f}in",
        "𝐛𝐢𝐭𝐜𝐨𝐢𝐧",
        "ＢＩＴＣＯＩＮ",
        "bítcöin",
        "bitc0in",
        "bi\u{20dd}tcoin",
        "ВО\u{2060}ДКА",
        "paypaI",
        "аirdrор",
    ];
    for text in disguised {
        assert!(is_refused(&folding, text) && !is_refused(&plain, text), "{text}");
    }
    for text in ["fall", "FALL", "bit coin", "вода", "comment"] {
        assert!(!is_refused(&folding, text), "{text}");
    }
}
