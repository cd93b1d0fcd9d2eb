//! `charter check`.

use std::fmt::{self, Display};
use std::path::{Path, PathBuf};

use serde::Serialize;

use crate::Policy;
use crate::agent::read_text;
use crate::cli::kit::draft::Draft;
use crate::cli::kit::output::{self, BAD, GOOD, WARY, count};
use crate::cli::kit::settings::parse_all;
use crate::cli::kit::{Context, Failure, Outcome, exit_code};
use crate::policy::{Locator, Problem, Warning};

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
struct Findings {
    file: String,
    valid: bool,
    errors: Vec<Problem>,
    warnings: Vec<Problem>,
}

impl Findings {
    fn new(path: &Path, errors: Vec<Problem>, warnings: Vec<Problem>) -> Self {
        Self { file: output::path(path), valid: errors.is_empty(), errors, warnings }
    }
}

/// Reads a policy file for another command, and lists every mistake if it has any.
pub fn load(path: &Path, context: &Context) -> Result<Policy, Failure> {
    Policy::parse(&read_text(path).map_err(|error| Failure::file(path, error))?).map_err(|error| {
        context.output.note(Findings::new(path, error.problems, Vec::new()));
        Failure::refused(format_args!("{} is not a valid policy", output::path(path)))
    })
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let author = parse_all("--as", args.author.as_slice())?.pop();
    let text = read_text(&args.file).map_err(|error| Failure::file(&args.file, error))?;
    let findings = match Policy::parse(&text) {
        Err(error) => Findings::new(&args.file, error.problems, Vec::new()),
        Ok(policy) => {
            let draft =
                author.map(|author| context.survey().map(|survey| Draft::new(&survey, author, &policy))).transpose()?;
            let (errors, warnings) = match draft {
                Some(Ok(draft)) => (Vec::new(), draft.warnings),
                Some(Err(failure)) => (vec![Warning::new("", failure.message)], warnings(&policy, context)?),
                None => (Vec::new(), warnings(&policy, context)?),
            };
            let locator = Locator::new(&text);
            let place = |Warning { path, message }| {
                let (line, column) = locator.find(&path, &[]).unwrap_or((1, 1));
                Problem { line, column, path, message, help: None }
            };
            Findings::new(
                &args.file,
                errors.into_iter().map(place).collect(),
                warnings.into_iter().map(place).collect(),
            )
        }
    };
    context.output.report(&findings)?;
    Ok(exit_code(findings.valid))
}

/// What can be said of the document on its own. An extension means little without its base.
fn warnings(policy: &Policy, context: &Context) -> Result<Vec<Warning>, Failure> {
    let settings = context.typed.resolve_partly()?;
    let staff = policy.owners.iter().chain(policy.policy_admins.iter()).chain(settings.owners.clone()).collect();
    let of_base = if policy.is_extension() { Vec::new() } else { [policy.warnings(&staff), policy.advice()].concat() };
    Ok([of_base, settings.shortfalls(policy, false)].concat())
}

impl Display for Findings {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (problems, style, label) in [(&self.errors, BAD, "error"), (&self.warnings, WARY, "warning")] {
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
        match (self.errors.len(), self.warnings.len()) {
            (0, 0) => writeln!(out, "{GOOD}{} is valid{GOOD:#}", self.file),
            (0, warnings) => writeln!(out, "{GOOD}{} is valid{GOOD:#}, with {}", self.file, count(warnings, "warning")),
            (errors, _) => writeln!(out, "{BAD}{} has {}{BAD:#}", self.file, count(errors, "error")),
        }
    }
}
