//! Running jobs: their turns, their pauses after a failure, what `status` says of them, and their end.

use std::collections::BTreeMap;
use std::fs::File;
use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Weak};
use std::time::Duration;

use futures_util::FutureExt;
use parking_lot::Mutex;
use tokio::sync::{RwLock, oneshot, watch};
use tokio::task::JoinSet;
use tokio::time::{Instant, timeout_at};

use crate::agent::SnapshotCell;
use crate::moderation::{Moderation, ModerationError, Task};
use crate::relays::RelayError;
use crate::settings::Settings;
use crate::state::PolicyState;
use crate::util::backoff::Backoff;
use crate::util::clock::CautiousClock;
use crate::util::threads;

/// How often each job is asked whether it has news.
pub const TICK: Duration = Duration::from_millis(200);
/// The shortest pause after a failure. It is long enough for another process to take the turn.
const HANDOVER: Duration = Duration::from_millis(500);

/// A piece of background work. A run does what there is to do now, and never sleeps.
pub trait Job: Send + 'static {
    /// It completes "cannot …".
    const PURPOSE: &'static str;
    /// Whether a run may block. It then gets a thread, so that it holds up no other job.
    const BLOCKS: bool = true;

    /// Whether this process can do the job, and there is a reason to. It is asked at every tick.
    fn is_wanted(&self, _: &Runner) -> bool {
        true
    }

    /// The name of the lock by which one process does the job for all. Without one, every process does it.
    ///
    /// A name never changes, or an older charter would do the job at the same time.
    fn turn(&self, _: &Settings) -> Option<String> {
        None
    }

    /// What `status` calls its failure. Without one, a failure is only logged.
    fn task(&self, _: &Settings) -> Option<Task> {
        None
    }

    /// The pauses after failures double up to this.
    fn longest_pause(&self) -> Duration {
        Duration::from_secs(15)
    }

    /// The job runs whenever this changes. It is asked at every tick.
    fn inputs(&self, _: &Runner) -> impl PartialEq + Send + 'static {}

    /// Returns when the job must run without waiting for a tick. It may be cancelled.
    fn woken(&mut self) -> impl Future<Output = ()> + Send {
        std::future::pending()
    }

    fn run(&mut self, runner: &Runner) -> impl Future<Output = JobResult> + Send;
}

pub type JobResult = Result<Next, JobError>;

/// When a job runs again, unless its inputs change before.
pub enum Next {
    OnChange,
    After(Duration),
}

pub enum JobError {
    /// The job keeps its turn, and is soon run again. `status` shows the reason, if there is one.
    NotYet(Option<ModerationError>),
    /// The job gives up its turn. Whatever changes, it does not run again during `pause`.
    Failed { error: ModerationError, pause: Duration },
}

impl<E: Into<ModerationError>> From<E> for JobError {
    fn from(error: E) -> Self {
        Self::Failed { error: error.into(), pause: Duration::ZERO }
    }
}

impl JobError {
    pub fn of_relay(error: RelayError) -> Self {
        Self::Failed { pause: error.pause(), error: ModerationError::Unavailable(error.to_string()) }
    }
}

/// What the jobs of one process share.
#[derive(Clone)]
pub struct Runner {
    pub moderation: Arc<Moderation>,
    pub snapshots: Arc<SnapshotCell>,
    pub clock: CautiousClock,
    pub started_at: Instant,
    turns: Arc<Mutex<BTreeMap<String, Turn>>>,
    failing: Arc<Mutex<Vec<FailingJob>>>,
    /// Held for reading by each run that has a thread.
    threads: Arc<RwLock<()>>,
}

/// Its task and its purpose.
type FailingJob = (Option<Task>, &'static str);

/// The jobs of one process that name the same turn hold it together.
struct Turn {
    lock: Weak<File>,
    not_before: Instant,
}

/// Jobs that run until this is dropped.
pub struct Jobs(Runner, JoinSet<()>);

impl Jobs {
    pub fn add(&mut self, job: impl Job) {
        self.1.spawn(self.0.clone().keep_running(job));
    }
}

impl Runner {
    pub fn new(moderation: Arc<Moderation>, snapshots: Arc<SnapshotCell>, clock: CautiousClock) -> Self {
        let started_at = Instant::now();
        let (turns, failing, threads) = Default::default();
        Self { moderation, snapshots, clock, started_at, turns, failing, threads }
    }

    pub fn jobs(&self) -> Jobs {
        Jobs(self.clone(), JoinSet::new())
    }

    /// Runs the jobs until the sender of `stop` is dropped.
    pub fn run_until(&self, mut stop: watch::Receiver<()>, list: impl FnOnce(&mut Jobs)) {
        let Some(runtime) = threads::runtime("run the jobs", || stop.has_changed().is_ok()) else { return };
        runtime.block_on(async {
            let mut jobs = self.jobs();
            list(&mut jobs);
            while stop.changed().await.is_ok() {}
            drop(jobs);
            drop(self.threads.write().await);
        });
        runtime.shutdown_background();
    }

    pub fn settings(&self) -> &Settings {
        &self.moderation.settings
    }

    /// With every event that any process has stored so far.
    pub async fn state(&self) -> Result<PolicyState, JobError> {
        self.moderation.blocking(Moderation::state).await.map_err(|_| JobError::NotYet(None))
    }

    async fn keep_running<J: Job>(self, mut job: J) {
        let turn_name = job.turn(self.settings());
        let task = job.task(self.settings());
        let mut after_failure = Backoff::new(HANDOVER, job.longest_pause());
        let mut while_not_yet = Backoff::new(TICK / 8, HANDOVER);
        let mut turn = None;
        let mut seen = None;
        let mut due_at = None;
        let mut not_before = Instant::now();
        loop {
            let began = Instant::now();
            let is_wanted = began >= not_before && job.is_wanted(&self);
            turn = turn_name.as_ref().filter(|_| is_wanted).and_then(|name| self.take_turn(name, turn.take()));
            let mut wake_at = self.next_tick();
            if is_wanted && turn.is_some() == turn_name.is_some() {
                let inputs = Some(job.inputs(&self));
                if inputs != seen || due_at.is_some_and(|at| at <= began) {
                    seen = inputs;
                    let Some((same_job, result)) = self.run_once(job, turn.clone()).await else { return };
                    job = same_job;
                    self.report(&task, J::PURPOSE, &result);
                    if result.is_ok() || began.elapsed() > 2 * job.longest_pause() {
                        after_failure.reset();
                        while_not_yet.reset();
                    }
                    let pause = match result {
                        Ok(Next::OnChange) => None,
                        Ok(Next::After(pause)) => Some(pause),
                        Err(JobError::NotYet(_)) => Some(while_not_yet.pause()),
                        Err(JobError::Failed { pause, .. }) => {
                            not_before = Instant::now() + pause.max(HANDOVER);
                            turn = None;
                            turn_name.iter().for_each(|name| self.give_up_turn(name));
                            Some(after_failure.pause())
                        }
                    };
                    due_at = pause.and_then(|pause| Instant::now().checked_add(pause));
                    wake_at = self.next_tick();
                }
                wake_at = due_at.map_or(wake_at, |at| at.min(wake_at));
            } else {
                // Another process may leave the work half done.
                seen = seen.filter(|_| began < not_before);
            }
            if timeout_at(wake_at, job.woken()).await.is_ok() {
                due_at = Some(Instant::now());
            }
        }
    }

    /// All jobs tick together, so that an idle process seldom wakes.
    fn next_tick(&self) -> Instant {
        let now = Instant::now();
        let since_last = (now - self.started_at).as_nanos() % TICK.as_nanos();
        now + TICK - Duration::from_nanos(since_last as u64)
    }

    /// A run that has a thread keeps the `turn` until it has really ended. `None` if the runtime is ending.
    async fn run_once<J: Job>(&self, mut job: J, turn: Option<Arc<File>>) -> Option<(J, JobResult)> {
        let runner = self.clone();
        let run = async move {
            let result = AssertUnwindSafe(job.run(&runner)).catch_unwind().await;
            (job, result.unwrap_or_else(|_| Err(ModerationError::Unavailable("it has crashed".into()).into())))
        };
        if !J::BLOCKS {
            return Some(run.await);
        }
        let held = (turn, Arc::clone(&self.threads).read_owned().await);
        let (_cancel_on_drop, cancelled) = oneshot::channel::<()>();
        let runtime = tokio::runtime::Handle::current();
        let on_thread = move || {
            let _held = held;
            runtime.block_on(async {
                tokio::select! {
                    ended = run => Some(ended),
                    _ = cancelled => None,
                }
            })
        };
        tokio::task::spawn_blocking(on_thread).await.ok()?
    }

    /// `None` if another process has it, or is being given the chance.
    pub fn take_turn(&self, name: &str, held: Option<Arc<File>>) -> Option<Arc<File>> {
        let now = Instant::now();
        let mut turns = self.turns.lock();
        let turn = turns.entry(name.into()).or_insert(Turn { lock: Weak::new(), not_before: now });
        if now < turn.not_before {
            return None;
        }
        held.or_else(|| turn.lock.upgrade()).or_else(|| {
            let lock = self.moderation.dir.try_named_lock(name).ok().flatten().map(Arc::new);
            match &lock {
                Some(lock) => turn.lock = Arc::downgrade(lock),
                None => turn.not_before = now + TICK,
            }
            lock
        })
    }

    fn give_up_turn(&self, name: &str) {
        if let Some(turn) = self.turns.lock().get_mut(name) {
            turn.not_before = Instant::now() + HANDOVER;
        }
    }

    /// Several jobs may share a task, which has failed for as long as one of them does.
    fn report(&self, task: &Option<Task>, purpose: &'static str, result: &JobResult) {
        let error = match result {
            Ok(_) => None,
            Err(JobError::NotYet(None)) => return,
            Err(JobError::NotYet(Some(error)) | JobError::Failed { error, .. }) => Some(error),
        };
        let mut failing = self.failing.lock();
        let was_failing = failing.extract_if(.., |job| job.0 == *task && job.1 == purpose).count() > 0;
        failing.extend(error.map(|_| (task.clone(), purpose)));
        let recorded = match (task, error) {
            (Some(task), Some(error)) => task.note_failure(error, &self.moderation.dir),
            (Some(_), None) if failing.iter().any(|job| job.0 == *task) => Ok(()),
            (Some(task), None) => task.note_success(&self.moderation.dir),
            (None, Some(error)) if !was_failing => return tracing::warn!("cannot {purpose}: {error}"),
            (None, _) => Ok(()),
        };
        if let Err(error) = recorded {
            tracing::warn!("cannot record how the jobs are doing: {error}");
        }
    }
}

/// The name of the turn at `job` for one `subject`, such as a relay.
pub fn turn_at(job: &str, subject: impl ToString) -> String {
    format!("{job}-{:016x}", crate::event::fingerprint(subject.to_string()))
}
