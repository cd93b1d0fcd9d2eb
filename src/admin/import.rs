//! Adding the staff's events from a backup to the store.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Seek, Write};

use serde::Serialize;

use super::{AdminError, AdminWarning, LoadedState, MembersLists};
use crate::authority::{Authority, Policies, Refusal, Slot, Stamp, applies_at, kind, validate};
use crate::cluster::protocol::ToLeader;
use crate::cluster::{self, StoreClient};
use crate::event::{Event, Key};
use crate::settings::Settings;
use crate::state::{Evidence, PolicyState};
use crate::store::state_dir::StateDir;
use crate::store::{Damage, JsonRecord, StoreError};
use crate::util::clock;

/// Takes events in any order, and stores nothing until it is finished.
pub struct Import {
    /// Without the members' lists, which can be most of a store.
    loaded: LoadedState,
    held: BTreeSet<(Slot, Stamp)>,
    /// Whether an event counts can depend on a later line, so candidates wait on disk.
    spool: BufWriter<File>,
    tally: Tally,
}

#[derive(Default, Serialize)]
pub struct Tally {
    pub imported: u64,
    pub already_held: u64,
    /// Not control events, or not by anyone whom the policy reads.
    pub ignored: u64,
    pub invalid: u64,
    /// Only after damage: whether this has ended the rebuild.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rebuilt: Option<bool>,
    #[serde(skip)]
    pub warnings: Vec<AdminWarning>,
}

impl Import {
    /// A damaged store is set aside, as at a plugin's start, so that the backup can take its place.
    pub fn begin(settings: Settings) -> Result<(Self, Option<AdminWarning>), AdminError> {
        let dir = StateDir::new(&settings.state);
        let load = || -> Result<_, AdminError> {
            let mut held = BTreeSet::new();
            let place =
                |json: &str| Event::parse(json).ok().and_then(|event| Some((Slot::of(&event)?, Stamp::of(&event))));
            cluster::read(&dir, None, |json| held.extend(place(&json)))?;
            Ok((LoadedState::local(settings.clone(), MembersLists::None)?, held))
        };
        let ((loaded, held), warning) = match load() {
            Err(AdminError::Store(damaged @ StoreError::Damaged(_))) => {
                // Damage that only reading shows takes one client to find, and another to act on.
                for _ in 0..2 {
                    drop(StoreClient::begin(&dir).map_err(|error| unsaved(&dir, error))?.tell([]));
                }
                let warning = AdminWarning::SetAside { why: damaged.to_string(), store: dir.store() };
                (load()?, Some(warning))
            }
            outcome => (outcome?, None),
        };
        Ok((Self { loaded, held, spool: BufWriter::new(tempfile::tempfile()?), tally: Tally::default() }, warning))
    }

    pub fn add(&mut self, line: u64, event: &Event<'_>) -> Result<(), AdminError> {
        self.tally.ignored += 1;
        if !applies_at(event, &self.loaded.state.settings.urls()) {
            self.tally.warnings = vec![AdminWarning::ScopedLeftOut];
        } else if Slot::of(event).is_some() {
            writeln!(self.spool, "{line} {} {}", event.author(), event.to_json())?;
        }
        Ok(())
    }

    /// Stores what the policy reads. `skip` hears of each such event that is invalid, with its line.
    ///
    /// `progress` hears how many events have been dealt with, and how many the input had.
    pub fn finish(
        self,
        mut skip: impl FnMut(u64, &Refusal),
        mut progress: impl FnMut(u64, u64),
    ) -> Result<Tally, AdminError> {
        let Self { mut loaded, mut held, spool, mut tally } = self;
        let mut spool = spool.into_inner().map_err(io::Error::from)?;
        let dir = loaded.dir();
        let mut store = StoreClient::begin(&dir).map_err(|error| unsaved(&dir, error))?;
        let mut done = BTreeSet::new();
        let mut imported = BTreeSet::new();
        let all = tally.ignored;
        loop {
            let mut slots = &ever_read(&loaded.state) - &done;
            // The members' lists name no further slots, so they come last and need not be kept.
            let are_members = slots.is_empty();
            if are_members {
                let members = loaded.state.web.members.iter().map(|member| Slot::new(kind::FOLLOWS, member));
                slots.extend(members.filter(|slot| !done.contains(slot)));
            }
            if slots.is_empty() {
                break;
            }
            let authors = BTreeSet::from_iter(slots.iter().map(|slot| slot.author));
            spool.rewind()?;
            for line in BufReader::with_capacity(1 << 18, &spool).lines() {
                let line = line?;
                let Some((number, json)) = spooled(&line, &authors) else { continue };
                let Ok(event) = Event::parse(json) else { continue };
                let Some(slot) = Slot::of(&event).filter(|slot| slots.contains(&slot.clone().whole())) else {
                    continue;
                };
                tally.ignored -= 1;
                progress(all - tally.ignored, all);
                if let Err(refusal) = validate(&event, clock::now()) {
                    tally.invalid += 1;
                    skip(number, &refusal);
                    continue;
                }
                imported.insert(slot.clone());
                if held.insert((slot, Stamp::of(&event))) {
                    store.commit_in_batch(json.to_owned()).map_err(|error| unsaved(&dir, error))?;
                    tally.imported += 1;
                } else {
                    tally.already_held += 1;
                }
                if !are_members {
                    loaded.add(json.to_owned());
                }
            }
            store.end_batch().map_err(|error| unsaved(&dir, error))?;
            loaded.state.refresh();
            done.extend(slots);
        }

        // Or the first start would read every member's list before it decides anything.
        if !loaded.state.web.members.is_empty() && cluster::curators(&dir).is_none() {
            cluster::record_curators(&dir, &loaded.state.slots).map_err(|error| unsaved(&dir, error))?;
        }

        let ending = loaded.unrepaired().map(|damage| loaded.state.end_rebuild(damage, Evidence::Imported(&imported)));
        let rebuilt = ending.iter().flatten().cloned().map(ToLeader::Rebuilt);
        let messages = [ToLeader::Forget(loaded.state.surplus())].into_iter().chain(rebuilt);
        store.tell(messages).map_err(|error| unsaved(&dir, error))?;
        tally.rebuilt = ending.as_ref().map(Result::is_ok);
        tally.warnings.extend(ending.map(|ending| match ending {
            Ok(_) => AdminWarning::Rebuilt,
            Err(why) => AdminWarning::StillRebuilding { why, record: Damage::RECORD.path(&dir) },
        }));
        Ok(tally)
    }
}

/// The number and the event of a line of the spool, if it is by one of `authors`.
fn spooled<'l>(line: &'l str, authors: &BTreeSet<Key>) -> Option<(u64, &'l str)> {
    let (number, (author, json)) =
        line.split_once(' ').and_then(|(number, rest)| Some((number, rest.split_once(' ')?)))?;
    authors.contains(&Key::from_hex(author)?).then_some((number.parse().ok()?, json))
}

fn unsaved(dir: &StateDir, error: impl Into<StoreError>) -> AdminError {
    AdminError::Unsaved { dir: dir.path().to_owned(), error: error.into() }
}

/// The slots that the policy reads or once read, so that a restored store has its history too.
fn ever_read(state: &PolicyState) -> BTreeSet<Slot> {
    let mut slots = state.slots.clone();
    let mut so_far = Policies::default();
    for event in state.ledger.policies.by_date() {
        so_far.insert(event.clone());
        slots.extend(Authority::resolve(&state.local, &so_far).slots(state.settings.discovered_relays > 0));
    }
    slots
}
