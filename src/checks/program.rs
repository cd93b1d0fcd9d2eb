//! A long-lived child process that speaks JSON lines, and may crash, hang or babble.

use std::collections::BTreeSet;
use std::io::{self, Read, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};
use parking_lot::Mutex;
use rustix::process::{Pid, Signal};
use serde_json::Value;

use crate::backoff::Backoff;
use crate::lines::{Line, Lines};
use crate::text::{self, safe};

pub const TIMEOUT: Duration = Duration::from_secs(5);
const LINE_BYTES: usize = 64 * 1024;
const QUEUED_LINES: usize = 256;

/// The process groups of every running child.
static GROUPS: Mutex<BTreeSet<i32>> = Mutex::new(BTreeSet::new());

/// Kills every child and all that it started, for a process that exits without unwinding.
pub fn kill_all() {
    GROUPS.lock().iter().filter_map(|group| Pid::from_raw(*group)).for_each(kill_group);
}

fn kill_group(group: Pid) {
    let _ = rustix::process::kill_process_group(group, Signal::KILL);
}

#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("it cannot be started: {0}")]
    Start(#[from] io::Error),
    #[error("it exited")]
    Exited,
    #[error("it did not answer in time")]
    Hung,
    #[error("it is busy")]
    Busy,
    #[error("it is waiting to be restarted")]
    Resting,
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
    backoff: Backoff,
}

/// The turn of one caller with a running program.
pub struct Turn<'r> {
    running: &'r Running,
    due: Instant,
    /// Whether the program has only just been started.
    pub is_new: bool,
}

impl Program {
    /// `launcher` is called for each start, so that it can look at the file again.
    pub fn new(name: &str, launcher: impl Fn() -> io::Result<Command> + Send + Sync + 'static) -> Self {
        let backoff = Backoff::new(Duration::from_millis(250), Duration::from_secs(60));
        let state = Mutex::new(State { running: None, rest_until: Instant::now(), backoff });
        Self { name: safe(name).to_string().into(), launcher: Box::new(launcher), state }
    }

    /// Starts the program if need be, and lets `talk` have it to itself.
    ///
    /// After a fault the program is killed, so a late answer can never be taken for the next
    /// one's, and callers fail at once until it has rested.
    pub fn with<T>(&self, deadline: Instant, talk: impl FnOnce(&Turn<'_>) -> Result<T, Fault>) -> Result<T, Fault> {
        let mut state = self.state.try_lock_until(deadline).ok_or(Fault::Busy)?;
        let now = Instant::now();
        if now < state.rest_until {
            return Err(Fault::Resting);
        }
        if now >= deadline {
            return Err(Fault::Busy);
        }
        // One that exited between questions has failed nobody, and is simply started again.
        let survivor = state.running.take().filter(Running::is_ready);
        let is_new = survivor.is_none();
        let outcome = survivor
            .map_or_else(|| Running::start(&self.name, (self.launcher)()?), Ok)
            .map_err(Fault::from)
            .and_then(|running| {
                let answer = talk(&Turn { running: &running, due: deadline.min(now + TIMEOUT), is_new })?;
                state.running = Some(running);
                Ok(answer)
            });
        match &outcome {
            Ok(_) => state.backoff.reset(),
            Err(fault) => {
                // However it fails, it then rests for at least as long as it kept the relay waiting.
                let rest = state.backoff.pause() + now.elapsed();
                state.rest_until = Instant::now() + rest;
                tracing::error!("{} failed, and rests for {:.1} s: {fault}", self.name, rest.as_secs_f32());
            }
        }
        outcome
    }
}

impl Turn<'_> {
    pub fn tell(&self, line: String) -> Result<(), Fault> {
        self.running
            .input
            .send_deadline(line, self.due)
            .map_err(|error| if error.is_timeout() { Fault::Hung } else { Fault::Exited })
    }

    /// Sends a line, and skips output until `answer` recognises some.
    pub fn ask<T>(&self, line: String, answer: impl Fn(&Value) -> Option<T>) -> Result<T, Fault> {
        self.tell(line)?;
        loop {
            match self.running.output.recv_deadline(self.due) {
                Ok(value) if let Some(answer) = answer(&value) => return Ok(answer),
                Ok(_) if Instant::now() < self.due => {}
                Ok(_) | Err(RecvTimeoutError::Timeout) => return Err(Fault::Hung),
                Err(RecvTimeoutError::Disconnected) => return Err(Fault::Exited),
            }
        }
    }
}

struct Running {
    group: Pid,
    input: Sender<String>,
    output: Receiver<Value>,
}

impl Running {
    fn start(name: &Arc<str>, mut command: Command) -> io::Result<Self> {
        confine(&mut command);
        let (input, lines) = crossbeam_channel::bounded::<String>(QUEUED_LINES);
        let (values, output) = crossbeam_channel::bounded(QUEUED_LINES);
        let (report, started) = crossbeam_channel::bounded(1);
        let name = Arc::clone(name);
        // The kernel kills the child when the thread that started it ends, so this one does both.
        std::thread::Builder::new().name("child".into()).spawn(move || {
            let mut child = match command.spawn() {
                Ok(child) => child,
                Err(error) => return drop(report.send(Err(error))),
            };
            let group = Pid::from_child(&child);
            GROUPS.lock().insert(group.as_raw_pid());
            drop(report.send(listen(&mut child, name, values).map(|()| group)));
            if let Some(mut stdin) = child.stdin.take() {
                // Not reaped before `Running` is dropped, so that its group's number stays ours to kill.
                lines.iter().for_each(|line| drop(stdin.write_all((line + "\n").as_bytes())));
            }
            kill_group(group);
            GROUPS.lock().remove(&group.as_raw_pid());
            drop(child.wait());
        })?;
        Ok(Self { group: started.recv().map_err(io::Error::other)??, input, output })
    }

    /// Drops what the program said unasked, and returns whether it is still there.
    fn is_ready(&self) -> bool {
        (0..=QUEUED_LINES).find_map(|_| self.output.try_recv().err()).is_none_or(|error| error.is_empty())
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        kill_group(self.group);
    }
}

/// Keeps our secrets from the child, and the child from outliving us.
fn confine(command: &mut Command) {
    for (name, value) in std::env::vars_os() {
        if name.as_encoded_bytes().starts_with(b"CHARTER_") || text::has_secret(&value.to_string_lossy()) {
            command.env_remove(name);
        }
    }
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).process_group(0);
    #[cfg(target_os = "linux")]
    #[expect(unsafe_code, reason = "nothing else reaches a child once we have been killed with SIGKILL")]
    // SAFETY: between fork and exec this makes one system call, and neither allocates nor locks.
    unsafe {
        command.pre_exec(|| Ok(rustix::process::set_parent_process_death_signal(Some(Signal::KILL))?));
    }
}

/// Passes on the JSON in the child's output, and logs its standard error.
fn listen(child: &mut Child, name: Arc<str>, values: Sender<Value>) -> io::Result<()> {
    let stray = Arc::clone(&name);
    each_line(child.stdout.take(), move |line| match serde_json::from_slice(line) {
        Ok(value) => values.send(value).is_ok(),
        Err(_) => {
            tracing::debug!("{stray}: skipped output: {}", safe(&String::from_utf8_lossy(line)));
            true
        }
    })?;
    each_line(child.stderr.take(), move |line| {
        tracing::info!("{name}: {}", safe(&String::from_utf8_lossy(line)));
        true
    })
}

/// Hands lines to `each` on a new thread, for as long as it returns true. Overlong ones are skipped.
fn each_line(
    pipe: Option<impl Read + Send + 'static>,
    mut each: impl FnMut(&[u8]) -> bool + Send + 'static,
) -> io::Result<()> {
    let mut lines = Lines::with_limit(pipe.ok_or(io::ErrorKind::BrokenPipe)?, LINE_BYTES);
    let read = move || {
        while let Ok(Some(line)) = lines.next() {
            if matches!(line, Line::Whole(line) if !each(line)) {
                return;
            }
        }
    };
    std::thread::Builder::new().name("child output".into()).spawn(read).map(drop)
}
