//! The leader's state with a real store, under simulated time, replicas and relays.

use std::collections::BTreeMap;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::Receiver;
use serde_json::json;
use tokio::sync::watch;

use super::index::Indexer;
use super::peer::{Outgoing, Peer};
use super::state::State;
use crate::authority::{Slot, Stamp, kind};
use crate::cluster::RELAY_WAIT;
use crate::cluster::protocol::{LeaderStatus, Outbox, ToReplica};
use crate::event::Event;
use crate::net::target::RelayTarget;
use crate::relays::{Interest, Progress, SubscriptionPlan};
use crate::store::Store;
use crate::store::state_dir::StateDir;
use crate::telemetry::activity::Report;
use crate::telemetry::metric::Metric;
use crate::testing::{key, signed};

const START: u64 = 1_800_000_000;

struct Simulation {
    state: State,
    plans: watch::Receiver<Arc<SubscriptionPlan>>,
    began: Instant,
    elapsed: Duration,
    _folder: tempfile::TempDir,
}

struct Replica {
    id: u64,
    inbox: Receiver<Outgoing>,
}

/// What a replica has been sent, as far as these tests care.
#[derive(Debug, PartialEq)]
enum Told {
    Event(Stamp),
    Forgotten(Stamp),
    Loaded { is_filling: bool },
    Synced { epoch: u64, is_whole: bool },
}

impl Simulation {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let dir = StateDir::new(folder.path());
        let store = Store::open(&dir, dir.try_lock().unwrap().unwrap()).unwrap();
        let (indexer, _) = Indexer::new(&dir, &store);
        let (sender, plans) = watch::channel(Arc::default());
        let began = Instant::now();
        let state = State::new(dir, store, indexer, sender, began);
        Self { state, plans, began, elapsed: Duration::ZERO, _folder: folder }
    }

    fn try_join(&mut self) -> std::io::Result<Replica> {
        let (sender, inbox) = crossbeam_channel::unbounded();
        let (socket, _) = UnixStream::pair()?;
        let outbox = Outbox::new(&socket, 1000, move |_, outgoing| {
            sender.send(outgoing).map_err(|_| std::io::ErrorKind::BrokenPipe.into())
        })?;
        let id = self.state.join(Peer::new(outbox, false), self.began + self.elapsed)?;
        Ok(Replica { id, inbox })
    }

    /// A replica that has been sent what is stored, and has said what it reads.
    fn join_with(&mut self, interest: Interest) -> Replica {
        let replica = self.try_join().unwrap();
        self.told(&replica);
        self.state.set_interest(replica.id, 1, interest);
        replica
    }

    /// Everything up to the status, which is asked for to mark the end.
    fn read(&mut self, replica: &Replica) -> (Vec<Told>, LeaderStatus) {
        self.state.tell_status(replica.id);
        let mut told = Vec::new();
        loop {
            match replica.inbox.recv().unwrap() {
                Outgoing::Events(keys) => told.extend(keys.iter().map(|key| Told::Event(key.stamp()))),
                Outgoing::Message(ToReplica::Forgotten(_, stamp)) => told.push(Told::Forgotten(stamp)),
                Outgoing::Message(ToReplica::Loaded { is_filling }) => told.push(Told::Loaded { is_filling }),
                Outgoing::Message(ToReplica::Synced { epoch, is_whole }) => told.push(Told::Synced { epoch, is_whole }),
                Outgoing::Message(ToReplica::Status(status)) => return (told, status),
                _ => {}
            }
        }
    }

    fn told(&mut self, replica: &Replica) -> Vec<Told> {
        self.read(replica).0
    }

    fn store(&mut self, json: &str, spared: Option<&Replica>) -> (Slot, Stamp) {
        let event = Event::parse(json).unwrap();
        let slot = Slot::of(&event).unwrap();
        let stamp = Stamp::of(&event);
        let now = START + self.elapsed.as_secs();
        self.state.insert(&[(slot.clone(), stamp, json)], spared.map(|replica| replica.id), now).unwrap();
        (slot, stamp)
    }

    fn catch_up(&mut self, target: &RelayTarget) {
        let generation = self.plans.borrow().generation;
        self.state.report(target, Progress::CaughtUp(generation));
    }
}

fn relay(name: &str) -> RelayTarget {
    let url = format!("wss://{name}.example").parse().unwrap();
    RelayTarget { url, is_discovered: false, public_only: false, proxy: None }
}

/// The policies of these authors, from these relays.
fn interest(authors: &[&str], relays: &[&RelayTarget]) -> Interest {
    let slots = authors.iter().map(|name| Slot::new(kind::POLICY, key(name))).collect();
    Interest { slots, targets: relays.iter().copied().cloned().collect(), ..Interest::default() }
}

fn policy(author: &str, created_at: u64) -> String {
    signed(author, kind::POLICY, created_at, json!([]), "{}")
}

#[test]
fn a_store_that_was_empty_counts_as_filling_until_the_relays_have_had_their_time() {
    let mut leader = Simulation::new();
    let (_, stamp) = leader.store(&policy("olga", START), None);
    for (elapsed, is_filling) in [(RELAY_WAIT - Duration::from_millis(1), true), (RELAY_WAIT, false)] {
        leader.elapsed = elapsed;
        let replica = leader.try_join().unwrap();
        assert_eq!(leader.told(&replica), [Told::Event(stamp), Told::Loaded { is_filling }]);
    }
}

#[test]
fn a_new_event_goes_once_to_every_replica_but_the_one_that_is_spared() {
    let mut leader = Simulation::new();
    let [sender, other] = [(); 2].map(|()| leader.join_with(interest(&["olga"], &[])));
    let event = policy("olga", START);
    let (_, stamp) = leader.store(&event, Some(&sender));
    leader.store(&event, None);
    assert_eq!(leader.told(&sender), []);
    assert_eq!(leader.told(&other), [Told::Event(stamp)]);
}

#[test]
fn a_replica_hears_once_that_some_relays_have_answered_and_once_that_all_have() {
    let mut leader = Simulation::new();
    let [near, far] = [relay("near"), relay("far")];
    let replica = leader.join_with(interest(&["olga"], &[&near, &far]));
    leader.catch_up(&near);
    assert_eq!(leader.told(&replica), []);
    for _ in 0..2 {
        leader.state.report(&far, Progress::Failed("down".into()));
    }
    assert_eq!(leader.told(&replica), [Told::Synced { epoch: 1, is_whole: false }]);
    for _ in 0..2 {
        leader.catch_up(&far);
    }
    assert_eq!(leader.told(&replica), [Told::Synced { epoch: 1, is_whole: true }]);
}

#[test]
fn an_answer_to_an_earlier_plan_does_not_count() {
    let mut leader = Simulation::new();
    let near = relay("near");
    let replica = leader.join_with(interest(&["olga"], &[&near]));
    let earlier = leader.plans.borrow().generation;
    leader.state.set_interest(replica.id, 2, interest(&["olga", "adam"], &[&near]));
    leader.state.report(&near, Progress::CaughtUp(earlier));
    let (told, status) = leader.read(&replica);
    assert_eq!((told, status.unanswered().count()), (vec![], 1));
    leader.catch_up(&near);
    assert_eq!(leader.told(&replica), [Told::Synced { epoch: 2, is_whole: true }]);
}

#[test]
fn a_replica_that_leaves_takes_its_interest_and_its_gauges_along_but_not_its_counts() {
    let mut leader = Simulation::new();
    let staying = leader.join_with(interest(&["olga"], &[]));
    let leaving = leader.join_with(interest(&["adam"], &[&relay("far")]));
    for replica in [&staying, &leaving] {
        let counts = [(Metric::Connections.into(), 3)].into();
        let gauges = [(Metric::OpenConnections.into(), 1)].into();
        leader.state.take_report(replica.id, Report { counts, gauges, ..Report::default() }, 0);
    }
    assert_eq!(leader.plans.borrow().slots.len(), 2);
    leader.state.leave(leaving.id);
    assert_eq!(leader.plans.borrow().slots, interest(&["olga"], &[]).slots);
    let (_, status) = leader.read(&staying);
    assert_eq!((status.copies, status.relays.len()), (1, 0));
    assert_eq!(status.activity.counts[&Metric::Connections.into()], 6);
    assert_eq!(status.activity.gauges[&Metric::OpenConnections.into()], 1);
}

#[test]
fn pruning_spares_what_any_replica_has_in_force_and_the_rest_is_not_stored_again() {
    let mut leader = Simulation::new();
    let [old, needed] = [START - 2, START - 1].map(|date| leader.store(&policy("olga", date), None));
    let replica = leader.join_with(Interest { in_force: [needed.1.id].into(), ..interest(&["olga"], &[]) });
    leader.state.prune(vec![old.clone(), needed.clone()]);
    assert_eq!(leader.told(&replica), [Told::Forgotten(old.1)]);
    assert!(!leader.state.has_room_for(&old.0, old.1));
    for (slot, stamp) in [old.clone(), needed.clone()] {
        leader.state.recall(replica.id, slot, stamp);
    }
    assert_eq!(leader.told(&replica), [Told::Forgotten(old.1), Told::Event(needed.1)]);
}

#[test]
fn a_part_from_a_clock_that_was_ahead_gives_way_to_one_that_is_signed_now() {
    let part = |date| signed("rex", kind::DELEGATED, date, json!([["d", format!("{}:7", key("adam"))]]), "{}");
    let mut leader = Simulation::new();
    leader.elapsed = Duration::from_secs(86_400);
    let (_, ahead) = leader.store(&part(START + 86_400), None);
    let replica = leader.join_with(Interest::default());
    leader.elapsed = Duration::ZERO;
    let (_, fresh) = leader.store(&part(START), None);
    assert_eq!(leader.told(&replica), [Told::Forgotten(ahead), Told::Event(fresh)]);
}

#[test]
fn only_a_relay_that_had_the_newest_event_can_have_lost_it() {
    let mut leader = Simulation::new();
    let [near, far] = [relay("near"), relay("far")];
    let _replica = leader.join_with(interest(&["olga"], &[&near, &far]));
    let (slot, stamp) = leader.store(&policy("olga", START), None);
    leader.state.note_published(&near, &slot, stamp);
    assert_eq!(leader.state.lost_by(&near, &BTreeMap::new()).len(), 1);
    assert_eq!(leader.state.lost_by(&near, &[(slot, stamp)].into()).len(), 0);
    assert_eq!(leader.state.lost_by(&far, &BTreeMap::new()).len(), 0);
    leader.store(&policy("olga", START + 1), None);
    assert_eq!(leader.state.lost_by(&near, &BTreeMap::new()).len(), 0);
}

#[test]
fn a_leader_that_has_resigned_hangs_up_on_everyone() {
    let mut leader = Simulation::new();
    let replica = leader.join_with(Interest::default());
    leader.state.resign();
    assert!(replica.inbox.recv().is_err());
    assert!(leader.plans.has_changed().is_err());
    assert!(leader.try_join().is_err());
}
