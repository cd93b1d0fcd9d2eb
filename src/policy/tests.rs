use serde_json::{Value, json};

use super::*;
use crate::event::{Key, KeySet};
use crate::limits;
use crate::testing::{expand, key, keys};

fn parse(text: &str) -> Policy {
    Policy::parse(&expand(text)).unwrap()
}

fn error(text: &str) -> String {
    Policy::parse(text).unwrap_err().to_string()
}

const EVERY_FIELD: &str = r#"{
    "description": "d", "_copies_global": true, "clients_only": true, "write_deny": [{"key": "@bo", "reason": "r", "until": 1800000000}],
    "event_deny": [{"id": "@bo", "reason": "r"}], "write_deny_lists": ["30000:@cora:spam"], "skip_global_bans": true,
    "write_allow": ["*", "@mia"],
    "write_allow_follows": true, "follows_whitelist_admins": ["@cora"], "write_follows_whitelist": ["@cora"],
    "write_allow_if_tagged": ["@mia"], "write_allow_lists": ["39089:@cora:a:b"], "write_allow_if_member_tagged": true,
    "write_allow_if_any_member_tagged": true, "read_allow_members": true, "gates_ask_recipient": true,
    "gates_skip_staff": true, "deny_lookalikes": true, "deny_words_in_tags": ["t"], "privileged_author_only": true,
    "gates_ask_writer_or_recipient": true, "keep_for": "P30D",
    "size_limit": 1, "content_limit": 2, "max_age_of_event": 3, "max_age_event_in_future": 0,
    "max_expiry_duration": "P7D", "max_expiry": 5, "protected_required": false, "identifier_regex": "^a$",
    "tag_validation": {"t": "b"}, "must_have_tags": ["t"], "must_tag_staff": true, "allowed_tags": [], "read_allow": ["@mia"],
    "read_deny": ["@bo"], "read_follows_whitelist": ["@cora"], "privileged": true,
    "script": "x.sh", "script_protocol": "strfry", "script_on_error": "reject", "script_reads": true,
    "auth_required": true, "auth_allow": ["@mia"], "gates": ["paid"], "nip05_domains": ["a.example"], "rate_limit": 9,
    "rate_limits": [{"per": "ip", "events": 1, "seconds": 2}, {"per": "tier", "bytes": 1, "seconds": 2}], "ip_allow": ["2001:db8::/32"], "ip_deny": ["192.0.2.1/32"],
    "min_pow": 8, "max_mentions": 1, "max_tags": 2, "deny_words": ["Spam"], "deny_patterns": ["a+"],
    "rate_penalty": {"after": 3, "seconds": 60}, "duplicate_window": 60, "duplicate_min_length": 5, "messages": {"kind": "no"}, "shadow": ["rate"],
    "tier_by_recipient": true, "gates_skip_members": true, "max_links": 3, "near_duplicate_window": 60,
    "deny_tags": {"t": ["spam"]}, "deny_sites": ["spam.example"], "deny_passages": ["buy now"],
    "repeat_limit": {"keys": 3, "seconds": 60}, "count_all_links": true, "falls_back_to_global": true, "check_copied_within": 60,
    "deny_like": ["Double your coins today with our trading robot"],
    "write_allow_permissive": true, "read_allow_permissive": true
}"#;

#[test]
fn every_rule_field_survives_a_round_trip() {
    let text = expand(&format!(r#"{{"global": {EVERY_FIELD}}}"#));
    let written = serde_json::to_value(parse(&text)).unwrap();
    assert_eq!(written, serde_json::from_str::<Value>(&text).unwrap());
    assert!(written["global"].as_object().unwrap().keys().eq(Rule::FIELDS));
}

#[test]
fn of_two_entries_for_a_key_the_longer_counts_and_a_doubtful_one_is_refused() {
    let bans = |entries: &str| Policy::parse(&expand(&format!(r#"{{"global": {{"write_deny": [{entries}]}}}}"#)));
    let [soon, late] = [1, 2].map(|day| format!(r#"{{"key": "@bo", "until": 180000000{day}}}"#));
    assert_eq!(bans(&format!("{late}, {soon}")), bans(&late));
    assert_eq!(bans(&format!(r#"{soon}, "@bo""#)), bans(r#"{"key": "@bo", "reason": " "}"#));
    let mistakes = [
        (r#"{"key": "@bo", "until": 1800000000000}"#, "in seconds"),
        (r#"{"key": "@bo", "until": 86400}"#, "in seconds"),
        (r#"{"key": "@bo", "untill": 1800000000}"#, "did you mean `until`"),
        (r#"{"reason": "spam"}"#, "has no \"key\""),
    ];
    for (entry, words) in mistakes {
        assert!(bans(entry).unwrap_err().to_string().contains(words), "{entry}");
    }
    assert!(Policy::parse(&expand(r#"{"rules": {"1": {"event_deny": ["@bo"]}}}"#)).is_err());
}

#[test]
fn loose_spellings_mean_the_same() {
    let clean = r#"{"default_policy": "allow", "kind": {"whitelist": [1]},
        "global": {"size_limit": 500, "max_expiry_duration": "P7D", "write_allow": ["@mia"]}}"#;
    let loose = "// ours\r\n{\"$schema\": 1, \"_a\": 1, \"_a\": 2, \"default_policy\": \"Allow\", \"owners\": [], \"extend\": null,
        \"kind\": {\"whitelist\": [\"1\", 1,], \"blacklist\": null}, \"rules\": {\"_note\": \"\", \"7\": null}, /* why */
        \"global\": {\"size_limit\": \" 500\", \"max_expiry_duration\": \"p7d\", \"write_allow\": [\" @mia \"]},}";
    assert_eq!(parse(loose), parse(clean));
    assert!(Policy::parse_published(&expand(loose)).unwrap_err().to_string().contains("not strict JSON"));
}

#[test]
fn every_mistake_is_reported_with_its_place() {
    let text = r#"{
  "default_policy": "closed",
  "size_limit": 5,
  "kind": {"whitelist": [1, 70000, 1.5]},
  "global": {"write_alow": [], "write_deny": "x", "write_deny": []},
  "rules": {"one": {}, "1": {"identifier_regex": "(", "max_expiry_duration": "7 days"}, "01": {}},
  "owners": ["npub1x"]
}"#;
    let problems = Policy::parse(text).unwrap_err().problems;
    let lines: Vec<String> = problems.iter().map(ToString::to_string).collect();
    insta::assert_snapshot!(lines.join("\n"));
}

#[test]
fn what_is_not_one_object_is_refused() {
    for text in
        ["", " // nothing", "null", "[]", "{} {}", "{a: 1}", r#"{"owners": [] "rules": {}}"#, &"[".repeat(100_000)]
    {
        assert!(error(text).starts_with("line 1"), "{text}");
    }
    assert!(error("{“owners”: []}").contains("straight double quotes"));
}

#[test]
fn a_secret_key_is_refused_wherever_it_stands_and_never_repeated() {
    let nsec = nostr_sdk::ToBech32::to_bech32(keys("olga").secret_key()).unwrap();
    let places = [
        json!({"owners": [nsec]}),
        json!({"owners": nsec}),
        json!({&nsec: 1}),
        json!({"rules": {&nsec: {}}}),
        json!({"global": {"description": format!("my key is {nsec}")}}),
        json!({"global": {"size_limit": nsec}}),
        json!({"global": {"tag_validation": {&nsec: "x"}}}),
        json!({"global": {"write_allow_lists": [format!("30000:{nsec}:x")]}}),
    ];
    for text in places.map(|place| place.to_string()).into_iter().chain([format!("{{{nsec}: 1}}")]) {
        assert!(!error(&text).contains(&nsec[5..15]), "{text}");
    }
}

#[test]
fn each_limit_is_inclusive_and_names_itself() {
    let keys = |count: usize| (0..count).map(|n| Key(crate::event::digest(&n.to_be_bytes()))).collect::<KeySet>();
    let named = |count, value: Value| (0..count).map(|n: usize| (n.to_string(), value.clone())).collect::<Value>();
    type Build<'a> = &'a dyn Fn(usize) -> Value;
    let cases: [(Build<'_>, usize, &str); 6] = [
        (&|count| json!({"owners": keys(count)}), limits::STAFF, "1001 owners"),
        (&|count| json!({"policy_admins": keys(count)}), limits::STAFF, "1001 policy_admins"),
        (&|count| json!({"global": {"write_follows_whitelist": keys(count)}}), limits::CURATORS, "1001 curators"),
        (&|count| json!({"rules": named(count, json!({}))}), limits::RULES, "1000 rules"),
        (&|count| json!({"global": {"tag_validation": named(count, json!("a"))}}), limits::PATTERNS, "1000 patterns"),
        (
            &|count| json!({"global": {"identifier_regex": "a".repeat(count)}}),
            limits::PATTERN_SOURCE_BYTES,
            "longer than",
        ),
    ];
    for (policy, limit, message) in cases {
        assert!(Policy::parse(&policy(limit).to_string()).is_ok(), "{message}");
        assert!(error(&policy(limit + 1).to_string()).contains(message), "{message}");
    }
    assert!(error(r#"{"global": {"identifier_regex": "(a{1000}){1000}"}}"#).contains("compiles to more than"));
    assert!(error(&format!("[{}]", "0,".repeat(limits::POLICY_VALUES))).contains("more than 2000000 values"));
}

#[test]
fn a_named_list_has_one_meaning_in_both_spellings() {
    use nostr_sdk::prelude::{Coordinate, Kind, Nip19Coordinate, ToBech32};
    let coordinate = Coordinate::new(Kind::from(30_000), keys("cora").public_key()).identifier("Team: A");
    let naddr = Nip19Coordinate::new(coordinate, []).to_bech32().unwrap();
    let expected = ListName::Published(ListAddress { kind: 30_000, author: key("cora"), name: "Team: A".into() });
    assert_eq!(format!("nostr:{naddr}").parse(), Ok(expected.clone()));
    assert_eq!(expand("30000:@cora:Team: A").parse(), Ok(expected));
    assert!(expand("30023:@cora:post").parse::<ListName>().unwrap_err().contains("not a follow set"));
    assert!(expand("30000:@cora").parse::<ListName>().unwrap_err().contains("kind:pubkey:d"));
}

#[test]
fn doubtful_policies_get_warnings() {
    let policy = parse(
        r#"{"default_policy": "deny", "policy_mute_blacklist_enabled": true, "web_of_trust": {"min_followers": 2},
            "kind": {"whitelist": [1, 4, 7, 1059], "blacklist": [4]},
            "global": {"write_deny": ["@olga"], "max_age_of_event": 60, "privileged": true},
            "rules": {"1": {"write_allow_follows": true, "write_allow": ["@olga"], "size_limit": 100},
                      "7": {"allowed_tags": ["e"], "protected_required": true, "write_allow_permissive": true},
                      "9": {"read_deny": ["@bo"]}}}"#,
    );
    let staff = [key("olga")].into_iter().collect();
    let warnings = [policy.warnings(&staff), policy.advice(), policy.unenforced(true)].concat();
    let lines: Vec<String> = warnings.iter().map(ToString::to_string).collect();
    insta::assert_snapshot!(lines.join("\n"));
    assert_eq!(parse("{}").warnings(&staff), []);
}

fn paths(warnings: Vec<Warning>) -> Vec<String> {
    warnings.into_iter().map(|warning| warning.path).collect()
}

#[test]
fn an_older_policy_is_told_what_to_add_until_its_owner_says_no() {
    let advice = parse("{}").advice();
    assert!(advice[0].message.ends_with("set rules.4.privileged and rules.1059.privileged"));
    assert!(advice[1].message.contains("stops no flood") && advice.len() == 2);
    assert_eq!(paths(parse(r#"{"global": {"rate_limits": []}}"#).advice()), ["rules"]);
    let receipts =
        r#"{"global": {"write_allow": ["@mia"]}, "rules": {"9735": {"write_allow_if_member_tagged": true}}}"#;
    let advice = parse(receipts).advice();
    assert!(
        advice.iter().any(|advice| advice.message.contains(r#"add to rules.9735.rate_limits {"per": "ip", "bytes""#))
    );
    assert!(paths(advice).contains(&"rules.9735.must_have_tags".into()));
    let paid = r#"{"global": {"gates": ["paid"]}, "rules": {"1059": {"gates": []}}}"#;
    let expected = [
        "rules.1059",
        "rules.9735",
        "rules",
        "rules",
        "rules.24133",
        "global.gates_skip_staff",
        "global.gates_skip_members",
    ];
    assert_eq!(paths(parse(paid).advice()), expected);
    let members =
        r#"{"global": {"write_allow": ["@mia"], "read_allow": ["@mia"]}, "kind": {"blacklist": [4, 1059, 9735]}"#;
    assert_eq!(paths(parse(&format!("{members}}}")).advice()), ["bans_stop_reading", "rules", "rules.24133"]);
    let declined = r#""bans_stop_reading": false,
        "rules": {"5": {"skip_global_bans": false}, "62": {"skip_global_bans": false}, "24133": {}}"#;
    assert_eq!(parse(&format!("{members}, {declined}}}")).advice(), []);
}

#[test]
fn a_policy_for_orly_is_warned_where_orly_would_refuse_more() {
    let cases: [(&str, &[&str]); 8] = [
        (r#"{"default_policy": "", "global": {"description": ""}, "rules": {"1": {}}}"#, &["rules"]),
        (r#"{"default_policy": "allow", "rules": {"1": {}}}"#, &[]),
        (r#"{"global": {"size_limit": 900}, "rules": {"1": {}}}"#, &[]),
        (r#"{"default_policy": "allow", "kind": {"blacklist": [4]}}"#, &["kind.blacklist"]),
        (r#"{"default_policy": "deny", "kind": {"whitelist": [1, 7]}, "rules": {"1": {}}}"#, &["kind.whitelist"]),
        (
            r#"{"default_policy": "deny", "policy_follow_whitelist_enabled": true}"#,
            &["policy_follow_whitelist_enabled"],
        ),
        (
            r#"{"global": {"write_allow": ["@mia"], "follows_whitelist_admins": ["@cora"]}}"#,
            &["global.write_allow", "global.follows_whitelist_admins"],
        ),
        (r#"{"kind": {"blacklist": [4]}, "global": {"max_tags": 9}}"#, &[]),
    ];
    for (policy, expected) in cases {
        assert_eq!(paths(parse(policy).orly_differences()), expected, "{policy}");
    }
}

#[test]
fn a_bad_tier_or_range_is_refused_with_its_place() {
    let cases = [
        (r#"{"tiers": [{"name": "a"}, {}]}"#, "column 27: tiers[1].name: a tier needs a name"),
        (r#"{"tiers": [{"name": "a"}, {"name": "A"}]}"#, "column 28: tiers[1].name: two tiers are called \"a\""),
        (r#"{"tiers": [{"name": "new people"}]}"#, "tiers[0].name: expected a name of up to 24"),
        (r#"{"tiers": [{"name": "a", "members": true}]}"#, "it belongs in the tier's `who`"),
        (
            r#"{"tiers": [{"name": "a", "who": {"active_days": 0}}]}"#,
            "column 34: tiers[0].who.active_days: it must be from 1",
        ),
        (
            r#"{"tiers": [{"name": "a", "rules": {"1": {"write_allow": ["*"]}}}]}"#,
            "column 42: tiers[0].rules.1.write_allow: a tier sets only",
        ),
        (
            r#"{"rules": {"10-20": {}, "20-30": {}}}"#,
            "rules.20-30: ranges may not overlap, and this one overlaps 10-20",
        ),
        (r#"{"rules": {"30-20": {}}}"#, "as in 20-30"),
        (
            r#"{"global": {"rate_limits": [{"per": "ip", "events": 1, "bytes": 1, "seconds": 1}]}}"#,
            "a rate limit needs",
        ),
        (r#"{"global": {"deny_like": ["buy now"]}}"#, "global.deny_like[0]: a sample needs 25 letters"),
        (r#"{"global": {"deny_sites": ["no site"]}}"#, "expected a site's name"),
    ];
    for (policy, expected) in cases {
        assert!(error(policy).contains(expected), "{}", error(policy));
    }
}

#[test]
fn a_site_may_be_pasted_as_a_link() {
    let sites = r#"["HTTPS://www.Spam.example/offer?x=1", "*.other.example", " bücher.example ", "192.0.2.1"]"#;
    let written = serde_json::to_value(parse(&format!(r#"{{"global": {{"deny_sites": {sites}}}}}"#))).unwrap();
    let expected = ["192.0.2.1", "other.example", "spam.example", "xn--bcher-kva.example"];
    assert_eq!(written["global"]["deny_sites"], serde_json::json!(expected));
}

#[test]
fn a_tier_that_nobody_can_reach_gets_a_warning() {
    let policy = parse(
        r#"{"policy_admins": ["@adam"], "tiers": [
            {"name": "staff", "who": {}}, {"name": "regular", "who": {"active_days": 5}}, {"name": "members", "who": {"members": true}},
            {"name": "veteran", "who": {"active_days": 50, "members": true}}, {"name": "empty", "who": {}},
            {"name": "rest"}, {"name": "late", "who": {"min_pow": 8}}
        ]}"#,
    );
    assert_eq!(paths(policy.warnings(&Default::default())), ["tiers[3]", "tiers[4]", "tiers[6]"]);
}
