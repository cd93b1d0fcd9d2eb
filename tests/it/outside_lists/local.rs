//! Local lists, from files and from URLs.

use std::sync::{Arc, Mutex};

use super::*;
use crate::service::metric;
use crate::support::http::{Server, response};

const FILE: &str = "[lists.members]\nfile = \"members.txt\"";

fn keys_after(first: &str, count: usize) -> String {
    String::from_iter([hex(first)].into_iter().chain((0..count).map(filler)).map(|key| key + "\n"))
}

#[test]
fn a_file_counts_from_the_first_write_and_outlasts_its_own_loss() {
    let site = site_with(closed("local:members"), FILE);
    site.write("members.txt", format!("# members\r\n@npub:mia\r\nnpub1typo\r\n{}\r\n@max # Max", nsec("bo")));
    site.run("explain @npub:mia").exits(0, "on the local list \"members\"");
    let plugins = [site.plugin("--metrics 127.0.0.1:0"), site.plugin("")];
    assert_eq!(["mia", "max", "bo"].map(|name| plugins[0].admits(name)), [true, true, false]);
    let status = site.run("status").exits(0, "line 3 has the broken key \"npub1typo\"; line 4 holds a secret key");
    assert!(!(status.transcript() + &plugins[0].log()).contains(&nsec("bo")[5..]));

    site.write("members.txt", "@mia\n@una\n");
    for plugin in &plugins {
        plugin.comes_to_admit("una");
        plugin.comes_to_refuse("max");
    }
    site.write("members.txt", "");
    comes_to_warn(&site, "it has no key where it had 2");
    std::fs::remove_file(site.path("members.txt")).unwrap();
    let address = plugins[0].address_of("metrics");
    eventually("the metrics know", || metric(&address, "charter_outside_list_up{list=\"local:members\"}") == Some(0.0));
    assert!(plugins[0].admits("una"));
    plugins.into_iter().for_each(Plugin::finish);
    assert_eq!(["una", "max"].map(|name| site.plugin("").admits(name)), [true, false]);
    site.run("doctor").exits(1, "cannot be read");
}

#[test]
fn a_half_written_file_adds_its_keys_and_shuts_nobody_out() {
    let site = site_with(closed("local:members"), FILE);
    site.write("members.txt", keys_after("mia", 100) + "@max\n");
    let plugin = site.plugin("");
    assert!(plugin.admits("max"));
    for (newcomer, half) in [("una", keys_after("una", 50)), ("nia", keys_after("nia", 100) + "npub1qq")] {
        site.write("members.txt", half);
        plugin.comes_to_admit(newcomer);
        assert!(plugin.admits("max") && site.plugin("").admits("max"));
    }
    site.write("members.txt", keys_after("mia", 300));
    plugin.comes_to_refuse("max");
    comes_to_warn(&site, "gained 200 at once");
}

#[test]
fn a_list_that_this_process_does_not_define_is_empty_there_and_warned_of() {
    let site = site_with(closed("local:members"), FILE);
    site.write("members.txt", "@mia");
    site.write("other.toml", "policy = \"policy.json\"");
    let plugins = [site.plugin(""), site.plugin("--config other.toml")];
    assert_eq!(plugins.each_ref().map(|plugin| plugin.admits("mia")), [true, false]);
    site.run("check policy.json --config other.toml").exits(0, "have no [lists.members]");
    site.write("other.toml", "[lists.members]\nurl = \"file:///etc/passwd\"");
    site.run("check policy.json --config other.toml").exits(2, "must start with http");
}

#[test]
fn a_url_is_fetched_again_and_keeps_its_last_good_content() {
    let names = |name: &str| response("200 OK", expand(&format!(r#"{{"names": {{"a": "@{name}", "b": "@max"}}}}"#)));
    let elsewhere = Server::start(move |_| names("bo"));
    let answer = Arc::new(Mutex::new(names("mia")));
    let server = Server::start({
        let answer = Arc::clone(&answer);
        move |_| answer.lock().unwrap().clone()
    });
    let site = site_with(
        closed("local:names"),
        &format!("[lists.names]\nurl = \"{}/?token=sesame\"\nevery = \"1s\"", server.url),
    );
    let plugin = site.plugin("");
    plugin.comes_to_admit("mia");
    for (bad, warning) in [
        (response(&format!("302 Found\r\nLocation: {}", elsewhere.url), ""), "it redirects"),
        (response("200 OK", format!("<html>Down for maintenance. Ask {} </html>", npub("bo"))), "it is a web page"),
        (response("200 OK", "down"), "it has no key where it had 2"),
        (response("200 OK", "{\"names\": {"), "not whole JSON"),
        (response("500 Broken", ""), "it answered 500"),
    ] {
        *answer.lock().unwrap() = bad;
        comes_to_warn(&site, warning);
        assert!(plugin.admits("mia"));
    }
    assert!(elsewhere.requests().is_empty() && !plugin.log().contains("sesame"));
    plugin.finish();
    let plugin = site.plugin("");
    assert!(plugin.admits("mia"));
    *answer.lock().unwrap() = names("una");
    plugin.comes_to_admit("una");
    assert!(!plugin.admits("mia"));
}

#[test]
fn retention_waits_for_a_list_that_is_undefined_missing_emptied_or_not_yet_fetched() {
    let tiers = |list: &str| {
        let tiers = json!([{"name": "trusted", "who": {"lists": [list]}}, {"name": "stranger", "global": {"keep_for": "P30D"}}]);
        json!({"owners": ["@olga"], "tiers": tiers})
    };
    let site = site_with(tiers("local:members"), FILE);
    site.write("members.txt", keys_after("mia", 29));
    assert!(site.plugin("").admits("mia"));
    let prune = || site.run("prune --yes --min-retention 7d --strfry-command ./strfry.sh");
    crate::moderation::fill(&site, &[]);
    assert!(!prune().transcript().contains("cannot be relied on"));
    for (text, why) in [
        (String::new(), "no key where it had 30"),
        (keys_after("mia", 29) + "npub1", "cut short"),
        (keys_after("mia", 3), "has lost many"),
    ] {
        site.write("members.txt", text);
        prune().exits(3, why);
    }
    std::fs::remove_file(site.path("members.txt")).unwrap();
    prune().exits(3, "cannot be read");
    for (list, why) in [("local:other", "no [lists.other]"), ("30382:@rita:rank>=50", "not fetched it yet")] {
        site.write("policy.json", tiers(list));
        prune().exits(3, why);
    }
}
