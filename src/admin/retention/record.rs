//! What retention remembers beside the [`Standings`]: the terms of earlier policies, and its passes.

use std::collections::BTreeMap;
use std::io;

use serde::{Deserialize, Serialize};

use super::DAY;
use super::standings::{self, REMEMBERED_FOR, Standings};
use super::terms::Terms;
use super::usage::Amount;
use crate::checks::DaysSummary;
use crate::moderation::purge::Database;
use crate::settings::Settings;
use crate::store::JsonFile;
use crate::store::state_dir::StateDir;
use crate::util::clock;

pub(super) const FILE_NAME: &str = "retention.json";
const MAX_EARLIER: usize = 64;
const MAX_DATABASES: usize = 16;
/// The totals are by the names of tiers, which can change.
const MAX_TOTALS: usize = 64;

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Record {
    pub(super) current: Option<Terms>,
    /// From old to new, each with the time at which it was replaced.
    pub(super) earlier: Vec<(Terms, u64)>,
    /// The latest time that has been noted. Nothing is noted or deleted while the clock is before it.
    pub(super) changed_at: u64,
    /// Of the standings, as they were last saved.
    pub(super) checksum: u32,
    /// When the standings were found to be lost, or to have a gap.
    pub(super) lost_at: Option<u64>,
    /// The active days that all keys had together, at the most.
    most_days: u64,
    /// The time from which active days have been counted. It is 0 once they are seeded.
    pub(super) days_known_from: Option<u64>,
    passes: Vec<(Database, PassRecord)>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct PassRecord {
    /// Of the last pass that ran to its end.
    pub finished_at: Option<u64>,
    pub deleted: Amount,
    /// By every pass so far, for each tier.
    pub totals: BTreeMap<String, Amount>,
}

pub(super) fn file(dir: &StateDir) -> JsonFile<Record> {
    JsonFile::new(dir, FILE_NAME)
}

impl Record {
    pub fn read(dir: &StateDir) -> io::Result<Self> {
        file(dir).read()
    }

    /// The first terms that are seen count from `published_at`. Later ones count from now, whatever date they claim.
    pub(super) fn note_terms(&mut self, terms: Terms, published_at: u64, now: u64) {
        match self.current.replace(terms.clone()) {
            Some(before) if before == terms => {}
            Some(before) => self.add_earlier(before, now),
            None => self.add_earlier(Terms::keeping_everything(), published_at),
        }
        self.earlier.retain(|(_, replaced_at)| now < replaced_at.saturating_add(REMEMBERED_FOR));
    }

    fn add_earlier(&mut self, terms: Terms, replaced_at: u64) {
        self.earlier.retain(|(other, _)| *other != terms);
        self.earlier.push((terms, replaced_at));
        if self.earlier.len() > MAX_EARLIER {
            // Nothing is then deleted for as long as the dropped terms could have counted.
            self.lost_at = self.lost_at.max(Some(self.earlier.remove(0).1));
        }
    }

    pub(super) fn note_days(&mut self, days: &DaysSummary, now: u64) {
        if self.are_days_wiped(days) {
            self.days_known_from = Some(now / DAY * DAY);
        } else {
            self.most_days = self.most_days.max(days.total);
            self.days_known_from = self.days_known_from.or(days.first_day.map(|day| u64::from(day) * DAY));
        }
    }

    pub(super) fn are_days_wiped(&self, days: &DaysSummary) -> bool {
        days.total * 2 < self.most_days
    }

    pub fn pass_of(&self, settings: &Settings) -> Option<&PassRecord> {
        self.passes.iter().find(|(database, _)| database.is_that_of(settings)).map(|(_, pass)| pass)
    }

    pub(super) fn change_pass(settings: &Settings, change: impl FnOnce(&mut PassRecord)) -> io::Result<()> {
        file(&StateDir::new(&settings.state)).update(|record| {
            let known = record.passes.iter().position(|(database, _)| database.is_that_of(settings));
            let mut pass = known.map(|index| record.passes.remove(index).1).unwrap_or_default();
            change(&mut pass);
            while pass.totals.len() > MAX_TOTALS {
                pass.totals.pop_first();
            }
            record.passes.insert(0, (Database::of(settings), pass));
            record.passes.truncate(MAX_DATABASES);
        })
    }
}

/// The operator has counted the active days from the relay's own events, so they are known from the beginning.
pub fn note_seeded(dir: &StateDir) -> io::Result<()> {
    file(dir).update(|record| {
        record.days_known_from = Some(0);
        record.most_days = 0;
    })
}

/// Nothing is known of the time since the backup: neither who was in which tier, nor who wrote on which days.
pub fn note_restored(dir: &StateDir) -> io::Result<()> {
    if !file(dir).exists() {
        return Ok(());
    }
    let now = clock::now();
    file(dir).update(|record| {
        record.lost_at = record.lost_at.max(Some(now));
        record.days_known_from = Some(now);
    })
}

/// Adds what a backup's file has to the server's own, which is newer. Returns false if it is none of retention's.
pub fn add_backup(dir: &StateDir, name: &str, content: &[u8]) -> io::Result<bool> {
    match name {
        FILE_NAME => {
            let backed_up: Record = serde_json::from_slice(content)?;
            file(dir).update(|record| {
                let is_news = |terms: &Terms| Some(terms) != record.current.as_ref();
                let replaced = backed_up.current.filter(is_news).map(|terms| (terms, clock::now()));
                record.earlier.extend(backed_up.earlier.into_iter().chain(replaced));
                record.earlier.sort_by_key(|(_, replaced_at)| *replaced_at);
                record.lost_at = record.lost_at.max(backed_up.lost_at);
            })?;
        }
        standings::FILE_NAME => file(dir).update(|record| {
            let mut standings = Standings::read(dir)?;
            standings.add_earlier(Standings::decode(content));
            record.checksum = standings.checksum();
            standings.write(dir)
        })??,
        _ => return Ok(false),
    }
    Ok(true)
}
