//! Each preset as `init` writes it. Olga owns it, Adam is the admin, and Mia and Max are members.

use crate::support::http::{Server, response};
use crate::support::*;

pub const PRESETS: [&str; 5] = ["community", "private", "public", "open", "paid"];

fn is_for_anyone(preset: &str) -> bool {
    matches!(preset, "public" | "open")
}

/// Also returns what `init` printed.
pub fn initialised(preset: &str, settings: &str) -> (Site, String) {
    let site = Site::new();
    let members = if preset == "private" { "--member @mia,@max" } else { "" };
    let printed =
        site.run(&format!("init --preset {preset} --owner @olga --admin @adam {members} {settings}")).succeeds().stdout;
    let has_paid = |path: &str| ["mia", "max"].iter().any(|name| path.ends_with(&hex(name)));
    let paid = move |path: &str| response("200 OK", json!({"paid": has_paid(path)}));
    let config = std::fs::read_to_string(site.path("charter.toml")).unwrap();
    site.write("charter.toml", config.replace("http://127.0.0.1:8191", &Server::start(paid).url));
    if preset == "community" {
        site.plugin("").accepts(&follows("adam", &["mia", "max"]));
    }
    (site, printed)
}

pub fn addressed(author: &str, kind: u64, recipient: &str) -> Value {
    sign(author, kind, now(), json!([["p", hex(recipient)]]), "")
}

pub fn receipt(wallet: &str, recipients: &[&str], content: &str) -> Value {
    let recipients = recipients.iter().map(|name| json!(["p", hex(name)]));
    sign(
        wallet,
        9735,
        tick(),
        recipients.chain([json!(["bolt11", "lnbc1"]), json!(["description", "{}"])]).collect(),
        content,
    )
}

pub fn mutes(name: &str) -> Value {
    addressed("adam", 10_000, name)
}

#[test]
fn former_members_can_remove_their_events_and_store_nothing_by_it() {
    for preset in PRESETS {
        let (site, _) = initialised(preset, "");
        let plugin = site.plugin("");
        plugin.accepts(&mutes("max"));
        plugin.rejects(&note("max", 1), "blocked:");
        for (kind, tags) in [(5, json!([["e", filler(1)]])), (62, json!([["relay", "ALL_RELAYS"]]))] {
            let removal = |name: &str, content: &str| sign(name, kind, now(), tags.clone(), content);
            plugin.accepts(&removal("max", "sorry"));
            plugin.accepts(&removal("una", ""));
            // Copied events are not rate-limited, so they get no such favour.
            let is_copied =
                |name| plugin.ask_with(&removal(name, ""), json!({"sourceType": "Stream"})).action == "accept";
            assert_eq!(["mia", "max", "una"].map(is_copied), [true, false, is_for_anyone(preset)]);
            plugin.rejects(&removal("max", &"x".repeat(9000)), "invalid:");
            // Where strangers may write anything else, only banned people are held to the tight limits.
            let outsider = if is_for_anyone(preset) { "max" } else { "una" };
            assert!(
                (0..60)
                    .any(|number| plugin.ask(&removal(outsider, &number.to_string())).msg.starts_with("rate-limited:"))
            );
        }
    }
}

#[test]
fn a_member_deletes_many_events_at_once_and_one_by_one() {
    for preset in PRESETS {
        let (site, _) = initialised(preset, "");
        let plugin = site.plugin("");
        let naming = |name, ids: std::ops::Range<usize>| {
            sign(name, 5, now(), ids.map(|id| json!(["e", filler(id)])).collect(), "")
        };
        plugin.accepts(&naming("mia", 0..150));
        for id in 0..100 {
            plugin.accepts(&naming("mia", id..id + 1));
        }
        if preset != "open" {
            plugin.rejects(&naming("una", 0..750), "invalid:");
        }
    }
}

#[test]
fn calls_go_as_mail_does_and_old_mail_survives_a_move() {
    for preset in PRESETS {
        let (site, _) = initialised(preset, "");
        let plugin = site.plugin("");
        for recipient in ["mia", "una"] {
            let [mail, call] = [1059, 21_059].map(|kind| plugin.ask(&addressed("once", kind, recipient)).action);
            assert_eq!(mail, call, "{preset}, for {recipient}");
        }
        let old = sign("once", 1059, now() - 300 * DAY, p_tags([hex("mia")]), "");
        assert_eq!(plugin.ask_with(&old, json!({"sourceType": "Sync"})).msg, "", "{preset}");
    }
}

#[test]
fn mail_and_zaps_are_taken_only_for_members() {
    for preset in ["community", "private", "paid"] {
        let (site, _) = initialised(preset, "");
        let plugin = site.plugin("");
        plugin.accepts(&mutes("max"));
        for staff in ["olga", "adam"] {
            plugin.accepts(&note(staff, 1));
        }
        let mail = |names: &[&str]| sign("once", 1059, now(), p_tags(names.iter().map(|name| hex(name))), "");
        for (names, is_taken) in
            [(&["mia"][..], true), (&["olga"], true), (&["una"], false), (&["max"], false), (&["mia", "una"], false)]
        {
            for event in [mail(names), receipt("once", names, "")] {
                if is_taken { plugin.accepts(&event) } else { plugin.rejects(&event, "restricted:") }
            }
        }
        plugin.rejects(&addressed("once", 9735, "mia"), "invalid: add a \"bolt11\" tag");
    }
}

#[test]
fn one_address_for_every_client_is_pointed_out_for_as_long_as_it_lasts() {
    let (site, _) = initialised("community", "");
    let plugin = site.plugin("");
    let write = |name: &str, address| plugin.ask_with(&addressed(name, 1059, "mia"), json!({"sourceInfo": address}));
    let is_reported = || site.run("status").stdout.contains("realIpHeader");
    for number in 0..20 {
        write("a bot of the operator's", "127.0.0.1");
        write(&number.to_string(), "192.0.2.1");
    }
    assert!(!plugin.log().contains("realIpHeader") && !is_reported());
    for number in 0..10 {
        drop(write(&number.to_string(), if number % 2 == 0 { "127.0.0.1" } else { "::1" }));
    }
    plugin.logs(&["WARN", "realIpHeader"]);
    eventually("status says so", is_reported);
    write("una", "192.0.2.1");
    eventually("status stops saying so", || !is_reported());
    for _ in 0..70 {
        drop(write("one stranger", "127.0.0.1"));
    }
    eventually("status says so again", is_reported);
}

#[test]
fn a_wiped_list_outlasts_later_follows_and_a_restart() {
    let (site, _) = initialised("community", "");
    let plugin = site.plugin("");
    let full = sign("adam", 3, tick(), p_tags((0..99).map(filler).chain([hex("mia")])), "");
    plugin.accepts(&full);
    for names in [&["a"][..], &["a", "b"], &["a", "b", "c"], &["b", "c", "d"]] {
        plugin.accepts(&follows("adam", names));
    }
    plugin.finish();
    let plugin = site.plugin("");
    assert!(!plugin.admits("mia"));
    site.run("status").exits(0, &format!("shrank from 100 keys to 1; the list before it is {}", id(&full)));
    site.run_as("adam", "restore-follows --yes").succeeds();
    plugin.comes_to_admit("mia");
    assert_eq!(["a", "b", "d"].map(|name| plugin.admits(name)), [false, true, true]);
    assert!(!site.run("status").stdout.contains("shrank"));
    assert_eq!(site.stored().len(), 2);
    site.run_as("adam", "restore-follows --yes").exits(1, "nothing to restore");
}

#[test]
fn restoring_a_wipe_leaves_out_those_who_were_unfollowed_before_it() {
    let (site, _) = initialised("community", "");
    let plugin = site.plugin("");
    let list = |fillers, names: &[&str]| {
        sign("adam", 3, tick(), p_tags((0..fillers).map(filler).chain(names.iter().map(|name| hex(name)))), "")
    };
    for list in [list(29, &["mia", "spammer"]), list(18, &["mia"]), list(0, &["max"])].iter() {
        plugin.accepts(list);
    }
    site.run_as("adam", "restore-follows --yes").exits(0, "is left out");
    plugin.comes_to_admit("mia");
    assert!(plugin.admits("max") && !plugin.admits("spammer"));
    site.run_as("adam", "ban @mia --yes").exits(0, "can still read, as no gateway");
}

#[test]
fn status_says_what_it_cannot_read_in_a_mute_list() {
    let (site, _) = initialised("open", "");
    let plugin = site.plugin("");
    plugin.accepts(&sign("adam", 10_000, tick(), json!([["p", "@bo"]]), &"A".repeat(132)));
    assert!(!site.run("status").stdout.contains("cannot read"));
    plugin.accepts(&sign("adam", 10_000, tick(), json!([["p", "@npub:bo"]]), &"A".repeat(220)));
    site.run("status").exits(0, "mute list of @npub:adam has private entries").exits(0, "has 1 p tag with no hex key");
}

#[test]
#[ignore = "needs STRFRY_BIN"]
fn every_preset_is_safe_in_strfry_with_the_lines_that_init_prints() {
    for preset in PRESETS {
        let port = peers::free_port();
        let address = format!("127.0.0.1:{port}");
        let url = format!("ws://127.0.0.1:{port}");
        let (site, printed) = initialised(preset, &format!("--url {url}"));
        let (_, lines) = printed.split_once("relay {").unwrap();
        let _strfry = peers::strfry(&site, port, lines.split_once("\n    }\n").unwrap().0);
        let client = |number: usize| Socket::connect(&address, &[("x-real-ip", &format!("192.0.2.{number}"))]).unwrap();

        let mail = addressed("once", 1059, "mia");
        assert_eq!(client(1).offer("EVENT", &mail), Ok(()));
        assert_eq!(client(1).offer("EVENT", &note("una", 1)).is_ok(), is_for_anyone(preset));
        let vanish = |name: &str| sign(name, 62, now(), json!([["relay", "ALL_RELAYS"]]), "");
        assert!((0..20).any(|number| client(2).offer("EVENT", &vanish(&number.to_string())).is_err()));
        assert_eq!(client(3).offer("EVENT", &vanish("una")), Ok(()));

        let is_guarded = peers::strfry_guards_mail();
        assert_eq!(client(4).request("mail", json!({"kinds": [1059]})).is_err(), is_guarded);
        assert!(
            printed.contains("fetch private messages") && site.run("status").stdout.contains("fetch private messages")
        );
        let readers = [("mia", vec![mail.clone()]), ("max", vec![])];
        for (name, expected) in readers.into_iter().filter(|_| is_guarded) {
            let mut reader = client(4);
            assert!(reader.request("mail", json!({"kinds": [1059]})).unwrap_err().contains("auth-required"));
            reader.authenticate(name, &url);
            assert_eq!(
                reader.request("mail", json!({"kinds": [1059], "#p": [hex("mia")]})).unwrap_or_default(),
                expected
            );
        }
        if peers::strfry_has_logins() {
            let mut author = client(5);
            let protected = sign("olga", 1, now(), json!([["-"]]), "");
            assert!(author.offer("EVENT", &protected).unwrap_err().contains("auth-required"));
            author.authenticate("olga", &format!("{url}/"));
            assert_eq!(author.offer("EVENT", &protected), Ok(()));
        }
        assert!(!site.run("status").stdout.contains("realIpHeader"));
    }
}

#[test]
fn status_says_that_mail_needs_the_gateway_until_one_runs() {
    let (site, _) = initialised("open", "");
    site.run("status").exits(0, "anyone can fetch private messages");
    let upstream = Relay::start();
    let gateway = site.serve(&format!("--listen 127.0.0.1:0 --upstream {} --url wss://relay.example", upstream.url));
    gateway.address_of("the gateway");
    eventually("status stops saying so", || site.run("status --json").json()["mail_needs_gateway"] == false);
}

#[test]
fn mail_is_bounded_in_bytes_for_each_address_and_each_recipient() {
    let (site, _) = initialised("private", "");
    let plugin = site.plugin("");
    let content = "x".repeat(125_000);
    let sent = std::cell::Cell::new(0);
    let began = now();
    // One each second, which the limit on events allows. The plugin checks no signature.
    let send = |recipient: &str, address: u32| {
        sent.set(sent.get() + 1);
        let mail = with(addressed("once", 1059, recipient), json!({"id": filler(sent.get()), "content": content}));
        plugin
            .ask_with(
                &mail,
                json!({"sourceInfo": format!("192.0.2.{address}"), "receivedAt": began + sent.get() as u64}),
            )
            .msg
    };
    let taken = |address| (0..).take_while(|_| send("mia", address).is_empty()).count();
    assert!((155..165).contains(&taken(1)));
    assert!((620..660).contains(&(2..8).map(taken).sum::<usize>()));
    assert!(send("mia", 9).contains("this recipient has been sent too much"));
    assert_eq!(send("max", 9), "");
}

#[test]
fn a_paid_relay_lets_a_friend_in_for_free_and_an_older_one_says_that_it_cannot() {
    let (site, _) = initialised("paid", "");
    let plugin = site.plugin("");
    plugin.accepts(&follows("adam", &["una"]));
    site.run_as("olga", "allow @guest --yes").succeeds();
    site.run_as("adam", "allow @other --yes").succeeds();
    plugin.comes_to_admit("other");
    assert_eq!(["guest", "mia", "una"].map(|name| plugin.admits(name)), [true, true, false]);
    plugin.accepts(&addressed("once", 1059, "guest"));
    site.run_as("olga", "disallow @guest --yes").succeeds();
    plugin.comes_to_refuse("guest");
    assert!(plugin.admits("mia"));

    let (site, _) = initialised("paid", "");
    site.write("policy.json", site.read("policy.json").replace(r#""gates_skip_members": true,"#, ""));
    site.run_as("olga", "allow @guest --yes")
        .exits(1, "must still pass the gates, until an owner sets gates_skip_members");
}

#[test]
fn paid_carries_the_calls_of_a_payers_remote_signer_and_nobody_elses() {
    let (site, _) = initialised("paid", "");
    let plugin = site.plugin("");
    plugin.accepts(&addressed("app", 24_133, "mia"));
    plugin.accepts(&addressed("mia", 24_133, "app"));
    assert_eq!(plugin.ask(&addressed("app", 24_133, "una")).action, "reject");
}

#[test]
fn check_says_what_marmot_needs_and_the_manuals_rule_carries_it() {
    let (site, _) = initialised("community", "");
    let message = |tags| sign("once", 445, tick(), tags, "");
    site.plugin("").rejects(&message(json!([["h", "group"]])), "restricted:");
    site.run("check policy.json").exits(0, "note: rules.445: Marmot's group messages will bounce");

    let manual = std::fs::read_to_string(repository("docs/reference/policy.md")).unwrap();
    let rule = manual.split("```").find(|block| block.contains("\"445\"")).unwrap().trim_start_matches("json");
    let mut policy: Value = serde_json::from_str(&site.read("policy.json")).unwrap();
    policy["rules"]["445"] = serde_json::from_str::<Value>(rule).unwrap()["rules"]["445"].take();
    site.write("policy.json", policy);
    assert!(!site.run("check policy.json").succeeds().stdout.contains("445"));
    let plugin = site.plugin("");
    plugin.accepts(&message(json!([["h", "group"]])));
    plugin.rejects(&message(json!([])), "invalid:");
}
