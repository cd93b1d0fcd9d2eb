//! A long-lived child process that speaks JSON lines, and may crash, hang or babble.

mod child;

use std::io;
use std::process::Command;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::RecvTimeoutError;
use parking_lot::Mutex;
use serde_json::Value;

use self::child::{OUTPUT_LINE_BYTES, Owed, QUEUED_OUTPUT, Running};
pub use self::child::{confine, kill_all};
use crate::util::backoff::Backoff;
use crate::util::text::safe;

pub const TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("it cannot be started: {0}")]
    Start(#[from] io::Error),
    #[error("it exited")]
    Exited,
    #[error("it did not answer in time")]
    Hung,
    #[error("the caller ran out of time")]
    Busy,
    #[error("it answered only with a line over {OUTPUT_LINE_BYTES} bytes")]
    Overlong,
    #[error("it is waiting to be restarted")]
    Resting,
}

impl Fault {
    /// Whether writers can bring it about in a sound program, so that it must never let them in.
    pub fn can_be_provoked(&self) -> bool {
        matches!(self, Self::Busy | Self::Overlong)
    }
}

type Launcher = Box<dyn Fn() -> io::Result<Command> + Send + Sync>;

pub struct Program {
    name: Arc<str>,
    launcher: Launcher,
    state: Mutex<State>,
}

struct State {
    running: Option<Running>,
    rest_until: Instant,
    /// Whether it rests for an overlong line, which must not become a way past it.
    was_overlong: bool,
    backoff: Backoff,
}

/// The turn of one caller with a running program.
pub struct Turn<'r> {
    running: &'r mut Running,
    /// When the program's time is up, and when the caller's is.
    due: Instant,
    deadline: Instant,
    /// Whether the program has only just been started.
    pub is_new: bool,
}

impl Program {
    /// `launcher` is called for each start, so that it can look at the file again.
    pub fn new(name: &str, launcher: impl Fn() -> io::Result<Command> + Send + Sync + 'static) -> Self {
        let backoff = Backoff::new(Duration::from_millis(250), Duration::from_secs(60));
        let state = Mutex::new(State { running: None, rest_until: Instant::now(), was_overlong: false, backoff });
        Self { name: safe(name).to_string().into(), launcher: Box::new(launcher), state }
    }

    /// Starts the program if need be, and lets `talk` have it to itself.
    ///
    /// After a fault the program is killed, so a late answer can never be taken for the next
    /// one's, and callers fail at once until it has rested. Reaching `deadline` first is no fault
    /// of the program's: it stays, and its answer is waited out by the next caller.
    pub fn with<T>(&self, deadline: Instant, talk: impl FnOnce(&mut Turn<'_>) -> Result<T, Fault>) -> Result<T, Fault> {
        let mut state = self.state.try_lock_until(deadline).ok_or(Fault::Busy)?;
        let began = Instant::now();
        if began < state.rest_until {
            return Err(if state.was_overlong { Fault::Overlong } else { Fault::Resting });
        }
        let outcome = self.take_turn(&mut state.running, deadline, talk);
        match &outcome {
            Ok(_) => state.backoff.reset(),
            Err(Fault::Busy) => {}
            Err(fault) => {
                state.running = None;
                // It rests for at least as long as it kept the relay waiting.
                let rest = state.backoff.pause() + if matches!(fault, Fault::Hung) { TIMEOUT } else { began.elapsed() };
                state.was_overlong = matches!(fault, Fault::Overlong);
                state.rest_until = Instant::now() + rest;
                tracing::error!("{} failed, and rests for {:.1} s: {fault}", self.name, rest.as_secs_f32());
            }
        }
        outcome
    }

    fn take_turn<T>(
        &self,
        running: &mut Option<Running>,
        deadline: Instant,
        talk: impl FnOnce(&mut Turn<'_>) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        if let Some(running) = running
            && let Some(Owed { due, is_answer }) = running.owed.take()
        {
            Turn { running, due, deadline, is_new: false }.wait(move |value| is_answer(value).then_some(()))?;
        }
        if Instant::now() >= deadline {
            return Err(Fault::Busy);
        }
        // One that exited between questions has failed nobody, and is simply started again.
        let survivor = running.take().filter(Running::is_ready);
        let is_new = survivor.is_none();
        let running = running.insert(survivor.map_or_else(|| Running::start(&self.name, (self.launcher)()?), Ok)?);
        talk(&mut Turn { running, due: Instant::now() + TIMEOUT, deadline, is_new })
    }
}

impl Turn<'_> {
    fn timed_out(&self) -> Fault {
        if self.deadline < self.due { Fault::Busy } else { Fault::Hung }
    }

    pub fn tell(&self, line: String) -> Result<(), Fault> {
        let sent = self.running.input.send_deadline(line, self.due.min(self.deadline));
        sent.map_err(|error| if error.is_timeout() { self.timed_out() } else { Fault::Exited })
    }

    /// Sends a line, and skips output until `answer` recognises some.
    pub fn ask<T>(&mut self, line: String, answer: impl Fn(&Value) -> Option<T> + Send + 'static) -> Result<T, Fault> {
        self.tell(line)?;
        self.wait(answer)
    }

    fn wait<T>(&mut self, answer: impl Fn(&Value) -> Option<T> + Send + 'static) -> Result<T, Fault> {
        let until = self.due.min(self.deadline);
        let mut saw_overlong = false;
        // A program that babbles gets no more time, but what it had said by then still counts.
        let mut late_lines = QUEUED_OUTPUT + 1;
        while late_lines > 0 {
            match self.running.output.recv_deadline(until) {
                Ok(Some(value)) if let Some(answer) = answer(&value) => return Ok(answer),
                Ok(line) => saw_overlong |= line.is_none(),
                Err(RecvTimeoutError::Timeout) => break,
                Err(RecvTimeoutError::Disconnected) => return Err(Fault::Exited),
            }
            late_lines -= usize::from(Instant::now() >= until);
        }
        if saw_overlong {
            return Err(Fault::Overlong);
        }
        self.running.owed = Some(Owed { due: self.due, is_answer: Box::new(move |value| answer(value).is_some()) });
        Err(self.timed_out())
    }
}
