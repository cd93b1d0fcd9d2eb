//! Moderation for a command, which has no running agent.

use std::sync::Arc;

use super::{AdminError, LoadedState};
use crate::cluster::StoreClient;
use crate::moderation::{Moderation, PolicyStore, Unanswered};
use crate::state::{PolicyState, REBUILDING};

impl LoadedState {
    /// What it records is sent on to the relays by the agent that runs here, now or when it next starts.
    pub fn moderation(&self) -> Result<Arc<Moderation>, AdminError> {
        let dir = self.dir();
        dir.check_user().map_err(|error| AdminError::Unsaved { dir: dir.path().into(), error: error.into() })?;
        Ok(Moderation::new(self.state.settings.clone(), self.clone()).0)
    }
}

impl PolicyStore for LoadedState {
    fn state(&self) -> Result<PolicyState, String> {
        let mut current = self.clone();
        current.reread_store().map_err(|error| error.to_string())?;
        current.unrepaired().map_or(Ok(()), |_| Err(REBUILDING))?;
        Ok(current.state)
    }

    fn unanswered(&self) -> Result<Vec<Unanswered>, String> {
        let failed = self.failures().map(|(url, _)| Unanswered { url, is_down: true });
        Ok(self.leader.iter().flat_map(Unanswered::according_to).chain(failed).collect())
    }

    fn commit(&self, json: &str) -> Result<(), String> {
        let stored = StoreClient::begin(&self.dir()).and_then(|mut store| Ok(store.commit(json.into())?));
        stored.map_err(|error| error.to_string())
    }
}
