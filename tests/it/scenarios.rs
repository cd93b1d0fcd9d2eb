//! Plays the scenarios in `tests/cases`.
//!
//! A scenario has a `name`, `steps`, and any of `policy` (the local file), `owners` and `url`.
//! A step is `"restart"` or a [`Write`]. Strings may name actors, as in [`expand_at`].

use serde::Deserialize;

use crate::support::*;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Scenario {
    pub name: String,
    policy: Option<Value>,
    #[serde(default)]
    owners: Vec<String>,
    url: Option<String>,
    steps: Vec<Value>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Write {
    by: String,
    kind: u64,
    /// Text, or JSON that is written out as text.
    content: Option<Value>,
    tags: Option<Value>,
    pub authed: Option<String>,
    pub source: Option<String>,
    /// Seconds before now. By default 0, but control events are dated in step order.
    age: Option<i64>,
    forged_by: Option<String>,
    expect: String,
    /// What the message must contain.
    #[serde(default)]
    msg: String,
}

pub fn load(file: &str, now: u64) -> Vec<Scenario> {
    let text = std::fs::read_to_string(repository(&format!("tests/cases/{file}.json"))).unwrap();
    serde_json::from_str(&expand_at(&text, now)).unwrap()
}

impl Scenario {
    /// Plays the steps against whatever `start` starts, with `ask` giving its action and message.
    pub fn play<S>(
        self,
        start_time: u64,
        start: impl Fn(&Site, &str) -> S,
        ask: impl Fn(&S, &Value, &Write) -> (String, String),
    ) {
        let site = Site::new();
        let policy =
            self.policy.map(|policy| site.write("policy.json", policy)).map(|()| "--policy policy.json".to_owned());
        let owners = self.owners.iter().map(|owner| format!("--owner {owner}"));
        let settings =
            owners.chain(policy).chain(self.url.map(|url| format!("--url {url}"))).collect::<Vec<_>>().join(" ");
        let mut running = start(&site, &settings);
        for (number, step) in (1..).zip(self.steps) {
            if step == "restart" {
                drop(running);
                running = start(&site, &settings);
                continue;
            }
            let write: Write = serde_json::from_value(step).unwrap();
            let age = write.age.unwrap_or(if [3, 10_000, 12_345].contains(&write.kind) { 1000 - number } else { 0 });
            let content = write
                .content
                .as_ref()
                .map(|content| content.as_str().map_or_else(|| content.to_string(), str::to_owned));
            let tags = write.tags.clone().unwrap_or(json!([]));
            let content = content.unwrap_or_default();
            // A front end may read the real clock, so a write whose age is to the second is timed by it.
            let is_timed = write.age.is_some() && write.kind < 3;
            let (action, message) = loop {
                let time = if is_timed { now() } else { start_time };
                let event = sign(&write.by, write.kind, time.strict_sub_signed(age), tags.clone(), &content);
                let answer = ask(&running, &if write.forged_by.is_some() { forged(event) } else { event }, &write);
                if !is_timed || now() == time {
                    break answer;
                }
            };
            assert!(
                action == write.expect && message.contains(&write.msg),
                "{}, step {number}: {action} {message:?}",
                self.name
            );
        }
    }
}

fn play_over_stdio(file: &str) {
    let now = now();
    for scenario in load(file, now) {
        scenario.play(now, Site::plugin, |plugin, event, write| {
            let source = write.source.as_deref().unwrap_or("IP4");
            let reply =
                plugin.ask_with(event, json!({"sourceType": source, "authed": write.authed.as_deref().map(hex)}));
            (reply.action, reply.msg)
        });
    }
}

#[test]
fn rules() {
    play_over_stdio("rules");
}

#[test]
fn lists() {
    play_over_stdio("lists");
}

#[test]
fn authority() {
    play_over_stdio("authority");
}

#[test]
fn reported() {
    play_over_stdio("reported");
}
