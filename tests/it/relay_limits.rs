//! Relays that limit what may be asked of them.

use crate::support::http::{Server, response};
use crate::support::*;

fn bans_and_members_lists_arrive(most: usize, cap: Cap) {
    let trusting = json!({"policy_mute_blacklist_enabled": true, "web_of_trust": {"min_followers": 1}});
    let members = sign("adam", 3, tick(), p_tags((0..9000).map(filler).chain([hex("bo")])), "");
    let mutes = |names: &[&str]| sign("adam", 10_000, tick(), p_tags(names.iter().map(|name| hex(name))), "");
    let relay = Capped::start(most, cap, vec![policy("olga", with(community(), trusting)), members]);
    let site = Site::new();
    let settings = format!("--owner @olga --relay {}", relay.url);
    site.plugin(&settings).comes_to_admit("bo");

    relay.publish(mutes(&["bo"]));
    relay.publish(follows("bo", &["una"]));
    let plugin = site.plugin(&settings);
    plugin.comes_to_refuse("bo");
    relay.publish(mutes(&[]));
    plugin.comes_to_admit("una");
    relay.publish(bans("ada", &["una"]));
    plugin.comes_to_refuse("una");

    let words = if cap == Cap::Advertised { Value::Null } else { Capped::WORDS.into() };
    eventually("status has the relay's words", || {
        let relay = site.run(&format!("status --json --state state {settings}")).json()["relays"][0].take();
        relay["state"] == "ok" && relay["limited"] == words
    });
}

#[test]
fn a_cap_on_subscriptions_starves_nothing_when_it_is_told_by_notice() {
    for most in [10, 2] {
        bans_and_members_lists_arrive(most, Cap::Notice);
    }
}

#[test]
fn a_cap_on_subscriptions_starves_nothing_when_it_is_told_by_closed() {
    for most in [10, 4, 1] {
        bans_and_members_lists_arrive(most, Cap::Closed);
    }
}

#[test]
fn a_cap_on_subscriptions_starves_nothing_when_it_is_only_advertised() {
    for most in [10, 3] {
        bans_and_members_lists_arrive(most, Cap::Advertised);
    }
}

#[test]
fn a_relay_that_answers_429_is_left_alone_and_one_that_fails_is_not() {
    let [pausing, failing] = ["429 Too Many Requests\r\nretry-after: 300", "500 Oops"]
        .map(|head| Server::start(move |_| response(head, "")));
    let site = Site::new();
    let urls = [&pausing.url, &failing.url].map(|url| url.replace("http", "ws"));
    let plugin = site.plugin(&format!("--owner @olga --relay {}", urls.join(",")));
    plugin.logs(&["left alone for 300 s"]);
    eventually("the other is tried again and again", || failing.requests().len() >= 5);
    assert!(matches!(&pausing.requests()[..], [request] if request.to_lowercase().contains("user-agent: charter/")));
}
