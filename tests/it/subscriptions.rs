//! Running the relay from Nostr alone.

use std::sync::atomic::{AtomicUsize, Ordering};

use crate::support::*;

fn subscribed(site: &Site, urls: &[&str]) -> Plugin {
    site.plugin(&format!("--owner @npub:olga --relay {}", urls.join(",")))
}

#[test]
fn one_key_is_enough_for_the_first_answer_and_for_a_restart_offline() {
    let site = Site::new();
    let relay = Relay::start();
    // Each event is only found through the one before it.
    relay.publish(&policy("olga", json!({"owners": ["@olga", "@otto"]})));
    relay.publish(&policy("otto", with(community(), json!({"owners": ["@olga", "@otto"]}))));
    relay.publish(&policy("adam", json!({"extend": true, "global": {"write_follows_whitelist": ["@cora"]}})));
    relay.publish(&follows("cora", &["mia"]));
    let plugin = subscribed(&site, &[&relay.url]);
    assert_eq!(["mia", "una"].map(|name| plugin.admits(name)), [true, false]);
    plugin.finish();

    relay.go_down();
    let plugin = subscribed(&site, &[&relay.url]);
    assert_eq!(["mia", "una"].map(|name| plugin.admits(name)), [true, false]);
}

#[test]
fn an_open_file_does_not_answer_before_the_relays_have() {
    let site = Site::new();
    let relay = Relay::start();
    relay.publish(&policy("olga", community()));
    site.write("policy.json", json!({"owners": ["@olga"]}));
    let plugin = site.plugin(&format!("--policy policy.json --relay {}", relay.url));
    assert!(!plugin.admits("una"));
    plugin.logs(&["overrides the policy file"]);
}

#[test]
fn a_silent_relay_ends_in_a_decision_from_what_is_known() {
    let site = Site::new();
    let silent = Rogue::start(|_, _, _| {});
    let plugin = subscribed(&site, &[&silent.url]);
    plugin.rejects(&note("una", 1), "restricted:");
    assert!(plugin.admits("olga"));
}

#[test]
fn changes_apply_live_and_subscriptions_follow_the_policy() {
    let site = Site::new();
    let first = Relay::start();
    let second = Relay::start();
    second.publish(&follows("newcomer", &["una"]));
    let plugin = subscribed(&site, &[&first.url, &second.url]);
    assert!(!plugin.admits("mia"));
    first.publish(&policy("olga", community()));
    second.publish(&follows("adam", &["mia"]));
    plugin.comes_to_admit("mia");
    first.publish(&follows("adam", &[]));
    plugin.comes_to_refuse("mia");
    first.publish(&policy("olga", with(community(), json!({"policy_admins": ["@newcomer"]}))));
    plugin.comes_to_admit("una");
}

#[test]
fn a_relay_may_be_down_at_the_start_and_go_down_again() {
    let site = Site::new();
    let relay = Relay::start();
    relay.go_down();
    relay.publish(&policy("olga", community()));
    let plugin = subscribed(&site, &[&relay.url]);
    plugin.logs(&["relay is failing"]);
    for name in ["mia", "max"] {
        relay.go_down();
        eventually("the connection is gone", || relay.connections() == 0);
        relay.publish(&follows("adam", &[name]));
        relay.come_up();
        plugin.comes_to_admit(name);
    }
}

#[test]
fn wss_needs_a_trusted_certificate() {
    let site = Site::new();
    let (relay, certificate) = Relay::secure();
    relay.publish(&policy("olga", json!({"owners": ["@olga"]})));
    let untrusting = subscribed(&site, &[&relay.url]);
    untrusting.logs(&["relay is failing", "certificate"]);
    drop(untrusting);

    site.write("ca.pem", certificate);
    let mut command = site.command(&format!("plugin --state state --owner @olga --relay {}", relay.url));
    command.env("SSL_CERT_FILE", "ca.pem");
    Plugin::start(command).comes_to_admit("una");
}

#[test]
fn every_authors_list_gets_past_a_cap() {
    let site = Site::new();
    let relay = Relay::capped(3);
    let admins: Vec<String> = (0..25).map(|number| format!("admin{number}")).collect();
    for admin in &admins {
        relay.publish(&follows(admin, &[&format!("friend of {admin}")]));
    }
    relay.publish(&policy(
        "olga",
        with(community(), json!({"policy_admins": admins.iter().map(|admin| hex(admin)).collect::<Value>()})),
    ));
    let plugin = subscribed(&site, &[&relay.url]);
    for admin in admins.iter() {
        plugin.comes_to_admit(&format!("friend of {admin}"));
    }
}

#[test]
fn a_list_of_twenty_thousand_arrives_whole() {
    let site = Site::new();
    let relay = Relay::start();
    relay.publish(&policy("olga", community()));
    relay.publish(&sign("adam", 3, tick(), p_tags((1..20_000).map(filler).chain([hex("mia")])), ""));
    let plugin = subscribed(&site, &[&relay.url]);
    plugin.comes_to_admit("mia");
    plugin.logs(&["it names 20000 keys"]);
}

#[test]
fn a_closed_subscription_is_asked_for_again() {
    let requests = AtomicUsize::new(0);
    let open = [policy("olga", json!({"owners": ["@olga"]}))];
    let relay = Rogue::start(move |subscription, filter, send| {
        // Stored events never include the policy, so only a renewed live subscription can bring it.
        let is_live = filter["limit"] == 1 && filter["kinds"] == json!([12_345]);
        match is_live.then(|| requests.fetch_add(1, Ordering::SeqCst)) {
            Some(0..3) => send(json!(["CLOSED", subscription, "ERROR: too busy"]).to_string()),
            Some(_) => Rogue::deliver(subscription, &open, send),
            None => Rogue::deliver(subscription, &[], send),
        }
    });
    let site = Site::new();
    let plugin = subscribed(&site, &[&relay.url]);
    plugin.comes_to_admit("una");
    plugin.logs(&["closed a subscription: ERROR: too busy"]);
}

#[test]
fn a_relay_cannot_forge_shadow_or_smuggle() {
    let real = policy("olga", community());
    let opened = json!({"owners": ["@olga"]}).to_string();
    let list = sign("adam", 3, tick(), json!([[], ["p"], ["p", "@mia"]]), "");
    let relay = Rogue::serving(vec![
        forged(real.clone()),
        with(real.clone(), json!({"content": expand(&opened)})),
        real.clone(),
        with(real.clone(), json!({"content": expand(&opened), "created_at": now()})),
        sign("olga", 12_345 + 65_536, now(), json!([]), &opened),
        sign("olga", 12_345, now() + 2000, json!([]), &opened),
        sign("olga", 12_345, now(), json!([["expiration", "@now+999"]]), &opened),
        sign("olga", 12_345, now(), json!([["relay", "wss://other.example"]]), &opened),
        policy("bo", json!({"owners": ["@bo"]})),
        follows("bo", &["una"]),
        list.clone(),
    ]);
    let site = Site::new();
    let plugin = subscribed(&site, &[&relay.url]);
    plugin.comes_to_admit("mia");
    assert!(!plugin.admits("una"));
    plugin.logs(&["refused policy: the signature", id(&real)]);
    assert_eq!(site.stored(), [list, real]);
}

#[test]
fn a_flood_neither_grows_memory_nor_hides_what_follows_it() {
    const JUNK: usize = 30_000;
    let stranger = follows("bo", &["una"; 40]);
    let real = [policy("olga", json!({"owners": ["@olga"]}))];
    let (start, started) = std::sync::mpsc::channel::<()>();
    let started = std::sync::Mutex::new(started);
    let relay = Rogue::start(move |subscription, _, send| {
        if started.lock().unwrap().recv().is_ok() {
            let frame = json!(["EVENT", subscription, stranger]).to_string();
            for number in 0..JUNK {
                send(frame.replace(id(&stranger), &filler(number)));
                send(["{", r#"["NOTICE","spam"]"#, r#"["EOSE","other"]"#][number % 3].into());
            }
        }
        Rogue::deliver(subscription, &real, send);
    });
    let site = Site::new();
    let plugin = subscribed(&site, &[&relay.url]);
    assert!(!plugin.admits("una"));
    let at_rest = plugin.peak_memory();
    start.send(()).unwrap();
    drop(start);
    plugin.comes_to_admit("una");
    // The junk comes to 100 MB.
    assert!(plugin.peak_memory() < at_rest + 10_000);
    assert!(plugin.log().lines().count() < 20);
}

#[test]
fn a_relay_that_pings_and_never_reads_costs_bounded_memory() {
    let site = Site::new();
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let plugin = site.plugin(&format!("--owner @olga --relay ws://{}", listener.local_addr().unwrap()));
    let mut socket = tokio_tungstenite::tungstenite::accept(listener.accept().unwrap().0).unwrap();
    socket.read().unwrap();
    let at_rest = plugin.peak_memory();
    let pings = [&[0x89, 125][..], &[0; 125]].concat().repeat(8000);
    // 64 MB, unless the plugin gives up on the relay first.
    drop((0..64).try_for_each(|_| std::io::Write::write_all(socket.get_mut(), &pings)));
    assert!(plugin.peak_memory() < at_rest + 36_000);
}
