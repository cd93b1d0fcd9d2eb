//! What the `public` preset costs, in time and in memory.

use serde_json::{Value, json};

use super::Site;
use super::actors::now;
use super::driver::{Driven, line_from, pinned, quantile, ratio};
use super::load::Load;
use super::spam::public_relay;
use super::texts::Texts;

pub fn preset() -> Value {
    let mut policy: Value = serde_json::from_str(include_str!("../../examples/policies/public.json")).unwrap();
    policy["owners"] = json!(["@olga"]);
    policy["policy_admins"] = json!(["@adam"]);
    policy
}

/// So that no budget refuses, and every check runs.
fn widen(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(widen),
        Value::Object(fields) => {
            for (name, value) in fields {
                if name == "events" || name == "bytes" { *value = json!(10u64.pow(12)) } else { widen(value) }
            }
        }
        _ => {}
    }
}

/// Each by a new key at a new address, with a new text.
fn new_note(texts: &mut Texts) -> String {
    let author = texts.hex();
    let text = texts.honest();
    let tags = json!([["e", texts.hex()]]);
    let event = texts.event(&author, 1, now(), tags, &text);
    line_from(&event, &texts.address(), now())
}

pub fn measure(load: &Load) {
    let mut policy = preset();
    widen(&mut policy);
    policy["global"]["write_allow"] = json!([vec!["*".to_owned()], load.members(1000)].concat());
    let sites = [Site::new(&policy), public_relay()];
    let mut texts = Texts::new();
    pinned(|| {
        let [mut tiers, mut plain] = sites.each_ref().map(Site::start);
        println!("  over the spam checks without tiers: {}", ratio(&mut tiers, &mut plain, &load.requests));
        let round = |_| {
            let notes = Vec::from_iter((0..1000).map(|_| new_note(&mut texts)));
            let time = |plugin: &mut Driven| notes.iter().map(|note| plugin.time(note).as_secs_f64()).sum::<f64>();
            time(&mut tiers) / time(&mut plain)
        };
        let median = quantile((0..1000).map(round).collect(), 0.5);
        println!("  the same for a million new keys with new texts: {median:.2}, peak {:.0} MiB", tiers.peak_mib());
    });
}
