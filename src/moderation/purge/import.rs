//! Importing events into strfry, and finding out which it has taken.

use foldhash::HashSet;
use nostr_sdk::{EventBuilder, JsonUtil, Keys};

use super::{StoredEvent, Strfry};
use crate::event::EventId;
use crate::moderation::ModerationError;

/// Ephemeral, so that strfry drops the event by itself if charter does not get to.
const TEST_KIND: u16 = 22_347;

/// An event that is in neither set can be tried again.
#[derive(Default)]
pub struct Imported {
    pub stored: HashSet<EventId>,
    /// strfry will not take them, as when their author has since replaced or deleted them.
    pub refused: HashSet<EventId>,
    pub failure: Option<ModerationError>,
}

impl Strfry<'_> {
    /// strfry stops at a line that is too long for it. So the events go from small to large, and halves are tried after a failure.
    pub async fn import(self, mut events: Vec<&StoredEvent<'_>>) -> Result<Imported, ModerationError> {
        events.sort_by_key(|event| event.json.len());
        let mut done = 0;
        let mut at_once = events.len();
        let mut failure = None;
        while done < events.len() && failure.is_none() {
            let some = &events[done..events.len().min(done + at_once)];
            match self.import_lines(&String::from_iter(some.iter().flat_map(|event| [event.json, "\n"]))).await {
                Ok(()) => done += some.len(),
                Err(_) if some.len() > 1 => at_once = some.len() / 2,
                Err(error) if error.to_string().contains("maxEventSize") => done = events.len(),
                Err(error) => failure = Some(error),
            }
        }
        let ids = Vec::from_iter(events.iter().map(|event| event.id));
        let stored = self.stored_among(&ids).await?;
        let refused = HashSet::from_iter(ids[..done].iter().filter(|id| !stored.contains(id)).copied());
        if !refused.is_empty() {
            self.test_import().await?;
        }
        Ok(Imported { stored, refused, failure })
    }

    /// Imports a throwaway event and deletes it. strfry reports no error if its input never reaches it.
    pub async fn test_import(self) -> Result<(), ModerationError> {
        let event = EventBuilder::new(TEST_KIND.into(), "").sign_with_keys(&Keys::generate());
        let event = event.map_err(std::io::Error::other)?;
        let id = [EventId(event.id.to_bytes())];
        self.import_lines(&format!("{}\n", event.as_json())).await?;
        if self.stored_among(&id).await?.is_empty() {
            let why = "`import` stores nothing; --strfry-command must pass on its input, as `docker exec -i` does";
            return Err(ModerationError::Strfry(why.into()));
        }
        self.delete(&id).await
    }
}
