//! Taking events out of the trash for good, from every file that has them.

use std::fs;
use std::io;
use std::path::PathBuf;

use foldhash::HashSet;

use super::batch::events;
use super::{Batch, Stage, Trash, TrashLock};
use crate::event::EventId;
use crate::moderation::purge::StoredEvent;
use crate::moderation::{ModerationError, Vanished};
use crate::store::state_dir;
use crate::util::format::count;

impl Trash {
    fn damaged_files(&self) -> io::Result<Vec<PathBuf>> {
        Ok(Vec::from_iter(self.files()?.into_iter().filter(|path| state_dir::is_set_aside(path))))
    }

    /// How many of its events `is_meant` holds for. It reads the whole trash.
    pub fn count(&self, _: &TrashLock, mut is_meant: impl FnMut(&StoredEvent<'_>) -> bool) -> io::Result<usize> {
        let mut found = HashSet::default();
        for path in self.files()?.iter().filter(|path| Stage::of(path).is_some() || state_dir::is_set_aside(path)) {
            for event in events(&String::from_utf8_lossy(&fs::read(path)?)) {
                if !found.contains(&event.id) && is_meant(&event) {
                    found.insert(event.id);
                }
            }
        }
        Ok(found.len())
    }

    /// Erases from the batches that `may_have_any`, and from the damaged files. Returns how many events went.
    pub fn erase(
        &self,
        lock: &TrashLock,
        may_have_any: impl Fn(&Batch) -> bool,
        is_meant: impl Fn(&StoredEvent<'_>) -> bool,
    ) -> io::Result<usize> {
        let mut erased = HashSet::default();
        for batch in self.batches()?.iter().filter(|batch| may_have_any(batch)) {
            erased.extend(self.remove_events(lock, batch, &is_meant)?);
        }
        for path in self.damaged_files()? {
            let text = String::from_utf8_lossy(&fs::read(&path)?).into_owned();
            let meant = Vec::from_iter(events(&text).filter(&is_meant).map(|event| event.id));
            if !meant.is_empty() {
                // A line that cannot be read goes too, since it may be one of them.
                let others = events(&text).filter(|event| !is_meant(event)).map(|event| format!("{}\n", event.json));
                state_dir::replace(&path, &[String::from_iter(others).as_bytes()])?;
                erased.extend(meant);
            }
        }
        Ok(erased.len())
    }

    /// Takes events out of the batches of deletions that were cut short, except for those in `spared`.
    pub(in crate::moderation) fn stop_watching(
        &self,
        lock: &TrashLock,
        ids: &HashSet<EventId>,
        spared: &[Batch],
    ) -> io::Result<()> {
        for batch in self.batches_at(Stage::Deleting)? {
            if self.is_own(&batch) && spared.iter().all(|other| other.path != batch.path) {
                self.remove_events(lock, &batch, |event| ids.contains(&event.id))?;
            }
        }
        Ok(())
    }

    /// Takes a deletion out of the trash for good, and returns how many events it had.
    pub fn erase_deletion(&self, id: &str) -> Result<usize, ModerationError> {
        let lock = self.wait_for_lock()?;
        let batches = self.batches_of(id)?;
        for batch in &batches {
            self.stop_watching(&lock, &events(&batch.read()?).map(|event| event.id).collect(), &[])?;
            self.remove(&lock, batch)?;
        }
        Ok(batches.iter().map(|batch| batch.header.events).sum())
    }
}

impl Vanished {
    /// Takes out of the trash what the requests to vanish cover.
    pub async fn erase_from_trash(&self, trash: &Trash) -> Result<(), ModerationError> {
        let keys = self.all();
        if keys.is_empty() || !trash.exists() {
            return Ok(());
        }
        let may_have_any =
            |batch: &Batch| trash.is_own(batch) && batch.header.keys.iter().any(|key| keys.contains_key(key));
        let erased = trash.erase(&trash.lock().await?, may_have_any, |event| self.covers_stored(event))?;
        if erased > 0 {
            tracing::info!("erased {} from the trash, after a request to vanish", count(erased, "event"));
        }
        Ok(())
    }
}
