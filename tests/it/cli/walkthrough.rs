//! Runs the commands of `docs/guides/start.md`, and looks for the output that it shows.

use super::*;

#[test]
fn the_walkthrough_works_as_written() {
    let site = Site::new();
    let relay = Relay::start();
    site.write("owner.key", nsec("olga"));
    site.write("admin.key", nsec("adam"));
    site.write("events.jsonl", lines(&[note("mia", 1), note("mia", 6)]));
    let variables =
        [("OWNER", npub("olga")), ("ADMIN", npub("adam")), ("FRIEND", npub("mia")), ("RELAY", relay.url.clone())];

    let page = std::fs::read_to_string(repository("docs/guides/start.md")).unwrap();
    let blocks = page.split("```console").skip(1).map(|block| block.split("```").next().unwrap());
    let steps: Vec<&str> = blocks.flat_map(|block| block.split("\n$ ").skip(1)).collect();
    assert!(steps.len() > 8);
    for step in steps {
        let (command, shown) = step.split_once('\n').unwrap_or((step, ""));
        let output = site.shell(&format!("exec 2>&1; {command}"), &variables).stdout;
        assert!(!output.contains("error:"), "{command}\n{output}");
        // An ellipsis stands for whatever differs from run to run. The page shows the typed "y" too.
        let mut rest = output.as_str();
        for piece in shown.lines().flat_map(|line| line.trim_end_matches("] y").split('…')).map(str::trim) {
            rest = rest.split_once(piece).unwrap_or_else(|| panic!("`{command}` did not print {piece:?}:\n{output}")).1;
        }
    }
}

#[test]
fn the_guides_line_for_a_relay_in_use_makes_every_process_observe() {
    let page = std::fs::read_to_string(repository("docs/guides/start.md")).unwrap();
    let (_, section) = page.split_once("### If people use the relay already").unwrap();
    let line = section.split("```toml").nth(1).unwrap().split("```").next().unwrap();
    let site = Site::new();
    site.write("charter.toml", line);
    site.serve("--owner @olga").logs(&["only observing"]);
    assert!(site.plugin("--owner @olga").admits("una"));
    site.write("charter.toml", "observe = false");
    assert!(!site.plugin("--owner @olga").admits("una"));
}
