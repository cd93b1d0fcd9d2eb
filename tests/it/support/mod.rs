//! Real parts for the tests to drive: the binary, relays, and actors who sign events.

mod actors;
mod capped;
pub mod console;
pub mod frames;
pub mod http;
pub mod nip86;
pub mod peers;
mod plugin;
mod relay;
mod rogue;
mod site;
mod socket;

use std::time::{Duration, Instant};

pub use serde_json::{Value, json};

pub use self::actors::*;
pub use self::capped::{Cap, Capped};
pub use self::plugin::{Plugin, Process, request};
pub use self::relay::{Relay, publish_to};
pub use self::rogue::Rogue;
pub use self::site::{Ran, Site};
pub use self::socket::Socket;

pub const DAY: u64 = 86_400;
/// Far longer than anything takes, so that only a real failure reaches it.
pub const TIMEOUT: Duration = Duration::from_secs(40);

/// Polls until `condition` holds.
#[track_caller]
pub fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + TIMEOUT;
    while !condition() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

pub fn repository(path: &str) -> std::path::PathBuf {
    std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// `base` with the top-level fields of `changes`.
pub fn with(mut base: Value, changes: Value) -> Value {
    base.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    base
}

/// The blocks of code in one language, in a section of one of the reference's pages.
fn blocks_in_manual(page: &str, heading: &str, language: &str) -> Vec<String> {
    let text = std::fs::read_to_string(repository("docs/reference").join(page)).unwrap();
    let section = text.split("\n## ").find(|section| section.starts_with(heading)).unwrap();
    section.split("```").filter_map(|block| block.strip_prefix(language)).map(Into::into).collect()
}

/// The manual's lines for a proxy in front of "the relay" or "the gateway".
pub fn proxy_lines(behind: &str, language: &str) -> String {
    blocks_in_manual("proxies.md", &format!("In front of {behind}"), language).concat()
}

/// The commands in the section of the manual with that heading, one to a line.
pub fn commands_from_manual(page: &str, heading: &str) -> Vec<String> {
    let blocks = blocks_in_manual(page, heading, "sh").concat();
    blocks.lines().map(str::trim).filter(|line| !line.is_empty()).map(Into::into).collect()
}

/// Runs one of `tests/browser`.
pub fn run_in_browser(script: &str) {
    let site = Site::new();
    let mut node = site.program("node");
    node.arg(repository("tests/browser").join(script)).env("CHARTER_BIN", env!("CARGO_BIN_EXE_charter"));
    node.envs(std::env::vars().filter(|(name, _)| ["NOSTR_RS_RELAY_BIN", "SCREENSHOTS"].contains(&&**name)));
    Ran::of(&mut node, "").exits(0, "all held");
}
