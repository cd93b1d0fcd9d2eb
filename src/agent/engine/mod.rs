//! The one thread that changes a replica's state. Everything else sends it an [`Input`].

mod adoption;
pub mod commits;
mod phase;

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};

use self::phase::Phase;
use super::STARTUP_HOLD;
use super::engine::commits::{Commits, Submission};
use super::snapshot_cell::{InForce, SnapshotCell};
use crate::Settings;
use crate::authority::{Control, ListEvent, Origin, Refusal, Slot, Stamp, kind};
use crate::checks::Scripts;
use crate::cluster::protocol::{Interest, LeaderStatus, Outbox, ToLeader, ToReplica};
use crate::decide::{Reason, Verdict};
use crate::event::EventId;
use crate::state::update_log::{self, ChangeLogger};
use crate::state::{Damage, FileError, PolicyFile, PolicyState, Recovery};
use crate::store::state_dir::StateDir;
use crate::telemetry::activity::Activity;

/// A burst of events is applied together, but never waits longer than this for its end.
const BATCH_TIME: Duration = Duration::from_millis(50);
/// How often to report activity, and to look whether the operator has ended a rebuild.
const TICK: Duration = Duration::from_millis(250);

const MAX_ASKERS: usize = 8;

/// How a replica is doing.
pub struct Vitals {
    pub base: Origin,
    pub since: u64,
    pub digest: String,
    /// `None` if no leader answered.
    pub leader: Option<LeaderStatus>,
}

pub enum Input {
    Linked(Option<Outbox<ToLeader>>),
    Leader(ToReplica),
    Event(Control),
    /// There is no leader, and this replica cannot be one for this reason.
    Unwritable(String),
    File(Result<PolicyFile, FileError>),
    Submit(Submission),
    /// Asks for the vitals.
    Describe(Sender<Vitals>),
    /// Reports to the leader at once, and asks for its status.
    AskLeader(Sender<LeaderStatus>),
    Stop,
}

pub struct Engine {
    inputs: Receiver<Input>,
    published: Arc<SnapshotCell>,
    activity: Arc<Activity>,
    scripts: Arc<Scripts>,
    dir: StateDir,
    state: PolicyState,
    phase: Phase,
    hold_until: Instant,
    /// Set once the store is read: whether it was empty a moment ago.
    is_filling: Option<bool>,
    /// The recoveries from damage whose events this replica has, or is about to load.
    recoveries: Vec<Recovery>,
    had_file: bool,
    /// The file as first read, which waits for the store because that helps to date it.
    first_file: Option<Result<PolicyFile, FileError>>,
    leader: Option<Outbox<ToLeader>>,
    unwritable: Option<String>,
    interest: Option<Interest>,
    epoch: u64,
    /// The archived events that this leader has been asked for.
    recalled: Vec<(Slot, Stamp)>,
    /// The policy events in force that this leader has not shown to be in its store.
    unseen: BTreeSet<EventId>,
    commits: Commits,
    /// On disk, and waiting until they are in force here too.
    committed: Vec<Submission>,
    askers: VecDeque<Sender<LeaderStatus>>,
    /// Stored since the last refresh, and not yet logged. Each has the list that held its slot before.
    arrivals: Vec<(Control, Option<Arc<ListEvent>>)>,
    is_dirty: bool,
    change_logger: ChangeLogger,
}

impl Engine {
    pub fn new(
        settings: Settings,
        inputs: Receiver<Input>,
        published: Arc<SnapshotCell>,
        activity: Arc<Activity>,
        scripts: Arc<Scripts>,
    ) -> Self {
        let dir = StateDir::new(&settings.state);
        Self {
            inputs,
            published,
            activity,
            scripts,
            recoveries: Damage::recoveries(&dir),
            dir,
            state: PolicyState::new(settings),
            phase: Phase::Loading,
            hold_until: Instant::now() + STARTUP_HOLD,
            is_filling: None,
            had_file: false,
            first_file: None,
            leader: None,
            unwritable: None,
            interest: None,
            epoch: 0,
            recalled: Vec::new(),
            unseen: BTreeSet::new(),
            commits: Commits::default(),
            committed: Vec::new(),
            askers: VecDeque::new(),
            arrivals: Vec::new(),
            is_dirty: false,
            change_logger: ChangeLogger::default(),
        }
    }

    pub fn run(&mut self) {
        let (mut refresh_by, mut tick_at) = (Instant::now(), Instant::now());
        loop {
            if Instant::now() >= tick_at {
                tick_at = Instant::now() + TICK;
                self.report();
            }
            let wake_at = if self.phase == Phase::Holding { self.hold_until.min(tick_at) } else { tick_at };
            match self.inputs.recv_deadline(wake_at) {
                Ok(Input::Stop) | Err(RecvTimeoutError::Disconnected) => return,
                Ok(input) => self.handle(input),
                Err(RecvTimeoutError::Timeout) => {}
            }
            self.advance();
            if self.inputs.is_empty() || Instant::now() >= refresh_by {
                self.refresh();
                refresh_by = Instant::now() + BATCH_TIME;
            }
        }
    }

    fn handle(&mut self, input: Input) {
        match input {
            Input::Linked(leader) => {
                if let Some(leader) = &leader {
                    self.commits.resend(leader);
                    (self.unwritable, self.is_dirty) = (None, true);
                    self.recalled.clear();
                    self.unseen = self.state.authority.in_force().map(|event| event.stamp.id).collect();
                    if let Some(interest) = self.interest.clone() {
                        leader.send(ToLeader::Interest { epoch: self.epoch, interest });
                    }
                }
                self.leader = leader;
                self.askers.clear();
            }
            Input::Leader(message) => self.hear(message),
            Input::Event(event) => {
                self.unseen.remove(&event.stamp().id);
                let is_news = self.is_filling.is_some() && !self.recalled.contains(&(event.slot(), event.stamp()));
                let is_archived = matches!(&event, Control::Policy(policy) if policy.is_archived());
                let replaced = self.state.ledger.list(&event.slot()).cloned();
                if self.state.insert(event.clone()) {
                    self.is_dirty = true;
                    self.arrivals.extend((is_news && !is_archived).then_some((event, replaced)));
                }
            }
            Input::Unwritable(why) => {
                self.commits.fail_all(&why);
                self.unwritable = Some(why);
                self.hold_until = Instant::now();
                if self.is_filling.is_none() {
                    self.publish(Some("the policy store cannot be read; tell the operator"));
                }
            }
            Input::File(file) if self.phase == Phase::Loading => self.first_file = Some(file),
            Input::File(file) => self.adopt(file),
            Input::Submit(submission) => self.submit(submission),
            Input::Describe(reply) => {
                let base = &self.state.authority.base;
                drop(reply.try_send(Vitals {
                    base: base.origin,
                    since: base.since,
                    digest: self.state.digest(),
                    leader: None,
                }));
            }
            Input::AskLeader(reply) => {
                if let Some(leader) = self.leader.as_ref().filter(|_| self.askers.len() < MAX_ASKERS) {
                    leader.send(ToLeader::Report(self.activity.take_report()));
                    leader.send(ToLeader::Status);
                    self.askers.push_back(reply);
                }
            }
            Input::Stop => {}
        }
    }

    fn hear(&mut self, message: ToReplica) {
        match message {
            ToReplica::Loaded { is_filling } => {
                self.is_filling.get_or_insert(is_filling);
                // The last leader may have gone before it recorded that this replica had ended a rebuild.
                if self.phase == Phase::Running {
                    self.weigh_new_base();
                }
            }
            ToReplica::Forgotten(slot, stamp) => {
                self.state.forget(&slot, stamp);
                self.is_dirty |= slot.kind == kind::POLICY;
            }
            ToReplica::Committed { ticket, error } => match (self.commits.take(ticket), error) {
                (Some(submission), Some(why)) => submission.answer(commits::unsaved(&why)),
                (Some(submission), None) => {
                    self.committed.push(submission);
                    self.refresh();
                }
                (None, _) => {}
            },
            ToReplica::Recovered(recoveries) => self.recoveries = recoveries,
            ToReplica::Synced { epoch, is_whole } => self.hear_synced(epoch, is_whole),
            ToReplica::Status(status) => drop(self.askers.pop_front().map(|asker| asker.try_send(status))),
            ToReplica::Welcome | ToReplica::Event(_) | ToReplica::Archived(..) => {}
        }
    }

    fn submit(&mut self, submission: Submission) {
        self.refresh();
        let admitted: Result<(), Refusal> = match &submission.event {
            Control::Policy(policy) if self.phase != Phase::Loading => self.state.admit_inline(policy),
            _ => Ok(()),
        };
        match (admitted, &self.unwritable) {
            (Err(refusal), _) => submission.answer((&refusal).into()),
            (Ok(()), Some(why)) => submission.answer(commits::unsaved(why)),
            (Ok(()), None) if self.phase == Phase::Loading => {
                submission.answer(commits::unsaved("the store is still loading"))
            }
            (Ok(()), None) => self.commits.submit(submission, self.leader.as_ref()),
        }
    }

    /// Brings the state up to date. Returns false if it must wait for archived events, which it asks for.
    fn merge(&mut self) -> bool {
        self.state.refresh();
        for (slot, stamp) in self.state.lacking.iter().filter(|lacking| !self.recalled.contains(lacking)) {
            self.send(ToLeader::Recall(slot.clone(), *stamp));
        }
        self.recalled.clone_from(&self.state.lacking);
        self.state.lacking.is_empty()
    }

    /// Derives and publishes everything that follows from the changes so far.
    fn refresh(&mut self) {
        if self.phase == Phase::Loading {
            return;
        }
        let base = self.state.authority.base.origin;
        if self.is_dirty && self.merge() {
            if self.phase == Phase::Rebuilding && self.state.authority.base.origin != base {
                // Before a new base ends the rebuild, the lists that it names get a moment to arrive.
                self.hold_until = Instant::now() + STARTUP_HOLD;
            }
            self.arrivals.drain(..).for_each(|(event, replaced)| update_log::stored(&self.state, &event, replaced));
            if self.phase != Phase::Holding {
                self.change_logger.update(&self.state);
                let damage = (self.phase == Phase::Running).then(|| Damage::read(&self.dir)).flatten();
                self.change_logger.update_losses(damage.map(|damage| damage.losses(&self.state)).unwrap_or_default());
                self.publish(self.outage());
            }
            self.tell_interest();
        }
        // Last, so that a change is not forgotten if any of this panics.
        self.is_dirty = false;
        // The next request must be decided under the update that this one is told is in force.
        while let Some(submission) = self.committed.pop_if(|_| self.state.lacking.is_empty()) {
            if matches!(&submission.event, Control::Policy(event) if event.origin() == self.state.authority.base.origin)
            {
                self.weigh_new_base();
            }
            submission.answer(Verdict::accept(Reason::Control));
        }
    }

    /// Tells the leader what this replica now reads, and what it no longer needs.
    fn tell_interest(&mut self) {
        let interest = self.state.interest();
        if self.interest.as_ref() != Some(&interest) {
            self.epoch += 1;
            self.send(ToLeader::Interest { epoch: self.epoch, interest: interest.clone() });
            if let Some(old) = &self.interest {
                self.send_some(ToLeader::Release, old.members.difference(&interest.members).copied().collect());
                self.send_some(ToLeader::Retire, old.slots.difference(&interest.slots).cloned().collect());
            }
            self.interest = Some(interest);
        }
        self.send_some(ToLeader::Forget, self.state.surplus());
        if self.leader.is_some() {
            self.state.evict();
        }
    }

    fn send_some<T>(&self, message: fn(Vec<T>) -> ToLeader, items: Vec<T>) {
        if !items.is_empty() {
            self.send(message(items));
        }
    }

    fn report(&self) {
        // A frozen leader's queue is for what matters more.
        if let Some(leader) = self.leader.as_ref().filter(|leader| leader.is_idle()) {
            let report = self.activity.take_report();
            if !report.is_empty() {
                leader.send(ToLeader::Report(report));
            }
        }
    }

    fn publish(&self, outage: Option<&'static str>) {
        let snapshot = self.state.snapshot();
        self.scripts.retain(&snapshot);
        self.published.publish(InForce { snapshot, outage });
    }

    fn send(&self, message: ToLeader) {
        if let Some(leader) = &self.leader {
            leader.send(message);
        }
    }
}
