//! Learning from a relay's old events, so that its users do not all begin as strangers, nor its usual links as new ones.

use std::collections::BTreeMap;

use serde::Serialize;

use super::{AdminError, AdminWarning, LoadedState};
use crate::checks::{ActiveDays, FreeContent, Habits, Seed};
use crate::decide::Snapshot;
use crate::event::Event;
use crate::policy::TierName;

pub struct Seeding<'a> {
    loaded: &'a LoadedState,
    snapshot: Snapshot,
    seed: Seed,
    habits: Habits,
    counted: u64,
    skipped: u64,
}

#[derive(Serialize)]
pub struct Seeded {
    pub events: u64,
    /// Ephemeral, dated ahead, or by a banned key.
    pub skipped: u64,
    pub authors: usize,
    /// For each tier that asks for active days, how many authors have written on that many.
    pub with_enough_days: BTreeMap<TierName, usize>,
    /// How many of each the trusted people have made free by now.
    pub free_sites: usize,
    pub free_passages: usize,
    pub warnings: Vec<AdminWarning>,
}

impl<'a> Seeding<'a> {
    pub fn begin(loaded: &'a LoadedState) -> Result<Self, AdminError> {
        let dir = loaded.dir();
        dir.check_user().map_err(|error| AdminError::Unsaved { dir: dir.path().into(), error: error.into() })?;
        Ok(Self {
            loaded,
            snapshot: loaded.state.snapshot(),
            seed: Seed::default(),
            habits: Habits::default(),
            counted: 0,
            skipped: 0,
        })
    }

    /// Its signature is not checked, since the relay that stored it has done that.
    pub fn add(&mut self, event: &Event<'_>) {
        if !self.snapshot.is_banned_everywhere(&event.author()) && self.seed.add(event, self.loaded.state.now) {
            self.counted += 1;
            if self.snapshot.trusts_key(&event.author()) {
                self.habits.add(event, self.loaded.state.now);
            }
        } else {
            self.skipped += 1;
        }
    }

    pub fn finish(self) -> Result<Seeded, AdminError> {
        // A failed export is empty, and must not pass for a relay on which nobody has written.
        if self.counted == 0 {
            return Err(AdminError::NothingToSeed);
        }
        let dir = self.loaded.dir();
        ActiveDays::add_seed(&dir, &self.seed)
            .map_err(|error| AdminError::Unwritable { path: ActiveDays::RECORD.path(&dir), error })?;
        let (free_sites, free_passages) = (self.habits.save(&dir, self.loaded.state.now))
            .map_err(|error| AdminError::Unwritable { path: FreeContent::SITES.path(&dir), error })?;
        let tiers = self.loaded.state.authority.base.policy.tiers.iter();
        let with_enough_days =
            tiers.filter_map(|tier| Some((tier.name, self.seed.keys_with(tier.who.as_ref()?.active_days?))));
        Ok(Seeded {
            events: self.counted,
            skipped: self.skipped,
            authors: self.seed.keys_with(1),
            with_enough_days: with_enough_days.collect(),
            free_sites,
            free_passages,
            warnings: Vec::from_iter((!self.snapshot.counts_active_days()).then_some(AdminWarning::NoTierAsksForDays)),
        })
    }
}
