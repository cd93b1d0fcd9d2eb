//! `charter check`.

use std::fmt::{self, Display};
use std::path::{Path, PathBuf};

use serde::Serialize;

use crate::admin::Draft;
use crate::authority::{Authority, Staff, Violation, violations};
use crate::cli::context::{Context, Outcome, exit_code};
use crate::cli::failure::Failure;
use crate::cli::output::{self, BAD, GOOD, WARY, count};
use crate::cli::settings::parse_all;
use crate::policy::{Locator, Problem, Warning};
use crate::state::read_text;
use crate::{Key, Policy};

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
            let (errors, warnings) = match author {
                Some(author) => as_author(&policy, &args.file, author, context)?,
                None => on_its_own(&policy, &args.file, context)?,
            };
            let locator = Locator::new(&text);
            let [errors, warnings] =
                [errors, warnings].map(|all| all.into_iter().map(|one| locator.place(one)).collect());
            Findings::new(&args.file, errors, warnings)
        }
    };
    context.output.report(&findings)?;
    Ok(exit_code(findings.valid))
}

/// The errors, and the warnings.
type Doubts = (Vec<Warning>, Vec<Warning>);

fn as_author(policy: &Policy, file: &Path, author: Key, context: &Context) -> Result<Doubts, Failure> {
    let loaded = context.loaded()?;
    let failure = match Draft::new(&loaded, author, policy) {
        Ok(draft) => return Ok((Vec::new(), draft.warnings)),
        Err(failure) => failure,
    };
    let Authority { base, staff, .. } = &loaded.state.authority;
    let is_admins = staff.admins.contains(&author) && (policy.is_extension() || !staff.owners.contains(&author));
    let all = violations(policy, &base.policy, staff).into_iter().filter(|_| is_admins);
    let mut errors: Vec<_> = all.map(|entry| Warning::new(entry.path(policy), output::naming(&entry, staff))).collect();
    errors.extend(errors.is_empty().then(|| Warning::new("", failure.message)));
    Ok((errors, if is_admins { Vec::new() } else { on_its_own(policy, file, context)?.1 }))
}

fn on_its_own(policy: &Policy, file: &Path, context: &Context) -> Result<Doubts, Failure> {
    let settings = crate::Settings { policy: Some(file.to_owned()), ..context.typed.resolve_partly()? };
    let (mut errors, mut warnings) = (Vec::new(), Vec::new());
    if policy.is_extension() {
        for entry in violations(policy, &Policy::default(), &Staff::default()) {
            match entry {
                _ if entry.is_always_illegal() => errors.push(Warning::new(entry.path(policy), entry.to_string())),
                Violation::Modifies(_) | Violation::RequiresTag(..) => warnings.push(Warning::new(
                    entry.path(policy),
                    "is for owners, so this is refused unless the base says the same; --as checks that",
                )),
                _ => {}
            }
        }
    } else {
        let staff = policy.owners.iter().chain(policy.policy_admins.iter()).chain(settings.owners.clone()).collect();
        warnings = [policy.warnings(&staff), policy.advice(), policy.orly_differences()].concat();
        if policy.owners.is_empty() && !settings.relays.is_empty() {
            warnings.push(Warning::new("owners", "names nobody, so this can be a local file but cannot be published"));
        }
    }
    let mut unmet_needs = settings.unmet_needs(policy, false);
    unmet_needs.retain(|unmet| !warnings.contains(unmet));
    Ok((errors, [warnings, unmet_needs].concat()))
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
