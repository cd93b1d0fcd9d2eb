//! The engine under simulated time, with the test in the leader's place.

use std::collections::BTreeMap;
use std::time::Duration;

use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::*;
use crate::authority::kind;
use crate::authority::scene::{list, policy};
use crate::decide::Action;
use crate::policy::{Policy, Scope};
use crate::store::{Inventory, StoreKey};
use crate::testing::{expand, key};

const PROMISED: Duration = Duration::from_secs(3);
const LONG: Duration = Duration::from_secs(3600);

struct Simulation {
    engine: Engine,
    began: Instant,
    now: Instant,
    sent: Vec<ToLeader>,
    /// Each with the time since the start.
    published: Vec<(Duration, Box<InForce>)>,
    answers: BTreeMap<u64, Verdict>,
}

fn settings() -> Settings {
    Settings { owners: vec![key("olga")], relays: vec!["ws://127.0.0.1:1".parse().unwrap()], ..Settings::new("unused") }
}

fn store() -> Disk {
    Disk { has_store: true, damage: None }
}

/// The store held this event when it was lost.
fn damaged(lost: &Control) -> Disk {
    let inventory = Inventory::of([StoreKey::new(&lost.slot(), lost.stamp())]);
    let damage = Damage { newest_policy: lost.stamp().created_at, lost: Some(inventory), recovered: Vec::new() };
    Disk { has_store: true, damage: Some(damage) }
}

fn base(created_at: u64, global: Value) -> Control {
    policy("olga", created_at, &json!({"owners": ["@olga"], "default_policy": "deny", "global": global}))
}

fn admitting(created_at: u64, name: &str) -> Control {
    base(created_at, json!({"write_allow": [key(name)]}))
}

fn through_cora(created_at: u64) -> Control {
    base(created_at, json!({"write_follows_whitelist": ["@cora"]}))
}

impl Simulation {
    fn new(settings: Settings, disk: Disk) -> Self {
        let now = Instant::now();
        Self {
            engine: Engine::new(settings, disk, now),
            began: now,
            now,
            sent: Default::default(),
            published: Default::default(),
            answers: Default::default(),
        }
    }

    fn started(disk: Disk, stored: &[Control]) -> Self {
        let mut simulation = Self::new(settings(), disk);
        simulation.connect(stored);
        simulation
    }

    fn input(&mut self, input: Input) {
        self.engine.handle(input, self.now);
        self.settle();
    }

    fn settle(&mut self) {
        self.engine.settle(self.now);
        while let Some(output) = self.engine.next_output() {
            match output {
                Output::Send(message) => self.sent.push(message),
                Output::Publish(in_force) => self.published.push((self.now - self.began, in_force)),
                Output::Answer(ticket, verdict) => assert!(self.answers.insert(ticket, verdict).is_none()),
            }
        }
    }

    /// Lets time pass, waking the engine only when it has asked for that.
    fn wait(&mut self, time: Duration) {
        let end = self.now + time;
        while let Some(deadline) = self.engine.deadline(self.now).filter(|deadline| *deadline <= end) {
            self.now = deadline;
            self.settle();
        }
        self.now = end;
    }

    fn connect(&mut self, stored: &[Control]) {
        self.input(Input::Connected);
        for event in stored.iter() {
            self.input(Input::Event(event.clone()));
        }
        self.input(Input::Message(ToReplica::Loaded { is_filling: stored.is_empty() }));
    }

    fn epoch(&self) -> u64 {
        let epoch =
            |message: &ToLeader| if let ToLeader::Interest { epoch, .. } = message { Some(*epoch) } else { None };
        self.sent.iter().rev().find_map(epoch).unwrap()
    }

    fn synced(&mut self, epoch: u64, is_whole: bool) {
        self.input(Input::Message(ToReplica::Synced { epoch, is_whole }));
    }

    fn submit(&mut self, ticket: u64, event: Control) {
        let json = RawValue::from_string("{}".into()).unwrap();
        self.input(Input::Submit(ticket, Submission { event, json, made_at: self.now, not_after: 0 }));
    }

    fn commit(&mut self, ticket: u64, event: Control) {
        self.input(Input::Event(event));
        self.input(Input::Message(ToReplica::Committed { ticket, error: None }));
    }

    fn take_commits(&mut self) -> Vec<u64> {
        let ticket = |message| if let ToLeader::Commit { ticket, .. } = message { Some(ticket) } else { None };
        self.sent.drain(..).filter_map(ticket).collect()
    }

    fn recoveries(&self) -> Vec<Recovery> {
        let recovery = |message: &ToLeader| if let ToLeader::Rebuilt(it) = message { Some(it.clone()) } else { None };
        self.sent.iter().filter_map(recovery).collect()
    }

    /// Plays the leader's part when a rebuild ends.
    fn record_recoveries(&mut self, mut disk: Disk) {
        disk.damage.as_mut().unwrap().recovered = self.recoveries();
        self.input(Input::Disk(disk));
        self.input(Input::Message(ToReplica::Recovered(self.recoveries())));
    }

    fn first_answer(&self) -> Option<Duration> {
        self.published.first().map(|(at, _)| *at)
    }

    fn outage(&self) -> Option<&'static str> {
        self.published.last().unwrap().1.outage
    }

    fn admits(&self, name: &str) -> bool {
        let snapshot = &self.published.last().unwrap().1.snapshot;
        self.outage().is_none() && snapshot.access(key(name), &[], Scope::Global).action == Action::Accept
    }
}

#[test]
fn a_stored_policy_answers_without_waiting_for_the_relays() {
    let simulation = Simulation::started(store(), &[admitting(1, "mia")]);
    assert_eq!(simulation.first_answer(), Some(Duration::ZERO));
    assert!(simulation.admits("mia"));
}

#[test]
fn silent_relays_hold_up_the_first_answer_for_less_than_three_seconds() {
    for loading in [0, 1000, 2900].map(Duration::from_millis) {
        let mut simulation = Simulation::new(settings(), store());
        simulation.wait(loading);
        simulation.connect(&[]);
        simulation.wait(LONG);
        assert_eq!(simulation.first_answer(), Some(RELAY_WAIT.max(loading)));
        assert!(simulation.first_answer() < Some(PROMISED));
        assert_eq!([simulation.admits("olga"), simulation.admits("mia")], [true, false]);
    }
}

#[test]
fn a_relay_that_never_stops_delivering_does_not_extend_the_three_seconds() {
    let mut simulation = Simulation::started(store(), &[]);
    for created_at in 1..50 {
        simulation.wait(Duration::from_millis(100));
        simulation.input(Input::Event(through_cora(created_at)));
    }
    assert_eq!(simulation.first_answer(), Some(RELAY_WAIT));
}

#[test]
fn a_cold_start_waits_for_the_lists_that_the_policy_names_and_no_longer() {
    let mut simulation = Simulation::started(store(), &[]);
    let before_the_policy = simulation.epoch();
    simulation.input(Input::Event(through_cora(1)));
    simulation.synced(before_the_policy, true);
    simulation.wait(Duration::from_millis(200));
    simulation.input(Input::Event(list("cora", kind::FOLLOWS, 1, &["mia"])));
    simulation.synced(simulation.epoch(), true);
    assert_eq!(simulation.first_answer(), Some(Duration::from_millis(200)));
    assert!(simulation.admits("mia"));
}

#[test]
fn a_file_governs_at_once_only_if_this_store_has_seen_it() {
    for (is_known, first_answer) in [(true, Duration::ZERO), (false, RELAY_WAIT)] {
        let mut simulation = Simulation::new(Settings { policy: Some("unused".into()), ..settings() }, store());
        assert!(!simulation.engine.is_ready_for_file());
        simulation.connect(&[list("cora", kind::FOLLOWS, 1, &[])]);
        let policy = Policy::parse(&expand(r#"{"global": {"write_allow": ["@mia"]}}"#)).unwrap().into();
        let file = Some(LocalFile { policy, changed_at: 0 });
        simulation.input(Input::File(FileVersion { file, is_broken: false, is_known, replaced: None }));
        simulation.wait(LONG);
        assert_eq!(simulation.first_answer(), Some(first_answer));
        assert!(simulation.admits("mia"));
    }
}

#[test]
fn a_store_that_cannot_be_opened_refuses_at_once_and_says_so() {
    let mut simulation = Simulation::new(settings(), Disk::default());
    simulation.input(Input::Unwritable("the disk is full".into()));
    assert_eq!(simulation.first_answer(), Some(Duration::ZERO));
    assert!(simulation.outage().is_some());
    simulation.submit(1, admitting(1, "mia"));
    assert!(simulation.answers[&1].message().contains("the disk is full"));
}

#[test]
fn an_update_outlives_a_change_of_leader_and_is_answered_once_in_force() {
    let old = admitting(1, "mia");
    let new = admitting(2, "nia");
    let mut simulation = Simulation::started(store(), std::slice::from_ref(&old));
    simulation.submit(7, new.clone());
    assert_eq!(simulation.take_commits(), [7]);
    simulation.input(Input::Disconnected);
    simulation.wait(Duration::from_millis(500));
    assert!(simulation.admits("mia") && simulation.answers.is_empty());

    simulation.connect(&[old]);
    assert!(simulation.epoch() > 0, "the new leader hears what to subscribe to");
    assert_eq!(simulation.take_commits(), [7]);
    simulation.commit(7, new);
    assert_eq!(simulation.answers[&7].action, Action::Accept);
    assert!(simulation.admits("nia"));
    assert!(simulation.published.iter().all(|(_, in_force)| in_force.outage.is_none()));
}

#[test]
fn after_three_seconds_of_a_frozen_leader_no_update_waits_for_it() {
    let mut simulation = Simulation::started(store(), &[admitting(1, "mia")]);
    simulation.submit(1, admitting(2, "nia"));
    simulation.wait(PROMISED - Duration::from_millis(1));
    simulation.submit(2, admitting(3, "nia"));
    simulation.wait(Duration::from_millis(1));
    simulation.submit(3, admitting(4, "nia"));
    assert_eq!(simulation.answers, [(3, commits::unanswered())].into());
    assert!(simulation.admits("mia"));
}

#[test]
fn an_update_that_is_not_admitted_never_reaches_the_leader() {
    let mut simulation = Simulation::started(store(), &[admitting(5, "mia")]);
    simulation.submit(1, admitting(4, "nia"));
    assert_eq!(simulation.answers[&1].action, Action::Reject);
    assert_eq!(simulation.take_commits(), [0; 0]);
}

#[test]
fn after_damage_writes_are_refused_until_every_relay_has_answered() {
    let lost = admitting(5, "mia");
    let mut simulation = Simulation::started(damaged(&lost), &[]);
    simulation.wait(LONG);
    assert_eq!((simulation.first_answer(), simulation.outage()), (Some(RELAY_WAIT), Some(crate::state::REBUILDING)));

    // Anyone can send the lost policy again, and one relay is not all of them.
    simulation.input(Input::Event(lost.clone()));
    simulation.synced(simulation.epoch(), false);
    simulation.wait(LONG);
    assert!(!simulation.admits("mia") && simulation.recoveries().is_empty());

    simulation.synced(simulation.epoch(), true);
    assert!(simulation.admits("mia"));
    assert_eq!(simulation.recoveries()[0].relays, Some(settings().relays.into_iter().collect()));
    simulation.record_recoveries(damaged(&lost));
    assert!(simulation.admits("mia"));
}

#[test]
fn a_new_base_from_a_relay_ends_a_rebuild_once_its_lists_have_had_time() {
    let mut simulation = Simulation::started(damaged(&admitting(5, "mia")), &[]);
    simulation.wait(LONG);
    simulation.input(Input::Event(admitting(6, "nia")));
    simulation.wait(RELAY_WAIT - Duration::from_millis(1));
    assert!(!simulation.admits("nia"));
    simulation.wait(Duration::from_millis(1));
    assert!(simulation.admits("nia"));
    assert_eq!(simulation.recoveries().len(), 1);
}

#[test]
fn a_new_base_that_is_written_to_the_relay_ends_a_rebuild_before_it_is_answered() {
    let mut simulation = Simulation::started(damaged(&admitting(5, "mia")), &[]);
    simulation.wait(LONG);
    simulation.submit(1, admitting(6, "nia"));
    simulation.commit(1, admitting(6, "nia"));
    assert!(simulation.answers[&1].action == Action::Accept && simulation.admits("nia"));
}

#[test]
fn the_operator_ends_a_rebuild_by_deleting_its_record() {
    let mut simulation = Simulation::started(damaged(&admitting(5, "mia")), &[]);
    simulation.wait(LONG);
    simulation.input(Input::Disk(store()));
    assert!(simulation.admits("olga"));
}

#[test]
fn a_replica_that_outlives_the_store_keeps_deciding_but_does_not_call_it_rebuilt() {
    let lost = admitting(5, "mia");
    let mut simulation = Simulation::started(store(), std::slice::from_ref(&lost));
    simulation.input(Input::Disconnected);
    simulation.input(Input::Disk(damaged(&lost)));
    simulation.connect(&[]);
    simulation.synced(simulation.epoch(), true);
    assert!(simulation.admits("mia") && simulation.recoveries().is_empty());

    simulation.input(Input::Event(lost));
    simulation.synced(simulation.epoch(), true);
    assert_eq!(simulation.recoveries().len(), 1);
}
