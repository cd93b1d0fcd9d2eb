//! The one thread that changes a copy's view. Everything else sends it an [`Input`].

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};
use tracing::{error, info, warn};

use super::STARTUP_HOLD;
use super::activity::Activity;
use super::commits::{self, Commits, Submission};
use super::file::{FileError, PolicyFile};
use super::journal::{self, Bulletin};
use super::last_good::LastGood;
use super::published::{InForce, Published};
use super::state_dir::StateDir;
use super::view::View;
use super::wire::{Interest, LeaderStatus, Outbox, ToCopy, ToLeader};
use crate::authority::{Control, LocalFile, Origin, Refusal};
use crate::checks::Scripts;
use crate::decide::{Reason, Verdict};
use crate::{Settings, clock};

/// A burst of events is applied together, but never waits longer than this for its end.
const BATCH_TIME: Duration = Duration::from_millis(50);
/// How often to report activity, and to look whether the operator has ended a rebuild.
const TICK: Duration = Duration::from_millis(250);

const MAX_ASKERS: usize = 8;

/// How a copy is doing.
pub struct Vitals {
    pub base: Origin,
    pub since: u64,
    pub digest: String,
    /// `None` if no leader answered.
    pub leader: Option<LeaderStatus>,
}

pub enum Input {
    Linked(Option<Outbox<ToLeader>>),
    Leader(ToCopy),
    Event(Control),
    /// There is no leader, and this copy cannot be one for this reason.
    Unwritable(String),
    File(Result<PolicyFile, FileError>),
    Submit(Submission),
    /// Asks for the vitals.
    Describe(Sender<Vitals>),
    /// Reports to the leader at once, and asks for its status.
    AskLeader(Sender<LeaderStatus>),
    Stop,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// Reading the store and the file.
    Loading,
    /// The store had no policy, so the relays get a moment to deliver one.
    Holding,
    /// The store was lost, so what is known may admit more than the lost policy did.
    Rebuilding,
    Running,
}

pub struct Engine {
    inputs: Receiver<Input>,
    published: Arc<Published>,
    activity: Arc<Activity>,
    scripts: Arc<Scripts>,
    dir: StateDir,
    view: View,
    phase: Phase,
    hold_until: Instant,
    /// Set once the store is read: whether it was empty a moment ago.
    is_filling: Option<bool>,
    /// The file as first read, which waits for the store because that helps to date it.
    first_file: Option<Result<PolicyFile, FileError>>,
    leader: Option<Outbox<ToLeader>>,
    unwritable: Option<String>,
    interest: Option<Interest>,
    epoch: u64,
    commits: Commits,
    askers: VecDeque<Sender<LeaderStatus>>,
    /// Stored since the last refresh, and not yet logged.
    arrivals: Vec<Control>,
    is_dirty: bool,
    bulletin: Bulletin,
}

impl Engine {
    pub fn new(
        settings: Settings,
        inputs: Receiver<Input>,
        published: Arc<Published>,
        activity: Arc<Activity>,
        scripts: Arc<Scripts>,
    ) -> Self {
        Self {
            inputs,
            published,
            activity,
            scripts,
            dir: StateDir::new(&settings.state),
            view: View::new(settings),
            phase: Phase::Loading,
            hold_until: Instant::now() + STARTUP_HOLD,
            is_filling: None,
            first_file: None,
            leader: None,
            unwritable: None,
            interest: None,
            epoch: 0,
            commits: Commits::default(),
            askers: VecDeque::new(),
            arrivals: Vec::new(),
            is_dirty: false,
            bulletin: Bulletin::default(),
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
                    (self.unwritable, self.interest, self.is_dirty) = (None, None, true);
                }
                self.leader = leader;
                self.askers.clear();
            }
            Input::Leader(message) => self.hear(message),
            Input::Event(event) => {
                if self.view.insert(event.clone()) {
                    self.is_dirty = true;
                    self.arrivals.extend(self.is_filling.map(|_| event));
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
                let base = &self.view.authority.base;
                drop(reply.try_send(Vitals {
                    base: base.origin,
                    since: base.since,
                    digest: self.view.digest(),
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

    fn hear(&mut self, message: ToCopy) {
        match message {
            ToCopy::Loaded { is_filling } => _ = self.is_filling.get_or_insert(is_filling),
            ToCopy::Forgotten(slot, stamp) => self.view.forget(&slot, stamp),
            ToCopy::Committed { ticket, error } => {
                // The next request must be decided under the update that this one is told is in force.
                self.refresh();
                let Some(submission) = self.commits.take(ticket) else { return };
                if matches!(&submission.event, Control::Policy(policy) if policy.origin() == self.view.authority.base.origin)
                {
                    self.end_rebuild("an owner has published a policy");
                }
                submission.answer(error.map_or(Verdict::accept(Reason::Control), |why| commits::unsaved(&why)));
            }
            ToCopy::Synced { epoch, is_whole } => {
                // What was delivered may name further lists, and then the wait goes on.
                self.refresh();
                let has_policy = !self.view.authority.chain.is_empty();
                if epoch == self.epoch && (is_whole || has_policy) {
                    self.hold_until = Instant::now();
                    self.end_rebuild(if has_policy {
                        "the relays have delivered the policy"
                    } else {
                        "NO RELAY HAS AN OWNER'S POLICY"
                    });
                }
            }
            ToCopy::Status(status) => drop(self.askers.pop_front().map(|asker| asker.try_send(status))),
            ToCopy::Welcome | ToCopy::Event(_) => {}
        }
    }

    /// Moves to the next phase if its time has come.
    fn advance(&mut self) {
        if self.phase == Phase::Loading
            && let Some(is_filling) = self.is_filling
            && (self.first_file.is_some() || self.view.settings.policy.is_none())
        {
            let had_file = self.last_good().is_some_and(|record| record.exists()) && !self.dir.rebuilding().exists();
            self.first_file.take().into_iter().for_each(|file| self.adopt(file));
            self.view.refresh();
            let has_policy = had_file || !self.view.authority.chain.is_empty();
            let is_warm = has_policy && !is_filling && !self.dir.rebuilding().exists();
            self.enter(Phase::Holding);
            if is_warm || self.view.interest().routes.is_empty() {
                self.hold_until = Instant::now();
            }
        }
        let is_rebuilding = || self.dir.rebuilding().exists() && !self.view.slots.is_empty();
        match self.phase {
            Phase::Holding if Instant::now() < self.hold_until => {}
            Phase::Holding if is_rebuilding() => {
                let marker = self.dir.rebuilding();
                error!(
                    "the store was damaged, so writes are refused until the relays or an owner supply the policy, or {marker:?} is deleted"
                );
                self.enter(Phase::Rebuilding);
            }
            Phase::Holding | Phase::Rebuilding if !is_rebuilding() => self.enter(Phase::Running),
            _ => {}
        }
    }

    fn enter(&mut self, phase: Phase) {
        (self.phase, self.is_dirty) = (phase, true);
    }

    fn end_rebuild(&mut self, how: &str) {
        if self.dir.rebuilding().exists() {
            warn!("the damaged store is rebuilt: {how}");
            self.send(ToLeader::Rebuilt);
            self.enter(Phase::Running);
            self.refresh();
        }
    }

    fn last_good(&self) -> Option<LastGood> {
        self.view.settings.policy.as_deref().map(|path| LastGood::new(&self.dir, path))
    }

    fn adopt(&mut self, file: Result<PolicyFile, FileError>) {
        let (Some(record), Some(path)) = (self.last_good(), self.view.settings.policy.clone()) else { return };
        self.is_dirty = true;
        let file = match file {
            Ok(file) => file,
            Err(error) => {
                let last_good = self.view.local.file.clone().or_else(|| record.recall().map(|(file, _)| file));
                let outcome = if last_good.is_some() {
                    "the last good one stays in force"
                } else {
                    "there is no earlier one to go by"
                };
                error!("cannot load the policy file {path:?}, and {outcome}: {error}");
                return last_good.into_iter().for_each(|file| self.view.set_file(file));
            }
        };
        let now = self.view.change_date(&file.policy, clock::now());
        let changed_at = record.record(&file, now).unwrap_or_else(|error| {
            warn!("cannot keep a copy of the policy file in {:?}: {error}", self.dir.path());
            match &self.view.local.file {
                Some(current) if current.policy == file.policy => current.changed_at,
                Some(_) => now,
                None => record.date(&file, now).0,
            }
        });
        self.view.set_file(LocalFile { policy: file.policy, changed_at });
        if self.phase != Phase::Loading {
            info!("reloaded the policy file {path:?}");
            self.bulletin = Bulletin::default();
        }
    }

    fn submit(&mut self, submission: Submission) {
        self.refresh();
        let admitted: Result<(), Refusal> = match &submission.event {
            Control::Policy(policy) if self.phase != Phase::Loading => {
                self.view.admit(policy).and_then(|()| self.view.confine(policy))
            }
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

    /// Derives and publishes everything that follows from the changes so far.
    fn refresh(&mut self) {
        if !self.is_dirty || self.phase == Phase::Loading {
            return;
        }
        self.is_dirty = false;
        let members = self.view.web.members.clone();
        self.view.refresh();
        self.arrivals.drain(..).for_each(|event| journal::stored(&self.view, &event));
        if self.phase != Phase::Holding {
            self.bulletin.update(&self.view);
            let lacks_file = self.view.settings.policy.is_some() && self.view.authority.base.origin == Origin::Default;
            self.publish(match self.phase {
                Phase::Rebuilding => Some("the policy is being recovered; try again later"),
                _ if lacks_file => Some("the relay's policy file cannot be loaded; tell the operator"),
                _ => None,
            });
        }

        let interest = self.view.interest();
        if self.interest.as_ref() != Some(&interest) {
            self.epoch += 1;
            self.send(ToLeader::Interest { epoch: self.epoch, interest: interest.clone() });
            self.interest = Some(interest);
        }
        self.prune(members.without(&self.view.web.members).collect());
    }

    fn prune(&self, former_members: Vec<crate::Key>) {
        let surplus = self.view.surplus();
        if !surplus.is_empty() {
            self.send(ToLeader::Forget(surplus));
        }
        if !former_members.is_empty() {
            self.send(ToLeader::Release(former_members));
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
        let snapshot = self.view.snapshot();
        self.scripts.retain(&snapshot);
        self.published.publish(InForce { snapshot, outage });
    }

    fn send(&self, message: ToLeader) {
        if let Some(leader) = &self.leader {
            leader.send(message);
        }
    }
}
