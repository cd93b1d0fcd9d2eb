//! The local policy file.

use std::fs;
use std::os::unix::fs::symlink;

use crate::support::*;

fn only(name: &str) -> Value {
    json!({"global": {"write_allow": [hex(name)]}})
}

#[test]
fn the_file_reloads_however_it_is_replaced() {
    let site = Site::new();
    site.write("one/policy.json", only("first"));
    symlink("one", site.path("current")).unwrap();
    let plugin = site.plugin("--policy current/policy.json");
    assert!(plugin.admits("first"));

    fs::write(site.path("one/policy.json"), only("in place").to_string()).unwrap();
    plugin.comes_to_admit("in place");
    site.write("one/policy.json", only("renamed"));
    plugin.comes_to_admit("renamed");
    site.write("two/policy.json", only("linked"));
    symlink("two", site.path("next")).unwrap();
    fs::rename(site.path("next"), site.path("current")).unwrap();
    plugin.comes_to_admit("linked");
    assert!(!plugin.admits("renamed"));
}

#[test]
fn a_broken_or_missing_file_leaves_the_last_good_one_even_after_a_restart() {
    let site = Site::new();
    let plugin = site.governed_by(only("mia"));
    assert!(plugin.admits("mia"));
    site.write("policy.json", r#"{"global": {"write_alow": []}}"#);
    plugin.logs(&["the last good one stays in force", "line 1, column 13", "write_alow"]);
    assert_eq!(["mia", "una"].map(|name| plugin.admits(name)), [true, false]);
    plugin.finish();

    fs::remove_file(site.path("policy.json")).unwrap();
    let plugin = site.plugin("--policy policy.json");
    assert_eq!(["mia", "una"].map(|name| plugin.admits(name)), [true, false]);
}

#[test]
fn with_no_good_file_it_rejects_until_there_is_one() {
    let site = Site::new();
    let plugin = site.plugin("--policy policy.json");
    plugin.rejects(&note("mia", 1), "error:");
    site.write("policy.json", json!({"extend": true}));
    plugin.logs(&["only for an admin's event"]);
    plugin.rejects(&note("mia", 1), "error:");
    site.write("policy.json", only("mia"));
    plugin.comes_to_admit("mia");
}

#[test]
fn a_whole_copy_lapses_when_the_files_meaning_changes() {
    let site = Site::new();
    let base = with(community(), json!({"global": {"write_allow": ["@mia"]}}));
    let copy = with(community(), json!({"global": {"write_allow": ["@mia", "@una"]}}));
    let plugin = site.governed_by(base.clone());
    plugin.accepts(&sign("adam", 12_345, now() + 60, json!([]), &copy.to_string()));
    plugin.accepts(&policy("ada", json!({"extend": true, "global": {"write_allow": ["@max"]}})));
    site.write("policy.json", format!("// only a comment\n{base:#}"));
    plugin.logs(&["reloaded"]);
    assert!(plugin.admits("una"));
    plugin.finish();

    // Changed while stopped, then unchanged.
    for _ in 0..2 {
        let plugin = site.governed_by(community());
        assert_eq!(["mia", "una", "max"].map(|name| plugin.admits(name)), [false, false, true]);
    }
    // Under a new name, with the same meaning and with another.
    for (name, policy) in
        [("renamed.json", community()), ("other.json", with(community(), json!({"global": {"size_limit": 9000}})))]
    {
        site.write(name, policy);
        assert!(!site.plugin(&format!("--policy {name}")).admits("una"));
    }
}

#[test]
fn the_example_policies_load_and_do_what_they_say() {
    let article = |tags| sign("cora", 30_023, now(), tags, "");
    let example = |name: &str| {
        let site = Site::new();
        // Each example stands the all-zero key, for which nobody can sign, where real keys go.
        let text = std::fs::read_to_string(repository(&format!("examples/policies/{name}.json"))).unwrap();
        site.write(
            "policy.json",
            text.replace("npub1qqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqzqujme", "@olga"),
        );
        (site.plugin("--policy policy.json"), site)
    };
    assert!(example("open").0.admits("una"));
    let (private, _site) = example("private");
    assert!(private.admits("olga") && !private.admits("una"));

    let (community, _site) = example("community");
    community.accepts(&follows("olga", &["mia"]));
    assert!(community.admits("mia") && !community.admits("una"));

    let (long_form, _site) = example("long-form");
    long_form.accepts(&follows("olga", &["cora"]));
    long_form.accepts(&article(json!([["d", "first-post"]])));
    long_form.rejects(&article(json!([["d", "First Post"]])), "invalid:");
    long_form.rejects(&note("cora", 1), "blocked:");
}
