//! The staff's reports, and the queue of everyone else's.

use super::*;

fn acting() -> Value {
    json!({"policy_reports_enabled": true})
}

#[track_caller]
pub fn queue_of(api: &Api, reports: usize) -> Vec<Value> {
    let count = |cases: &[Value]| cases.iter().map(|case| case["reports"].as_array().unwrap().len()).sum::<usize>();
    eventually(&format!("{reports} reports wait"), || count(&api.list("listeventsneedingmoderation")) == reports);
    api.list("listeventsneedingmoderation")
}

#[test]
fn a_staff_report_acts_once_whichever_way_it_comes() {
    let site = Site::new();
    let relay = Relay::start();
    let settings = format!("--relay {}", relay.url);
    let (plugin, api) = managed(&site, acting(), &settings);
    let [spam, other] = [post("bo", "spam"), post("bo", "other")];
    let [about_note, about_key] =
        [report("adam", &spam, "again"), sign("ada", 1984, now(), json!([["p", "@max", "impersonation"]]), "")];
    plugin.accepts(&about_note);
    plugin.rejects(&spam, "blocked: the relay's admins have removed this event (spam: again)");
    relay.publish(&about_key);
    plugin.comes_to_refuse("max");
    assert!(plugin.admits("bo"));

    api.does("adam", "allowevent", json!([id(&spam)]));
    api.does("olga", "unbanpubkey", json!(["@max"]));
    drop(plugin);
    let (plugin, api) = start(&site, &settings);
    for event in [&about_note, &about_key, &forged(report("adam", &spam, "forged"))] {
        plugin.accepts(event);
    }
    relay.publish(&about_note);
    relay.publish(&report("ada", &other, ""));
    eventually("a new report acts", || plugin.ask(&other).action == "reject");
    plugin.accepts(&spam);
    assert!(plugin.admits("max"));

    // One that cannot act is not lost.
    plugin.accepts(&sign("adam", 1984, now(), json!([["p", "@olga"]]), ""));
    assert_eq!(queue_of(&api, 1)[0]["pubkey"], hex("olga"));
    let [owners, first, second] = [post("olga", "mine"), post("bo", "one"), post("bo", "two")];
    plugin.accepts(&report("adam", &owners, ""));
    queue_of(&api, 2);
    plugin.accepts(&owners);

    plugin.accepts(&sign("adam", 1984, now(), json!([["e", first["id"], "spam"], ["e", second["id"], "spam"]]), ""));
    for note in [first, second].iter() {
        plugin.rejects(note, "blocked:");
    }
}

#[test]
fn a_report_from_before_the_feature_or_its_authors_appointment_does_nothing() {
    let site = Site::new();
    let (plugin, _) = managed(&site, json!({}), "");
    let spam = post("bo", "spam");
    let began = now();
    let dated = |name, seconds: u64| sign(name, 1984, began + seconds, json!([["e", spam["id"]]]), "");
    let publish = |seconds: u64, more| {
        plugin.accepts(&sign(
            "olga",
            12_345,
            began + seconds,
            json!([]),
            base(with(acting(), more))["content"].as_str().unwrap(),
        ))
    };
    plugin.accepts(&dated("adam", 25));
    publish(20, json!({}));
    publish(40, json!({"policy_admins": ["@adam", "@amy"]}));
    for report in [dated("adam", 25), dated("adam", 10), dated("amy", 30)] {
        plugin.accepts(&report);
        plugin.accepts(&spam);
    }
    plugin.accepts(&dated("adam", 30));
    plugin.rejects(&spam, "blocked:");
}

#[test]
fn members_reports_only_wait_with_the_notes_text_until_the_staff_decide() {
    let site = Site::new();
    let relay = Relay::start();
    let settings = format!("--relay {}", relay.url);
    let (plugin, api) = managed(&site, acting(), &settings);
    let [spam, joke] = [post("bo", "Cheap airdrop"), post("bo", "A joke")];
    for note in [&spam, &joke] {
        relay.publish(note);
    }
    let about_key = sign("mia", 1984, now(), json!([["p", "@bo", "other"]]), "");
    let sent = [
        report("mia", &spam, "again"),
        report("max", &spam, ""),
        report("max", &spam, "twice"),
        report("max", &joke, ""),
        about_key,
    ];
    for report in sent.iter() {
        plugin.accepts(report);
    }
    let cases = queue_of(&api, 4);
    assert_eq!(
        [&cases[0]["id"], &cases[0]["content"], &cases[0]["pubkey"]],
        [&spam["id"], &spam["content"], &spam["pubkey"]]
    );
    assert_eq!(
        [&cases[0]["reason"], &cases[0]["reports"][1]["pubkey"]],
        [&json!("2 reports; spam; spam: again"), &json!(hex("max"))]
    );
    plugin.accepts(&spam);

    drop(plugin);
    let (plugin, api) = start(&site, &settings);
    api.does("adam", "allowevent", json!([id(&joke)]));
    api.does("adam", "banevent", json!([id(&spam)]));
    // As an older Flotilla dismisses one.
    api.does("adam", "banevent", json!([id(&sent[4])]));
    plugin.accepts(&sent[3]);
    plugin.accepts(&report("mia", &post("max", "new"), ""));
    assert_ne!(queue_of(&api, 1)[0]["id"], joke["id"]);
    assert!(plugin.admits("bo"));
}

#[test]
fn a_reported_notes_text_goes_when_its_author_vanishes() {
    let site = Site::new();
    let spam = post("bo", "Cheap airdrop");
    site.install("strfry.sh", "strfry.sh");
    site.write("db.jsonl", format!("{spam}\n"));
    let (plugin, api) = managed(&site, json!({}), "--strfry-command ./strfry.sh");
    plugin.accepts(&report("mia", &spam, ""));
    eventually("it is shown", || queue_of(&api, 1)[0]["content"] == spam["content"]);
    plugin.accepts(&sign("bo", 62, now(), json!([["relay", URL]]), ""));
    eventually("it is gone", || queue_of(&api, 1)[0]["content"] != spam["content"]);
}

#[test]
fn nobody_floods_the_queue() {
    let site = Site::new();
    let (plugin, api) = managed(&site, json!({"rules": {"1984": {"write_allow": ["*"]}}}), "");
    let flood = |name: &dyn Fn(usize) -> String| {
        for number in 0..30 {
            plugin.accepts(&report(&name(number), &post("bo", "x"), ""));
        }
    };
    plugin.accepts(&report("mia", &post("bo", "spam"), ""));
    flood(&|number| format!("stranger {number}"));
    flood(&|_| "max".into());
    queue_of(&api, 21);

    // Where anyone may write, strangers get places at the end.
    plugin.accepts(&base(json!({"default_policy": "allow"})));
    flood(&|number| format!("stranger {number}"));
    let first =
        Vec::from_iter(queue_of(&api, 51).into_iter().take(21).map(|case| case["reports"][0]["pubkey"].clone()));
    assert!(first.iter().all(|key| *key == hex("mia") || *key == hex("max")));
}

#[test]
fn a_flood_of_reports_pushes_out_the_weakest_cases_and_tiers_outrank_numbers() {
    let site = Site::new();
    let tiers = json!([{"name": "known", "who": {"keys": ["@kim"]}}, {"name": "rest"}]);
    let (plugin, api) = managed(&site, json!({"default_policy": "allow", "tiers": tiers}), "");
    let [by_eight, by_kim] = [post("bo", "a"), post("bo", "b")];
    plugin.accepts(&report("kim", &by_kim, ""));
    for number in 0..8 {
        plugin.accepts(&report(&format!("reader {number}"), &by_eight, ""));
    }
    let mut last = Value::Null;
    for number in 0..600 {
        last = post("nobody", "it was never sent");
        plugin.accepts(&report(&format!("spammer {number}"), &last, ""));
        if number % 100 == 99 {
            let has_arrived = || api.list("listeventsneedingmoderation").iter().any(|case| case["id"] == last["id"]);
            eventually("the queue has caught up", has_arrived);
        }
    }
    let cases = queue_of(&api, 500);
    assert_eq!([&cases[0]["id"], &cases[1]["id"]], [&by_kim["id"], &by_eight["id"]]);
    assert_eq!(cases[1]["reports"].as_array().unwrap().len(), 8);
    assert!(cases.iter().any(|case| case["id"] == last["id"]));
}

#[test]
fn an_admins_report_spares_a_colleagues_note_by_its_real_author() {
    let site = Site::new();
    let [owners, also_owners, spam, framed] = [post("olga", "a"), post("olga", "b"), post("bo", "c"), post("bo", "d")];
    fill(&site, &[&owners, &also_owners, &spam, &framed]);
    let (plugin, api) = managed(&site, acting(), STAND_IN);
    for tags in [
        json!([["e", owners["id"], "spam"]]),
        json!([["e", spam["id"], "spam"], ["p", "@bo", "spam"], ["e", also_owners["id"], "spam"]]),
        json!([["e", framed["id"], "spam"], ["p", "@olga"]]),
    ] {
        plugin.accepts(&sign("adam", 1984, now(), tags, ""));
    }
    comes_to_hold(&site, &[&owners, &also_owners]);
    assert!(queue_of(&api, 2).iter().all(|case| case["pubkey"] == hex("olga")));
}

#[test]
fn the_queue_shows_nobody_an_event_that_they_may_not_read() {
    let site = Site::new();
    let private = sign("mia", 30_078, tick(), json!([["d", "x"], ["p", "@ada"]]), "only for ada");
    fill(&site, &[&private]);
    let (plugin, api) = managed(&site, json!({"rules": {"30078": {"privileged": true}}}), STAND_IN);
    plugin.accepts(&report("max", &private, ""));
    for (name, may_read) in [("ada", true), ("adam", false), ("olga", false)] {
        let listed = || api.call(name, "listeventsneedingmoderation", json!([])).unwrap().to_string();
        eventually("the queue is as they may see it", || listed().contains("only for ada") == may_read);
        let page = console::Client::new(&api.0).signed_in(name).get("reports").body;
        assert_eq!(page.contains("only for ada"), may_read, "{name}");
    }
}

#[test]
fn a_members_report_is_acknowledged_only_once_it_is_kept_and_damage_is_pointed_out() {
    let site = Site::new();
    let (plugin, api) = managed(&site, json!({"invites": {}}), "");
    let complaint = report("mia", &post("bo", "spam"), "");
    eventually("the queue is set up", || site.path("state/moderation/reports.json").exists());
    std::fs::create_dir(site.path("state/moderation/reports.new")).unwrap();
    plugin.rejects(&complaint, "error: the relay cannot act on this just now");
    std::fs::remove_dir(site.path("state/moderation/reports.new")).unwrap();
    plugin.accepts(&complaint);
    assert!(site.read("state/moderation/reports.json").contains(id(&complaint)));

    let code = api.call("olga", "createclaim", json!([])).unwrap();
    for name in ["invites", "reports"] {
        let path = format!("state/moderation/{name}.json");
        site.write(&path, site.read(&path).trim_end_matches(['}', ']']));
        on_server(&site, "status").exits(0, &format!("moderation/{name}.damaged-"));
    }
    site.shell(&format!("grep -c {code} state/moderation/invites.damaged-*"), &[]).succeeds();
}

#[test]
fn a_report_or_a_join_is_answered_while_another_process_holds_the_relay_key() {
    let site = Site::new();
    let (plugin, api) = managed(&site, with(acting(), json!({"invites": {}})), "");
    let code = api.call("olga", "createclaim", json!([])).unwrap();
    let lock = std::fs::File::create(site.path("state/moderation/signing.lock")).unwrap();
    lock.lock().unwrap();
    plugin.accepts(&sign("adam", 1984, now(), json!([["p", "@bo"]]), ""));
    plugin.rejects(&join("una", code.as_str().unwrap()), "error:");
    assert!(plugin.admits("bo"));
    drop(lock);
    plugin.comes_to_refuse("bo");
}
