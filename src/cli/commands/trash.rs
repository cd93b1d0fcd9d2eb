//! `charter trash`.

use std::fmt;
use std::process::ExitCode;

use serde::Serialize;

use crate::admin::{LoadedState, MembersLists};
use crate::cli::context::{Context, Outcome, exit_code};
use crate::cli::failure::Failure;
use crate::cli::output::{BOLD, Render};
use crate::cli::publishing::confirm;
use crate::cli::settings::parse_all;
use crate::event::Key;
use crate::moderation::ModerationError;
use crate::moderation::purge::{self, Deleter, Target};
use crate::moderation::trash::{Cause, Deletion, Stage, Trash};
use crate::settings::Settings;
use crate::util::format::{age, bytes, count, date};

/// Show what bans and purges have deleted, and restore or erase it
#[derive(clap::Args)]
#[command(after_help = "\
Events come back by themselves when their ban ends.

Examples:
  charter trash
  charter trash --restore 3f9a1c07
  charter trash --cancel npub1…")]
pub struct Args {
    /// Put this deletion's events back into strfry, but for those that are banned
    #[arg(long, value_name = "ID", group = "action")]
    restore: Option<String>,
    /// Take this deletion out of the trash for good
    #[arg(long, value_name = "ID", group = "action")]
    erase: Option<String>,
    /// Cancel the waiting purge of this key, site or blocked text
    #[arg(long, value_name = "TARGET", group = "action")]
    cancel: Option<String>,
    /// Do not ask first
    #[arg(long, short)]
    yes: bool,
}

#[derive(Serialize)]
struct Contents {
    deletions: Vec<Deletion>,
    waiting: Vec<WaitingPurge>,
    #[serde(skip)]
    settings: Settings,
}

#[derive(Serialize)]
struct WaitingPurge {
    #[serde(flatten)]
    target: Target,
    by: Option<Key>,
}

#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
enum Done {
    Restored(usize),
    Erased(usize),
    Cancelled(usize),
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let cancel = parse_all::<Target>("--cancel", args.cancel.as_slice())?.pop();
    let done = match (&args.restore, &args.erase, cancel) {
        (Some(id), ..) => restore(id, &context.load(MembersLists::None)?, context)?,
        (_, Some(id), _) => erase(id, args.yes, &context.load(MembersLists::None)?, context)?,
        (.., Some(target)) => {
            Done::Cancelled(context.load(MembersLists::None)?.moderation()?.cancel_purge(&target, None)?)
        }
        _ => return list(context),
    };
    context.output.report(&done)?;
    Ok(exit_code(!matches!(done, Done::Restored(0) | Done::Cancelled(0))))
}

fn list(context: &Context) -> Outcome {
    let settings = context.typed.resolve_partly()?;
    let waiting =
        purge::waiting(&settings)?.into_iter().map(|request| WaitingPurge { target: request.target, by: request.by });
    context.output.report(&Contents {
        deletions: Trash::of(&settings).deletions()?,
        waiting: waiting.collect(),
        settings,
    })?;
    Ok(ExitCode::SUCCESS)
}

fn find(id: &str, settings: &Settings) -> Result<Vec<Deletion>, Failure> {
    let mut deletions = Trash::of(settings).deletions()?;
    deletions.retain(|deletion| deletion.id == id);
    if deletions.is_empty() { Err(ModerationError::NotInTrash.into()) } else { Ok(deletions) }
}

fn restore(id: &str, loaded: &LoadedState, context: &Context) -> Result<Done, Failure> {
    let settings = &loaded.state.settings;
    let moderation = loaded.moderation()?;
    let deleter =
        Deleter::new(&moderation).ok_or_else(|| Failure::usage("putting events back needs --strfry-command"))?;
    let deletions = find(id, settings)?;
    if let Some(other) = deletions.iter().find(|deletion| !deletion.database.is_that_of(settings)) {
        return Err(Failure::refused(format_args!(
            "that was deleted from another relay; run this with {}",
            other.database
        )));
    }
    let snapshot = loaded.state.snapshot();
    let banned = deletions.iter().flat_map(|deletion| &deletion.banned).filter(|id| snapshot.bans_event(id)).count();
    if banned > 0 {
        context.output.warn(format_args!("{} will come back only when their bans are lifted", count(banned, "event")));
    }
    moderation.request_restore(id, None)?;
    context.block_on(deleter.put_back_all())??;
    // Not by what this process did, since the agent that runs here may have been quicker.
    let [before, after] = [deletions, find(id, settings).unwrap_or_default()]
        .map(|deletions| deletions.iter().map(|deletion| deletion.events).sum::<usize>());
    Ok(Done::Restored(before.saturating_sub(after)))
}

fn erase(id: &str, is_sure: bool, loaded: &LoadedState, context: &Context) -> Result<Done, Failure> {
    let moderation = loaded.moderation()?;
    for deletion in find(id, &moderation.settings)? {
        context.output.note(format_args!(
            "This cannot be undone: {}, {}.\n",
            count(deletion.events, "event"),
            deletion.cause
        ));
    }
    if !is_sure {
        confirm("Erase?", "erased", context)?;
    }
    Ok(Done::Erased(Trash::of(&moderation.settings).erase_deletion(id)?))
}

impl Render for Contents {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.deletions.is_empty() {
            writeln!(out, "The trash is empty.")?;
        }
        for deletion in &self.deletions {
            let Deletion { id, cause, events, database, .. } = deletion;
            writeln!(out, "{BOLD}{id}{BOLD:#}  {}, {cause}", count(*events, "event"))?;
            let when = age(deletion.deleted_at);
            let until = date(deletion.expires_at);
            writeln!(out, "          {}, deleted {when}, kept until {until}", bytes(deletion.bytes))?;
            if let (Cause::Ban { .. }, [only]) = (cause, deletion.banned.as_slice()) {
                writeln!(out, "          {}", only.to_note())?;
            }
            match deletion.stage {
                _ if !database.is_that_of(&self.settings) => writeln!(out, "          from the relay with {database}")?,
                Stage::Restoring => writeln!(out, "          being put back")?,
                Stage::Refused => {
                    writeln!(out, "          strfry did not take them back; they may have been replaced or deleted")?
                }
                Stage::Deleting | Stage::Kept => {}
            }
        }
        for WaitingPurge { target, by } in &self.waiting {
            let by = by.map_or_else(|| "the operator".into(), |staff| staff.to_npub());
            writeln!(out, "{BOLD}waiting{BOLD:#}   the events {}, as {by} asked", target.description())?;
        }
        Ok(())
    }
}

impl Render for Done {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Restored(events) => writeln!(out, "Restored {}.", count(*events, "event")),
            Self::Erased(events) => writeln!(out, "Erased {}.", count(*events, "event")),
            Self::Cancelled(purges) => writeln!(out, "Cancelled {}.", count(*purges, "waiting purge")),
        }
    }
}
