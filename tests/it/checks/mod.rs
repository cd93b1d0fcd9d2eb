//! Step 6. Time is whatever each request says it is, so nothing here waits for a budget or a cache.

mod custom;
mod fleet;
mod gates;
mod names;
mod scripts;
mod spam;

use crate::support::*;

const START: u64 = 1_800_000_000;

fn saying(name: &str, content: &str) -> Value {
    sign(name, 1, tick(), json!([]), content)
}

/// The reply's message, or its action if it has none, for a request that comes `seconds` after [`START`].
#[track_caller]
fn at(plugin: &Plugin, seconds: u64, event: &Value, fields: Value) -> String {
    let reply = plugin.ask_with(event, with(fields, json!({"receivedAt": START + seconds})));
    if reply.msg.is_empty() { reply.action } else { reply.msg }
}

/// Only the prefix of that.
#[track_caller]
fn outcome(plugin: &Plugin, seconds: u64, event: &Value, fields: Value) -> String {
    at(plugin, seconds, event, fields).split(':').next().unwrap().to_owned()
}
