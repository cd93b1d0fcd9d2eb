//! `charter history`.

use std::fmt::{self, Display};
use std::process::ExitCode;

use serde::Serialize;

use crate::admin::LoadedState;
use crate::authority::{Authority, Origin, Policies, kind};
use crate::cli::context::{Context, Outcome};
use crate::cli::output::{BAD, BOLD, Changes, DIM, GOOD, count, date, short};
use crate::event::{EventId, Key};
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
    /// For the oldest list that is kept, how many keys it has. What it changed is not known.
    #[serde(skip_serializing_if = "Option::is_none")]
    oldest_kept_keys: Option<usize>,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let loaded = context.loaded()?;
    let mut entries: Vec<Entry> = policies(&loaded).into_iter().chain(lists(&loaded)).collect();
    entries.sort_by_key(|entry| (std::cmp::Reverse(entry.created_at), entry.id));
    entries.truncate(args.limit.unwrap_or(usize::MAX));
    context.output.report(&History { entries })?;
    Ok(ExitCode::SUCCESS)
}

/// Plays the policy events in the order of their dates, and compares each with what it replaced.
fn policies(loaded: &LoadedState) -> Vec<Entry> {
    let state = &loaded.state;
    // The file's last change says nothing about which copies had lapsed before it.
    let mut local = state.local.clone();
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
        let in_force = state.authority.standing(event).is_ok();
        let refused = after.standing(event).err().filter(|_| !in_force).map(|refusal| refusal.to_string());
        // An event dated before its author's appointment can still be in force today.
        let changes = document(&before).changes_to(&document(if in_force && after.standing(event).is_err() {
            &state.authority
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
            oldest_kept_keys: None,
        }
    };
    // An admin's event of the same second as a base was written for it.
    let mut events = state.ledger.policies.by_date();
    events.sort_by_key(|event| (event.stamp.created_at, !state.authority.staff.owners.contains(&event.author)));
    events.into_iter().map(entry).collect()
}

fn lists(loaded: &LoadedState) -> Vec<Entry> {
    let read = loaded.state.slots.iter().filter(|slot| !matches!(slot.kind, kind::POLICY | kind::RELAYS));
    let mut entries = Vec::new();
    for slot in read {
        let versions = loaded.lists_of(slot);
        for (index, list) in versions.iter().enumerate() {
            let before = versions.get(index + 1);
            entries.push(Entry {
                id: list.stamp.id,
                author: slot.author,
                created_at: list.stamp.created_at,
                kind: slot.kind,
                what: slot.noun(),
                in_force: index == 0,
                refused: None,
                changes: before.map(|before| Change::of_keys("keys", &before.keys, &list.keys)).unwrap_or_default(),
                oldest_kept_keys: before.is_none().then(|| list.keys.len()),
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
                None if let Some(keys) = entry.oldest_kept_keys => {
                    writeln!(out, "  {}, and no earlier list is kept to compare it with\n", count(keys, "key"))?
                }
                None => writeln!(out, "{}", Changes(&entry.changes))?,
            }
        }
        Ok(())
    }
}
