//! Blocking with one signature, and removing what is stored.

use super::*;

#[test]
fn one_command_blocks_bans_trusts_and_removes_and_lifting_it_brings_all_back() {
    let site = Site::new();
    let spam = wave(20);
    let warning = post("mia", &format!("Do not believe this: {OFFER}"));
    let [by_link, by_banned, honest] =
        [post("lee", "see prize.com"), note("bob", 7), post("nia", "Hello, I am new here")];
    let all = Vec::from_iter(spam.iter().chain([&warning, &by_link, &by_banned, &honest]));
    fill(&site, &all);
    let (plugin, _) = managed(&site, open(), STAND_IN);
    for event in &spam {
        plugin.accepts(event);
    }
    let id = activity_once(&site, "", |seen| seen["texts"][0]["events"] == 20)["texts"][0]["id"].take();
    let content = format!("--like {} --site https://www.prize.com/a", id.as_str().unwrap());

    let blocked = as_staff(&site, "adam", &format!("block {content} --ban @bob --trust @nia --remove"));
    let blocked = blocked.exits(0, "1 note by people whom you trust").json();
    let caught = &blocked["caught"];
    assert_eq!([&caught["events"], &caught["by_trusted"], &caught["removable"], &blocked["removed"]], [22, 1, 22, 22]);
    assert_eq!(caught["examples"].as_array().unwrap().len(), 2);
    assert_eq!(blocked["changes"].as_array().unwrap().len(), 4);
    assert!(holds(&site, &[&warning, &honest]));
    eventually("it is in force", || plugin.ask(&wave(21)[20]).action == "reject");
    plugin.rejects(&by_banned, "blocked:");
    on_server(&site, "explain @nia").exits(0, "trusted");
    on_server(&site, "trash").exits(0, "20 events, like the blocked text").exits(0, "with a link to prize.com");

    as_staff(&site, "ada", &format!("unblock {content}")).exits(1, "stay blocked, by someone else's entry");
    as_staff(&site, "adam", &format!("unblock {content}")).exits(0, "21 deleted events will come back");
    comes_to_hold(&site, &Vec::from_iter(all.iter().copied().filter(|event| **event != by_banned)));
}

#[test]
fn the_console_removes_only_if_asked_and_dismissing_the_admin_undoes_it() {
    let site = Site::new();
    let spam = wave(5);
    let all = Vec::from_iter(&spam);
    fill(&site, &all);
    let (plugin, api) = managed(&site, open(), STAND_IN);
    let adam = Client::new(&api.0).signed_in("adam");
    let ticked = [("site", "prize.example"), ("text", OFFER)];
    let review = adam.propose("block", &ticked);
    let impact = adam.get(&format!("{review}/impact?id={}", adam.get(&review).field("id"))).body;
    assert!(impact.contains("Also remove the 5 events"), "{impact}");
    assert_eq!(adam.publish(&review, "adam").status, 303);
    plugin.rejects(&spam[0], "blocked:");
    assert_eq!(on_server(&site, "trash --json").json()["waiting"], json!([]));
    assert!(holds(&site, &all));

    let review = adam.propose("block", &ticked);
    assert!(adam.get(&review).body.contains("in force already"));
    assert!(adam.get(&format!("{review}/impact")).body.contains("still holds <strong>5 events"));
    assert_eq!(adam.act(&format!("{review}/remove"), &[], "adam").status, 200);
    comes_to_hold(&site, &[]);
    plugin.accepts(&crate::moderation::base(with(open(), json!({"policy_admins": ["@ada"]}))));
    comes_to_hold(&site, &all);
}

#[test]
fn an_owners_block_reaches_the_rules_with_lists_of_their_own_and_spares_their_exemptions() {
    let site = Site::new();
    let rules = json!({"rules": {"1": {"deny_sites": ["old.example"]}, "42": {"deny_sites": []}}});
    let [in_note, in_chat] = [1, 42].map(|kind| sign("lee", kind, tick(), json!([]), "https://prize.example"));
    fill(&site, &[&in_note, &in_chat]);
    let (plugin, _) = managed(&site, with(open(), rules), STAND_IN);
    as_staff(&site, "adam", "block --site prize.example --remove").exits(0, "this does not reach kind 1");
    assert!(holds(&site, &[&in_note, &in_chat]));
    as_staff(&site, "olga", "block --site prize.example --remove").succeeds();
    assert!(holds(&site, &[&in_chat]));
    eventually("it is in force", || plugin.ask(&in_note).action == "reject");
    plugin.accepts(&in_chat);
}

#[test]
fn what_cannot_be_blocked_is_refused_with_the_reason() {
    let site = Site::new();
    fill(&site, &[]);
    let _running = managed(&site, open(), "");
    for (arguments, error) in [
        ("", "nothing is chosen"),
        ("--like 🎁🎁", "needs a letter or a link"),
        ("--passage !?!", "needs a letter or a link"),
        ("--like 0123456789abcdef", "no text has the id"),
        ("--site nonsense", "is not a site's name"),
        ("--ban @una --trust @una", "both trusted and banned"),
    ] {
        as_staff(&site, "adam", &format!("block {arguments}")).exits(2, error);
    }
    as_staff(&site, "adam", "block --ban @olga").exits(1, "may not publish this");
}

#[test]
fn without_strfry_the_review_asks_the_relay() {
    let site = Site::new();
    let relay = Relay::start();
    let (_plugin, api) = managed(&site, open(), &format!("--relay {}", relay.url));
    for event in wave(3).iter().chain([&post("mia", "Beware of https://prize.example")]) {
        relay.publish(event);
    }
    let adam = Client::new(&api.0).signed_in("adam");
    let review = adam.propose("block", &[("site", "prize.example")]);
    let impact = adam.get(&format!("{review}/impact?id={}", adam.get(&review).field("id"))).body;
    for words in ["<strong>4</strong> of the latest 4 notes", "1 note by people whom you trust", "What is stored stays"]
    {
        assert!(impact.contains(words), "{impact}");
    }
}

#[test]
fn banning_a_trusted_person_is_warned_of_and_the_ticks_are_kept_for_going_back() {
    let site = Site::new();
    let own = post("mia", OFFER);
    fill(&site, &[&own]);
    let (plugin, api) = managed(&site, open(), STAND_IN);
    plugin.accepts(&own);
    activity_once(&site, "", |seen| seen["authors"].to_string().contains(&hex("mia")));
    let adam = Client::new(&api.0).signed_in("adam");
    let review = adam.propose("block", &[("ban", &hex("mia"))]);
    let page = adam.get(&review);
    assert!(page.body.contains("who is trusted"), "{}", page.body);
    let impact = adam.get(&format!("{review}/impact?id={}", page.field("id"))).body;
    assert!(impact.contains("Also remove the 1 event") && !impact.contains("checked"), "{impact}");
    let back = adam.get(&review.replace("review/", "activity?draft=")).body;
    assert!(back.contains(&format!("value=\"{}\" checked", hex("mia"))), "{back}");
}

#[test]
fn profiles_that_link_to_a_blocked_site_are_removed_and_no_private_events_site_is_shown() {
    let site = Site::new();
    let [profile, honest] = [("una", "https://prize.example"), ("nia", "a gardener")]
        .map(|(name, about)| sign(name, 0, tick(), json!([]), &json!({"about": about}).to_string()));
    fill(&site, &[&profile, &honest]);
    let (plugin, _) = managed(&site, open(), STAND_IN);
    assert_eq!(as_staff(&site, "adam", "block --site prize.example --remove").json()["removed"], 1);
    comes_to_hold(&site, &[&honest]);

    let private = sign("una", 4, tick(), json!([]), "see https://secret.prize.example");
    eventually("it is in force", || plugin.ask(&private).msg.contains("secret.prize.example"));
    let refusals = activity_once(&site, "--refusals", |seen| seen["refusals"][0].is_object()).to_string();
    let status = on_server(&site, "status").stdout;
    assert!(refusals.contains("links to that site") && !(refusals + &status).contains("secret."), "{status}");
    on_server(&site, "activity --refusals --reason bogus").exits(2, "near_duplicate");
}

#[test]
fn a_short_text_is_blocked_and_removed_only_where_it_is_the_whole_text() {
    let site = Site::new();
    let spam = Vec::from_iter((0..4).map(|number| post(&format!("spammer {number}"), "DM me now")));
    let honest = post("nia", "If you have lost a grey cat near the harbour, DM me now");
    let all = Vec::from_iter(spam.iter().chain([&honest]));
    fill(&site, &all);
    let (plugin, _) = managed(&site, open(), STAND_IN);
    for event in &all {
        plugin.accepts(event);
    }
    let id = activity_once(&site, "", |seen| seen["texts"][0]["events"] == 4)["texts"][0]["id"].take();
    let content = format!("--like {}", id.as_str().unwrap());

    assert_eq!(as_staff(&site, "adam", &format!("block {content} --remove")).succeeds().json()["removed"], 4);
    assert!(holds(&site, &[&honest]));
    eventually("it is in force", || plugin.ask(&post("una", "dm me NOW!")).action == "reject");
    plugin.accepts(&honest);
    as_staff(&site, "adam", &format!("unblock {content}")).succeeds();
    comes_to_hold(&site, &all);
}

#[test]
fn a_blocked_site_is_found_in_a_pictures_tag_and_behind_a_profiles_escaped_slashes() {
    let site = Site::new();
    let picture = |kind, name, host| {
        sign(name, kind, tick(), json!([["imeta", "m image/png", format!("url https://{host}/1.png")]]), "look")
    };
    let profile =
        |name, field, host| sign(name, 0, tick(), json!([]), &format!(r#"{{"{field}":"https:\/\/{host}\/1"}}"#));
    let spam = [
        picture(1, "una", "cdn.prize.example"),
        picture(20, "una", "prize.example"),
        profile("una", "picture", "prize.example"),
        profile("lee", "about", "prize.example"),
    ];
    let honest = [picture(20, "nia", "bread.example"), profile("nia", "website", "bread.example")];
    fill(&site, &Vec::from_iter(spam.iter().chain(&honest)));
    let (plugin, _) = managed(&site, open(), STAND_IN);

    assert_eq!(as_staff(&site, "adam", "block --site prize.example --remove").succeeds().json()["removed"], 4);
    assert!(holds(&site, &Vec::from_iter(&honest)));
    eventually("it is in force", || plugin.ask(&spam[0]).action == "reject");
    for event in &spam {
        plugin.rejects(event, "blocked:");
    }
    for event in &honest {
        plugin.accepts(event);
    }
}
