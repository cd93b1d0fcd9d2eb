//! `charter replay`.

use std::collections::BTreeMap;
use std::fmt;
use std::fs::File;
use std::io::{BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};

use crate::admin::MembersLists;
use crate::admin::replay::{Comparison, Judged, Replay, ranked};
use crate::cli::context::{Context, Outcome, exit_code};
use crate::cli::failure::Failure;
use crate::cli::jsonl::Jsonl;
use crate::cli::output::{BOLD, Render};
use crate::cli::settings::parse_all;
use crate::util::format::{self, count};

const ROWS_SHOWN: usize = 10;

/// Try a policy on past events, changing nothing
#[derive(clap::Args)]
#[command(after_help = "\
A bare event is judged as if it arrived when it is dated. Gates and scripts are never run.

Examples:
  strfry export | charter replay candidate.json
  strfry export | charter replay candidate.json --stateful
  charter replay candidate.json events.jsonl --ids purge.txt")]
pub struct Args {
    /// The policy to compare with the one in force
    candidate: PathBuf,
    /// The output of `strfry export`, or recorded plugin requests
    #[arg(default_value = "-")]
    events: PathBuf,
    /// Try it as this key's event, as an admin's extension must be [default: as the new base]
    #[arg(long = "as", value_name = "KEY")]
    author: Option<String>,
    /// Also run the rates and the checks for duplicates, and count active days, with each event's date as the clock
    #[arg(long)]
    stateful: bool,
    /// Write the ids of the newly refused events to this file, one to a line
    #[arg(long, value_name = "FILE")]
    ids: Option<PathBuf>,
    /// With --ids: also list the events that the policy in force refuses too
    #[arg(long, requires = "ids")]
    all_refused: bool,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let candidate = super::check::load(&args.candidate, context)?;
    let loaded = context.load(MembersLists::All)?;
    let author = parse_all("--as", args.author.as_slice())?.pop();
    let mut replay = context.block_on(Replay::of_candidate(loaded, candidate, author, args.stateful))??;
    let mut input = Jsonl::open(&args.events, context.output)?;
    let mut ids = args.ids.as_deref().map(create).transpose()?;
    input.read(|_, request| {
        let outcome = replay.judge(&request);
        let is_listed = outcome == Judged::NewlyRefused || (outcome == Judged::RefusedByBoth && args.all_refused);
        if let Some(ids) = ids.as_mut().filter(|_| is_listed) {
            writeln!(ids, "{}", request.event.id())?;
        }
        Ok(())
    })?;
    if let Some(ids) = &mut ids {
        ids.flush()?;
    }
    let comparison = replay.finish(input.problems);
    if let Some(warning) = &comparison.warning {
        context.output.warn(warning);
    }
    context.output.report(&comparison)?;
    Ok(exit_code(input.problems == 0))
}

/// Never over an existing file, which a slip of the arguments could make the export itself.
fn create(path: &Path) -> Result<BufWriter<File>, Failure> {
    File::create_new(path).map(BufWriter::new).map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => Failure::unavailable(format_args!(
            "{} exists, and --ids overwrites nothing; name a new file",
            format::path(path)
        )),
        _ => Failure::file(path, error),
    })
}

fn table<K: Copy>(
    out: &mut fmt::Formatter<'_>,
    title: &str,
    counts: &BTreeMap<K, u64>,
    name: impl Fn(K) -> String,
) -> fmt::Result {
    let mut title = title;
    ranked(counts)
        .take(ROWS_SHOWN)
        .try_for_each(|(key, events)| writeln!(out, "  {:<10}{events:>8}  {}", std::mem::take(&mut title), name(key)))
}

impl Render for Comparison {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { refused_by_both, unreadable, .. } = self;
        writeln!(
            out,
            "Replayed {}: {refused_by_both} refused by both policies, {} unreadable.",
            count(self.events, "event"),
            count(*unreadable, "line")
        )?;
        for (title, breakdown) in [("Newly refused", &self.newly_refused), ("Newly admitted", &self.newly_admitted)] {
            writeln!(out, "\n{BOLD}{title}: {}{BOLD:#}", breakdown.total)?;
            table(out, "by reason", &breakdown.by_reason, str::to_owned)?;
            table(out, "by kind", &breakdown.by_kind, |kind| format!("kind {kind}"))?;
            let at_least = if breakdown.has_overflowed { " (at least)" } else { "" };
            table(out, "by author", &breakdown.by_author, |author| author.to_npub() + at_least)?;
        }
        for tier in &self.tiers {
            let refused: u64 = tier.refused_by_reason.values().sum();
            writeln!(out, "\n{BOLD}Tier {}: {refused} refused of {}{BOLD:#}", tier.name, count(tier.events, "event"))?;
            table(out, "by reason", &tier.refused_by_reason, str::to_owned)?;
        }
        Ok(())
    }
}
