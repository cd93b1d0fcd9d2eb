use super::*;

fn from(address: &str) -> Value {
    json!({"sourceInfo": address})
}

#[test]
fn a_rate_limit_allows_a_burst_and_then_refills() {
    let site = Site::new();
    let limit = |events| json!([{"per": "pubkey", "events": events, "seconds": 60}]);
    let rules = json!({"7": {"rate_limits": limit(1)}, "9": {"rate_limits": []}, "6": {"max_tags": 5}});
    let plugin = site.governed_by(json!({"owners": ["@olga"], "global": {"rate_limits": limit(3)}, "rules": rules}));
    let accepted = |seconds, name, kind, fields: Value| {
        (0..5)
            .filter(|_| at(&plugin, seconds, &sign(name, kind, tick(), json!([]), ""), fields.clone()) == "accept")
            .count()
    };
    assert_eq!(accepted(0, "mia", 1, json!({"sourceType": "Stream"})), 5, "copied events spend nothing");
    assert_eq!(
        [("mia", 1), ("mia", 6), ("mia", 7), ("mia", 9), ("max", 1), ("olga", 1)].map(|(name, kind)| accepted(
            0,
            name,
            kind,
            json!({})
        )),
        [3, 0, 1, 5, 3, 5]
    );
    assert_eq!(at(&plugin, 1, &saying("mia", ""), json!({})), "rate-limited: slow down; try again in 19 s");
    assert_eq!([19, 20, 1000].map(|seconds| accepted(seconds, "mia", 1, json!({}))), [0, 1, 3]);
}

#[test]
fn a_clock_that_was_a_day_ahead_shuts_nobody_out() {
    let site = Site::new();
    let plugin = site.governed_by(json!({"global": {"rate_limits": [{"per": "tier", "events": 1, "seconds": 60}]}}));
    let outcomes = [86_400, 86_399, 0, 1].map(|seconds| outcome(&plugin, seconds, &saying("mia", ""), json!({})));
    assert_eq!(outcomes, ["accept", "rate-limited", "accept", "rate-limited"]);
}

#[test]
fn addresses_count_by_their_network_and_a_refusal_spends_nothing() {
    let site = Site::new();
    let limits = json!([{"per": "ip", "events": 1, "seconds": 60}, {"per": "pubkey", "events": 2, "seconds": 60}]);
    let plugin = site.governed_by(json!({"global": {"rate_limits": limits}}));
    let writes = [
        ("a", "2001:db8::1"),
        ("a", "2001:db8::ffff:2"),
        ("a", "2001:db8:0:1::1"),
        ("a", "192.0.2.1"),
        ("b", "::ffff:192.0.2.1"),
        ("c", "192.0.2.1"),
    ];
    assert_eq!(
        writes.map(|(name, address)| at(&plugin, 0, &note(name, 1), from(address)) == "accept"),
        [true, false, true, false, true, false]
    );
}

#[test]
fn an_address_that_keeps_going_over_a_limit_is_shut_out_for_a_time() {
    let site = Site::new();
    let limit = json!([{"per": "pubkey", "events": 1, "seconds": 10}]);
    let global = json!({"rate_limits": limit, "rate_penalty": {"after": 2, "seconds": 600}});
    let rules = json!({"7": {"rate_limits": []}, "5": {"rate_penalty": {"after": 0}}});
    let plugin = site.governed_by(json!({"owners": ["@olga"], "global": global, "rules": rules}));
    let write =
        |seconds, name, kind, address| at(&plugin, seconds, &sign(name, kind, tick(), json!([]), ""), from(address));
    let passes = [0, 1, 10, 11, 20, 21, 22].map(|seconds| write(seconds, "mia", 1, "192.0.2.1") == "accept");
    assert_eq!(passes, [true, false, true, false, true, false, false], "a write that passes ends the count");
    assert_eq!(
        write(100, "max", 7, "192.0.2.1"),
        "rate-limited: your address kept writing too fast; try again in 522 s"
    );
    let spared = [
        (100, "mia", 1, "192.0.2.2"),
        (100, "olga", 1, "192.0.2.1"),
        (100, "max", 5, "192.0.2.1"),
        (622, "mia", 1, "192.0.2.1"),
    ];
    assert_eq!(spared.map(|(seconds, name, kind, address)| write(seconds, name, kind, address)), ["accept"; 4]);
}

#[test]
fn orlys_rate_limit_counts_bytes_and_lets_a_large_event_run_up_a_debt() {
    let site = Site::new();
    let plugin = site.governed_by(json!({"global": {"rate_limit": 1000}}));
    let small = saying("mia", "");
    let large = saying("mia", &"x".repeat(4000));
    let writes = [(0, &small), (0, &small), (0, &small), (0, &large), (1, &large), (4, &small), (5, &small)];
    assert_eq!(
        writes.map(|(seconds, event)| at(&plugin, seconds, event, json!({})) == "accept"),
        [true, true, false, false, true, false, true]
    );
}

#[test]
fn the_same_long_text_is_refused_within_the_window() {
    let site = Site::new();
    let plugin = site.governed_by(json!({"global": {"duplicate_window": 60, "duplicate_min_length": 3}}));
    let first = saying("mia", "buy");
    let copy = saying("bo", "buy");
    assert_eq!(outcome(&plugin, 0, &copy, json!({"sourceType": "Sync"})), "accept");
    let writes =
        [(0, &first), (1, &first), (59, &copy), (60, &copy), (60, &saying("a", "éé")), (60, &saying("b", "éé"))];
    assert_eq!(
        writes.map(|(seconds, event)| outcome(&plugin, seconds, event, json!({}))),
        ["accept", "accept", "blocked", "accept", "accept", "accept"]
    );
}

#[test]
fn addresses_and_authentication_are_screened() {
    let site = Site::new();
    let plugin = site.governed_by(json!({
        "global": {"ip_allow": ["192.0.2.0/24", "192.0.2.64/26", "2001:db8::/32"], "ip_deny": ["::ffff:192.0.2.7"]},
        "rules": {"4": {"auth_required": true}, "5": {"auth_allow": ["@mia"]}},
    }));
    let addresses = ["192.0.2.200", "2001:db8::1", "192.0.2.7", "::ffff:192.0.2.7", "198.51.100.1", "unknown"];
    assert_eq!(
        addresses.map(|address| at(&plugin, 0, &note("una", 1), from(address)) == "accept"),
        [true, true, false, false, false, false]
    );
    assert_eq!(
        outcome(&plugin, 0, &note("una", 1), json!({"sourceType": "Sync", "sourceInfo": "wss://relay.example"})),
        "accept"
    );
    let writes = [(4, None), (4, Some("bo")), (5, None), (5, Some("bo")), (5, Some("mia"))];
    let outcomes =
        writes.map(|(kind, authed)| outcome(&plugin, 0, &note("mia", kind), json!({"authed": authed.map(hex)})));
    assert_eq!(outcomes, ["auth-required", "accept", "auth-required", "restricted", "accept"]);
}

#[test]
fn work_counts_only_up_to_its_committed_target() {
    let site = Site::new();
    let plugin = site.governed_by(json!({"global": {"min_pow": 10}}));
    let judged = |start: &str, nonce: Value| {
        let event = with(sign("una", 1, now(), json!([nonce]), ""), json!({"id": format!("{start:f<64}")}));
        outcome(&plugin, 0, &event, json!({}))
    };
    assert_eq!(judged("003", json!(["nonce", "1", "10"])), "accept");
    assert_eq!(
        [
            judged("004", json!(["nonce", "1", "10"])),
            judged("000", json!(["nonce", "1", "9"])),
            judged("000", json!(["nonce", "1"]))
        ],
        ["pow"; 3]
    );
}

#[test]
fn content_and_tags_are_screened_and_admins_add_words() {
    let site = Site::new();
    let words: Value = (0..5000).map(|number| format!("scam{number}x")).chain(["ΟΔΟΣ".into()]).collect();
    let global = json!({"deny_words": words, "deny_patterns": [r"t\.me/\w+"], "max_mentions": 1, "max_tags": 2});
    let plugin = site.governed_by(
        json!({"owners": ["@olga"], "policy_admins": ["@adam"], "global": global, "rules": {"7": {"deny_words": []}}}),
    );
    plugin.accepts(&policy("adam", json!({"extend": true, "global": {"deny_words": ["Airdrop"]}})));
    plugin.rejects(
        &policy("adam", json!({"extend": true, "global": {"deny_patterns": ["a"]}})),
        "restricted: cannot modify global.deny_patterns",
    );
    for content in ["a SCAM4999X!", "η οδος", "see t.me/me", "AIRDROP"] {
        plugin.rejects(&saying("una", content), "blocked: the content");
    }
    plugin.accepts(&saying("olga", "no airdrop talk, please"));
    plugin.accepts(&sign("una", 7, now(), json!([["p", "a"], ["e", "b"]]), "scam1x airdrop"));
    plugin.rejects(&sign("una", 1, now(), json!([["p", "a"], ["p", "b"]]), ""), "blocked: the event has 2 p tags");
    plugin.rejects(&sign("una", 1, now(), json!([["a"], ["b"], ["c"]]), ""), "blocked: the event has 3 tags");
}

#[test]
fn trusted_sources_skip_the_audience_and_ages_but_nothing_else() {
    let site = Site::new();
    let global = json!({"write_allow": ["@mia"], "write_deny": ["@bo"], "max_age_of_event": 60, "content_limit": 3});
    let plugin = site.governed_by(json!({"trusted_sources": ["Sync"], "kind": {"blacklist": [4]}, "global": global}));
    let writes = [
        ("Sync", note("una", 1)),
        ("Stream", note("mia", 1)),
        ("Sync", note("bo", 1)),
        ("Sync", note("una", 4)),
        ("Sync", saying("una", "long")),
    ];
    let outcomes = writes.map(|(source, event)| outcome(&plugin, 999_999_999, &event, json!({"sourceType": source})));
    assert_eq!(outcomes, ["accept", "invalid", "blocked", "blocked", "invalid"]);
    site.write("clients.json", json!({"trusted_sources": ["IP4"]}));
    site.run("check clients.json").exits(1, "expected \"Import\" or");
}

#[test]
fn a_policy_rewords_and_hides_its_refusals() {
    let site = Site::new();
    let global = json!({
        "write_allow": ["@mia"], "write_deny": ["@bo"], "rate_limits": [{"per": "pubkey", "events": 1, "seconds": 9}],
        "messages": {"audience": "join at \"example.com\"\n", "rate": "blocked: easy"}, "shadow": ["banned"],
    });
    let plugin = site.governed_by(json!({"global": global, "rules": {"7": {"shadow": ["rate"]}}}));
    let writes = [("una", 1), ("bo", 1), ("mia", 1), ("mia", 1), ("mia", 7)];
    let expected = ["restricted: join at \"example.com\"", "shadowReject", "accept", "blocked: easy", "shadowReject"];
    assert_eq!(
        writes.map(|(name, kind)| at(&plugin, 0, &sign(name, kind, tick(), json!([]), ""), json!({}))),
        expected
    );
    site.write("slip.json", json!({"global": {"shadow": ["baned"]}}));
    site.run("check slip.json").exits(1, "did you mean \"banned\"?");
    site.run("explain @mia --policy policy.json").exits(0, "also checks global.rate_limits");
}

#[test]
fn sending_someones_event_again_does_not_spend_their_budget() {
    let site = Site::new();
    let plugin = site.governed_by(json!({"global": {"rate_limits": [{"per": "pubkey", "events": 3, "seconds": 600}]}}));
    let first = saying("mia", "hello");
    let write = |event: &Value| outcome(&plugin, 0, event, json!({}));
    assert_eq!([(); 4].map(|()| write(&first)), ["accept", "accept", "accept", "rate-limited"]);
    assert_eq!([(); 3].map(|()| write(&saying("mia", "more"))), ["accept", "accept", "rate-limited"]);
}

#[test]
fn patterns_that_would_take_minutes_get_an_error_instead() {
    let site = Site::new();
    let patterns: Vec<String> =
        (0..40).map(|number| format!("(?i)buy.{{0,200}}coin{number}")).chain([String::new()]).collect();
    let plugin = site.governed_by(json!({"global": {"deny_patterns": patterns}}));
    let mut random = fastrand::Rng::with_seed(1);
    let padding = "plain words ".repeat(100);
    let hard: String = (0..1_500_000).map(|_| if random.bool() { "buy" } else { "é " }).collect();
    let write = |content: &str| outcome(&plugin, 0, &with(note("una", 1), json!({"content": content})), json!({}));
    assert_eq!(
        [&padding, &format!("{padding} BUY a coin7"), &hard].map(|content| write(content)),
        ["accept", "blocked", "error"]
    );
}
