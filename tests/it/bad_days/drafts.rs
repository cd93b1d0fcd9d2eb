//! Files that a kill left half written, and files that were set aside as damaged.

use super::*;

fn is_anywhere_in_trash(site: &Site, event: &Value) -> bool {
    is_among(&trash_files(site, |_| true), event)
}

/// Has the events deleted, and their file found damaged.
fn with_damaged_batch(events: &[&Value]) -> Site {
    let site = server(events);
    let plugin = agent(&site, STAND_IN);
    plugin.accepts(&banning("adam", events));
    comes_to_be_trashed(&site, events[0]);
    plugin.finish();
    site.shell("sed -i '1s/^/torn/' state/trash/*", &[]).succeeds();
    on_server(&site, "trash").succeeds();
    assert!(is_among(&trash_files(&site, |name| name.contains(".damaged-")), events[0]));
    site
}

#[test]
fn an_agent_removes_the_drafts_that_a_kill_has_left() {
    let site = server(&[]);
    let drafts = [
        "published.new",
        "active-days.new",
        "moderation/invites.new",
        "moderation/retention-tiers.new",
        "moderation/parts/@rex/0123456789abcdef.new",
        "files/0123456789abcdef.new",
        "trash/1700000000-0123456789abcdef.new",
    ]
    .map(|draft| expand(&format!("state/{draft}")));
    for draft in &drafts {
        site.write(draft, "half of");
    }
    let _running = agent(&site, STAND_IN);
    for draft in &drafts {
        eventually(&format!("{draft} is gone"), || !site.path(draft).exists());
    }
}

#[test]
fn erasing_leaves_nothing_in_a_draft() {
    let unlawful = post("bo", "unlawful");
    let site = server(&[&unlawful]);
    site.write("state/trash/1700000000-0123456789abcdef.new", format!("{{}}\n{unlawful}\n"));
    on_server(&site, "erase @npub:bo --yes").succeeds();
    assert!(holds(&site, &[]) && !is_anywhere_in_trash(&site, &unlawful));
}

#[test]
fn erasing_reaches_a_file_that_was_set_aside() {
    let [unlawful, other] = [post("bo", "unlawful"), post("max", "rude")];
    let site = with_damaged_batch(&[&unlawful, &other]);
    on_server(&site, "erase @npub:bo --yes").succeeds();
    assert_eq!([unlawful, other].map(|event| is_anywhere_in_trash(&site, &event)), [false, true]);
}

#[test]
fn a_request_to_vanish_reaches_a_file_that_was_set_aside() {
    let [by_mia, other] = [post("mia", "regretted"), post("max", "rude")];
    let site = with_damaged_batch(&[&by_mia, &other]);
    let plugin = agent(&site, STAND_IN);
    plugin.accepts(&vanish("mia", URL));
    eventually("only the other note is left", || {
        !is_anywhere_in_trash(&site, &by_mia) && is_anywhere_in_trash(&site, &other)
    });
}
