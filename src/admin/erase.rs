//! Deleting for good, from strfry and from the trash, what the operator may not keep.

use serde::Serialize;

use super::{AdminError, AdminWarning, LoadedState};
use crate::cluster::StoreClient;
use crate::cluster::protocol::ToLeader;
use crate::event::{EventId, Key};
use crate::moderation::ModerationError;
use crate::moderation::purge::{self, Deleter, StoredEvent, Strfry};
use crate::moderation::trash::Trash;

#[derive(Serialize)]
pub struct Erasure {
    #[serde(skip)]
    ids: Vec<EventId>,
    #[serde(skip)]
    authors: Vec<Key>,
    /// `None` without `--strfry-command`.
    pub in_strfry: Option<usize>,
    pub in_trash: usize,
    pub warnings: Vec<AdminWarning>,
}

impl Erasure {
    /// Counts those events, and the events by those authors. It deletes nothing.
    pub async fn prepare(loaded: &LoadedState, ids: Vec<EventId>, authors: Vec<Key>) -> Result<Self, AdminError> {
        let settings = &loaded.state.settings;
        let snapshot = loaded.state.snapshot();
        let mut erasure = Self { ids, authors, in_strfry: None, in_trash: 0, warnings: Vec::new() };
        let mut unbanned = 0;
        let mut is_meant = |event: &StoredEvent<'_>| {
            let is_meant = erasure.is_meant(event);
            unbanned += usize::from(
                is_meant && event.ban(&snapshot).is_none() && !snapshot.is_banned_everywhere(&event.author),
            );
            is_meant
        };
        let trash = Trash::of(settings);
        let in_trash = match trash.exists() {
            true => trash.lock().await.and_then(|lock| Ok(trash.count(&lock, &mut is_meant)?)),
            false => Ok(0),
        };
        let mut in_strfry = None;
        if let Some(command) = &settings.strfry_command {
            let mut found = std::collections::BTreeSet::new();
            for filter in purge::of_erased(&erasure.ids, &erasure.authors) {
                let collect = |event: &StoredEvent<'_>| {
                    if !event.is_control(&snapshot) && !found.contains(&event.id) && is_meant(event) {
                        found.insert(event.id);
                    }
                };
                Strfry(command).scan(&filter, collect).await?;
            }
            in_strfry = Some(found.len());
        }
        erasure.warnings.extend((unbanned > 0).then_some(AdminWarning::CanBeSentAgain(unbanned)));
        erasure.warnings.extend(in_strfry.is_none().then_some(AdminWarning::OnlyTrashErased));
        match in_trash {
            Ok(in_trash) => erasure.in_trash = in_trash,
            // What strfry serves is the more urgent. The error comes once that is erased.
            Err(_) if in_strfry > Some(0) => {}
            Err(error) => return Err(error.into()),
        }
        Ok(Self { in_strfry, ..erasure })
    }

    fn is_meant(&self, event: &StoredEvent<'_>) -> bool {
        event.is_or_holds(&self.ids, &self.authors)
    }

    pub fn is_empty(&self) -> bool {
        self.in_trash + self.in_strfry.unwrap_or(0) == 0
    }

    pub async fn carry_out(&mut self, loaded: &LoadedState) -> Result<(), AdminError> {
        let moderation = loaded.moderation()?;
        if let Ok(mut leader) = StoreClient::connect(&loaded.dir()) {
            // One that does not answer is of no help, and must not keep the rest from being erased.
            drop(leader.tell([ToLeader::ForgetSamples(self.authors.clone(), self.ids.clone())]));
        }
        let trash = Trash::of(&moderation.settings);
        // Held throughout, so that nothing moves between strfry and the trash meanwhile.
        let lock = trash.lock().await?;
        if let Some(deleter) = Deleter::new(&moderation) {
            self.in_strfry = Some(deleter.erase(&self.ids, &self.authors).await?);
        }
        let unreadable =
            |error| ModerationError::TrashUnwritable(format!("{error}; so only strfry's events are erased"));
        self.in_trash = trash.erase(&lock, |_| true, |event| self.is_meant(event)).map_err(unreadable)?;
        Ok(())
    }
}
