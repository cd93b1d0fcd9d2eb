//! Lists from outside: files, URLs, ranks, and bans on the word of others.

mod bans;
mod local;
mod ranks;

use crate::support::*;

fn closed(list: &str) -> Value {
    json!({"default_policy": "deny", "owners": ["@olga"], "global": {"write_allow_lists": [list]}})
}

/// A site whose charter.toml has the policy, the state directory and `more`.
fn site_with(policy: Value, more: &str) -> Site {
    let site = Site::new();
    site.write("policy.json", policy);
    site.write("charter.toml", format!("policy = \"policy.json\"\nstate = \"state\"\n{more}"));
    site
}

fn comes_to_warn(site: &Site, words: &str) {
    eventually(words, || site.run("status --json").json()["warnings"].to_string().contains(words));
}

#[test]
#[ignore = "needs Chromium, NOSTR_RS_RELAY_BIN and `npm ci`; .ci/run runs it"]
fn the_page_of_lists_works_in_a_browser() {
    run_in_browser("lists.mjs");
}
