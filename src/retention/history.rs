//! What retention remembers beside the [`Standings`](super::Standings): the terms of earlier policies, and its passes.

use std::collections::BTreeMap;
use std::io;

use serde::{Deserialize, Serialize};

use super::standings::REMEMBERED_FOR;
use super::terms::RetentionTerms;
use super::usage::Amount;
use crate::moderation::purge::Database;
use crate::settings::Settings;
use crate::store::state_dir::StateDir;
use crate::store::{JsonRecord, Merge, Record};
use crate::util::clock;

const MAX_EARLIER: usize = 64;
const MAX_DATABASES: usize = 16;
/// The totals are by the names of tiers, which can change.
const MAX_TOTALS: usize = 64;

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct RetentionHistory {
    pub(super) current: Option<RetentionTerms>,
    /// From old to new, each with the time at which it was replaced.
    pub(super) earlier: Vec<(RetentionTerms, u64)>,
    /// The latest time that has been noted. Nothing is noted or deleted while the clock is before it.
    pub(super) changed_at: u64,
    /// Of the standings, as they were last saved.
    pub(super) checksum: u32,
    /// That of the standings before, until the new ones are known to be on disk.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) earlier_checksum: Option<u32>,
    /// When the standings were found to be lost, or to have a gap.
    pub(super) lost_at: Option<u64>,
    passes: Vec<(Database, Passes)>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Passes {
    /// Of the last pass that ran to its end.
    pub finished_at: Option<u64>,
    pub deleted: Amount,
    /// By every pass so far, for each tier.
    pub totals: BTreeMap<String, Amount>,
}

impl JsonRecord for RetentionHistory {
    const RECORD: Record = Record::json::<Self>("moderation/retention.json", "retention may wait for up to 30 days");
}

impl Merge for RetentionHistory {
    fn merge(&mut self, backed_up: Self) {
        self.earlier.extend(backed_up.earlier);
        match (&self.current, backed_up.current) {
            (None, current) => self.current = current,
            (Some(own), Some(replaced)) if *own != replaced => self.earlier.push((replaced, clock::now())),
            _ => {}
        }
        self.earlier.sort_by_key(|(_, replaced_at)| *replaced_at);
        for (terms, replaced_at) in std::mem::take(&mut self.earlier) {
            self.add_earlier(terms, replaced_at);
        }
        self.lost_at = self.lost_at.max(backed_up.lost_at);
        if self.passes.is_empty() {
            self.passes = backed_up.passes;
        }
    }
}

impl RetentionHistory {
    /// Nobody knows who has been in which tier since the backup was made.
    pub fn note_restored(dir: &StateDir) -> io::Result<()> {
        Self::update(dir, |history| history.lost_at = history.lost_at.max(Some(clock::now())))
    }

    /// The first terms that are seen count from `published_at`. Later ones count from now, whatever date they claim.
    pub(super) fn note_terms(&mut self, terms: RetentionTerms, published_at: u64, now: u64) {
        match self.current.replace(terms.clone()) {
            Some(before) if before == terms => {}
            Some(before) => self.add_earlier(before, now),
            None => self.add_earlier(RetentionTerms::keeping_everything(), published_at),
        }
        self.earlier.retain(|(_, replaced_at)| now < replaced_at.saturating_add(REMEMBERED_FOR));
    }

    fn add_earlier(&mut self, terms: RetentionTerms, replaced_at: u64) {
        self.earlier.retain(|(other, _)| *other != terms);
        self.earlier.push((terms, replaced_at));
        if self.earlier.len() > MAX_EARLIER {
            // Nothing is then deleted for as long as the dropped terms could have counted.
            self.lost_at = self.lost_at.max(Some(self.earlier.remove(0).1));
        }
    }

    /// A running charter notes the time once a day.
    pub fn last_noted_at(&self) -> Option<u64> {
        Some(self.changed_at).filter(|at| *at > 0)
    }

    pub fn pass_of(&self, settings: &Settings) -> Option<&Passes> {
        self.passes.iter().find(|(database, _)| database.is_that_of(settings)).map(|(_, pass)| pass)
    }

    /// A pass goes on if this fails, since it is most needed when the disk is full.
    pub(super) fn change_passes(settings: &Settings, change: impl FnOnce(&mut Passes)) {
        let changed = Self::update(&StateDir::new(&settings.state), |history| {
            let known = history.passes.iter().position(|(database, _)| database.is_that_of(settings));
            let mut passes = known.map(|index| history.passes.remove(index).1).unwrap_or_default();
            change(&mut passes);
            while passes.totals.len() > MAX_TOTALS {
                passes.totals.pop_first();
            }
            history.passes.insert(0, (Database::of(settings), passes));
            history.passes.truncate(MAX_DATABASES);
        });
        if let Err(error) = changed {
            tracing::warn!("cannot record what retention has deleted: {error}");
        }
    }
}
