//! Results for people or for programs on standard output, and everything else on standard error.

use std::fmt::{self, Display, Write as _};
use std::io::{self, Write};
use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use anstyle::{AnsiColor, Style};
use serde::Serialize;
use serde_json::{Value, json};

use super::failure::Failure;
use crate::authority::Origin;
use crate::policy::Change;
use crate::util::clock;
use crate::util::text::{is_deceptive, safe};
use crate::{EventId, Key};

pub const BOLD: Style = Style::new().bold();
pub const DIM: Style = Style::new().dimmed();
pub const GOOD: Style = AnsiColor::Green.on_default();
pub const BAD: Style = AnsiColor::Red.on_default();
pub const WARY: Style = AnsiColor::Yellow.on_default();

/// Changes listed for people. `--json` has them all.
const CHANGES_SHOWN: usize = 40;

#[derive(Clone, Copy, Debug)]
pub struct Output {
    pub is_json: bool,
}

impl Output {
    /// Prints a command's result, which serializes for `--json` and displays for people.
    pub fn report(self, report: &(impl Serialize + Display)) -> io::Result<()> {
        // anstream drops the colours unless the output is a terminal that wants them.
        if self.is_json { print_json(report) } else { write!(anstream::stdout(), "{report}") }
    }

    pub fn note(self, text: impl Display) {
        let _ = write!(anstream::stderr(), "{text}");
    }

    pub fn warn(self, message: impl Display) {
        self.note(format_args!("{WARY}warning:{WARY:#} {message}\n"));
    }

    pub fn fail(self, failure: &Failure) {
        if !failure.message.is_empty() {
            self.note(format_args!("{BAD}error:{BAD:#} {}\n", failure.message));
            drop(self.is_json.then(|| print_json(&json!({"error": failure.message}))));
        }
    }
}

pub fn print_json(value: &impl Serialize) -> io::Result<()> {
    writeln!(io::stdout(), "{}", TerminalSafe(&serde_json::to_string_pretty(value)?))
}

/// JSON with the characters escaped that JSON allows but a terminal would obey. Its meaning is unchanged.
pub struct TerminalSafe<'a>(pub &'a str);

impl Display for TerminalSafe<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_risky = |letter| letter != '\n' && is_deceptive(letter);
        self.0.split_inclusive(is_risky).try_for_each(|piece| {
            match piece.chars().next_back().filter(|last| is_risky(*last)) {
                Some(last) => write!(out, "{}\\u{:04x}", &piece[..piece.len() - last.len_utf8()], u32::from(last)),
                None => out.write_str(piece),
            }
        })
    }
}

pub fn path(path: &Path) -> String {
    safe(&path.to_string_lossy()).to_string()
}

/// Enough of an id to tell it from the rest, and to give to `--from`.
pub fn short(id: EventId) -> String {
    format!("{id:.12}")
}

pub fn count(number: impl TryInto<u64>, noun: &str) -> String {
    let number = number.try_into().unwrap_or(u64::MAX);
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

pub fn date(seconds: u64) -> String {
    const YEAR_9999: u64 = 253_402_300_799;
    humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_secs(seconds.min(YEAR_9999)))
        .to_string()
        .replace('T', " ")
        .replace('Z', " UTC")
}

pub fn age(seconds: u64) -> String {
    let elapsed = clock::now().saturating_sub(seconds);
    let unit = [(86_400, "day"), (3600, "hour"), (60, "minute")].into_iter().find(|(length, _)| elapsed >= *length);
    unit.map_or_else(|| "just now".into(), |(length, name)| format!("{} ago", count(elapsed / length, name)))
}

/// A refusal, which names staff in hex for relays' replies, with their npubs too.
pub fn naming(refusal: &impl Display, staff: &crate::authority::Staff) -> String {
    let with_npub =
        |text: String, key: crate::Key| text.replace(&key.to_string(), &format!("{key} ({})", key.to_npub()));
    staff.everyone().iter().fold(refusal.to_string(), with_npub)
}

pub fn origin(origin: Origin) -> String {
    match origin {
        Origin::Default => "the default for a relay that has no policy yet".into(),
        Origin::File => "the local file".into(),
        Origin::Event { id: crate::admin::draft::UNSIGNED, .. } => "this update".into(),
        Origin::Event { id, author } => format!("event {} by {}", short(id), author.to_npub()),
    }
}

/// Rewrites the hex keys in a policy's JSON as npubs. `field` is the name that `value` stands under.
pub fn with_npubs(field: &str, value: &Value) -> Value {
    match value {
        Value::Object(fields) => fields.iter().map(|(name, value)| (name, with_npubs(name, value))).collect(),
        Value::Array(entries) => entries.iter().map(|entry| entry_with_npub(field, entry)).collect(),
        other => other.clone(),
    }
}

fn entry_with_npub(field: &str, entry: &Value) -> Value {
    let key = entry.as_str().and_then(Key::from_hex).filter(|_| crate::policy::holds_keys(field));
    key.map_or_else(|| entry.clone(), |key| key.to_npub().into())
}

/// Differences, one to a line.
pub struct Changes<'a>(pub &'a [Change]);

impl Display for Changes<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for Change { path, before, after } in self.0.iter().take(CHANGES_SHOWN) {
            let show = |value: &Value| {
                safe(&entry_with_npub(path.rsplit('.').next().unwrap_or(path), value).to_string()).to_string()
            };
            let path = safe(path);
            match (before, after) {
                (Some(before), Some(after)) => {
                    writeln!(out, "  {WARY}~ {path}: {} -> {}{WARY:#}", show(before), show(after))?
                }
                (Some(before), None) => writeln!(out, "  {BAD}- {path}: {}{BAD:#}", show(before))?,
                (None, after) => {
                    writeln!(out, "  {GOOD}+ {path}: {}{GOOD:#}", after.as_ref().map(show).unwrap_or_default())?
                }
            }
        }
        match self.0.len() {
            0 => out.write_str("  (no difference)")?,
            1..=CHANGES_SHOWN => return Ok(()),
            all => write!(out, "  … and {} more", all - CHANGES_SHOWN)?,
        }
        out.write_char('\n')
    }
}
