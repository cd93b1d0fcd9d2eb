//! Joining by an invite.

mod codes;
mod front_ends;
mod members;

use crate::support::nip86::{Api, URL};
use crate::support::*;

/// A relay as `init` sets it up. Olga owns it, and Adam is its admin.
struct Community {
    site: Site,
    plugin: Plugin,
    api: Api,
}

impl Community {
    fn new(preset: &str, changes: Value) -> Self {
        let site = Site::new();
        site.run(&format!(
            "init --preset {preset} --owner @olga --admin @adam --url {URL} --manage 127.0.0.1:0 --log debug"
        ))
        .succeeds();
        change_policy(&site, changes);
        let plugin = site.plugin("--log debug --decision-log decisions.jsonl");
        Self { api: Api(plugin.address_of("the console")), site, plugin }
    }

    /// Lets `name` in by an invite of Adam's.
    fn admit(&self, name: &str) {
        assert!(answer(&self.plugin, &join(name, &invite(&self.site, "--as @adam"))).starts_with("info: welcome"));
    }

    /// As the page at `/join` does it.
    fn invite_by(&self, member: &str) -> Result<String, String> {
        let visitor = console::Client { more_headers: "x-charter: 1\r\n".into(), ..console::Client::new(&self.api.0) };
        let signed = console::Client::signed(member, &visitor.post("/join", &[("step", "event")]));
        let page = visitor.post("/join", &[("step", "signed"), ("event", &signed.to_string())]);
        page.body.split_once("join#code=").map(|(_, rest)| rest[..32].to_owned()).ok_or(page.body)
    }
}

fn change_policy(site: &Site, changes: Value) {
    let document: Value = serde_json::from_slice(&std::fs::read(site.path("policy.json")).unwrap()).unwrap();
    site.write("policy.json", with(document, changes));
}

/// The code of a new invite.
fn invite(site: &Site, arguments: &str) -> String {
    site.run(&format!("invite --json {arguments}")).succeeds().json()["code"].as_str().unwrap().into()
}

fn join(name: &str, code: &str) -> Value {
    sign(name, 28_934, now(), json!([["-"], ["claim", code]]), "")
}

fn leave(name: &str) -> Value {
    sign(name, 28_936, now(), json!([["-"]]), "")
}

/// What the client is told. strfry would store an event that is accepted, so none may be.
#[track_caller]
fn answer(plugin: &Plugin, request: &Value) -> String {
    let reply = plugin.ask(request);
    let is_yes = reply.msg.starts_with("info: ") || reply.msg.starts_with("duplicate: ");
    assert_eq!(reply.action, if is_yes { "shadowReject" } else { "reject" }, "{reply:?}");
    reply.msg
}

#[track_caller]
fn assert_says(answer: String, words: &str) {
    assert!(answer.contains(&expand(words)), "{answer:?} should say {words:?}");
}

#[test]
#[ignore = "needs Chromium, NOSTR_RS_RELAY_BIN and `npm ci`; .ci/run runs it"]
fn the_pages_work_in_a_browser() {
    run_in_browser("invites.mjs");
}
