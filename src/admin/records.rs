//! The list of everything that the state directory keeps beside the store.

use std::path::PathBuf;

use super::AdminWarning;
use super::notify::Notices;
use crate::agent::signer_calls::SIGN_INS;
use crate::checks::{ActiveDays, FreeContent};
use crate::cluster::{Curators, PublishedEvents, Retired, VERDICTS};
use crate::moderation::invites::Invites;
use crate::moderation::purge::{OlderPurges, WaitingPurges};
use crate::moderation::reports::Queue;
use crate::moderation::trash::Trash;
use crate::moderation::{Failures, KeptVersions, Vanished, relay_key};
use crate::retention::{RetentionHistory, Standings};
use crate::state::LastGood;
use crate::store::state_dir::{self, StateDir};
use crate::store::{Damage, IndexFile, Inventory, JsonRecord, Record, Worth};

/// A restore goes in this order, so that what is small and precious gets the room that there is.
pub const ALL: &[Record] = &[
    relay_key::LATER_KEYS,
    Vanished::RECORD,
    Invites::RECORD,
    Queue::RECORD,
    KeptVersions::RECORD,
    WaitingPurges::RECORD,
    OlderPurges::RECORD,
    RetentionHistory::RECORD,
    Standings::RECORD,
    LastGood::RECORD,
    PublishedEvents::RECORD,
    Notices::RECORD,
    FreeContent::SITES,
    FreeContent::PASSAGES,
    ActiveDays::RECORD,
    Trash::RECORD,
    // The rest are caches.
    StateDir::FORMAT_FILE,
    Inventory::RECORD,
    Damage::RECORD,
    Curators::RECORD,
    Retired::RECORD,
    IndexFile::RECORD,
    crate::lists::copy::FOLDER,
    Failures::RECORD,
    VERDICTS,
    SIGN_INS,
];

/// A warning for each file that has been found damaged.
pub fn damage(dir: &StateDir) -> Vec<AdminWarning> {
    let mut warnings = Vec::new();
    for record in ALL {
        let Worth::Irreplaceable { loss, is_damaged, .. } = record.worth else { continue };
        let in_place = is_damaged(dir).then(|| record.path(dir));
        let set_aside = record.files(dir).into_iter().flatten().filter(|path| state_dir::is_set_aside(path));
        warnings.extend(in_place.into_iter().chain(set_aside).map(|path| AdminWarning::DamagedFile { path, loss }));
    }
    warnings
}

/// The files that are being written, or were when their process was killed.
pub fn drafts(dir: &StateDir) -> Vec<PathBuf> {
    let of_records = ALL.iter().flat_map(|record| record.files(dir)).flatten();
    // The relay key is written here, under a name of this kind.
    let at_the_top = state_dir::files_in(dir.path()).into_iter().flatten().filter(|path| state_dir::is_temporary(path));
    of_records.filter(|path| state_dir::is_draft(path)).chain(at_the_top).collect()
}
