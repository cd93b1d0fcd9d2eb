//! The engine's thread. It owns the clock, the channels and the state directory, which the engine never touches.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, never, select};

use super::engine::commits::Submission;
use super::engine::{Disk, Engine, Input, Output};
use super::file;
use super::snapshot_cell::SnapshotCell;
use crate::checks::ActiveDays;
use crate::checks::Scripts;
use crate::cluster::ReplicaEvent;
use crate::cluster::protocol::{LeaderStatus, Outbox, ToLeader, ToReplica};
use crate::decide::Verdict;
use crate::lists::ListLoader;
use crate::moderation::{Moderation, NewlyVanished};
use crate::settings::Settings;
use crate::state::{FileError, PolicyFile, PolicyState};
use crate::store::Damage;
use crate::store::state_dir::StateDir;
use crate::telemetry::activity::Activity;
use crate::telemetry::recent::Summary;
use crate::util::clock;

/// A burst of events is applied together, but never waits longer than this for its end.
const BATCH_TIME: Duration = Duration::from_millis(50);
/// How often to report activity, and to look whether the operator has ended a rebuild.
const TICK: Duration = Duration::from_millis(250);
/// More than there are threads that could ask. Only a frozen leader lets so many pile up.
const MAX_ASKERS: usize = 4096;
/// An older leader never answers them.
const MAX_ACTIVITY_ASKERS: usize = 16;

pub enum Message {
    Replica(ReplicaEvent),
    Submit(Submission, Sender<Verdict>),
    AskState(Sender<PolicyState>),
    /// Reports to the leader at once, and asks for its status.
    AskLeader(Sender<LeaderStatus>),
    /// Reports to the leader at once, and asks what has been written lately.
    AskActivity(Sender<Summary>),
    Stop,
}

/// What the driver shares with those who decide.
pub struct AgentParts {
    pub snapshots: Arc<SnapshotCell>,
    pub activity: Arc<Activity>,
    pub scripts: Arc<Scripts>,
    pub active_days: Arc<ActiveDays>,
    pub moderation: Arc<Moderation>,
    /// Changes with each new snapshot.
    pub changed: tokio::sync::watch::Sender<()>,
}

pub struct Driver {
    engine: Engine,
    dir: StateDir,
    lists: ListLoader,
    parts: AgentParts,
    messages: Receiver<Message>,
    files: Receiver<Result<PolicyFile, FileError>>,
    leader: Option<Outbox<ToLeader>>,
    /// Who waits for each update's verdict, by ticket.
    submitters: BTreeMap<u64, Sender<Verdict>>,
    last_ticket: u64,
    /// Who waits for the status that the leader has been asked for.
    askers: Vec<Sender<LeaderStatus>>,
    /// Who has asked since. One question then serves them all, so that nobody crowds another out.
    next_askers: Vec<Sender<LeaderStatus>>,
    /// Who waits for each summary that the leader has been asked for, in order.
    activity_askers: VecDeque<Sender<Summary>>,
    newly_vanished: NewlyVanished,
}

fn read_disk(dir: &StateDir) -> Disk {
    Disk { has_store: dir.is_marked(), damage: Damage::on_record(dir) }
}

impl Driver {
    pub fn new(
        settings: Settings,
        parts: AgentParts,
        messages: Receiver<Message>,
        files: Receiver<Result<PolicyFile, FileError>>,
    ) -> Self {
        let dir = StateDir::new(&settings.state);
        let lists = ListLoader::new(&settings);
        let engine = Engine::new(settings, read_disk(&dir), Instant::now());
        Self {
            engine,
            dir,
            lists,
            newly_vanished: NewlyVanished::from_now(&parts.moderation.vanished),
            parts,
            messages,
            files,
            leader: None,
            submitters: BTreeMap::new(),
            last_ticket: 0,
            askers: Vec::new(),
            next_askers: Vec::new(),
            activity_askers: VecDeque::new(),
        }
    }

    pub fn run(&mut self) {
        let mut settle_by = Instant::now();
        let mut tick_at = Instant::now();
        self.load_lists();
        loop {
            let wake_at = self.engine.deadline(Instant::now()).map_or(tick_at, |deadline| deadline.min(tick_at));
            let files = if self.engine.is_ready_for_file() { self.files.clone() } else { never() };
            select! {
                recv(self.messages) -> message => match message {
                    Ok(Message::Stop) | Err(_) => return,
                    Ok(message) => self.on_message(message),
                },
                recv(files) -> read => match read {
                    Ok(read) => self.on_file(read),
                    Err(_) => self.files = never(),
                },
                default(wake_at.saturating_duration_since(Instant::now())) => self.look_at_disk(),
            }
            let now = Instant::now();
            if now >= tick_at {
                tick_at = now + TICK;
                self.look_at_disk();
                self.load_lists();
                self.parts.moderation.vanished.refresh();
                // A frozen leader's queue is for what matters more.
                if self.leader.as_ref().is_some_and(Outbox::is_idle) {
                    self.report();
                }
            }
            if self.messages.is_empty() || now >= settle_by {
                self.engine.settle(now);
                settle_by = Instant::now() + BATCH_TIME;
            }
            self.carry_out();
        }
    }

    fn look_at_disk(&mut self) {
        self.engine.handle(Input::Time(clock::now()), Instant::now());
        self.engine.handle(Input::Disk(read_disk(&self.dir)), Instant::now());
    }

    fn load_lists(&mut self) {
        if let Some(lists) = self.lists.poll() {
            self.engine.handle(Input::Lists(lists), Instant::now());
        }
    }

    fn on_message(&mut self, message: Message) {
        let input = match message {
            Message::Replica(ReplicaEvent::Message(ToReplica::Status(status))) => {
                for asker in self.askers.drain(..) {
                    drop(asker.try_send(status.clone()));
                }
                return self.ask_leader();
            }
            Message::Replica(ReplicaEvent::Message(ToReplica::Activity(summary))) => {
                if let Some(asker) = self.activity_askers.pop_front() {
                    drop(asker.try_send(*summary));
                }
                return;
            }
            Message::Replica(ReplicaEvent::Message(ToReplica::SendSamples(are_wanted))) => {
                return self.switch_samples(are_wanted);
            }
            Message::Replica(event) => self.on_replica_event(event),
            Message::Submit(submission, reply) => {
                self.last_ticket += 1;
                self.submitters.insert(self.last_ticket, reply);
                Input::Submit(self.last_ticket, submission)
            }
            Message::AskState(reply) => {
                self.engine.settle(Instant::now());
                return drop(reply.try_send(self.engine.state().clone()));
            }
            Message::AskLeader(reply) => {
                if self.leader.is_some() && self.next_askers.len() < MAX_ASKERS {
                    self.next_askers.push(reply);
                }
                return self.ask_leader();
            }
            Message::AskActivity(reply) => return self.ask_for_activity(reply),
            Message::Stop => return,
        };
        self.engine.handle(input, Instant::now());
    }

    fn ask_leader(&mut self) {
        if self.askers.is_empty() && !self.next_askers.is_empty() {
            self.report();
            self.send(ToLeader::Status);
            self.askers = std::mem::take(&mut self.next_askers);
        }
    }

    fn ask_for_activity(&mut self, reply: Sender<Summary>) {
        if self.leader.is_some() && self.activity_askers.len() < MAX_ACTIVITY_ASKERS {
            self.report();
            self.send(ToLeader::Activity);
            self.activity_askers.push_back(reply);
        }
    }

    fn switch_samples(&self, are_wanted_by_others: bool) {
        self.parts.activity.sampler.switch(are_wanted_by_others || self.engine.state().settings.has_console);
    }

    fn send(&self, message: ToLeader) {
        if let Some(leader) = &self.leader {
            leader.send(message);
        }
    }

    fn on_replica_event(&mut self, event: ReplicaEvent) -> Input {
        // With anything else, a leader may have set up a store, found damage or recorded a recovery.
        if !matches!(event, ReplicaEvent::Event(_) | ReplicaEvent::Message(ToReplica::Forgotten(..))) {
            self.look_at_disk();
        }
        match event {
            ReplicaEvent::Connected(leader) => {
                self.leader = Some(leader);
                self.switch_samples(false);
                if self.engine.state().settings.has_console {
                    self.send(ToLeader::WantsSamples);
                }
                Input::Connected
            }
            ReplicaEvent::Disconnected => {
                self.leader = None;
                self.askers.clear();
                self.next_askers.clear();
                self.activity_askers.clear();
                Input::Disconnected
            }
            ReplicaEvent::Unwritable(why) => Input::Unwritable(why),
            ReplicaEvent::Event(event) => Input::Event(event),
            ReplicaEvent::Index(index, gone) => Input::Index(index, gone),
            ReplicaEvent::Message(message) => Input::Message(message),
        }
    }

    fn on_file(&mut self, read: Result<PolicyFile, FileError>) {
        let state = self.engine.state();
        let Some(path) = &state.settings.policy else { return };
        let version = file::record(path, read, state, &self.dir);
        self.look_at_disk();
        self.engine.handle(Input::File(version), Instant::now());
    }

    fn carry_out(&mut self) {
        while let Some(output) = self.engine.next_output() {
            match output {
                Output::Send(message) => self.send(message),
                Output::Publish(in_force) => {
                    self.parts.scripts.retain(&in_force.snapshot);
                    self.parts.active_days.prepare_for(&in_force.snapshot);
                    self.parts.activity.set_tiers(in_force.snapshot.tier_names().collect());
                    self.parts.snapshots.publish(*in_force);
                    self.parts.changed.send_replace(());
                }
                Output::Answer(ticket, verdict) => {
                    if let Some(reply) = self.submitters.remove(&ticket) {
                        drop(reply.try_send(verdict.clone()));
                    }
                }
            }
        }
    }

    fn report(&mut self) {
        // Read first and sent last, so that no sample of theirs can come after it.
        let vanished = self.newly_vanished.take(&self.parts.moderation.vanished);
        let report = self.parts.activity.take_report();
        if !report.is_empty() {
            self.send(ToLeader::Report(report));
        }
        if !vanished.is_empty() {
            self.send(ToLeader::ForgetSamples(vanished.into_iter().collect(), Vec::new()));
        }
    }
}
