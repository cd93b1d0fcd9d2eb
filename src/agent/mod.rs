//! The running agent: the facade that every front end calls, and the threads behind it.

mod driver;
mod engine;
mod engine_handle;
mod file;
mod inspect;
pub mod probe;
pub mod signer_calls;
mod slow_match;
mod snapshot_cell;
mod steps;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};
use std::{fmt, io};

use crossbeam_channel::Sender;

use self::driver::{AgentParts, Driver, Message};
pub use self::engine_handle::EngineHandle;
use self::signer_calls::SignerCalls;
pub use self::snapshot_cell::{InForce, SnapshotCell};
use crate::Settings;
pub use crate::checks::CHECK_TIME;
use crate::checks::{ActiveDays, Chain, Check, FreeContent, Scripts};
use crate::cluster::Replica;
use crate::decide::{Reason, Request, Verdict};
use crate::moderation::Moderation;
use crate::moderation::reports::QueueChange;
use crate::store::state_dir::StateDir;
use crate::telemetry::activity::{Activity, FrontEnd};
use crate::telemetry::decision_log::DecisionLog;
use crate::telemetry::shared_address::SharedAddress;
use crate::util::threads::{Stop, supervise};

/// How long the first answer waits for the disk.
const STARTUP_LIMIT: Duration = Duration::from_millis(4800);
const ENGINE_BACKLOG: usize = 32;
const LOADING: &str = "the policy is still loading; try again shortly";

/// Keeps a relay's policy current, and decides writes by it.
///
/// It runs on threads of its own, which end when it is dropped. It needs no async runtime.
pub struct Agent {
    snapshots: Arc<SnapshotCell>,
    activity: Arc<Activity>,
    chain: Chain,
    scripts: Arc<Scripts>,
    active_days: Arc<ActiveDays>,
    signer_calls: SignerCalls,
    shared_address: SharedAddress,
    decision_log: Option<Arc<DecisionLog>>,
    is_behind_gateway: bool,
    only_observes: bool,
    engine: EngineHandle,
    moderation: Arc<Moderation>,
    #[cfg(feature = "gateway")]
    changes: tokio::sync::watch::Receiver<()>,
    ready_by: Instant,
    threads: Vec<JoinHandle<()>>,
    stop: Option<Sender<()>>,
}

/// What the jobs need of an agent.
pub struct JobParts {
    pub moderation: Arc<Moderation>,
    pub engine: EngineHandle,
    pub active_days: Arc<ActiveDays>,
    pub free_content: Arc<FreeContent>,
    pub queue_changes: Arc<tokio::sync::Mutex<tokio::sync::mpsc::Receiver<QueueChange>>>,
    /// Its sender is dropped when the agent ends.
    pub stop: tokio::sync::watch::Receiver<()>,
}

impl Agent {
    /// `run_jobs` gets a thread, and must return once the agent is dropped.
    pub(crate) fn start_with(settings: Settings, run_jobs: fn(&JobParts)) -> io::Result<Self> {
        if settings.owners.is_empty() && settings.policy.is_none() {
            return Err(io::Error::new(
                io::ErrorKind::InvalidInput,
                "the settings name neither an owner nor a policy file",
            ));
        }
        let (sender, inputs) = crossbeam_channel::bounded(ENGINE_BACKLOG);
        let (stopper, stop) = Stop::new();
        let activity = Arc::new(Activity::default());
        activity.sampler.switch(settings.has_console);
        let engine = EngineHandle { messages: sender.clone(), snapshots: Arc::default(), urls: settings.urls() };
        let (moderation, queue_changes) = Moderation::new(settings.clone(), engine.clone());
        let (changed, changes) = tokio::sync::watch::channel(());
        let scripts = Arc::new(Scripts::new(&settings, &activity.counters));
        let mut agent = Self {
            snapshots: Arc::clone(&engine.snapshots),
            decision_log: settings
                .decision_log
                .as_deref()
                .map(|path| DecisionLog::start(path, &activity.counters))
                .transpose()?,
            is_behind_gateway: settings.is_behind_gateway,
            chain: Chain::new(&settings, Arc::clone(&scripts), &activity.counters)?,
            scripts,
            active_days: Arc::new(ActiveDays::new(&StateDir::new(&settings.state))),
            signer_calls: SignerCalls::new(StateDir::new(&settings.state)),
            shared_address: SharedAddress::default(),
            activity,
            only_observes: settings.only_observe,
            engine,
            moderation,
            #[cfg(feature = "gateway")]
            changes: changes.clone(),
            ready_by: Instant::now() + STARTUP_LIMIT,
            threads: Vec::new(),
            stop: Some(stopper),
        };
        let parts = AgentParts {
            snapshots: Arc::clone(&agent.snapshots),
            activity: Arc::clone(&agent.activity),
            scripts: Arc::clone(&agent.scripts),
            active_days: Arc::clone(&agent.active_days),
            moderation: Arc::clone(&agent.moderation),
            changed,
        };
        let (versions, files) = crossbeam_channel::bounded(1);
        let mut driver = Driver::new(settings.clone(), parts, inputs, files);
        agent.threads.push(supervise("engine", move || driver.run())?);
        let job_parts = JobParts {
            moderation: Arc::clone(&agent.moderation),
            engine: agent.engine.clone(),
            active_days: Arc::clone(&agent.active_days),
            free_content: Arc::clone(agent.chain.free_content()),
            queue_changes: Arc::new(queue_changes.into()),
            stop: changes,
        };
        // Its job reports a failure, and tries again.
        drop(job_parts.free_content.sync(&agent.moderation.dir));
        agent.threads.push(supervise("jobs", move || run_jobs(&job_parts))?);
        if let Some(path) = settings.policy.clone() {
            let stop = stop.clone();
            agent
                .threads
                .push(supervise("file", move || crate::state::watch(&path, &stop, |file| drop(versions.send(file))))?);
        }
        // If the driver has stopped, it has also hung up, and that ends the replica's connection.
        let mut replica = Replica::new(settings, stop, move |event| drop(sender.send(Message::Replica(event))));
        agent.threads.push(supervise("replica", move || replica.run())?);
        Ok(agent)
    }

    /// Adds a check of your own, for every ordinary write that the policy admits.
    #[must_use]
    pub fn with_check(mut self, check: impl Check + 'static) -> Self {
        self.chain.add(Box::new(check));
        self
    }

    #[cfg(feature = "gateway")]
    pub(crate) fn expect_bursts(&self) {
        self.chain.expect_bursts();
    }

    /// It changes with each new snapshot.
    #[cfg(feature = "gateway")]
    pub(crate) fn changes(&self) -> tokio::sync::watch::Receiver<()> {
        self.changes.clone()
    }

    /// Decides a write. Whatever goes wrong, the answer is a rejection.
    ///
    /// An ordinary write takes no lock and does no I/O, unless the policy has a check that must.
    /// The call also blocks for an update to the policy until that is on disk, and just after
    /// [`start`](Self::start) until there is a policy. It returns within 8 s.
    pub fn decide(&self, request: &Request<'_>) -> Verdict {
        self.decide_for(FrontEnd::Library, request)
    }

    #[inline]
    pub(crate) fn decide_for(&self, front_end: FrontEnd, request: &Request<'_>) -> Verdict {
        if probe::is_probe(request) {
            return self.answer_probe(front_end, request);
        }
        if self.is_behind_gateway
            && request.source == crate::Source::Client
            && !self.is_about_membership(&request.event)
        {
            return Verdict::accept(Reason::Trusted);
        }
        let stopwatch = self.activity.stopwatch();
        let verdict = catch_unwind(AssertUnwindSafe(|| self.verdict_for(front_end, request)))
            .unwrap_or_else(|_| Verdict::reject(Reason::CheckFailed, "a check failed; tell the operator"));
        self.activity.count(front_end, &verdict, stopwatch);
        if let Some(log) = &self.decision_log {
            log.record(front_end, Some(request), &verdict);
        }
        if self.activity.sampler.wants_more() {
            self.sample(request, &verdict);
        }
        verdict
    }

    #[cold]
    fn sample(&self, request: &Request<'_>, verdict: &Verdict) {
        if let Some(in_force) = &*self.snapshots.load() {
            let has_vanished = self.moderation.vanished.covers(&request.event);
            self.activity.sampler.add(request, verdict, &in_force.snapshot, has_vanished);
        }
    }

    /// The verdict on a write that its front end could not even read.
    pub(crate) fn reject_for(&self, front_end: FrontEnd, verdict: impl Into<Verdict>) -> Verdict {
        let verdict = verdict.into();
        self.activity.count(front_end, &verdict, None);
        if let Some(log) = &self.decision_log {
            log.record(front_end, None, &verdict);
        }
        verdict
    }
}

impl Drop for Agent {
    fn drop(&mut self) {
        self.stop = None;
        drop(self.engine.messages.send(Message::Stop));
        for thread in self.threads.drain(..) {
            drop(thread.join());
        }
        self.save_counts();
    }
}

impl fmt::Debug for Agent {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Agent").finish_non_exhaustive()
    }
}
