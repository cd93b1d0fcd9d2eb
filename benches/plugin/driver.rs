//! Drives a plugin as strfry does: one request, then wait for its reply.

use std::io::{self, BufRead, BufReader, Write};
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::time::{Duration, Instant};

use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
use serde_json::{Value, json};

const ROUNDS: usize = 101;

pub struct Driven {
    pub child: Child,
    requests: Option<ChildStdin>,
    replies: BufReader<ChildStdout>,
    reply: String,
}

pub fn line(event: &Value) -> String {
    line_from(event, "192.0.2.1", crate::actors::now())
}

pub fn line_from(event: &Value, address: &str, at: u64) -> String {
    let source = if address.contains(':') { "IP6" } else { "IP4" };
    let mut request =
        json!({"event": event, "receivedAt": at, "sourceInfo": address, "sourceType": source, "type": "new"});
    // As strfry writes it.
    request.sort_all_objects();
    format!("{request}\n")
}

impl Driven {
    pub fn start(command: &mut Command) -> Self {
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        Self {
            requests: child.stdin.take(),
            replies: BufReader::new(child.stdout.take().unwrap()),
            child,
            reply: String::new(),
        }
    }

    /// A responder that parses nothing, whose round trip is the cost of the pipes.
    pub fn floor() -> Self {
        Self::start(Command::new(std::env::current_exe().unwrap()).arg("--floor"))
    }

    pub fn time(&mut self, line: &str) -> Duration {
        self.reply.clear();
        let began = Instant::now();
        self.requests.as_ref().unwrap().write_all(line.as_bytes()).unwrap();
        assert!(self.replies.read_line(&mut self.reply).unwrap() > 0, "the plugin exited");
        began.elapsed()
    }

    pub fn accepts(&mut self, line: &str) -> bool {
        self.time(line);
        self.reply.contains("\"accept\"")
    }

    pub fn apply(&mut self, event: &Value) {
        assert!(self.accepts(&line(event)), "{}", self.reply);
    }

    /// A number from `/proc/PID/file`.
    pub fn figure(&self, file: &str, name: &str) -> f64 {
        let text = std::fs::read_to_string(format!("/proc/{}/{file}", self.child.id())).unwrap();
        text.lines()
            .find_map(|line| line.strip_prefix(name))
            .unwrap()
            .split_whitespace()
            .next()
            .unwrap()
            .parse()
            .unwrap()
    }

    pub fn peak_mib(&self) -> f64 {
        self.peak_mib_if_running().unwrap()
    }

    /// A process that has ended has no such figure.
    pub fn peak_mib_if_running(&self) -> Option<f64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id())).ok()?;
        let kib = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.split_whitespace().next()?;
        Some(kib.parse::<f64>().ok()? / 1024.0)
    }

    pub fn cpu_time(&self) -> Duration {
        let threads = std::fs::read_dir(format!("/proc/{}/task", self.child.id())).unwrap();
        let stats = threads.filter_map(|thread| std::fs::read_to_string(thread.ok()?.path().join("schedstat")).ok());
        stats.map(|stat| Duration::from_nanos(stat.split(' ').next().unwrap().parse().unwrap())).sum()
    }

    pub fn end_input(&mut self) {
        self.requests = None;
    }
}

impl Drop for Driven {
    fn drop(&mut self) {
        drop((self.child.kill(), self.child.wait()));
    }
}

pub fn be_the_floor() -> io::Result<()> {
    let mut input = BufReader::with_capacity(1 << 17, io::stdin().lock());
    let mut output = io::stdout().lock();
    let reply = format!("{{\"id\":\"{}\",\"action\":\"accept\"}}\n", "0".repeat(64));
    while input.skip_until(b'\n')? > 0 {
        output.write_all(reply.as_bytes())?;
    }
    Ok(())
}

pub fn quantile(mut values: Vec<f64>, fraction: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[((values.len() - 1) as f64 * fraction) as usize]
}

/// The median, over rounds in which the two take turns, of `subject`'s time over `baseline`'s.
pub fn ratio(subject: &mut Driven, baseline: &mut Driven, requests: &[String]) -> String {
    let round = |plugin: &mut Driven| requests.iter().map(|line| plugin.time(line)).sum::<Duration>().as_secs_f64();
    let accepted = requests.iter().filter(|line| subject.accepts(line)).count();
    let times: Vec<_> = (0..ROUNDS).map(|_| (round(subject), round(baseline))).collect();
    let median = |of: fn(&(f64, f64)) -> f64| quantile(times.iter().map(of).collect(), 0.5);
    let micros = median(|(subject, _)| *subject) * 1e6 / requests.len() as f64;
    format!(
        "{:.2} ({micros:.2} µs a request, {accepted} of {} accepted)",
        median(|(subject, baseline)| subject / baseline),
        requests.len()
    )
}

/// Runs `work`, and every process that it starts, on one CPU.
pub fn pinned<T>(work: impl FnOnce() -> T) -> T {
    let all = sched_getaffinity(None).unwrap();
    let mut one = CpuSet::new();
    one.set((0..CpuSet::MAX_CPU).rfind(|cpu| all.is_set(*cpu)).unwrap());
    sched_setaffinity(None, &one).unwrap();
    let result = work();
    sched_setaffinity(None, &all).unwrap();
    result
}
