use serde_json::{Value, json};
use tempfile::TempDir;

use super::*;
use crate::admin::edit::{Edit, EditRequest, Prepared};
use crate::admin::explain::Question;
use crate::admin::history::History;
use crate::agent::Agent;
use crate::decide::{Action, Request};
use crate::testing::{expand, key, signed};

/// Adam follows Mia and Max. Mia follows Finn, and Max follows Fay.
fn running() -> (Agent, Settings, TempDir) {
    let folder = tempfile::tempdir().unwrap();
    let settings = Settings { owners: vec![key("olga")], ..Settings::new(folder.path()) };
    let agent = Agent::start(settings.clone()).unwrap();
    let base = json!({"owners": ["@olga"], "policy_admins": ["@adam"], "default_policy": "deny",
        "policy_follow_whitelist_enabled": true, "web_of_trust": {"min_followers": 1},
        "global": {"write_allow_follows": true}, "rules": {"9": {"write_allow_follows": true}}});
    let follows = |name, followed: &[&str]| {
        signed(name, kind::FOLLOWS, 1, followed.iter().map(|name| json!(["p", key(name)])).collect(), "")
    };
    let base = signed("olga", kind::POLICY, 1, json!([]), &expand(&base.to_string()));
    for event in [base, follows("adam", &["mia", "max"]), follows("mia", &["finn"]), follows("max", &["fay"])] {
        assert_eq!(agent.decide(&Request::new(Event::parse(&event).unwrap(), 1)).action, Action::Accept);
    }
    // A member's list is answered without waiting for the disk.
    while agent.engine().built_state(ENGINE_TIMEOUT).unwrap().web.lists() < 2
        || cluster::curators(&StateDir::new(folder.path())).is_none()
    {
        std::thread::yield_now();
    }
    (agent, settings, folder)
}

fn explanation(loaded: &mut LoadedState, name: &str) -> Value {
    let subject = Question::named(&key(name).to_npub(), 1, Vec::new(), loaded).unwrap();
    loaded.add_members_lists(subject.members_lists(loaded)).unwrap();
    json!(subject.explain(loaded))
}

#[test]
fn members_lists_are_loaded_only_for_an_answer_that_needs_them() {
    let (agent, settings, _folder) = running();
    let compare = || {
        let mut whole = LoadedState::local(settings.clone(), MembersLists::All).unwrap();
        for (name, needs_lists) in [("mia", false), ("finn", true), ("sam", true)] {
            let mut loaded = LoadedState::local(settings.clone(), MembersLists::None).unwrap();
            assert_eq!(explanation(&mut loaded, name), explanation(&mut whole, name), "{name}");
            assert_eq!(loaded.state.web.lists(), if needs_lists { 2 } else { 0 }, "{name}");
            assert_eq!(loaded.state.web.trusted.followers(&key("fay")), 0, "Max's list is not about {name}");
            assert_eq!(explanation(&mut loaded, "fay"), explanation(&mut whole, "fay"), "after {name}");
        }
    };
    compare();
    drop(agent);
    compare();
}

#[test]
fn an_edit_warns_as_it_would_with_every_list() {
    let (_agent, settings, _folder) = running();
    for edit in [Edit::Ban, Edit::Unban, Edit::Allow, Edit::Disallow] {
        let request = EditRequest::new(edit, [key("finn")].into_iter().collect(), key("olga"));
        let [few, all] = [MembersLists::None, MembersLists::All].map(|lists| {
            let mut loaded = LoadedState::local(settings.clone(), lists).unwrap();
            loaded.add_members_lists(request.members_lists(&loaded)).unwrap();
            match request.prepare(&loaded).unwrap() {
                Prepared::Update(update) => (Vec::new(), update.warnings),
                Prepared::Unchanged(unchanged) => (unchanged.standings, unchanged.warnings),
            }
        });
        assert_eq!(few, all, "{edit:?}");
    }
}

#[test]
fn a_curator_whom_only_the_command_names_is_not_taken_for_a_member() {
    let (_agent, settings, folder) = running();
    let file = folder.path().join("policy.json");
    std::fs::write(&file, expand(r#"{"global": {"write_follows_whitelist": ["@mia"]}}"#)).unwrap();
    let settings = Settings { owners: Vec::new(), policy: Some(file), ..settings };
    let mut loaded = LoadedState::local(settings, MembersLists::None).unwrap();
    assert_eq!(explanation(&mut loaded, "finn")["action"], "accept");
}

#[test]
fn inside_a_running_process_the_engines_lists_are_shared() {
    let (agent, settings, _folder) = running();
    let mut inside = LoadedState::of_running(agent.engine()).unwrap();
    let mut outside = LoadedState::local(settings, MembersLists::All).unwrap();
    let list = |state: &PolicyState| Arc::clone(state.ledger.list(&Slot::new(kind::FOLLOWS, key("mia"))).unwrap());
    assert!(Arc::ptr_eq(&list(&inside.state), &list(&agent.engine().built_state(ENGINE_TIMEOUT).unwrap())));
    assert_eq!(inside.state.digest(), outside.state.digest());
    assert_eq!(json!(History::of(&inside, 10)), json!(History::of(&outside, 10)));
    assert_eq!(explanation(&mut inside, "fay")["web_of_trust"], explanation(&mut outside, "fay")["web_of_trust"]);
}
