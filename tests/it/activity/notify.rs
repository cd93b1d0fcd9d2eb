//! Private messages to the staff.

use nostr_relay_builder::builder::{RelayBuilderNip42, RelayBuilderNip42Mode};
use nostr_sdk::nips::nip59::UnwrappedGift;

use super::*;

/// A managed plugin whose own relay is `own`. Adam is to be told.
fn notifying(site: &Site, own: &Relay, more: &str) -> Plugin {
    site.write("rex.key", nsec("rex"));
    let plugin = site.plugin(&format!(
        "--owner @olga --relay-key rex.key --manage 127.0.0.1:0 --url {0} --relay {0} {more}",
        own.url
    ));
    plugin.accepts(&crate::moderation::base(with(open(), json!({"notify": ["@adam"]}))));
    plugin
}

/// What the relay key has written to Adam.
fn messages(relay: &Relay) -> Vec<String> {
    let open = |wrap: Value| {
        let wrap = serde_json::from_str(&wrap.to_string()).unwrap();
        let gift = relay.runtime.block_on(UnwrappedGift::from_gift_wrap(&keys("adam"), &wrap)).unwrap();
        assert_eq!((gift.sender, gift.rumor.kind.as_u16()), (keys("rex").public_key(), 14));
        gift.rumor.content
    };
    relay.events(1059).into_iter().map(open).collect()
}

#[track_caller]
fn comes_to_be_told(relay: &Relay, words: &[&str]) {
    eventually(&format!("Adam is told {words:?}"), || {
        messages(relay).iter().any(|text| words.iter().all(|word| text.contains(word)))
    });
}

fn inbox_list(inbox: &Relay) -> Value {
    sign("adam", 10_050, now(), json!([["relay", inbox.url]]), "")
}

#[test]
fn each_subject_is_told_once_with_its_page_also_across_a_restart() {
    let site = Site::new();
    let [own, inbox] = [(); 2].map(|()| Relay::start());
    own.publish(&inbox_list(&inbox));
    let plugin = notifying(&site, &own, "--allow-private-relays");
    let console = format!("{}/console/", own.url.replace("ws", "http"));
    plugin.accepts(&report("mia", &post("bo", "rude"), "see https://evil.example"));
    comes_to_be_told(&inbox, &["reports are waiting: 1 case", &format!("{console}reports")]);
    for spam in wave(25) {
        plugin.accepts(&spam);
    }
    comes_to_be_told(&inbox, &["a wave has begun", &format!("{console}activity")]);
    plugin.logs(&["told", "of a wave"]);
    plugin.finish();

    let plugin = notifying(&site, &own, "--allow-private-relays");
    plugin.accepts(&report("max", &post("bo", "ruder"), ""));
    plugin.accepts(&sign("ada", 3, tick(), p_tags((0..30).map(filler)), ""));
    plugin.accepts(&follows("ada", &[]));
    comes_to_be_told(&inbox, &[&format!("the follow list of nostr:{} shrank from 30 keys to 0", npub("ada"))]);
    plugin.accepts(&sign("ada", 10_000, tick(), json!([]), &"x".repeat(500)));
    comes_to_be_told(&inbox, &["something needs a look", "has private entries"]);
    comes_to_be_told(&own, &["has private entries"]);
    let all = messages(&inbox);
    assert!(all.len() == 4 && !all.concat().contains(".example"), "{all:?}");
}

#[test]
fn an_inbox_relay_obeys_the_rules_for_discovered_relays() {
    let site = Site::new();
    let [own, inbox] = [(); 2].map(|()| Relay::start());
    own.publish(&inbox_list(&inbox));
    let plugin = notifying(&site, &own, "");
    plugin.accepts(&report("mia", &post("bo", "rude"), ""));
    comes_to_be_told(&own, &["reports are waiting"]);
    plugin.logs(&["sending the staff a private message has failed", &inbox.url]);
    assert_eq!(inbox.connections_ever(), 0);
}

#[test]
fn nobody_is_called_told_while_their_inbox_is_out_of_reach() {
    let site = Site::new();
    let [own, inbox] = [(); 2].map(|()| Relay::start());
    own.publish(&inbox_list(&inbox));
    let plugin = notifying(&site, &own, "--allow-private-relays --discovered-relays 0");
    plugin.accepts(&report("mia", &post("bo", "rude"), ""));
    plugin.logs(&["has failed", &inbox.url, "--discovered-relays is 0"]);
    assert!(!plugin.log().contains("told ") && inbox.connections_ever() == 0);
}

#[test]
fn someone_with_no_inbox_is_left_a_message() {
    let site = Site::new();
    let own = Relay::start();
    let plugin = notifying(&site, &own, "");
    plugin.accepts(&report("mia", &post("bo", "rude"), ""));
    plugin.logs(&["left a message about waiting reports", "no inbox relays"]);
    assert!(!plugin.log().contains("told ") && !messages(&own).is_empty());
}

#[test]
fn a_relay_that_may_have_the_inbox_list_is_waited_for() {
    let site = Site::new();
    let [own, other, inbox] = [(); 3].map(|()| Relay::start());
    other.publish(&inbox_list(&inbox));
    other.go_down();
    let plugin = notifying(&site, &own, &format!("--allow-private-relays --relay {}", other.url));
    plugin.accepts(&report("mia", &post("bo", "rude"), ""));
    plugin.logs(&["has failed", "asked for their inbox relays"]);
    other.come_up();
    comes_to_be_told(&inbox, &["reports are waiting"]);
}

#[test]
fn an_inbox_relay_that_asks_gets_a_login() {
    let site = Site::new();
    let own = Relay::start();
    let inbox = Relay::build(|relay| relay.nip42(RelayBuilderNip42 { mode: RelayBuilderNip42Mode::Write }), None);
    own.publish(&inbox_list(&inbox));
    let plugin = notifying(&site, &own, "--allow-private-relays");
    plugin.accepts(&report("mia", &post("bo", "rude"), ""));
    comes_to_be_told(&inbox, &["reports are waiting"]);
    plugin.logs(&["told", "of waiting reports"]);
}

#[test]
fn a_message_waits_for_a_relay_that_is_down() {
    let site = Site::new();
    let [own, inbox] = [(); 2].map(|()| Relay::start());
    own.publish(&inbox_list(&inbox));
    inbox.go_down();
    let plugin = notifying(&site, &own, "--allow-private-relays");
    plugin.accepts(&report("mia", &post("bo", "rude"), ""));
    let status = || site.run("status --owner @olga --state state").stdout;
    eventually("status says so", || status().contains("sending the staff a private message has failed"));
    inbox.come_up();
    comes_to_be_told(&inbox, &["reports are waiting"]);
    eventually("status is clear", || !status().contains("private message has failed"));
    assert_eq!(messages(&own).len(), 1);
}

#[test]
#[ignore = "needs Node and `npm ci`; .ci/run runs it"]
fn nostr_tools_reads_the_message() {
    let site = Site::new();
    let own = Relay::start();
    let plugin = notifying(&site, &own, "");
    plugin.accepts(&report("mia", &post("bo", "rude"), ""));
    comes_to_be_told(&own, &["reports are waiting"]);
    Ran::of(site.program("node").arg(repository("tests/interop/notify.mjs")).arg(&own.url), "").exits(0, "all held");
}
