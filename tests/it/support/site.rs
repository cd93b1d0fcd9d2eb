//! A scratch folder in which the real binary runs, cut off from the machine's own settings.

use std::fs;
use std::io::{Seek, Write};
use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use super::{Plugin, Process, expand, hex, npub, nsec};

pub struct Site(TempDir);

impl Site {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Replaces a file in one step, with actors expanded.
    pub fn write(&self, name: &str, content: impl ToString) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path("draft"), expand(&content.to_string())).unwrap();
        fs::rename(self.path("draft"), self.path(name)).unwrap();
    }

    pub fn program(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new(program);
        command
            .env_clear()
            .env("PATH", std::env::var_os("PATH").unwrap())
            .env("HOME", self.0.path())
            .current_dir(&self.0);
        command
    }

    /// `charter` with these arguments, split at spaces and with actors expanded.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = self.program(env!("CARGO_BIN_EXE_charter"));
        command.args(expand(arguments).split_whitespace());
        command
    }

    /// A plugin whose store is in `state`.
    pub fn plugin(&self, arguments: &str) -> Plugin {
        Plugin::start(self.command(&format!("plugin --state state {arguments}")))
    }

    /// `charter serve`, with its store in `state`.
    pub fn serve(&self, arguments: &str) -> Process {
        Process::start(&mut self.command(&format!("serve --state state {arguments}")))
    }

    /// Copies one of `tests/programs` here, ready to run.
    pub fn install(&self, program: &str, name: &str) {
        // Through a child, since a file that this process had open for writing may be "busy".
        let source = super::repository("tests/programs").join(program);
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        assert!(self.program("cp").arg(source).arg(name).status().unwrap().success());
    }

    /// A plugin under a policy file.
    pub fn governed_by(&self, policy: Value) -> Plugin {
        self.write("policy.json", policy);
        self.plugin("--policy policy.json")
    }

    /// Runs a command to its end, with no key.
    pub fn run(&self, arguments: &str) -> Ran {
        Ran::of(&mut self.command(arguments), "")
    }

    /// Runs a command with an actor's secret key in the environment.
    pub fn run_as(&self, name: &str, arguments: &str) -> Ran {
        Ran::of(self.command(arguments).env("CHARTER_SECRET_KEY", nsec(name)), "")
    }

    /// Runs a line in a shell that finds `charter`, and says yes to its question.
    pub fn shell(&self, line: &str, variables: &[(&str, String)]) -> Ran {
        let binaries = std::path::Path::new(env!("CARGO_BIN_EXE_charter")).parent().unwrap();
        let script = format!("PATH={}:$PATH; {line}", binaries.display());
        Ran::of(self.program("sh").args(["-c", &script]).envs(variables.iter().cloned()), "y\n")
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    /// The events in the store.
    pub fn stored(&self) -> Vec<Value> {
        let exported = self.run("export --state state").succeeds();
        serde_json::Deserializer::from_str(&exported.stdout).into_iter().map(Result::unwrap).collect()
    }
}

/// A command that has ended.
#[derive(Debug)]
pub struct Ran {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    pub fn of(command: &mut Command, input: &str) -> Self {
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(input.as_bytes()).and_then(|()| file.rewind()).unwrap();
        let output = command.stdin(file).output().unwrap();
        let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Self { code: output.status.code().unwrap(), stdout, stderr }
    }

    #[track_caller]
    pub fn succeeds(self) -> Self {
        self.exits(0, "")
    }

    /// Asserts the exit code, and that `text` was printed, with actors expanded.
    #[track_caller]
    pub fn exits(self, code: i32, text: &str) -> Self {
        let text = expand(text);
        assert!(
            self.code == code && (self.stdout.contains(&text) || self.stderr.contains(&text)),
            "expected {code} and {text:?}: {self:#?}"
        );
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}: {self:#?}"))
    }

    /// What a person saw, with names for keys and with what varies between runs masked.
    pub fn transcript(&self) -> String {
        let mut text = format!("{}{}[exit {}]", self.stderr, self.stdout, self.code);
        for name in ["olga", "otto", "adam", "ada", "cora", "mia", "max", "una", "bo"] {
            text = text.replace(&npub(name), &format!("<{name}>")).replace(&hex(name), &format!("<hex {name}>"));
        }
        let masks = [
            (r"\b([0-9a-f]{64}|[0-9a-f]{16}|[0-9a-f]{12})\b", "<id>"),
            (r"\d{4}-\d\d-\d\d [\d:]{8} UTC", "<date>"),
            (r"just now|\d+ \w+ ago", "<age>"),
            (r"127\.0\.0\.1:\d+", "<relay>"),
            (r"process \d+", "process <pid>"),
            (r"/\S*/(\.tmp\w+|debug|release)/", ""),
        ];
        masks
            .into_iter()
            .fold(text, |text, (pattern, mask)| regex::Regex::new(pattern).unwrap().replace_all(&text, mask).into())
    }
}
