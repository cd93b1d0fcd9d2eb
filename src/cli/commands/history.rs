//! `charter history`.

use std::fmt::{self, Display};
use std::process::ExitCode;

use serde::Serialize;

use crate::agent::Survey;
use crate::authority::{Authority, Origin, Policies, kind};
use crate::cli::kit::output::{BAD, BOLD, Changes, DIM, GOOD, date, short};
use crate::cli::kit::{Context, Outcome};
use crate::event::{Event, EventId, Key, KeySet};
use crate::policy::{Change, Policy};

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

#[derive(Serialize)]
struct History {
    entries: Vec<Entry>,
}

#[derive(Serialize)]
struct Entry {
    id: EventId,
    author: Key,
    created_at: u64,
    kind: u16,
    /// `base`, `additions`, or the name of a list.
    what: &'static str,
    in_force: bool,
    /// Why it never took effect.
    refused: Option<String>,
    changes: Vec<Change>,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let survey = context.survey()?;
    let mut entries: Vec<Entry> = policies(&survey).into_iter().chain(lists(&survey)).collect();
    entries.sort_by_key(|entry| (std::cmp::Reverse(entry.created_at), entry.id));
    entries.truncate(args.limit.unwrap_or(usize::MAX));
    context.output.report(&History { entries })?;
    Ok(ExitCode::SUCCESS)
}

/// Plays the policy events in the order of their dates, and compares each with what it replaced.
fn policies(survey: &Survey) -> Vec<Entry> {
    let view = &survey.view;
    // The file's last change says nothing about which copies had lapsed before it.
    let mut local = view.local.clone();
    local.file.iter_mut().for_each(|file| file.changed_at = 0);
    let mut so_far = Policies::default();
    let mut before = Authority::resolve(&local, &so_far);
    let entry = |event: &std::sync::Arc<crate::authority::PolicyEvent>| {
        so_far.insert(event.clone());
        let after = Authority::resolve(&local, &so_far);
        let is_base = after.base.origin == event.origin();
        let document = |authority: &Authority| match authority.contribution(event.author) {
            _ if is_base && authority.base.origin == Origin::Default => Policy::default(),
            _ if is_base => Policy::clone(&authority.base.policy),
            Some(own) => Policy { extend: None, ..own.as_extension() },
            None => Policy::default(),
        };
        let in_force = view.authority.standing(event).is_ok();
        let refused = after.standing(event).err().filter(|_| !in_force).map(|refusal| refusal.to_string());
        // An event dated before its author's appointment can still be in force today.
        let changes = document(&before).changes_to(&document(if in_force && after.standing(event).is_err() {
            &view.authority
        } else {
            &after
        }));
        let what =
            if is_base || after.staff.owners.contains(&event.author) && after.contribution(event.author).is_none() {
                "base"
            } else {
                "additions"
            };
        before = after;
        Entry {
            id: event.stamp.id,
            author: event.author,
            created_at: event.stamp.created_at,
            kind: kind::POLICY,
            what,
            in_force,
            refused,
            changes,
        }
    };
    // An admin's event of the same second as a base was written for it.
    let mut events = view.ledger.policies.by_date();
    events.sort_by_key(|event| (event.stamp.created_at, !view.authority.staff.owners.contains(&event.author)));
    events.into_iter().map(entry).collect()
}

fn lists(survey: &Survey) -> Vec<Entry> {
    let read = survey.view.slots.iter().filter(|slot| !matches!(slot.kind, kind::POLICY | kind::RELAYS));
    let mut entries = Vec::new();
    for slot in read {
        let versions: Vec<Event<'_>> = survey.events_of(slot).filter_map(|(_, json)| Event::parse(json).ok()).collect();
        let keys =
            |index: usize| versions.get(index).map(|list| list.tagged_keys().collect::<KeySet>()).unwrap_or_default();
        for (index, list) in versions.iter().enumerate() {
            let changes = Change::of_keys("keys", &keys(index + 1), &keys(index));
            let (id, author, created_at) = (list.id(), slot.author, list.created_at());
            entries.push(Entry {
                id,
                author,
                created_at,
                kind: slot.kind,
                what: slot.noun(),
                in_force: index == 0,
                refused: None,
                changes,
            });
        }
    }
    entries
}

impl Display for History {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.entries.is_empty() {
            return writeln!(out, "No policy or list has been published yet.");
        }
        for entry in &self.entries {
            let mark = if entry.in_force { format!("  {GOOD}in force{GOOD:#}") } else { String::new() };
            writeln!(out, "{BOLD}{}{BOLD:#}  {}  {}{mark}", short(entry.id), date(entry.created_at), entry.what)?;
            writeln!(out, "  {DIM}by {}{DIM:#}", entry.author.to_npub())?;
            match &entry.refused {
                Some(why) => writeln!(out, "  {BAD}refused: {why}{BAD:#}\n")?,
                None => writeln!(out, "{}", Changes(&entry.changes))?,
            }
        }
        Ok(())
    }
}
