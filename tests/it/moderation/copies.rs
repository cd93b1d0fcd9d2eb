//! A removal reaches every copy: reposts, later versions, zap receipts and reports.

use super::reports::queue_of;
use super::*;

fn repost(name: &str, of: &Value) -> Value {
    let tags = json!([["e", of["id"]], ["p", of["pubkey"]]]);
    sign(name, if of["kind"] == 1 { 6 } else { 16 }, tick(), tags, &of.to_string())
}

fn article(name: &str, d: &str) -> Value {
    sign(name, 30_023, tick(), json!([["d", d]]), "text")
}

fn zap(sender: &str, message: &str, more_tags: &[Value]) -> Value {
    let request = sign(sender, 9734, tick(), json!([["p", "@mia"]]), message);
    let tags = [json!(["p", "@mia"]), json!(["description", request.to_string()])];
    sign("wallet", 9735, tick(), tags.iter().chain(more_tags).cloned().collect(), "")
}

#[test]
fn a_removed_notes_reposts_are_refused_and_deleted_and_come_back_with_it() {
    let site = Site::new();
    let [spam, other] = [post("bo", "spam"), post("bo", "other")];
    let copy = repost("max", &spam);
    let without_tags = sign("mia", 6, tick(), json!([]), &spam.to_string());
    let without_content = sign("mia", 6, tick(), json!([["e", id(&spam)]]), "");
    let copies = [&copy, &without_tags, &without_content, &repost("mia", &copy)];
    let reply = sign("mia", 1, tick(), json!([["e", id(&spam)]]), "stop that");
    let spared = [&other, &repost("max", &other), &reply];
    let all = [&[&spam][..], &copies, &spared].concat();
    fill(&site, &all);
    let (plugin, api) = managed(&site, json!({}), STAND_IN);
    api.does("adam", "banevent", json!([id(&spam)]));
    for copy in copies {
        plugin.rejects(copy, "blocked: the relay's admins have removed the reposted event");
    }
    for event in spared {
        plugin.accepts(event);
    }
    comes_to_hold(&site, &spared);
    api.does("adam", "allowevent", json!([id(&spam)]));
    comes_to_hold(&site, &all);
}

#[test]
fn reposts_that_hold_a_note_go_when_its_author_vanishes_or_the_operator_erases_it() {
    let site = Site::new();
    let [gone, erased, other] = [post("bo", "mine"), post("mia", "illegal"), post("mia", "other")];
    let kept = repost("max", &other);
    fill(&site, &[&gone, &repost("max", &gone), &repost("max", &erased), &kept]);
    let (plugin, _) = managed(&site, json!({}), STAND_IN);
    plugin.accepts(&vanish("bo", "ALL_RELAYS"));
    plugin.rejects(&repost("mia", &gone), "blocked: this, or what it reposts");
    plugin.accepts(&repost("mia", &post("bo", "a later note")));
    on_server(&site, &format!("erase --yes {}", nip19(&erased))).succeeds();
    comes_to_hold(&site, &[&kept]);
}

#[test]
fn a_banned_address_keeps_every_version_out_until_its_last_ban_is_lifted() {
    let site = Site::new();
    let [first, other, by_mia] = [article("bo", "x"), article("bo", "y"), article("mia", "x")];
    let address = format!("30023:{}:x", hex("bo"));
    let by_tag = sign("max", 16, tick(), json!([["a", address]]), "");
    fill(&site, &[&first, &other, &by_mia, &by_tag]);
    let (plugin, api) = managed(&site, json!({}), STAND_IN);
    run_beside(&plugin, &site, "olga", &format!("ban {address} --yes")).succeeds();
    plugin.rejects(&article("bo", "x"), "blocked: the relay's admins have removed this event");
    comes_to_hold(&site, &[&other, &by_mia]);
    assert_eq!(api.list("listbannedevents")[0]["address"], address);
    run_beside(&plugin, &site, "olga", &format!("ban {address} --yes")).exits(0, "naddr1");

    api.does("adam", "banevent", json!([id(&first)]));
    run_beside(&plugin, &site, "olga", &format!("unban {address} --yes")).succeeds();
    plugin.accepts(&article("bo", "x"));
    comes_to_hold(&site, &[&other, &by_mia, &by_tag]);
    api.does("adam", "allowevent", json!([id(&first)]));
    comes_to_hold(&site, &[&first, &other, &by_mia, &by_tag]);
    api.refuses("adam", "banevent", json!(["3:@adam:"]), "no ban reaches those");
}

#[test]
fn a_report_about_an_article_bans_its_address_however_it_names_it() {
    let site = Site::new();
    let [by_id, owners, queued] = [article("bo", "by id"), article("olga", "x"), article("bo", "queued")];
    fill(&site, &[&by_id, &owners, &queued]);
    let (plugin, api) = managed(&site, json!({"policy_reports_enabled": true}), STAND_IN);
    let about =
        |reporter, address: &str| sign(reporter, 1984, now(), json!([["a", address, "spam"], ["p", "@bo"]]), "");
    plugin.accepts(&report("adam", &by_id, ""));
    plugin.accepts(&about("adam", "30023:@bo:by address"));
    plugin.accepts(&about("adam", "30023:@olga:x"));
    plugin.accepts(&about("mia", "30023:@bo:queued"));
    let cases = queue_of(&api, 2);
    let case = cases.iter().find(|case| case["pubkey"] == hex("bo")).unwrap();
    assert_eq!(case["content"], "text");
    api.does("adam", "banevent", json!([case["id"]]));
    for d in ["by id", "by address", "queued"] {
        plugin.rejects(&article("bo", d), "blocked:");
    }
    assert_eq!(queue_of(&api, 1)[0]["address"], expand("30023:@olga:x"));
    api.does("adam", "allowevent", json!([case["id"]]));
    plugin.accepts(&article("bo", "queued"));
}

#[test]
fn bans_and_words_reach_the_sender_of_a_zap_and_words_the_named_tags() {
    let global = json!({"write_deny": ["@troll"], "deny_words": ["casino"], "deny_words_in_tags": ["title", "t"]});
    let site = Site::new();
    let plugin = site.governed_by(json!({"global": global}));
    plugin.accepts(&zap("max", "thanks", &[]));
    for receipt in [zap("troll", "hi", &[]), zap("max", "hi", &[json!(["P", "@troll"])])] {
        plugin.rejects(&receipt, "blocked: the sender of this zap is banned");
    }
    plugin.rejects(&zap("max", "my CASINO", &[]), "blocked: the content");
    let tagged = |name: &str| sign("max", 30_023, tick(), json!([["d", "x"], [name, "A Casino"]]), "text");
    plugin.rejects(&tagged("title"), "blocked: the content");
    plugin.rejects(&tagged("t"), "blocked: the content");
    plugin.accepts(&tagged("summary"));
}

#[test]
fn a_report_leaves_the_queue_when_its_own_author_deletes_it_or_vanishes() {
    let site = Site::new();
    let (plugin, api) = managed(&site, json!({}), "");
    let [by_mia, by_max, by_bo] = ["mia", "max", "bo"].map(|name| report(name, &post("una", name), name));
    for report in [&by_mia, &by_max, &by_bo] {
        plugin.accepts(report);
    }
    let deletion = |name, report| sign(name, 5, now(), json!([["e", id(report)]]), "");
    plugin.accepts(&deletion("max", &by_bo));
    plugin.ask_with(&forged(deletion("bo", &by_bo)), json!({"sourceType": "Stream"}));
    plugin.accepts(&deletion("mia", &by_mia));
    queue_of(&api, 2);
    plugin.accepts(&by_mia);
    plugin.accepts(&sign("max", 62, now(), json!([["relay", "ALL_RELAYS"]]), ""));
    assert_eq!(queue_of(&api, 1)[0]["reports"][0]["id"], by_bo["id"]);
    assert!(!site.read("state/moderation/reports.json").contains(&hex("max")));
}

#[test]
fn an_article_that_is_edited_after_its_report_is_still_removed() {
    let site = Site::new();
    let [by_admin, by_member] = ["x", "y"].map(|d| article("bo", d));
    let [later_x, later_y, other] = ["x", "y", "z"].map(|d| article("bo", d));
    let comment = post("bo", "spam");
    fill(&site, &[&later_x, &later_y, &other, &comment]);
    let (plugin, api) = managed(&site, json!({"policy_reports_enabled": true}), STAND_IN);
    let about = |reporter, event: &Value, d: &str| {
        sign(
            reporter,
            1984,
            now(),
            json!([["p", "@bo"], ["e", id(event), "spam"], ["a", format!("30023:@bo:{d}")]]),
            "",
        )
    };
    plugin.accepts(&about("adam", &by_admin, "x"));
    plugin.accepts(&about("adam", &comment, "z"));
    plugin.accepts(&about("mia", &by_member, "y"));
    assert_eq!(queue_of(&api, 1)[0]["content"], "text");
    api.does("adam", "banevent", json!([id(&by_member)]));
    comes_to_hold(&site, &[&other]);
    plugin.rejects(&article("bo", "y"), "blocked:");
}

#[test]
fn a_repost_whose_tags_hide_what_it_holds_goes_with_a_later_ban_too() {
    let site = Site::new();
    let [first, spam, other] = ["first", "spam", "other"].map(|text| post("bo", text));
    let hidden = sign("mia", 6, tick(), json!([]), &spam.to_string());
    fill(&site, &[&first, &spam, &hidden, &other]);
    let (_plugin, api) = managed(&site, json!({}), STAND_IN);
    api.does("adam", "banevent", json!([id(&first)]));
    comes_to_hold(&site, &[&spam, &hidden, &other]);
    api.does("adam", "banevent", json!([id(&spam)]));
    comes_to_hold(&site, &[&other]);
}
