//! What is wrong with a policy, and where.

use std::fmt;

use serde::Serialize;

use crate::util::text::position;

/// One mistake. Text taken from the policy is already escaped.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Problem {
    pub line: usize,
    pub column: usize,
    /// Such as `rules.1.write_allow[2]`, or empty for the document as a whole.
    pub path: String,
    pub message: String,
    pub help: Option<String>,
}

impl fmt::Display for Problem {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "line {}, column {}: ", self.line, self.column)?;
        if !self.path.is_empty() {
            write!(out, "{}: ", self.path)?;
        }
        out.write_str(&self.message)?;
        self.help.as_ref().map_or(Ok(()), |help| write!(out, " ({help})"))
    }
}

/// Why text is not a [`Policy`](super::Policy). It displays the first few mistakes on one line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PolicyError {
    pub(crate) problems: Vec<Problem>,
}

impl PolicyError {
    /// A mistake that stops the whole document from being read.
    pub(super) fn at(text: &str, offset: usize, message: String, help: Option<&str>) -> Self {
        let (line, column) = position(text, offset);
        Self { problems: vec![Problem { line, column, path: String::new(), message, help: help.map(str::to_owned) }] }
    }
}

impl fmt::Display for PolicyError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN: usize = 3;
        for (index, problem) in self.problems.iter().take(SHOWN).enumerate() {
            write!(out, "{}{problem}", if index == 0 { "" } else { "; " })?;
        }
        match self.problems.len().saturating_sub(SHOWN) {
            0 => Ok(()),
            more => write!(out, "; and {more} more"),
        }
    }
}

impl std::error::Error for PolicyError {}
