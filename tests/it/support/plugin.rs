//! A running `charter plugin`, spoken to as strfry does.

use std::io::{BufRead, BufReader, Write};
use std::ops::{Deref, DerefMut};
use std::process::{Child, ChildStdin, Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, Receiver};

use rustix::process::{Pid, Signal};
use serde::Deserialize;
use serde_json::{Value, json};
use tempfile::NamedTempFile;

use super::{TIMEOUT, eventually, note, now, with};

/// A child that is killed when dropped, and whose log is shown if the test fails.
pub struct Process {
    pub child: Child,
    log: NamedTempFile,
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        Self { child: command.stderr(log.reopen().unwrap()).spawn().unwrap(), log }
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.log).unwrap()).into()
    }

    /// Waits for a log line that holds all of `parts`, and returns it.
    #[track_caller]
    pub fn logs(&self, parts: &[&str]) -> String {
        let find = || self.log().lines().find(|line| parts.iter().all(|part| line.contains(part))).map(str::to_owned);
        eventually(&format!("the log has {parts:?}"), || find().is_some());
        find().unwrap()
    }

    /// The address that the log says `what` is served on.
    #[track_caller]
    pub fn address_of(&self, what: &str) -> String {
        self.logs(&[&format!("serving {what} on ")]).rsplit(' ').next().unwrap().to_owned()
    }

    pub fn signal(&self, signal: Signal) {
        rustix::process::kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub fn exit_status(&mut self) -> ExitStatus {
        eventually("the process exits", || self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap()
    }

    /// The most memory that it has held, in KiB.
    pub fn peak_memory(&self) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        let line = status.lines().find(|line| line.starts_with("VmHWM:")).unwrap();
        line.split_whitespace().nth(1).unwrap().parse().unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        drop((self.child.kill(), self.child.wait()));
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<&str> = log.lines().collect();
            eprintln!(
                "--- log of process {} ---\n{}",
                self.child.id(),
                lines[lines.len().saturating_sub(25)..].join("\n")
            );
        }
    }
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Reply {
    pub id: String,
    pub action: String,
    #[serde(default)]
    pub msg: String,
}

pub fn request(event: &Value) -> Value {
    json!({"event": event, "receivedAt": now(), "sourceInfo": "192.0.2.1", "sourceType": "IP4", "type": "new"})
}

pub struct Plugin {
    process: Process,
    input: Option<ChildStdin>,
    replies: Receiver<String>,
}

impl Plugin {
    pub fn start(mut command: Command) -> Self {
        let mut process = Process::start(command.stdin(Stdio::piped()).stdout(Stdio::piped()));
        let (sender, replies) = mpsc::channel();
        let output = BufReader::new(process.child.stdout.take().unwrap());
        std::thread::spawn(move || output.lines().map_while(Result::ok).try_for_each(|line| sender.send(line)));
        Self { input: process.child.stdin.take(), process, replies }
    }

    pub fn write_line(&self, line: &[u8]) -> std::io::Result<()> {
        self.input.as_ref().unwrap().write_all(&[line, b"\n"].concat())
    }

    /// The next reply, or `None` if the plugin has gone.
    #[track_caller]
    pub fn read_reply(&self) -> Option<Reply> {
        let line = self.replies.recv_timeout(TIMEOUT).ok()?;
        assert!(line.len() < 8192, "the reply is over strfry's limit");
        let reply: Reply = serde_json::from_str(&line).unwrap();
        let prefixes =
            ["blocked", "restricted", "invalid", "auth-required", "rate-limited", "pow", "duplicate", "error"];
        let has_prefix =
            reply.msg.split_once(": ").is_some_and(|(prefix, rest)| prefixes.contains(&prefix) && !rest.is_empty());
        let is_welcome = reply.action == "shadowReject"
            && ["info: ", "duplicate: "].iter().any(|start| reply.msg.starts_with(start));
        assert!(if reply.action == "reject" { has_prefix } else { reply.msg.is_empty() || is_welcome }, "{reply:?}");
        Some(reply)
    }

    #[track_caller]
    pub fn send(&self, line: &[u8]) -> Reply {
        self.write_line(line).unwrap();
        self.read_reply().expect("the plugin did not answer")
    }

    /// Asks about an event, with `fields` changed in the request.
    #[track_caller]
    pub fn ask_with(&self, event: &Value, fields: Value) -> Reply {
        let reply = self.send(with(request(event), fields).to_string().as_bytes());
        assert_eq!(reply.id, event["id"]);
        reply
    }

    #[track_caller]
    pub fn ask(&self, event: &Value) -> Reply {
        self.ask_with(event, json!({}))
    }

    #[track_caller]
    pub fn accepts(&self, event: &Value) {
        let reply = self.ask(event);
        assert_eq!(reply.action, "accept", "{}", reply.msg);
    }

    /// Asserts a rejection whose message starts with `start`.
    #[track_caller]
    pub fn rejects(&self, event: &Value, start: &str) {
        let reply = self.ask(event);
        assert!(reply.action == "reject" && reply.msg.starts_with(start), "{reply:?} should start with {start:?}");
    }

    /// Whether the actor may write a note.
    #[track_caller]
    pub fn admits(&self, name: &str) -> bool {
        self.ask(&note(name, 1)).action == "accept"
    }

    #[track_caller]
    pub fn comes_to_admit(&self, name: &str) {
        eventually(&format!("{name} is admitted"), || self.admits(name));
    }

    #[track_caller]
    pub fn comes_to_refuse(&self, name: &str) {
        eventually(&format!("{name} is refused"), || !self.admits(name));
    }

    /// By its log so far, which may lag behind its answers.
    pub fn leads(&self) -> bool {
        self.log().contains("this copy leads")
    }

    /// Ends the input, and checks that the plugin exits cleanly with nothing more to say.
    pub fn finish(mut self) {
        self.input = None;
        assert!(self.exit_status().success());
        assert_eq!(self.replies.recv().ok(), None);
    }
}

impl Deref for Plugin {
    type Target = Process;

    fn deref(&self) -> &Process {
        &self.process
    }
}

impl DerefMut for Plugin {
    fn deref_mut(&mut self) -> &mut Process {
        &mut self.process
    }
}
