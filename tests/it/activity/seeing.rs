//! What is counted and shown, and what never is.

use super::*;

#[test]
fn a_wave_shows_with_its_text_site_and_keys_whichever_process_decides_it() {
    let site = Site::new();
    let without_console = site.plugin(SETTINGS);
    without_console.accepts(&crate::moderation::base(open()));
    on_server(&site, "activity").exits(3, "start charter with --manage");

    let (with_console, api) = managed(&site, open(), "");
    eventually("the other process counts too", || {
        without_console.accepts(&note("mia", 7));
        activity(&site, "")["sampled"].as_u64() > Some(2)
    });
    for (number, spam) in wave(30).iter().enumerate() {
        [&with_console, &without_console][number % 2].accepts(spam);
    }
    with_console.accepts(&post("nia", "Hello, I am new here <script>"));
    with_console.accepts(&post("mia", &"long ".repeat(2000)));
    let seen = activity_once(&site, "", |seen| {
        seen["texts"][0]["events"] == 30 && seen["authors"]["by_bytes"][0]["name"] == hex("mia")
    });
    let text = &seen["texts"][0];
    assert!(text["text"].as_str().unwrap().starts_with(OFFER));
    assert_eq!([&text["keys"], &text["got_in"], &seen["sites"]["by_count"][0]["events"]], [30; 3]);
    assert_eq!(seen["sites"]["by_count"][0]["name"], "prize.example");
    assert_eq!(seen["waves"], json!([{"text": text["id"], "events": 30, "got_in": 30}]));
    assert_eq!(Vec::from_iter(seen["newcomers"].as_array().unwrap().iter().map(|note| &note["author"])), [&hex("nia")]);
    assert_eq!(activity(&site, "--day")["texts"], seen["texts"]);

    let page = Client::new(&api.0).signed_in("adam").get("activity").body;
    assert!(page.contains("30 notes by 30 keys") && page.contains("new here &lt;script&gt;"), "{page}");
    assert!(!page.contains("href=\"https://") && !page.contains("192.0.2.1"));
}

#[test]
fn private_texts_are_never_kept_and_public_ones_go_when_their_author_vanishes() {
    let site = Site::new();
    let rules = json!({"rules": {"42": {"privileged": true}}, "global": {"deny_words": ["secret"]}});
    let (plugin, _api) = managed(&site, with(open(), rules), "");
    let encrypted = format!("secret{}?iv={}==", "A".repeat(40), "B".repeat(22));
    for (kind, tags, text) in [
        (4, json!([]), "a secret"),
        (1059, json!([]), "a secret"),
        (20_001, json!([]), "a secret"),
        (42, json!([]), "a secret"),
        (9, json!([["h", "closed"]]), "a secret"),
        (1, json!([]), &encrypted),
        (1, json!([]), &format!("my secret is {}", nsec("una"))),
    ] {
        plugin.rejects(&sign("una", kind, tick(), tags, text), "blocked:");
    }
    plugin.ask_with(
        &forged(post("mia", "a forged secret")),
        json!({"sourceType": "Stream", "sourceInfo": "wss://a.example"}),
    );
    let refused = post("bob", "an open secret");
    plugin.rejects(&refused, "blocked:");
    for _ in 0..3 {
        plugin.accepts(&post("bob", OFFER));
    }
    let seen = activity_once(&site, "", |seen| seen["texts"][0]["events"] == 3);
    let refusals = activity(&site, "--refusals --reason content --tier stranger")["refusals"].take();
    assert_eq!((refusals.as_array().unwrap().len(), &refusals[0]["text"]), (8, &refused["content"]));
    // The blocked word is named beside the public text, and nowhere else.
    assert_eq!(refusals[0]["refusal"]["entry"], "secret");
    assert_eq!(format!("{seen}{refusals}").matches("secret").count(), 2);
    assert_eq!(activity(&site, "--refusals --tier trusted")["refusals"], json!([]));

    plugin.accepts(&vanish("bob", "ALL_RELAYS"));
    plugin.rejects(&refused, "blocked:");
    activity_once(&site, "", |seen| seen["texts"] == json!([]));
    activity_once(&site, "--refusals", |seen| !seen.to_string().contains("secret"));
    site.shell("! grep -rq -e 'open secret' -e 'free tokens' state", &[]).succeeds();
}

#[test]
fn the_chart_survives_a_restart_and_the_texts_do_not() {
    let site = Site::new();
    let (plugin, _) = managed(&site, with(open(), json!({"kind": {"blacklist": [7]}})), "");
    for spam in wave(5) {
        plugin.accepts(&spam);
    }
    plugin.rejects(&note("mia", 7), "blocked:");
    activity_once(&site, "", |seen| seen["kinds"]["by_count"].as_array().unwrap().len() == 4);
    plugin.finish();

    let (plugin, api) = crate::moderation::start(&site, "");
    plugin.accepts(&note("una", 1));
    let page = Client::new(&api.0).signed_in("adam").get("activity?period=day").body;
    for (label, count) in [("Accepted: stranger", 6), ("Refused: trusted", 1)] {
        assert!(page.contains(&format!("{label}</td><td class=\"number\">{count}<")), "{page}");
    }
    assert!(!page.contains(OFFER));
}

#[test]
fn refusals_are_filtered_by_reason_and_a_flood_leaves_the_other_reasons_their_place() {
    let site = Site::new();
    let rules = json!({"global": {"deny_words": ["tokens"], "write_deny": ["@bo"]}});
    let (plugin, api) = managed(&site, with(open(), rules), "");
    plugin.rejects(&post("bo", "let me back in"), "blocked:");
    let spam = post("spammer", OFFER);
    for _ in 0..1500 {
        plugin.rejects(&spam, "blocked:");
    }
    let adam = Client::new(&api.0).signed_in("adam");
    let [banned, by_content] = ["banned", "content"].map(|reason| adam.get(&format!("refusals?reason={reason}")).body);
    assert!(banned.contains("let me back in") && !banned.contains(OFFER), "{banned}");
    assert!(by_content.contains(OFFER) && !by_content.contains("let me back in"));
    assert!(adam.get("refusals?tier=nobody").body.contains("Nothing like that"));
}

#[test]
fn a_waves_text_has_one_row_among_the_refusals_and_people_who_greet_alike_have_their_own() {
    let site = Site::new();
    let (plugin, api) = managed(&site, json!({}), "");
    let spam = (0..20).map(|number| post(&format!("spammer {number}"), OFFER));
    for event in spam.chain(["nia", "lee"].map(|name| post(name, "hello"))) {
        plugin.rejects(&event, "restricted:");
    }
    activity_once(&site, "--refusals", |seen| seen["refusals"].to_string().contains(&hex("lee")));
    let page = Client::new(&api.0).signed_in("adam").get("refusals").body;
    assert_eq!([OFFER, "This text 20 times", ">hello<"].map(|text| page.matches(text).count()), [1, 1, 2], "{page}");
}
