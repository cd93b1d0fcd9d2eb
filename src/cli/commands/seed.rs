//! `charter seed`.

use std::fmt;
use std::path::PathBuf;

use crate::admin::MembersLists;
use crate::admin::seed::{Seeded, Seeding};
use crate::cli::context::{Context, Outcome, exit_code};
use crate::cli::jsonl::Jsonl;
use crate::cli::output::Render;
use crate::util::format::count;

/// Learn from the relay's old events who its regulars are, and what trusted people link to and write
#[derive(clap::Args)]
#[command(after_help = "\
It goes by each event's date, works while the relay runs, and counts no day twice.

Example:
  strfry export | charter seed")]
pub struct Args {
    /// The output of `strfry export`, or - for standard input
    #[arg(default_value = "-")]
    events: PathBuf,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let loaded = context.load(MembersLists::All)?;
    let mut seeding = Seeding::begin(&loaded)?;
    let mut input = Jsonl::open(&args.events, context.output)?;
    input.read(|_, request| {
        seeding.add(&request.event);
        Ok(())
    })?;
    let seeded = seeding.finish()?;
    for warning in &seeded.warnings {
        context.output.warn(warning);
    }
    context.output.report(&seeded)?;
    Ok(exit_code(input.problems == 0))
}

impl Render for Seeded {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let events = count(self.events, "event");
        writeln!(out, "Counted {events} by {}, and skipped {}.", count(self.authors, "author"), self.skipped)?;
        for (tier, authors) in &self.with_enough_days {
            writeln!(out, "With enough days for the tier {tier}: {}.", count(*authors, "author"))?;
        }
        let [sites, passages] = [count(self.free_sites, "site"), count(self.free_passages, "passage")];
        writeln!(out, "Free, since trusted people use them: {sites} and {passages}.")
    }
}
