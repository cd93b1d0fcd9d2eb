//! `charter replay`.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::fs::File;
use std::io::{BufWriter, ErrorKind, Write};
use std::path::PathBuf;
use std::sync::Arc;

use serde::Serialize;

use crate::admin::{Draft, LoadedState};
use crate::authority::{LocalFile, Policies};
use crate::cli::context::{Context, Outcome, exit_code};
use crate::cli::failure::Failure;
use crate::cli::jsonl::Jsonl;
use crate::cli::output::{self, BOLD, count};
use crate::cli::settings::parse_all;
use crate::decide::{Action, Request, Verdict};
use crate::state::PolicyState;
use crate::{Key, Policy};

/// Authors counted exactly. Beyond this the most active are still found, with counts a little low.
const AUTHORS_COUNTED: usize = 50_000;
const AUTHORS_REPORTED: usize = 100;
const ROWS_SHOWN: usize = 10;

/// Try a policy on past events, changing nothing
#[derive(clap::Args)]
#[command(after_help = "\
A bare event is judged as if it arrived when it is dated. Rates, gates and scripts are not run.

Examples:
  strfry export | charter replay candidate.json
  charter replay candidate.json events.jsonl --ids purge.txt")]
pub struct Args {
    /// The policy to compare with the one in force
    candidate: PathBuf,
    /// The output of `strfry export`, or recorded plugin requests
    #[arg(default_value = "-")]
    events: PathBuf,
    /// Try it as this key's event, as an admin's extension must be [default: as the new base]
    #[arg(long = "as", value_name = "KEY")]
    author: Option<String>,
    /// Write the ids of the newly refused events to this file, one to a line
    #[arg(long, value_name = "FILE")]
    ids: Option<PathBuf>,
    /// With --ids: also list the events that the policy in force refuses too
    #[arg(long, requires = "ids")]
    all_refused: bool,
}

#[derive(Default, Serialize)]
struct Comparison {
    events: u64,
    unreadable: u64,
    refused_by_both: u64,
    newly_refused: Breakdown,
    newly_admitted: Breakdown,
}

#[derive(Default, Serialize)]
struct Breakdown {
    total: u64,
    /// For events newly admitted, the reason that refuses them today.
    by_reason: BTreeMap<&'static str, u64>,
    by_kind: BTreeMap<u16, u64>,
    by_author: BTreeMap<Key, u64>,
    /// False if there were too many authors to count each.
    #[serde(rename = "by_author_is_exact", serialize_with = "negated")]
    has_overflowed: bool,
}

fn negated<S: serde::Serializer>(flag: &bool, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_bool(!flag)
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let candidate = super::check::load(&args.candidate, context)?;
    let mut loaded = context.loaded()?;
    let before = loaded.state.snapshot();
    loaded.state = match parse_all("--as", args.author.as_slice())?.pop() {
        Some(author) => Draft::new(&loaded, author, &candidate)?.after,
        None => with_base(&loaded, candidate)?,
    };
    // The candidate may name lists that nobody has needed so far. No fetched policy may replace it.
    loaded.state.freeze_policies();
    context.fetch(&mut loaded, &[])?;
    let after = loaded.state.snapshot();

    let mut input = Jsonl::open(&args.events, context.output)?;
    // Never over an existing file, which a slip of the arguments could make the export itself.
    let create = |path: &PathBuf| {
        File::create_new(path).map(BufWriter::new).map_err(|error| match error.kind() {
            ErrorKind::AlreadyExists => Failure::unavailable(format_args!(
                "{} exists, and --ids overwrites nothing; name a new file",
                output::path(path)
            )),
            _ => Failure::file(path, error),
        })
    };
    let mut ids = args.ids.as_ref().map(create).transpose()?;
    let mut comparison = Comparison::default();
    input.read(|_, request| {
        comparison.events += 1;
        let [old, new] = [&before, &after].map(|snapshot| {
            Some(snapshot.classify(&request.event).verdict(|| snapshot.decide(&request)))
                .filter(|verdict| verdict.action != Action::Accept)
        });
        match (&old, &new) {
            (None, Some(refusal)) => comparison.newly_refused.add(&request, refusal),
            (Some(refusal), None) => comparison.newly_admitted.add(&request, refusal),
            (Some(_), Some(_)) => comparison.refused_by_both += 1,
            (None, None) => {}
        }
        let mut listing = ids.iter_mut().filter(|_| new.is_some() && (old.is_none() || args.all_refused));
        Ok(listing.try_for_each(|ids| writeln!(ids, "{}", request.event.id()))?)
    })?;
    ids.iter_mut().try_for_each(Write::flush)?;

    comparison.unreadable = input.problems;
    for breakdown in [&mut comparison.newly_refused, &mut comparison.newly_admitted] {
        breakdown.by_author = ranked(&breakdown.by_author).take(AUTHORS_REPORTED).collect();
    }
    context.output.report(&comparison)?;
    Ok(exit_code(comparison.unreadable == 0))
}

/// What would be in force if an owner published `candidate` now.
fn with_base(loaded: &LoadedState, mut candidate: Policy) -> Result<PolicyState, Failure> {
    if candidate.is_extension() {
        return Err(Failure::usage("the candidate is an extension, so name its admin with --as"));
    }
    let now = &loaded.state;
    let mut extensions = Policies::default();
    for own in now.authority.contributions.iter().filter(|own| own.is_extension) {
        extensions.insert(Arc::clone(&own.event));
    }
    let mut state = now.with_policies(extensions);
    candidate.owners = candidate.owners.union(&now.authority.staff.roots);
    state.set_file(LocalFile { policy: Arc::new(candidate), changed_at: u64::MAX });
    state.refresh();
    Ok(state)
}

impl Breakdown {
    fn add(&mut self, request: &Request<'_>, refusal: &Verdict) {
        self.total += 1;
        *self.by_reason.entry(refusal.reason()).or_default() += 1;
        *self.by_kind.entry(request.event.kind()).or_default() += 1;
        *self.by_author.entry(request.event.author()).or_default() += 1;
        // Misra and Gries's count of frequent items.
        if self.by_author.len() > AUTHORS_COUNTED {
            self.has_overflowed = true;
            self.by_author.values_mut().for_each(|events| *events -= 1);
            self.by_author.retain(|_, events| *events > 0);
        }
    }
}

fn ranked<K: Copy>(counts: &BTreeMap<K, u64>) -> impl Iterator<Item = (K, u64)> + use<K> {
    let mut rows: Vec<_> = counts.iter().map(|(key, events)| (*key, *events)).collect();
    rows.sort_by_key(|(_, events)| std::cmp::Reverse(*events));
    rows.into_iter()
}

fn table<K: Copy>(
    out: &mut fmt::Formatter<'_>,
    title: &str,
    counts: &BTreeMap<K, u64>,
    name: impl Fn(K) -> String,
) -> fmt::Result {
    let mut title = title;
    ranked(counts)
        .take(ROWS_SHOWN)
        .try_for_each(|(key, events)| writeln!(out, "  {:<10}{events:>8}  {}", std::mem::take(&mut title), name(key)))
}

impl Display for Comparison {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { refused_by_both, unreadable, .. } = self;
        writeln!(
            out,
            "Replayed {}: {refused_by_both} refused by both policies, {} unreadable.",
            count(self.events, "event"),
            count(*unreadable, "line")
        )?;
        for (title, breakdown) in [("Newly refused", &self.newly_refused), ("Newly admitted", &self.newly_admitted)] {
            writeln!(out, "\n{BOLD}{title}: {}{BOLD:#}", breakdown.total)?;
            table(out, "by reason", &breakdown.by_reason, str::to_owned)?;
            table(out, "by kind", &breakdown.by_kind, |kind| format!("kind {kind}"))?;
            let at_least = if breakdown.has_overflowed { " (at least)" } else { "" };
            table(out, "by author", &breakdown.by_author, |author| author.to_npub() + at_least)?;
        }
        Ok(())
    }
}
