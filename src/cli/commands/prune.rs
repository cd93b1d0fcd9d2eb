//! `charter prune`.

use std::fmt;
use std::process::ExitCode;

use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;

use super::purge::WITHOUT_STRFRY;
use crate::admin::{LoadedState, MembersLists};
use crate::cli::context::{Context, Outcome};
use crate::cli::failure::Failure;
use crate::cli::output::{BOLD, Render};
use crate::cli::publishing::confirm;
use crate::moderation::purge::Filter;
use crate::retention::{
    Amount, Judge, Pass, PassProgress, RelayEvents, RetentionError, RetentionStatus, Usage, UsageRow,
};
use crate::util::clock::{self, CautiousClock};
use crate::util::format::{bytes, count, date};

const ROWS_SHOWN: usize = 30;
/// The most ids that are printed in one run.
const MAX_PRINTED: usize = 1_000_000;

/// Delete the events that are older than the policy's keep_for, or print the filters for another relay
#[derive(clap::Args)]
#[command(after_help = "\
It needs --min-retention. What it deletes does not go to the trash. A running agent does the same once a day.

Examples:
  charter prune --dry-run    Show what would go, by tier and kind
  charter prune              Show that, ask, and delete it")]
pub struct Args {
    /// Only show what would go
    #[arg(long)]
    dry_run: bool,

    /// Do not ask first
    #[arg(long, short)]
    yes: bool,
}

#[derive(Serialize)]
struct Pruned {
    /// What is due, or has been deleted. The largest first.
    due: Vec<DueRow>,
    total: Amount,
    /// In a dry run, the time from which that is due, if a new `keep_for` has yet to start.
    due_from: Option<u64>,
    /// `None` unless a pass has run.
    deleted: Option<u64>,
    /// Without strfry: what to delete in another relay's own way.
    filters: Vec<Filter>,
}

#[derive(Serialize)]
struct DueRow {
    tier: String,
    kind: u16,
    #[serde(flatten)]
    amount: Amount,
}

impl Pruned {
    fn of(usage: &Usage) -> Self {
        let row = |row: UsageRow| DueRow { tier: row.tier_name().into(), kind: row.kind, amount: row.due };
        let due = usage.rows_by(|row| row.due).into_iter().map(row).collect();
        Self { due, total: usage.total(|row| row.due), due_from: None, deleted: None, filters: Vec::new() }
    }
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let loaded = context.load(MembersLists::All)?;
    let settings = &loaded.state.settings;
    if !loaded.has_store {
        return Err(Failure::usage("this needs the relay's own store, so run it on the server, with its --state"));
    }
    let clock = CautiousClock::default();
    let judge = judge(args, &loaded, context)?;
    let asks_first = args.dry_run || !args.yes || settings.strfry_command.is_none();
    let mut expected = None;
    if asks_first {
        let due = look(args, &loaded, &judge, context)?;
        if args.dry_run || settings.strfry_command.is_none() || due.total.events == 0 {
            if !due.filters.is_empty() {
                context.output.note(format_args!("{}{WITHOUT_STRFRY}\n", DueTable(&due).rendered()));
            }
            context.output.report(&due)?;
            return Ok(ExitCode::SUCCESS);
        }
        context.output.note(DueTable(&due).rendered());
        confirm("Delete them for good?", "deleted", context)?;
        expected = Some(due.total.events);
    }
    let bar = progress_bar(expected)?;
    let load = || {
        let mut current = loaded.clone();
        current.reread().map_err(RetentionError::unloaded)?;
        current.for_retention()
    };
    let report =
        |progress: PassProgress| bar.set_position(if expected.is_some() { progress.deleted } else { progress.scanned });
    let deleted = context.block_on(Pass::run(settings, judge.now, &clock, &load, &report))?;
    bar.finish_and_clear();
    let pruned = Pruned::of(&deleted?);
    context.output.report(&Pruned { deleted: Some(pruned.total.events), ..pruned })?;
    Ok(ExitCode::SUCCESS)
}

/// A dry run says what stands in the way, and any other stops at it.
fn judge(args: &Args, loaded: &LoadedState, context: &Context) -> Result<Judge, Failure> {
    if !args.dry_run && loaded.state.settings.min_retention.is_none() {
        return Err(RetentionError::Off.into());
    }
    let judge = if args.dry_run {
        Judge::read(loaded.state.clone(), None)?
    } else {
        let (judge, saved) = Judge::note(loaded.state.clone(), None, clock::now())?;
        if let Err(error) = saved {
            context
                .output
                .warn(format_args!("retention's record cannot be saved, so a later pass may keep more: {error}"));
        }
        judge
    };
    if let Some(wait) = loaded.retention_wait().or_else(|| judge.wait()).filter(|_| !args.dry_run) {
        return Err(RetentionError::Waits(wait).into());
    }
    match RetentionStatus::of(&judge, loaded.retention_wait()) {
        Some(status) => status.caveats().iter().for_each(|line| context.output.warn(line)),
        None => context.output.warn("the policy has no keep_for, so everything is kept"),
    }
    Ok(judge)
}

fn look(args: &Args, loaded: &LoadedState, judge: &Judge, context: &Context) -> Result<Pruned, Failure> {
    let settings = &loaded.state.settings;
    let prints_filters = !args.dry_run && settings.strfry_command.is_none();
    let due_from = judge.starts_at().filter(|_| args.dry_run);
    let bar = progress_bar(None)?;
    let mut usage = Usage::default();
    let mut ids = Vec::new();
    let looked = context.block_on(async {
        let no_source = || Failure::usage("name the relay with --strfry-command, or with --url or --relay");
        let mut source = RelayEvents::open(settings).await?.ok_or_else(no_source)?;
        let stored_days = source.count_days(&loaded.state, judge.now, || true).await?;
        let judge = &Judge::read(loaded.state.clone(), stored_days)?;
        let visit = |event: &_| {
            bar.inc(1);
            if usage.add(event, judge, due_from.unwrap_or(judge.now)) && prints_filters && ids.len() < MAX_PRINTED {
                ids.push(event.id);
            }
        };
        Ok::<_, Failure>(source.for_each(visit, || true).await?)
    });
    bar.finish_and_clear();
    looked??;
    if ids.len() == MAX_PRINTED {
        context.output.warn(format_args!("the filters name the first {MAX_PRINTED}; delete those, and run this again"));
    }
    Ok(Pruned { filters: Filter::ids(&ids), due_from, ..Pruned::of(&usage) })
}

/// It shows on a terminal.
fn progress_bar(to_delete: Option<u64>) -> Result<ProgressBar, Failure> {
    let (bar, template) = match to_delete {
        Some(events) => (ProgressBar::new(events), "Deleting {wide_bar} {human_pos}/{human_len}, {eta} left"),
        None => (ProgressBar::no_length(), "Looking {spinner} {human_pos} events"),
    };
    Ok(bar.with_style(ProgressStyle::with_template(template).map_err(std::io::Error::other)?))
}

struct DueTable<'p>(&'p Pruned);

impl Render for DueTable<'_> {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Pruned { due, total, .. } = self.0;
        writeln!(out, "{BOLD}{:<24} {:>6} {:>12} {:>11}{BOLD:#}", "Tier", "Kind", "Events", "Size")?;
        for DueRow { tier, kind, amount } in due.iter().take(ROWS_SHOWN) {
            writeln!(out, "{tier:<24} {kind:>6} {:>12} {:>11}", amount.events, bytes(amount.bytes))?;
        }
        if due.len() > ROWS_SHOWN {
            writeln!(out, "and {}, which --json has", count(due.len() - ROWS_SHOWN, "smaller row"))?;
        }
        writeln!(out, "{BOLD}{:<31} {:>12} {:>11}{BOLD:#}", "In all", total.events, bytes(total.bytes))
    }
}

impl Render for Pruned {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.filters.is_empty() {
            return self.filters.iter().try_for_each(|filter| writeln!(out, "{filter}"));
        }
        if self.due.is_empty() {
            return writeln!(out, "No event is due.");
        }
        DueTable(self).render(out)?;
        match (self.deleted, self.due_from) {
            (Some(events), _) => writeln!(out, "Deleted {} for good.", count(events, "event")),
            (None, Some(at)) => writeln!(out, "These will be due from {}. Nothing was deleted.", date(at)),
            (None, None) => writeln!(out, "These are due. Nothing was deleted."),
        }
    }
}
