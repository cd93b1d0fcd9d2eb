//! The commands, as owners and admins use them.

mod editing;
mod files;
mod inspecting;
mod publishing;
mod signing;
mod walkthrough;

use crate::support::*;

/// A laptop that knows only the owner and a relay, on which `base` is published.
fn laptop(base: Option<Value>) -> (Site, Relay) {
    let site = Site::new();
    let relay = Relay::start();
    site.write("charter.toml", format!("owner = \"@npub:olga\"\nrelay = \"{}\"", relay.url));
    if let Some(base) = base {
        relay.publish(&policy("olga", base));
    }
    (site, relay)
}

/// The content of an actor's policy on the relay.
fn published_by(relay: &Relay, name: &str) -> Value {
    let event = relay.events(12_345).into_iter().find(|event| event["pubkey"] == hex(name));
    event.map_or(Value::Null, |event| serde_json::from_str(event["content"].as_str().unwrap()).unwrap())
}

fn lines(events: &[Value]) -> String {
    events.iter().map(|event| format!("{event}\n")).collect()
}
