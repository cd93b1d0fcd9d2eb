//! `charter carry-over`.

use std::fmt;
use std::path::PathBuf;

use crate::admin::MembersLists;
use crate::admin::backup::Backup;
use crate::admin::carry_over::PendingCarryOver;
use crate::cli::context::{Context, Outcome, exit_code};
use crate::cli::failure::Failure;
use crate::cli::output::{BOLD, Changes, Render, print_json};
use crate::cli::publishing::confirm;
use crate::event::Key;
use crate::moderation::carry_over::CarryOver;
use crate::util::format::count;

/// Keep the bans, grants and invited members of a lost or stolen key
#[derive(clap::Args)]
#[command(after_help = "\
This server's relay key signs them again. After a theft, give a backup from before it.

Examples:
  charter carry-over npub1…                                  From a relay key that is lost
  charter carry-over npub1… --backup charter.tar             From a relay key that was stolen
  charter carry-over npub1… --to npub1… --backup charter.tar From an owner's or admin's stolen key")]
pub struct Args {
    /// The earlier relay key, or with --to the earlier key of an owner or admin
    #[arg(value_name = "KEY")]
    from: String,
    /// The owner or admin who takes over
    #[arg(long, value_name = "KEY")]
    to: Option<String>,
    /// Take the entries from this backup, and not from the store and the relays
    #[arg(long, value_name = "FILE")]
    backup: Option<PathBuf>,
    /// Do not ask first
    #[arg(long, short)]
    yes: bool,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let key = |name, text: &str| text.parse::<Key>().map_err(|error| Failure::usage(format_args!("{name}: {error}")));
    let from = key("key", &args.from)?;
    let what = match &args.to {
        Some(to) => CarryOver::Staff { from, to: key("--to", to)? },
        None => CarryOver::RelayKey(from),
    };
    let backup = args.backup.as_deref().map(Backup::open).transpose()?;
    let mut loaded = context.load(MembersLists::None)?;
    let pending = context.block_on(PendingCarryOver::prepare(&mut loaded, what, backup.as_ref()))??;
    context.output.note(pending.rendered());
    if !pending.is_empty() {
        if backup.is_none() {
            context.output.warn("if the key was stolen, this includes what the thief did; --backup leaves that out");
        }
        if !args.yes {
            confirm("Carry them over?", "carried over", context)?;
        }
        pending.carry_out(&loaded)?;
        context
            .output
            .note("The relay key has signed them. Purges are not carried over, so repeat any that were undone.\n");
    }
    if context.output.is_json {
        print_json(&pending)?;
    }
    Ok(exit_code(!pending.is_empty()))
}

impl Render for PendingCarryOver {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_empty() {
            return writeln!(out, "There is nothing to carry over. For the key of an owner or an admin, add --to.");
        }
        for (staff, changes) in &self.entries {
            write!(out, "{BOLD}For {}:{BOLD:#}\n{}", staff.to_npub(), Changes(changes))?;
        }
        writeln!(out, "{BOLD}{}.{BOLD:#}", count(self.members.len(), "invited member"))
    }
}
