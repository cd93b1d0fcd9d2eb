//! `charter import`.

use std::collections::BTreeSet;
use std::fmt::{self, Display};
use std::io::{self, BufRead, BufReader, BufWriter, Seek, Write};
use std::path::PathBuf;

use serde::Serialize;

use crate::Settings;
use crate::admin::{LoadError, LoadedState};
use crate::authority::{Authority, Policies, Slot, Stamp, applies_at, kind, validate};
use crate::cli::context::{Context, Outcome, exit_code};
use crate::cli::failure::Failure;
use crate::cli::jsonl::Jsonl;
use crate::cli::output::{self, count};
use crate::cluster::StoreClient;
use crate::cluster::protocol::ToLeader;
use crate::event::Event;
use crate::state::{PolicyState, Recovery};
use crate::store::StoreError;
use crate::store::state_dir::StateDir;
use crate::util::clock;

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

#[derive(Default, Serialize)]
struct Tally {
    imported: u64,
    already_held: u64,
    /// Not control events, or not by anyone whom the policy reads.
    ignored: u64,
    invalid: u64,
    /// Only after damage: whether this has ended the rebuild.
    #[serde(skip_serializing_if = "Option::is_none")]
    rebuilt: Option<bool>,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let settings = context.typed.resolve()?;
    let mut input = Jsonl::open(&args.file, context.output)?;
    let dir = StateDir::new(&settings.state);
    let mut loaded = survey_past_damage(settings, &dir, context)?;
    let mut tally = Tally::default();
    let mut has_scoped = false;

    // Whether an event counts can depend on a later line, so candidates wait on disk.
    let mut spool = BufWriter::new(tempfile::tempfile()?);
    input.read(|line, request| {
        tally.ignored += 1;
        let event = &request.event;
        if !applies_at(event, loaded.state.settings.url.as_ref()) {
            has_scoped = true;
        } else if Slot::of(event).is_some() {
            writeln!(spool, "{line} {}", event.to_json())?;
        }
        Ok(())
    })?;
    if has_scoped {
        context.output.warn("policies that are scoped to another relay are left out (see --url)");
    }
    let mut spool = spool.into_inner().map_err(io::Error::from)?;

    let mut store = StoreClient::begin(&dir).map_err(|error| unsaved(&dir, error))?;
    let (mut done, mut imported) = (BTreeSet::new(), BTreeSet::new());
    loop {
        let slots = &ever_read(&loaded.state) - &done;
        if slots.is_empty() {
            break;
        }
        spool.rewind()?;
        for line in BufReader::new(&spool).lines() {
            let line = line?;
            let Some((number, json)) = line.split_once(' ') else { continue };
            let Ok(event) = Event::parse(json) else { continue };
            let Some(slot) = Slot::of(&event).filter(|slot| slots.contains(slot)) else { continue };
            tally.ignored -= 1;
            if let Err(refusal) = validate(&event, clock::now()) {
                input.skip(number.parse().unwrap_or(0), &refusal);
                continue;
            }
            imported.insert(slot.clone());
            if loaded.events.contains_key(&(slot, Stamp::of(&event))) {
                tally.already_held += 1;
            } else {
                store.commit(json.to_owned()).map_err(|error| unsaved(&dir, error))?;
                loaded.add(json.to_owned());
                tally.imported += 1;
            }
        }
        loaded.state.refresh();
        done.extend(slots);
    }
    store.tell([ToLeader::Forget(loaded.state.surplus())]).map_err(|error| unsaved(&dir, error))?;
    tally.rebuilt = end_rebuild(&loaded, &imported, &mut store, context).map_err(|error| unsaved(&dir, error))?;
    tally.invalid = input.problems;
    context.output.report(&tally)?;
    Ok(exit_code(tally.invalid == 0 && tally.rebuilt != Some(false)))
}

fn unsaved(dir: &StateDir, error: impl Display) -> Failure {
    Failure::unavailable(format_args!("cannot write to the store in {}: {error}", output::path(dir.path())))
}

/// Has a damaged store set aside, as a plugin's start would, so that a backup can take its place.
fn survey_past_damage(settings: Settings, dir: &StateDir, context: &Context) -> Result<LoadedState, Failure> {
    let damaged = match LoadedState::local(settings.clone()) {
        Err(LoadError::Store(damaged @ StoreError::Damaged(_))) => damaged,
        outcome => return Ok(outcome?),
    };
    // Damage that only reading shows takes one visit to find, and another to act on.
    for _ in 0..2 {
        drop(StoreClient::begin(dir).map_err(|error| unsaved(dir, error))?.tell([]));
    }
    context.output.warn(format_args!("{damaged}. Anything left of it is in {}.damaged-…", output::path(&dir.store())));
    Ok(LoadedState::local(settings)?)
}

/// If a rebuild is under way, tells whether the import has ended it.
fn end_rebuild(
    loaded: &LoadedState,
    imported: &BTreeSet<Slot>,
    store: &mut StoreClient,
    context: &Context,
) -> io::Result<Option<bool>> {
    let Some(damage) = loaded.unrepaired() else { return Ok(None) };
    if let Err(unmet) = damage.check_restored(&loaded.state, imported) {
        let record = StateDir::new(&loaded.state.settings.state).damage();
        context.output.warn(format_args!(
            "the store was damaged and {unmet}, so writes are still refused; to go by what is known, delete {}",
            output::path(&record)
        ));
        return Ok(Some(false));
    }
    store.tell([ToLeader::Rebuilt(Recovery::outright(&loaded.state))])?;
    context.output.warn("the damaged store now counts as rebuilt, though follow lists may be older than the lost ones");
    Ok(Some(true))
}

/// The slots that the policy reads or once read, so that a restored store has its history too.
fn ever_read(state: &PolicyState) -> BTreeSet<Slot> {
    let mut slots = state.slots.clone();
    slots.extend(state.web.members.iter().map(|member| Slot::new(kind::FOLLOWS, member)));
    let mut so_far = Policies::default();
    for event in state.ledger.policies.by_date() {
        so_far.insert(event.clone());
        slots.extend(Authority::resolve(&state.local, &so_far).slots(state.settings.discovered_relays > 0));
    }
    slots
}

impl Display for Tally {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { imported, already_held, ignored, invalid, .. } = *self;
        writeln!(
            out,
            "Imported {} ({already_held} already held, {ignored} not read by the policy, {invalid} invalid).",
            count(imported, "event")
        )
    }
}
