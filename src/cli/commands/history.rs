//! `charter history`.

use std::fmt;
use std::process::ExitCode;

use crate::admin::MembersLists;
use crate::admin::history::History;
use crate::admin::names::short;
use crate::cli::context::{Context, Outcome};
use crate::cli::output::{BAD, BOLD, Changes, DIM, GOOD, Render};
use crate::util::format::{count, date};

/// List who changed what and when, newest first
#[derive(clap::Args)]
#[command(after_help = "\
Relays keep only each author's newest event, so the whole history is where the store is.

Examples:
  charter history --limit 5
  charter publish --from 3f9a1c07be52     Roll back to one of the listed events")]
pub struct Args {
    /// The most entries to list [default: all]
    #[arg(long, short = 'n', value_name = "N")]
    limit: Option<usize>,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    context.output.report(&History::of(&context.load(MembersLists::None)?, args.limit.unwrap_or(usize::MAX)))?;
    Ok(ExitCode::SUCCESS)
}

impl Render for History {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.entries.is_empty() {
            return writeln!(out, "No policy or list has been published yet.");
        }
        for entry in &self.entries {
            let mark = if entry.in_force { format!("  {GOOD}in force{GOOD:#}") } else { String::new() };
            writeln!(out, "{BOLD}{}{BOLD:#}  {}  {}{mark}", short(entry.id), date(entry.created_at), entry.what)?;
            let through = if entry.relay_key.is_some() { ", through the relay key" } else { "" };
            writeln!(out, "  {DIM}by {}{through}{DIM:#}", entry.author.to_npub())?;
            match &entry.refused {
                Some(why) => writeln!(out, "  {BAD}refused: {why}{BAD:#}\n")?,
                None if let Some(keys) = entry.oldest_kept_keys => {
                    writeln!(out, "  {}, and no earlier list is kept to compare it with\n", count(keys, "key"))?
                }
                None => writeln!(out, "{}", Changes(&entry.changes))?,
            }
        }
        Ok(())
    }
}
