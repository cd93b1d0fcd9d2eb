//! The trash as people see it: one deletion for each time that someone had events deleted.

use std::io;

use indexmap::IndexMap;
use serde::Serialize;

use super::{Batch, Cause, Stage, Trash};
use crate::event::{EventId, Key};
use crate::moderation::purge::Database;
use crate::moderation::{Moderation, ModerationError};

#[derive(Serialize)]
pub struct Deletion {
    pub id: String,
    #[serde(skip)]
    pub cause: Cause,
    /// Which of the staff it was. `None` for the operator, and for a ban in the policy file.
    pub by: Option<Key>,
    /// Whose events were purged. `None` for banned events, and for blocked texts and sites.
    pub purged: Option<Key>,
    pub stage: Stage,
    pub deleted_at: u64,
    pub expires_at: u64,
    pub events: usize,
    pub bytes: u64,
    #[serde(skip)]
    pub banned: Vec<EventId>,
    #[serde(skip)]
    pub database: Database,
}

impl Deletion {
    fn of(Batch { stage, header, bytes, .. }: Batch, id: String) -> Self {
        Self {
            id,
            by: header.cause.by(),
            purged: if let Cause::Purge(request) = &header.cause { request.target.key() } else { None },
            cause: header.cause,
            stage,
            deleted_at: header.deleted_at,
            expires_at: header.expires_at,
            events: header.events,
            bytes,
            banned: header.ids,
            database: header.database,
        }
    }
}

impl Trash {
    /// From new to old.
    pub fn deletions(&self) -> io::Result<Vec<Deletion>> {
        let mut deletions = IndexMap::<_, Deletion>::new();
        for batch in self.batches()?.into_iter().rev().filter(|batch| batch.stage != Stage::Deleting) {
            let id = batch.deletion_id();
            match deletions.get_mut(&(id.clone(), batch.stage.name())) {
                Some(deletion) => {
                    deletion.events += batch.header.events;
                    deletion.bytes += batch.bytes;
                    deletion.banned.extend(batch.header.ids);
                }
                None => _ = deletions.insert((id.clone(), batch.stage.name()), Deletion::of(batch, id)),
            }
        }
        Ok(deletions.into_values().collect())
    }

    pub(super) fn batches_of(&self, deletion_id: &str) -> Result<Vec<Batch>, ModerationError> {
        let mut batches = self.batches()?;
        batches.retain(|batch| batch.deletion_id() == deletion_id && batch.stage != Stage::Deleting);
        if batches.is_empty() { Err(ModerationError::NotInTrash) } else { Ok(batches) }
    }
}

impl Moderation {
    /// Marks a deletion to be put back by a process that can run strfry. Events that are banned stay in the trash.
    ///
    /// The staff restore their own, and owners anyone's. Without `staff`, it is the operator who asks.
    pub fn request_restore(&self, deletion_id: &str, staff: Option<Key>) -> Result<(), ModerationError> {
        let trash = Trash::of(&self.settings);
        let lock = trash.wait_for_lock()?;
        for batch in trash.batches_of(deletion_id)? {
            self.require_right_to_undo(batch.header.cause.by(), staff)?;
            // Or what is left of the purge would delete them again.
            if let Cause::Purge(request) = &batch.header.cause {
                self.drop_purge_requests(std::slice::from_ref(request))?;
            }
            trash.set_stage(&lock, &batch, Stage::Restoring)?;
        }
        Ok(())
    }
}
