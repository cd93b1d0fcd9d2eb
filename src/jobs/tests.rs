//! The runner and the jobs under simulated time. The files and the runs of the stand-in for strfry are real.

use std::fs;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::time::{Instant, advance, sleep};

use super::runner::{Job, JobError, JobResult, Jobs, Next, Runner};
use super::{delete, retention, trash};
use crate::agent::{InForce, SnapshotCell};
use crate::authority::LocalFile;
use crate::moderation::purge::{PurgeRequest, Target};
use crate::moderation::trash::Trash;
use crate::moderation::{FailedTask, Moderation, ModerationError, PolicyStore, Task, Unanswered};
use crate::policy::Policy;
use crate::settings::Settings;
use crate::state::PolicyState;
use crate::testing::signed;
use crate::util::clock::{self, CautiousClock, DAY, HOUR};

const MINUTE: Duration = Duration::from_secs(60);

#[derive(Clone)]
struct SimulatedStore {
    state: Arc<Mutex<PolicyState>>,
    is_relay_down: Arc<AtomicBool>,
}

impl PolicyStore for SimulatedStore {
    fn state(&self) -> Result<PolicyState, String> {
        Ok(self.state.lock().clone())
    }

    fn unanswered(&self) -> Result<Vec<Unanswered>, String> {
        let relay = Unanswered { url: "wss://relay.example".parse().unwrap(), is_down: true };
        Ok(Vec::from_iter(self.is_relay_down.load(Relaxed).then_some(relay)))
    }

    fn commit(&self, _: &str) -> Result<(), String> {
        Err("these jobs sign nothing".into())
    }
}

struct Machine {
    folder: TempDir,
    settings: Settings,
    store: SimulatedStore,
    snapshots: Arc<SnapshotCell>,
    /// The right time, at a moment.
    began: (u64, Instant),
    /// The seconds by which its clock is ahead.
    clock_error: Arc<AtomicI64>,
}

impl Machine {
    /// Its trash keeps events for five hours.
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut settings = Settings::new(folder.path().join("state"));
        let stand_in = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/programs/strfry.sh");
        settings.set_strfry_command(&format!("env -C {:?} {stand_in:?}", folder.path())).unwrap();
        settings.trash.keep_for = Duration::from_secs(5 * HOUR);
        settings.min_retention = Some(Duration::from_secs(DAY));
        let state = Arc::new(Mutex::new(PolicyState::new(settings.clone(), clock::now())));
        let store = SimulatedStore { state, is_relay_down: Arc::default() };
        let began = (clock::now(), Instant::now());
        let machine = Self { folder, settings, store, snapshots: Arc::default(), began, clock_error: Arc::default() };
        machine.set_policy(json!({}));
        machine
    }

    fn set_policy(&self, policy: Value) {
        let mut state = self.store.state.lock();
        state.set_file(LocalFile { policy: Arc::new(Policy::parse(&policy.to_string()).unwrap()), changed_at: 0 });
        state.refresh();
        self.snapshots.publish(InForce { snapshot: state.snapshot(), outage: None });
    }

    fn process(&self) -> Jobs {
        let ((date, moment), error) = (self.began, Arc::clone(&self.clock_error));
        let clock = move || (date + moment.elapsed().as_secs()).saturating_add_signed(error.load(Relaxed));
        let moderation = Moderation::new(self.settings.clone(), self.store.clone()).0;
        Runner::new(moderation, Arc::clone(&self.snapshots), CautiousClock::following(clock)).jobs()
    }

    fn deleting_process(&self) -> Jobs {
        let mut jobs = self.process();
        let (delete_banned, sweep) = delete::jobs();
        jobs.add(delete_banned);
        jobs.add(sweep);
        jobs.add(trash::TidyTrash::default());
        jobs
    }

    fn set_clock_ahead(&self, days: i64) {
        self.clock_error.store(days * DAY as i64, Relaxed);
    }

    /// Puts a note of that age into strfry, as its only event, and returns its id.
    fn store_note(&self, days: u64) -> Value {
        let note = signed("bo", 1, self.began.0 - days * DAY, json!([]), "");
        fs::write(self.folder.path().join("db.jsonl"), format!("{note}\n")).unwrap();
        serde_json::from_str::<Value>(&note).unwrap()["id"].take()
    }

    fn ban_a_note(&self) {
        self.set_policy(json!({"global": {"event_deny": [self.store_note(0)]}}));
    }

    /// How many events strfry has, and how many files the trash.
    fn holds(&self) -> (usize, usize) {
        let stored = fs::read_to_string(self.folder.path().join("db.jsonl")).unwrap();
        (stored.lines().count(), Trash::of(&self.settings).batches().unwrap().len())
    }

    fn failures(&self) -> Vec<String> {
        let dir = crate::store::state_dir::StateDir::new(&self.settings.state);
        FailedTask::all(&dir).into_iter().map(|failure| failure.error).collect()
    }
}

/// In steps, so that the jobs run in between.
async fn let_pass(minutes: u32) {
    for _ in 0..minutes {
        advance(MINUTE - Duration::from_millis(500)).await;
        sleep(Duration::from_millis(500)).await;
    }
}

/// Notes when it runs, and has the result that it is given.
struct Noting {
    runs: Arc<Mutex<Vec<Instant>>>,
    result: fn() -> JobResult,
}

impl Job for Noting {
    const PURPOSE: &'static str = "note the time";

    fn turn(&self, _: &Settings) -> Option<String> {
        Some("noting".into())
    }

    fn task(&self, _: &Settings) -> Option<Task> {
        Some(Task::Notify)
    }

    fn inputs(&self, runner: &Runner) -> impl PartialEq + Send + 'static {
        runner.snapshots.version()
    }

    async fn run(&mut self, _: &Runner) -> JobResult {
        self.runs.lock().push(Instant::now());
        (self.result)()
    }
}

fn noting(machine: &Machine, result: fn() -> JobResult) -> (Jobs, Arc<Mutex<Vec<Instant>>>) {
    let runs = Arc::default();
    let mut jobs = machine.process();
    jobs.add(Noting { runs: Arc::clone(&runs), result });
    (jobs, runs)
}

fn failing() -> JobResult {
    Err(ModerationError::Late.into())
}

#[tokio::test(start_paused = true)]
async fn one_process_runs_a_job_at_each_change_and_another_takes_over_when_it_ends() {
    let machine = Machine::new();
    let (first, first_runs) = noting(&machine, || Ok(Next::OnChange));
    sleep(MINUTE).await;
    let (_second, second_runs) = noting(&machine, || Ok(Next::OnChange));
    machine.set_policy(json!({"default_policy": "allow"}));
    sleep(MINUTE).await;
    assert_eq!([first_runs.lock().len(), second_runs.lock().len()], [2, 0]);
    drop(first);
    sleep(MINUTE).await;
    assert_eq!([first_runs.lock().len(), second_runs.lock().len()], [2, 1]);
}

#[tokio::test(start_paused = true)]
async fn a_job_that_fails_or_panics_pauses_longer_each_time_and_gives_way_to_a_process_that_succeeds() {
    for result in [failing, || panic!("on purpose")] {
        let machine = Machine::new();
        let (_broken, runs) = noting(&machine, result);
        sleep(MINUTE).await;
        let pauses = Vec::from_iter(runs.lock().windows(2).map(|pair| (pair[1] - pair[0]).as_secs()));
        // A child of another test holds our lock until it has started, which looks like another process and ends one pause.
        let usual = [0, 1, 2, 4, 8, 15, 15];
        let others = pauses.iter().zip(usual).filter(|(pause, usual)| *pause != usual).count();
        assert!(others <= 2 && (7..=9).contains(&pauses.len()), "{pauses:?}");
        assert_eq!((pauses.iter().max(), machine.failures().len()), (Some(&15), 1));
        let _working = noting(&machine, || Ok(Next::OnChange));
        sleep(MINUTE).await;
        assert_eq!(machine.failures(), [""; 0]);
    }
}

#[tokio::test(start_paused = true)]
async fn no_change_cuts_short_a_pause_that_a_relay_has_asked_for() {
    let machine = Machine::new();
    let (_jobs, runs) = noting(&machine, || Err(JobError::Failed { error: ModerationError::Late, pause: 2 * MINUTE }));
    sleep(MINUTE).await;
    machine.set_policy(json!({"default_policy": "allow"}));
    sleep(MINUTE / 2).await;
    assert_eq!(runs.lock().len(), 1);
    sleep(MINUTE).await;
    assert_eq!(runs.lock().len(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_relay_that_stays_down_holds_up_deleting_for_ten_minutes() {
    let machine = Machine::new();
    machine.store.is_relay_down.store(true, Relaxed);
    machine.ban_a_note();
    let _jobs = machine.deleting_process();
    let_pass(9).await;
    assert!(machine.holds() == (1, 0) && machine.failures()[0].contains("has not answered"));
    let_pass(2).await;
    assert_eq!((machine.holds(), machine.failures().len()), ((0, 1), 0));
}

#[tokio::test(start_paused = true)]
async fn what_is_imported_behind_the_plugins_back_goes_within_six_hours() {
    let machine = Machine::new();
    machine.ban_a_note();
    let _jobs = machine.deleting_process();
    // Until the second look is over.
    let_pass(3).await;
    machine.store_note(0);
    let_pass(353).await;
    assert_eq!(machine.holds().0, 1);
    let_pass(6).await;
    assert_eq!(machine.holds().0, 0);
}

#[tokio::test(start_paused = true)]
async fn a_batch_stays_for_its_whole_time_however_the_clock_is_set_meanwhile() {
    for (days_ahead, for_minutes) in [(0, 0), (400, 1), (-400, 1), (400, 90), (-400, 90)] {
        let machine = Machine::new();
        machine.ban_a_note();
        let _jobs = machine.deleting_process();
        let_pass(10).await;
        machine.set_clock_ahead(days_ahead);
        let_pass(for_minutes).await;
        machine.set_clock_ahead(0);
        let_pass(288 - for_minutes).await;
        assert_eq!(machine.holds(), (0, 1), "{days_ahead} days for {for_minutes} minutes");
        let_pass(30).await;
        assert!(machine.holds() == (0, 0) || for_minutes > 60, "{days_ahead} days for {for_minutes} minutes");
    }
}

#[tokio::test(start_paused = true)]
async fn a_batch_that_a_clock_has_dated_back_is_dated_again_for_the_next_process() {
    let machine = Machine::new();
    machine.ban_a_note();
    let jobs = machine.deleting_process();
    let_pass(1).await;
    // So the clock was behind until now.
    machine.set_clock_ahead(31);
    let_pass(90).await;
    drop(jobs);
    let _restarted = machine.deleting_process();
    let_pass(200).await;
    assert_eq!(machine.holds(), (0, 1));
    let_pass(30).await;
    assert_eq!(machine.holds(), (0, 0));
}

#[tokio::test(start_paused = true)]
async fn the_copy_of_a_failed_deletion_is_watched_for_an_hour() {
    for (minutes, events_in_the_end) in [(50, 1), (75, 0)] {
        let machine = Machine::new();
        fs::write(machine.folder.path().join("read-only"), "").unwrap();
        machine.ban_a_note();
        let _jobs = machine.deleting_process();
        sleep(MINUTE / 30).await;
        machine.set_policy(json!({}));
        let_pass(minutes).await;
        assert_eq!(machine.holds(), (1, events_in_the_end));
        fs::write(machine.folder.path().join("db.jsonl"), "").unwrap();
        let_pass(30).await;
        assert_eq!(machine.holds(), (events_in_the_end, 0));
    }
}

#[tokio::test(start_paused = true)]
async fn retention_runs_once_a_day_and_follows_no_short_jump_of_the_clock() {
    let machine = Machine::new();
    machine.set_policy(json!({"global": {"keep_for": "P30D"}}));
    machine.store_note(40);
    let mut jobs = machine.process();
    let store = machine.store.clone();
    jobs.add(retention::NoteTiers::default());
    jobs.add(retention::Prune::new(Box::new(move || Ok(store.state.lock().clone()))));
    // A new term starts after three days.
    let_pass(71 * 60).await;
    assert_eq!(machine.holds().0, 1);
    let_pass(2 * 60).await;
    assert_eq!(machine.holds().0, 0);

    machine.store_note(20);
    machine.set_clock_ahead(31);
    let_pass(50).await;
    machine.set_clock_ahead(0);
    let_pass(25 * 60).await;
    assert_eq!((machine.holds().0, machine.failures().len()), (1, 0));
}

#[tokio::test(start_paused = true)]
async fn retention_does_not_believe_a_clock_that_is_ahead_at_the_start() {
    let machine = Machine::new();
    machine.set_policy(json!({"global": {"keep_for": "P30D"}}));
    machine.store_note(20);
    let start = || {
        let mut jobs = machine.process();
        let store = machine.store.clone();
        jobs.add(retention::NoteTiers::default());
        jobs.add(retention::Prune::new(Box::new(move || Ok(store.state.lock().clone()))));
        jobs
    };
    let jobs = start();
    let_pass(2).await;
    drop(jobs);
    machine.set_clock_ahead(400);
    let _restarted = start();
    let_pass(50).await;
    machine.set_clock_ahead(0);
    let_pass(120).await;
    assert_eq!((machine.holds().0, machine.failures().len()), (1, 0));
}

#[tokio::test(start_paused = true)]
async fn a_purge_stays_due_back_after_the_end_that_its_lifted_ban_had() {
    let machine = Machine::new();
    let bo = crate::testing::key("bo");
    let until = machine.began.0 + HOUR;
    machine.set_policy(json!({"global": {"write_deny": [{"key": bo, "until": until}]}}));
    let snapshot = || machine.store.state.lock().snapshot();
    let request = PurgeRequest::new(Target::Key(bo), 0..=u64::MAX, None, &snapshot(), &machine.settings);
    machine.set_policy(json!({}));
    let request = request.with_new_end_of_ban(&snapshot()).unwrap();
    machine.store.state.lock().now = until + 1;
    assert!(request.is_undone(&snapshot()));
}
