//! `charter import`.

use std::fmt;
use std::path::PathBuf;

use crate::admin::import::{Import, Tally};
use crate::cli::context::{Context, Outcome, exit_code};
use crate::cli::jsonl::Jsonl;
use crate::cli::output::Render;
use crate::util::format::count;

/// Verify the staff's events in a file, and add them to the store
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  charter import backup.jsonl
  strfry export | charter import -")]
pub struct Args {
    /// Events, one to a line, or - for standard input
    #[arg(default_value = "-")]
    file: PathBuf,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let settings = context.typed.resolve()?;
    let mut input = Jsonl::open(&args.file, context.output)?;
    let (mut import, set_aside) = Import::begin(settings)?;
    if let Some(warning) = &set_aside {
        context.output.warn(warning);
    }
    input.read(|line, request| Ok(import.add(line, &request.event)?))?;
    let bar = input.second_bar("Storing {wide_bar} {human_pos}/{human_len}, {eta} left")?;
    let progress = |done, all| {
        bar.set_length(all);
        bar.set_position(done);
    };
    let tally = import.finish(|line, refusal| input.skip(line, refusal), progress);
    bar.finish_and_clear();
    let tally = tally?;
    // Lines that held no event count too.
    let tally = Tally { invalid: input.problems, ..tally };
    for warning in &tally.warnings {
        context.output.warn(warning);
    }
    context.output.report(&tally)?;
    Ok(exit_code(tally.invalid == 0 && tally.rebuilt != Some(false)))
}

impl Render for Tally {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { imported, already_held, ignored, invalid, .. } = *self;
        writeln!(
            out,
            "Imported {} ({already_held} already held, {ignored} not read by the policy, {invalid} invalid).",
            count(imported, "event")
        )
    }
}
