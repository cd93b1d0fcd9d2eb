//! `charter erase`.

use std::fmt;

use crate::admin::erase::Erasure;
use crate::admin::{AdminError, MembersLists};
use crate::authority::Origin;
use crate::cli::context::{Context, Outcome, exit_code};
use crate::cli::failure::Failure;
use crate::cli::output::{BOLD, Render};
use crate::cli::publishing::confirm;
use crate::event::{EventId, Key};
use crate::util::format::count;
use crate::util::text::excerpt;

/// Delete events for good, from strfry and from the trash
#[derive(clap::Args)]
#[command(after_help = "\
This is for content that you may not keep. Policies and lists in force are never deleted.

Examples:
  charter erase note1…
  charter erase npub1…     Everything by that key")]
pub struct Args {
    /// Events as note1… or nevent1…, keys as npub1…, or either in hex
    #[arg(required = true, value_name = "EVENT")]
    subjects: Vec<String>,
    /// Do not ask first
    #[arg(long, short)]
    yes: bool,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let mut ids = Vec::new();
    let mut authors = Vec::new();
    for text in &args.subjects {
        match (EventId::parse(text), text.parse::<Key>().ok()) {
            (None, None) => {
                return Err(Failure::usage(format_args!("\"{}\" is neither an event nor a key", excerpt(text))));
            }
            (id, key) => {
                ids.extend(id);
                authors.extend(key);
            }
        }
    }
    let loaded = context.load(MembersLists::None)?;
    // Without the policy, nobody knows which events it reads.
    if loaded.state.authority.base.origin == Origin::Default {
        return Err(AdminError::NoPolicy.into());
    }
    let mut erasure = context.block_on(Erasure::prepare(&loaded, ids, authors))??;
    for warning in &erasure.warnings {
        context.output.warn(warning);
    }
    if !erasure.is_empty() {
        context.output.note(format_args!("{BOLD}This cannot be undone:{BOLD:#} {}.\n", places(&erasure)));
        if !args.yes {
            confirm("Erase?", "erased", context)?;
        }
        context.block_on(erasure.carry_out(&loaded))??;
    }
    context.output.report(&erasure)?;
    Ok(exit_code(!erasure.is_empty()))
}

fn places(erasure: &Erasure) -> String {
    format!("{} in strfry, and {} in the trash", count(erasure.in_strfry.unwrap_or(0), "event"), erasure.in_trash)
}

impl Render for Erasure {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.is_empty() {
            true => writeln!(out, "Found nothing to erase."),
            false => writeln!(out, "Erased {}. Backups may still hold them.", places(self)),
        }
    }
}
