//! `charter purge`.

use std::fmt;
use std::process::ExitCode;

use crate::admin::purge::{KeyCount, Purge};
use crate::admin::{AdminError, AdminWarning, MembersLists};
use crate::authority::Origin;
use crate::cli::context::{Context, Outcome, exit_code};
use crate::cli::failure::Failure;
use crate::cli::output::{BOLD, Render};
use crate::cli::publishing::confirm;
use crate::event::{Key, KeySet};
use crate::util::format::{count, duration};

pub const WITHOUT_STRFRY: &str = "Without --strfry-command nothing is deleted here. Delete what these filters match:";

/// Delete keys' events from strfry, or print the filters for another relay
#[derive(clap::Args)]
#[command(after_help = "\
Policies and lists in force are never deleted. The rest goes to the trash first; see `charter trash`.

Examples:
  charter purge npub1…     Say how many events the key has, ask, and delete them
  charter purge            Banned events, and those of people who asked to vanish")]
pub struct Args {
    /// npubs or hex keys
    #[arg(value_name = "KEY")]
    keys: Vec<String>,

    /// Do not ask first
    #[arg(long, short)]
    yes: bool,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    // An empty variable in a script must not pass for no key at all.
    let keys: Result<KeySet, _> = args.keys.iter().map(|text| text.parse::<Key>()).collect();
    let keys = keys.map_err(|error| Failure::usage(format_args!("key: {error}")))?;
    let loaded = context.load(MembersLists::None)?;
    // Without the policy, nobody knows which events it reads.
    if loaded.state.authority.base.origin == Origin::Default {
        return Err(AdminError::NoPolicy.into());
    }
    let mut purge = context.block_on(Purge::prepare(&loaded, &keys))??;
    let snapshot = loaded.state.snapshot();
    purge.warnings.extend(keys.iter().filter(|key| !snapshot.is_banned_everywhere(key)).map(AdminWarning::NotBanned));
    for warning in &purge.warnings {
        context.output.warn(warning);
    }
    if loaded.state.settings.strfry_command.is_none() {
        context.output.note(format_args!(
            "{}\n",
            if purge.filters.is_empty() { "There is no filter to print." } else { WITHOUT_STRFRY }
        ));
        context.output.report(&purge)?;
        return Ok(exit_code(keys.is_empty() || !purge.filters.is_empty()));
    }
    if purge.events() > 0 {
        context.output.note(Counts(&purge).rendered());
        if !args.yes {
            confirm("Delete?", "deleted", context)?;
        }
    }
    context.block_on(purge.carry_out(&loaded, None))??;
    context.output.report(&purge)?;
    Ok(ExitCode::SUCCESS)
}

/// What is about to go.
pub struct Counts<'p>(pub &'p Purge);

impl Render for Counts<'_> {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.kept_for.is_zero() {
            true => writeln!(out, "{BOLD}This deletes from strfry, and cannot be undone:{BOLD:#}")?,
            false => writeln!(
                out,
                "{BOLD}This deletes from strfry, into the trash for {}:{BOLD:#}",
                duration(self.0.kept_for)
            )?,
        }
        let line =
            |KeyCount { key, count: own }: &_| writeln!(out, "  {} by {}", count(own.events, "event"), key.to_npub());
        self.0.counts.iter().try_for_each(line)
    }
}

impl Render for Purge {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.filters.iter().try_for_each(|filter| writeln!(out, "{filter}"))?;
        self.deleted.iter().try_for_each(|deleted| writeln!(out, "Deleted {}.", count(*deleted, "event")))
    }
}
