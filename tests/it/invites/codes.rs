//! Making codes, and using them.

use super::*;

#[test]
fn a_link_admits_one_person_at_once_and_each_refusal_says_why() {
    let Community { site, plugin, api } = Community::new("community", json!({}));
    let created = site.run("invite --json").json();
    let code = created["code"].as_str().unwrap();
    assert_eq!((code.len(), &created["link"]), (32, &json!(format!("https://relay.example/join#code={code}"))));
    assert!(created["expires_at"].as_u64().unwrap().abs_diff(now() + 7 * 86_400) < 60);
    let brief = invite(&site, "--for 1s");
    api.does("adam", "banpubkey", json!(["@bo"]));
    plugin.accepts(&follows("adam", &["mia"]));

    let dated = |seconds: u64| sign("nia", 28_934, seconds, json!([["claim", code]]), "");
    let answers = [
        (
            sign("nia", 28_934, now(), json!([]), ""),
            "restricted: this relay is for members, and joining takes an invite code",
        ),
        (join("nia", ""), "takes an invite code"),
        (join("nia", "not the code"), "restricted: that is an invalid invite code"),
        (join("bo", code), "blocked: you are banned"),
        (forged(join("nia", code)), "invalid: the signature"),
        (dated(now() - 400), "invalid: the request must be dated"),
        (dated(now() + 400), "invalid: the request must be dated"),
        (join("mia", code), "duplicate: you are already a member"),
        (dated(now()), "info: welcome"),
        (join("nia", code), "duplicate:"),
        (join("una", code), "restricted: that invite code is used up"),
    ];
    for (request, words) in answers {
        assert_says(answer(&plugin, &request), words);
    }
    assert_eq!(["nia", "una"].map(|name| plugin.admits(name)), [true, false]);
    eventually("the brief one has ended", || api.list("listclaims").is_empty());
    assert_says(answer(&plugin, &join("una", &brief)), "that invite code is expired");

    site.run("explain @nia").exits(0, "Invited by @npub:olga");
    site.run("history").exits(0, "+ invited: \"@npub:nia\" by @npub:olga");
    let shown = ["export", "status --json", "history --json", "show"]
        .map(|command| site.run(command).succeeds().stdout)
        .concat();
    let logs = plugin.log() + &std::fs::read_to_string(site.path("decisions.jsonl")).unwrap();
    assert!(!shown.contains(code) && !logs.contains(code));
}

#[test]
fn clients_choose_list_and_delete_codes() {
    let Community { site, plugin, api } = Community::new("community", json!({}));
    api.refuses("adam", "createclaim", json!(["7 chars"]), "from 8 to 128 characters");
    for _ in 0..2 {
        api.does("adam", "createclaim", json!(["Come in, é"]));
    }
    api.refuses("olga", "createclaim", json!(["Come in, é"]), "is taken");
    let owners = invite(&site, "");
    assert_eq!(api.call("adam", "listclaims", json!([])), Ok(json!(["Come in, é"])));
    assert_eq!(api.list("listclaims"), [&*owners]);
    api.refuses("adam", "deleteclaim", json!([owners]), "only they or an owner");
    for _ in 0..2 {
        api.does("olga", "deleteclaim", json!([owners]));
    }
    assert_says(answer(&plugin, &join("una", &owners)), "invalid invite code");
    assert_says(answer(&plugin, &join("nia", "Come in, é")), "welcome");
    assert_says(answer(&plugin, &join("una", "https://relay.example/join#code=Come+in%2C+%C3%A9")), "used up");
    api.refuses("adam", "disallowkind", json!([28_934]), "as long as invites are on");
    api.refuses("adam", "createclaim", json!(["Come in, é"]), "has been used");

    change_policy(&site, json!({"invites": null}));
    plugin.comes_to_refuse("nia");
    api.refuses("adam", "createclaim", json!(["another one"]), "an owner switches them on");
    site.run("invite").exits(1, "invites are off");
}

#[test]
fn guessing_is_limited_by_address_and_right_codes_are_not() {
    let Community { site, plugin, .. } = Community::new("community", json!({}));
    let code = invite(&site, "--uses 20");
    for number in 0..12 {
        assert_says(answer(&plugin, &join(&format!("guest {number}"), &code)), "welcome");
    }
    for number in 0..10 {
        assert_says(answer(&plugin, &join("una", &format!("guess number {number}"))), "invalid invite code")
    }
    assert_says(answer(&plugin, &join("una", &code)), "rate-limited:");
    assert_says(plugin.ask_with(&join("una", &code), json!({"sourceInfo": "192.0.2.2"})).msg, "welcome");
}

#[test]
fn no_script_sees_a_code_and_observing_stores_none() {
    let Community { site, .. } = Community::new("community", json!({}));
    site.write("spy.sh", "#!/bin/sh\ncat >>seen\n");
    assert!(site.program("chmod").args(["+x", "spy.sh"]).status().unwrap().success());
    change_policy(&site, json!({"global": {"write_allow_follows": true, "script": "./spy.sh"}}));
    for arguments in ["--observe", "--behind-gateway"] {
        let plugin = site.plugin(arguments);
        let code = invite(&site, "");
        plugin.logs(&["is the base policy"]);
        assert_says(answer(&plugin, &join(arguments, "a wrong code")), "invalid invite code");
        assert_says(answer(&plugin, &join(arguments, &code)), "welcome");
    }
    assert_eq!(std::fs::read_to_string(site.path("seen")).unwrap_or_default(), "");
}

#[test]
fn two_who_race_for_the_last_use_get_one_place_also_across_a_crash() {
    let Community { site, plugin: steady, .. } = Community::new("community", json!({}));
    let mut random = fastrand::Rng::with_seed(43);
    for round in 0..25 {
        let doomed = site.plugin("");
        let code = invite(&site, "");
        let names = ["a", "b"].map(|name| format!("{name}{round}"));
        assert!(!doomed.admits("una"));
        for (plugin, name) in [(&doomed, &names[0]), (&steady, &names[1])] {
            plugin.write_line(request(&join(name, &code)).to_string().as_bytes()).unwrap();
            // Not a wait for anything: it picks who is first, and the moment of the kill.
            std::thread::sleep(std::time::Duration::from_micros(random.u64(..8_000)));
        }
        drop(doomed);
        let was_welcomed = steady.read_reply().unwrap().action == "shadowReject";
        // Whoever had the use when the process died can still finish.
        let are_in = names.each_ref().map(|name| !answer(&steady, &join(name, &code)).contains("used up"));
        assert!(are_in[0] != are_in[1] && (are_in[1] || !was_welcomed), "round {round}: {are_in:?}");
        assert_eq!(names.each_ref().map(|name| steady.admits(name)), are_in);
    }
}

#[test]
fn no_code_is_stored_as_a_published_invite_or_while_invites_are_off() {
    let Community { site, plugin, .. } = Community::new("community", json!({"default_policy": "allow"}));
    let code = invite(&site, "");
    let published = sign("adam", 28_935, now(), json!([["claim", code]]), "");
    assert_says(answer(&plugin, &published), "never published");
    change_policy(&site, json!({"invites": null, "default_policy": "deny"}));
    eventually("invites are off", || answer(&plugin, &join("una", "a wrong code")).contains("invites are off"));
    assert_says(answer(&plugin, &join("adam", &code)), "already a member");
    assert_says(answer(&plugin, &published), "never published");
}

#[test]
fn a_client_is_listed_only_its_own_codes_and_the_policy_says_how_many_each_admits() {
    let community = Community::new("community", json!({"invites": {"per_member": 1, "client_code_uses": 2}}));
    let Community { site, plugin, api } = &community;
    community.admit("mia");
    community.invite_by("mia").unwrap();
    let made = site.run("invite --json --as @adam").succeeds().json();
    assert_eq!(api.list("listclaims"), [Value::Null; 0]);

    api.does("olga", "createclaim", json!(["from-flotilla"]));
    for name in ["nia", "una"] {
        assert_eq!(api.list("listclaims"), ["from-flotilla"]);
        assert_says(answer(plugin, &join(name, "from-flotilla")), "welcome");
    }
    assert_says(answer(plugin, &join("bo", "from-flotilla")), "used up");
    assert_eq!(api.list("listclaims"), [Value::Null; 0]);

    let link = made["flotilla_link"].as_str().unwrap();
    assert_eq!(link, format!("{URL}/?r=wss%3A%2F%2Frelay.example&c={}", made["code"].as_str().unwrap()));
    assert_says(answer(plugin, &join("bo", link)), "welcome");
    let (_, refusal) = api.post(&Value::Null, "{}").unwrap();
    assert!(refusal["error"].is_string() && refusal.get("result").is_none(), "{refusal}");
}
