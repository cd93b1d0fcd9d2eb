//! One run of a program: its pipes, its threads, and its end.

use std::collections::BTreeSet;
use std::io::{self, Read, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::time::Instant;

use crossbeam_channel::{Receiver, Sender};
use parking_lot::Mutex;
use rustix::process::{Pid, Signal};
use serde_json::Value;

use crate::util::lines::{Line, Lines};
use crate::util::text::{self, excerpt, safe};

/// An answer may quote its event, so this is well above what relays let authors send.
pub const OUTPUT_LINE_BYTES: usize = 4 << 20;
const LOG_LINE_BYTES: usize = 64 * 1024;
pub const QUEUED_OUTPUT: usize = 16;
const DROPPED_UNASKED: usize = 256;

/// The process groups of every running child.
static GROUPS: Mutex<BTreeSet<i32>> = Mutex::new(BTreeSet::new());

/// Kills every child and all that it started, for a process that exits without unwinding.
pub fn kill_all() {
    for group in GROUPS.lock().iter().filter_map(|group| Pid::from_raw(*group)) {
        kill_group(group);
    }
}

fn kill_group(group: Pid) {
    let _ = rustix::process::kill_process_group(group, Signal::KILL);
}

/// The answer to a question whose caller has gone.
pub struct Owed {
    pub due: Instant,
    pub is_answer: Box<dyn Fn(&Value) -> bool + Send>,
}

pub struct Running {
    group: Pid,
    pub input: Sender<String>,
    /// `None` stands for a line that was too long.
    pub output: Receiver<Option<Value>>,
    pub owed: Option<Owed>,
}

impl Running {
    pub fn start(name: &Arc<str>, mut command: Command) -> io::Result<Self> {
        confine(&mut command);
        let (input, lines) = crossbeam_channel::bounded::<String>(1);
        let (values, output) = crossbeam_channel::bounded(QUEUED_OUTPUT);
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
                // What a slow hook has yet to read counts against its next answer, so that is kept small.
                #[cfg(target_os = "linux")]
                let _ = rustix::pipe::fcntl_setpipe_size(&stdin, 4096);
                // Not reaped before `Running` is dropped, so that its group's number stays ours to kill.
                for line in lines.iter() {
                    drop(stdin.write_all((line + "\n").as_bytes()));
                }
            }
            kill_group(group);
            GROUPS.lock().remove(&group.as_raw_pid());
            drop(child.wait());
        })?;
        Ok(Self { group: started.recv().map_err(io::Error::other)??, input, output, owed: None })
    }

    /// Drops what the program said unasked, and returns whether it is still there.
    pub fn is_ready(&self) -> bool {
        (0..DROPPED_UNASKED).find_map(|_| self.output.try_recv().err()).is_none_or(|error| error.is_empty())
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        kill_group(self.group);
    }
}

/// Keeps our secrets from the child, and the child from outliving us.
pub fn confine(command: &mut Command) {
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
fn listen(child: &mut Child, name: Arc<str>, values: Sender<Option<Value>>) -> io::Result<()> {
    let stray = Arc::clone(&name);
    each_line(child.stdout.take(), OUTPUT_LINE_BYTES, move |line| {
        match line.map(serde_json::from_slice).transpose() {
            Ok(value) => values.send(value).is_ok(),
            Err(_) => {
                tracing::debug!(
                    "{stray}: skipped output: {}",
                    excerpt(&String::from_utf8_lossy(line.unwrap_or_default()))
                );
                true
            }
        }
    })?;
    each_line(child.stderr.take(), LOG_LINE_BYTES, move |line| {
        if let Some(line) = line {
            tracing::info!("{name}: {}", safe(&String::from_utf8_lossy(line)));
        }
        true
    })
}

/// Hands lines to `each` on a new thread, for as long as it returns true. An overlong one is `None`.
fn each_line(
    pipe: Option<impl Read + Send + 'static>,
    max_bytes: usize,
    mut each: impl FnMut(Option<&[u8]>) -> bool + Send + 'static,
) -> io::Result<()> {
    let mut lines = Lines::with_limit(pipe.ok_or(io::ErrorKind::BrokenPipe)?, max_bytes);
    let read = move || {
        while let Ok(Some(line)) = lines.next() {
            let carries_on = match line {
                Line::Whole(line) => each(Some(line)),
                Line::Overlong { is_last, .. } => !is_last || each(None),
            };
            if !carries_on {
                return;
            }
        }
    };
    std::thread::Builder::new().name("child output".into()).spawn(read).map(drop)
}
