//! A library user's own checks.

use charter::{Action, Agent, Case, Check, Event, Request, Ruling, Settings};

use super::*;

struct Moody;

impl Check for Moody {
    fn check(&self, case: &Case<'_>) -> Ruling {
        match &*case.request().event.content() {
            "reject" if !case.is_staff() => Ruling::reject("not today"),
            "shadow" => Ruling::shadow_reject(),
            "panic" => panic!("as it was asked to"),
            _ => Ruling::PASS,
        }
    }
}

#[test]
fn a_custom_check_rules_on_what_the_policy_admits_and_may_panic() {
    let site = Site::new();
    site.write("policy.json", json!({"owners": ["@olga"], "global": {"write_deny": ["@bo"]}}));
    let mut settings = Settings::new(site.path("state"));
    settings.policy = Some(site.path("policy.json"));
    let agent = Agent::start(settings).unwrap().with_check(Moody);
    let decide = |name, content| {
        let verdict = agent.decide(&Request::new(Event::parse(&saying(name, content).to_string()).unwrap(), now()));
        (verdict.action(), verdict.message())
    };
    assert_eq!(decide("una", "reject"), (Action::Reject, "blocked: not today".into()));
    assert_eq!(decide("una", "shadow"), (Action::ShadowReject, String::new()));
    assert!(decide("una", "panic").1.starts_with("error: "));
    assert!(decide("bo", "panic").1.contains("banned"));
    assert_eq!(decide("olga", "reject").0, Action::Accept);

    drop(agent);
    let next = site.plugin("--policy policy.json");
    assert!(next.admits("una"));
    eventually("a dropped agent lets go of the store", || next.leads());
}
