//! The log on standard error. It never makes anyone wait, and strangers cannot fill it.
//!
//! Lines are queued for a thread of their own, and each place in the code that logs has a budget.
//! What does not fit in either is dropped and counted.

use std::collections::HashMap;
use std::io::{self, IsTerminal, Write};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};
use parking_lot::Mutex;
use tracing::callsite::Identifier;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::Context;
use tracing_subscriber::prelude::*;

/// The target of lines that have no budget, because only the staff can cause them.
pub const UNLIMITED: &str = "charter::unlimited";

const QUEUED_LINES: usize = 4096;
/// Each place may log this many lines at once, and then one in each interval.
const BURST: u32 = 100;
const INTERVAL: Duration = Duration::from_secs(10);

static QUEUE: OnceLock<Sender<LogMessage>> = OnceLock::new();
static DROPPED: AtomicU64 = AtomicU64::new(0);

enum LogMessage {
    Write(Vec<u8>),
    /// Dropped once everything before it is written.
    Flush(#[expect(dead_code, reason = "only its drop matters")] Sender<()>),
}

pub fn start(level: Level, is_json: bool) -> io::Result<()> {
    let (queue, jobs) = crossbeam_channel::bounded(QUEUED_LINES);
    if QUEUE.set(queue).is_err() {
        return Ok(());
    }
    std::thread::Builder::new().name("log".into()).spawn(move || write_out(&jobs))?;
    let lines = tracing_subscriber::fmt::layer().with_writer(|| Queue).with_target(false).log_internal_errors(false);
    let lines = if is_json {
        lines.json().flatten_event(true).boxed()
    } else {
        lines.with_ansi(io::stderr().is_terminal()).boxed()
    };
    // Only our own lines: libraries log what relays send them, unescaped and without limit.
    let ours = Targets::new().with_target("charter", level);
    let budgets = (level < Level::DEBUG).then(Budgets::default);
    let _ = tracing_subscriber::registry().with(lines).with(budgets).with(ours).try_init();
    // The usual hook writes to standard error itself, and could wait for ever.
    std::panic::set_hook(Box::new(|panic| tracing::error!("{}", crate::util::text::safe(&panic.to_string()))));
    Ok(())
}

/// Gives the queued lines a moment to be written, before the process exits.
pub fn flush(timeout: Duration) {
    let (done, written) = crossbeam_channel::bounded(0);
    let deadline = Instant::now() + timeout;
    if QUEUE.get().is_some_and(|queue| queue.send_deadline(LogMessage::Flush(done), deadline).is_ok()) {
        let _ = written.recv_deadline(deadline);
    }
}

/// How many lines have been dropped since the last call.
pub fn take_dropped() -> u64 {
    static TAKEN: AtomicU64 = AtomicU64::new(0);
    let dropped = DROPPED.load(Ordering::Relaxed);
    dropped.saturating_sub(TAKEN.fetch_max(dropped, Ordering::Relaxed))
}

fn write_out(jobs: &Receiver<LogMessage>) {
    let mut told = 0;
    let mut tell_at = Instant::now() + INTERVAL;
    loop {
        match jobs.recv_deadline(tell_at) {
            Ok(LogMessage::Write(line)) => io::stderr().write_all(&line).unwrap_or_else(|_| drop_line()),
            Ok(LogMessage::Flush(_)) | Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
        if Instant::now() >= tell_at {
            let dropped = DROPPED.load(Ordering::Relaxed);
            if dropped > told {
                tracing::warn!(target: UNLIMITED, "{} log lines were dropped: they repeated too fast, or nobody was reading", dropped - told);
            }
            told = dropped;
            tell_at = Instant::now() + INTERVAL;
        }
    }
}

fn drop_line() {
    DROPPED.fetch_add(1, Ordering::Relaxed);
}

/// The formatter hands over each line in one write.
struct Queue;

impl Write for Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if QUEUE.get().is_none_or(|queue| queue.try_send(LogMessage::Write(line.to_vec())).is_err()) {
            drop_line();
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// For each place in the code, when its budget will be whole again.
#[derive(Default)]
struct Budgets(Mutex<HashMap<Identifier, Instant>>);

impl<S: Subscriber> tracing_subscriber::Layer<S> for Budgets {
    fn event_enabled(&self, event: &Event<'_>, _: Context<'_, S>) -> bool {
        if event.metadata().target() == UNLIMITED {
            return true;
        }
        let now = Instant::now();
        let mut budgets = self.0.lock();
        let whole_at = budgets.entry(event.metadata().callsite()).or_insert(now);
        let has_room = *whole_at < now + INTERVAL * (BURST - 1);
        if has_room {
            *whole_at = now.max(*whole_at) + INTERVAL;
        } else {
            drop_line();
        }
        has_room
    }
}
