//! `charter check`.

use std::fmt;
use std::path::{Path, PathBuf};

use serde::Serialize;

use crate::admin::MembersLists;
use crate::admin::check::{Candidate, Findings};
use crate::cli::context::{Context, Outcome, exit_code};
use crate::cli::failure::Failure;
use crate::cli::output::{BAD, GOOD, Render, WARY};
use crate::cli::settings::parse_all;
use crate::policy::{Policy, Problem, Warning};
use crate::settings::Settings;
use crate::state::read_text;
use crate::util::format::{self, count};

/// Find the mistakes in a policy file
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  charter check policy.json
  charter check additions.json --as npub1…")]
pub struct Args {
    file: PathBuf,
    /// Also check that this key may publish it, given the policy in force
    #[arg(long = "as", value_name = "KEY")]
    author: Option<String>,
}

#[derive(Serialize)]
struct FileFindings {
    file: String,
    #[serde(flatten)]
    findings: Findings,
}

/// Reads a policy file for another command, and lists every mistake if it has any.
pub fn load(path: &Path, context: &Context) -> Result<Policy, Failure> {
    Policy::parse(&read_text(path).map_err(|error| Failure::file(path, error))?).map_err(|error| {
        context.output.note(FileFindings { file: format::path(path), findings: error.into() }.rendered());
        Failure::refused(format_args!("{} is not a valid policy", format::path(path)))
    })
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let author = parse_all("--as", args.author.as_slice())?.pop();
    let text = read_text(&args.file).map_err(|error| Failure::file(&args.file, error))?;
    let settings =
        || context.typed.resolve_partly().map(|settings| Settings { policy: Some(args.file.clone()), ..settings });
    let findings = match (Candidate::parse(&text), author) {
        (Err(error), _) => error.into(),
        (Ok(candidate), None) => candidate.check(&settings()?),
        (Ok(candidate), Some(author)) => candidate.check_as(author, &context.load(MembersLists::None)?, &settings()?),
    };
    let is_valid = findings.valid;
    context.output.report(&FileFindings { file: format::path(&args.file), findings })?;
    Ok(exit_code(is_valid))
}

impl Render for FileFindings {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Findings { errors, warnings, notes, .. } = &self.findings;
        for (problems, style, label) in
            [(errors, BAD, "error"), (warnings, WARY, "warning"), (notes, anstyle::Style::new(), "note")]
        {
            for Problem { line, column, path, message, help } in problems {
                writeln!(
                    out,
                    "{}:{line}:{column}: {style}{label}:{style:#} {}",
                    self.file,
                    Warning::new(path, message)
                )?;
                help.iter().try_for_each(|help| writeln!(out, "    help: {help}"))?;
            }
        }
        match (errors.len(), warnings.len()) {
            (0, 0) => writeln!(out, "{GOOD}{} is valid{GOOD:#}", self.file),
            (0, warnings) => writeln!(out, "{GOOD}{} is valid{GOOD:#}, with {}", self.file, count(warnings, "warning")),
            (errors, _) => writeln!(out, "{BAD}{} has {}{BAD:#}", self.file, count(errors, "error")),
        }
    }
}
