//! Streams events, as JSON lines or as an array, from a file as people and programs save them.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use indicatif::{ProgressBar, ProgressStyle};

use super::failure::Failure;
use super::output::Output;
use super::{json_array, lenient_json};
use crate::decide::Request;
use crate::event::{Event, Malformed};
use crate::strfry;
use crate::util::lines::{Line, Lines};
use crate::util::{format, text};

const PROBLEMS_SHOWN: u64 = 10;

pub struct Jsonl {
    path: PathBuf,
    lines: Lines<Box<dyn Read>>,
    progress: ProgressBar,
    output: Output,
    /// The lines that could not be used.
    pub problems: u64,
}

impl Jsonl {
    /// Opens a file, or standard input for `-`. A progress bar shows on a terminal.
    pub fn open(path: &Path, output: Output) -> Result<Self, Failure> {
        let open = || -> io::Result<_> {
            let file = File::open(if path == "-" { Path::new("/dev/stdin") } else { path })?;
            let size = Some(file.metadata()?).filter(|file| file.is_file()).map(|file| file.len());
            let template = if size.is_some() {
                "Reading {wide_bar} {bytes}/{total_bytes}, {eta} left"
            } else {
                "Reading {spinner} {bytes}"
            };
            let progress = size.map_or_else(ProgressBar::no_length, ProgressBar::new);
            progress.set_style(ProgressStyle::with_template(template).map_err(io::Error::other)?);
            let mut bytes = BufReader::with_capacity(1 << 16, progress.wrap_read(file));
            let utf16 =
                text::utf16_order(bytes.fill_buf()?).map(|unit| if unit([1, 0]) == 1 { UTF_16LE } else { UTF_16BE });
            let decoded =
                DecodeReaderBytesBuilder::new().encoding(utf16).utf8_passthru(true).strip_bom(true).build(bytes);
            Ok((json_array::as_lines(decoded)?, progress))
        };
        let (input, progress) = open().map_err(|error| Failure::file(path, error))?;
        Ok(Self { path: path.to_owned(), lines: Lines::new(input), progress, output, problems: 0 })
    }

    /// Calls `each` with every line that holds an event or a request, and warns of those that do not.
    pub fn read(&mut self, mut each: impl FnMut(u64, Request<'_>) -> Result<(), Failure>) -> Result<(), Failure> {
        let mut number = 0;
        while let Some(line) = self.lines.next().map_err(|error| Failure::file(&self.path, error))? {
            let mut problems = Vec::new();
            match line {
                // JSON has no bare carriage return inside a string, so one can only end a line.
                Line::Whole(text) => {
                    for line in text.trim_ascii_end().split(|byte| *byte == b'\r') {
                        number += 1;
                        read_line(line, &mut |request| each(number, request), &mut |problem| {
                            problems.push((number, problem))
                        })?;
                    }
                }
                Line::Overlong { is_last: true, .. } => {
                    number += 1;
                    problems.push((number, strfry::TOO_LONG));
                }
                Line::Overlong { .. } => {}
            }
            for (number, problem) in problems {
                self.skip(number, &problem);
            }
        }
        self.progress.finish_and_clear();
        Ok(())
    }

    /// A bar for the work that follows the reading. Warnings of skipped lines still show above it.
    pub fn second_bar(&mut self, template: &str) -> io::Result<ProgressBar> {
        let style = ProgressStyle::with_template(template).map_err(io::Error::other)?;
        self.progress = ProgressBar::no_length().with_style(style);
        Ok(self.progress.clone())
    }

    pub fn skip(&mut self, line: u64, problem: &dyn std::fmt::Display) {
        self.problems += 1;
        if self.problems <= PROBLEMS_SHOWN {
            self.progress
                .suspend(|| self.output.warn(format_args!("{}:{line}: skipped: {problem}", format::path(&self.path))));
        }
    }
}

fn read_line(
    line: &[u8],
    each: &mut dyn FnMut(Request<'_>) -> Result<(), Failure>,
    skip: &mut dyn FnMut(Malformed),
) -> Result<(), Failure> {
    let Some(json) = content(line) else { return Ok(()) };
    let tidied = match parse(json, None) {
        Ok(request) => return each(request),
        Err(problem) => str::from_utf8(json).map_or(Err(problem), lenient_json::objects),
    };
    for json in tidied.map_err(&mut *skip).unwrap_or_default() {
        match parse(json.as_bytes(), None) {
            Ok(request) => each(request)?,
            Err(problem) => skip(problem),
        }
    }
    Ok(())
}

/// A line less its padding, or `None` if it is blank, a comment or a bracket around a list.
fn content(line: &[u8]) -> Option<&[u8]> {
    // Files joined with `cat` have a byte-order mark in the middle.
    let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line).trim_ascii();
    let line = line.strip_suffix(b",").unwrap_or(line);
    (!matches!(line, [] | [b'[' | b']'] | [b'#', ..] | [b'/', b'/', ..])).then_some(line)
}

/// Reads one of strfry's requests, or a bare event as if a client sent it at `now`, or else when it is dated.
pub fn parse(json: &[u8], now: Option<u64>) -> Result<Request<'_>, Malformed> {
    let text = str::from_utf8(json).map_err(|_| Malformed("it is not UTF-8; save the file as UTF-8"))?;
    match Event::parse(text) {
        Ok(event) => Ok(Request::new(event.clone(), now.unwrap_or(event.created_at()))),
        Err(as_event) => {
            strfry::parse(json).map_err(|as_request| if as_request == strfry::NO_EVENT { as_event } else { as_request })
        }
    }
}
