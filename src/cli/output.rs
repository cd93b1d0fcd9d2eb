//! Results for people or for programs on standard output, and everything else on standard error.

use std::fmt::{self, Display, Write as _};
use std::io::{self, Write};

use anstyle::{AnsiColor, Style};
use serde::Serialize;
use serde_json::{Value, json};

use super::failure::Failure;
use crate::admin::names::entry_with_npub;
use crate::policy::Change;
use crate::util::format::date;
use crate::util::text::{is_deceptive, safe};

pub const BOLD: Style = Style::new().bold();
pub const DIM: Style = Style::new().dimmed();
pub const GOOD: Style = AnsiColor::Green.on_default();
pub const BAD: Style = AnsiColor::Red.on_default();
pub const WARY: Style = AnsiColor::Yellow.on_default();

/// Changes listed for people. `--json` has them all.
const CHANGES_SHOWN: usize = 40;

/// A result as it is shown in a terminal.
pub trait Render {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result;

    fn rendered(&self) -> impl Display {
        fmt::from_fn(|out| self.render(out))
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Output {
    pub is_json: bool,
}

impl Output {
    /// Prints a command's result, as JSON or for people.
    pub fn report(self, report: &(impl Serialize + Render)) -> io::Result<()> {
        // anstream drops the colours unless the output is a terminal that wants them.
        if self.is_json { print_json(report) } else { write!(anstream::stdout(), "{}", report.rendered()) }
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

/// Differences, one to a line.
pub struct Changes<'a>(pub &'a [Change]);

impl Display for Changes<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for Change { path, before, after } in self.0.iter().take(CHANGES_SHOWN) {
            let show = |value: &Value| {
                let entry = entry_with_npub(path, value);
                let Some(subject) = entry.get("key").or(entry.get("id")) else {
                    return safe(&entry.to_string()).to_string();
                };
                if let Some(inviter) = entry["by"].as_str().and_then(crate::Key::from_hex) {
                    return format!("{subject} by {}", inviter.to_npub());
                }
                let until = entry["until"].as_u64().map(|until| format!(" until {}", date(until)));
                let reason = entry["reason"].as_str().map(|reason| format!(" ({})", safe(reason)));
                format!("{subject}{}{}", until.unwrap_or_default(), reason.unwrap_or_default())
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
