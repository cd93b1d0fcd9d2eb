//! The state of a relay's policy, from the store, the file and the relays, or from a running agent.

mod fetch;
mod members_lists;
mod newly_named;
mod retention;
mod scoped;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

pub use self::members_lists::MembersLists;
use super::{AdminError, AdminWarning};
use crate::agent::EngineHandle;
use crate::authority::{Control, ListEvent, LocalFile, Slot, Stamp, kind};
use crate::cluster::protocol::LeaderStatus;
use crate::cluster::{self, Leadership};
use crate::event::{Event, Key};
use crate::lists::ListLoader;
use crate::net::target::RelayTarget;
use crate::relays::RelayError;
use crate::settings::Settings;
use crate::state::{FileError, LastGood, PolicyFile, PolicyState};
use crate::store::state_dir::StateDir;
use crate::store::{Damage, Recovery, Store};
use crate::util::clock;

const ENGINE_TIMEOUT: Duration = Duration::from_secs(3);

/// Verified events as JSON, with each slot's from old to new.
pub type Events = BTreeMap<(Slot, Stamp), String>;

/// A clone shares the events.
#[derive(Clone)]
pub struct LoadedState {
    pub state: PolicyState,
    /// Also those that are scoped to other relays, which the state leaves out.
    pub events: Arc<Events>,
    members_lists: MembersLists,
    pub leader: Option<LeaderStatus>,
    /// The process that holds the store, if it does not answer.
    pub frozen_leader: Option<u32>,
    pub has_store: bool,
    damage: Option<Arc<Damage>>,
    /// Whether that damage has yet to be made good.
    is_rebuilding: bool,
    /// The text of the policy file in force, and why it is not the one on disk, if it is not.
    pub file: Option<Arc<(String, Option<FileError>)>>,
    /// The relays that were asked, each with its error if it did not answer in full.
    pub fetched: BTreeMap<RelayTarget, Option<Arc<RelayError>>>,
}

impl LoadedState {
    pub(super) fn new(state: PolicyState, members_lists: MembersLists) -> Self {
        Self {
            has_store: StateDir::new(&state.settings.state).is_marked(),
            state,
            events: Arc::default(),
            members_lists,
            leader: None,
            frozen_leader: None,
            damage: None,
            is_rebuilding: false,
            file: None,
            fetched: BTreeMap::new(),
        }
    }

    /// Reads what is on this machine.
    pub fn local(settings: Settings, members_lists: MembersLists) -> Result<Self, AdminError> {
        let mut loaded = Self::new(PolicyState::new(settings, clock::now()), MembersLists::None);
        let recoveries = Damage::recoveries(&loaded.dir());
        loaded.state.ledger.outside = ListLoader::load_once(&loaded.state.settings);
        let curators = cluster::curators(&loaded.dir()).filter(|_| members_lists != MembersLists::All);
        loaded.read_store(curators.as_ref(), Self::add)?;
        if let Some(file) = loaded.read_file()? {
            loaded.state.set_file(file);
        }
        loaded.state.refresh();
        match curators {
            Some(curators) if loaded.curators().is_subset(&curators) => loaded.add_members_lists(members_lists)?,
            // Other settings than the running agent's can name a curator whose list was skipped.
            Some(_) => loaded.add_members_lists(MembersLists::All)?,
            None => loaded.members_lists = members_lists,
        }
        loaded.read_damage(&recoveries);
        Ok(loaded)
    }

    /// Starts from what the agent's engine has built, so no members' list is parsed or counted again.
    pub fn of_running(engine: &EngineHandle) -> Result<Self, AdminError> {
        let busy = || std::io::Error::other("the agent is still busy loading the policy; try again shortly");
        let mut loaded = Self::new(engine.built_state(ENGINE_TIMEOUT).ok_or_else(busy)?, MembersLists::All);
        let recoveries = Damage::recoveries(&loaded.dir());
        // The engine holds neither the signed events nor the older ones.
        loaded.read_store(Some(&loaded.curators()), |loaded, json| {
            match Event::parse(&json).ok().and_then(|event| Some((Slot::of(&event)?, Stamp::of(&event)))) {
                Some(list) if list.0.kind != kind::POLICY => drop(Arc::make_mut(&mut loaded.events).insert(list, json)),
                _ => loaded.add(json),
            }
        })?;
        loaded.read_file()?;
        loaded.state.refresh();
        loaded.read_damage(&recoveries);
        Ok(loaded)
    }

    /// Adds what has been stored since it was loaded.
    pub fn reread_store(&mut self) -> Result<(), AdminError> {
        self.read_store(Some(&self.curators()), Self::add)?;
        self.state.refresh();
        Ok(())
    }

    /// The same, and with the policy file as it is now.
    pub fn reread(&mut self) -> Result<(), AdminError> {
        if let Some(file) = self.read_file()? {
            self.state.set_file(file);
        }
        self.reread_store()
    }

    pub fn dir(&self) -> StateDir {
        StateDir::new(&self.state.settings.state)
    }

    /// Those whose follow lists are control events.
    fn curators(&self) -> BTreeSet<Key> {
        self.state.slots.iter().filter(|slot| slot.kind == kind::FOLLOWS).map(|slot| slot.author).collect()
    }

    /// With `curators`, leaves out everyone else's follow list.
    fn read_store(
        &mut self,
        curators: Option<&BTreeSet<Key>>,
        mut add: impl FnMut(&mut Self, String),
    ) -> Result<(), AdminError> {
        (self.leader, self.frozen_leader) = match cluster::read(&self.dir(), curators, |json| add(self, json))? {
            Leadership::Running(status) => (Some(status), None),
            Leadership::Frozen { pid } => (None, Some(pid)),
            Leadership::None => (None, None),
        };
        self.state.settings.sees_reads |= self.leader.as_ref().is_some_and(|leader| leader.has_gateway);
        Ok(())
    }

    fn read_file(&mut self) -> Result<Option<LocalFile>, AdminError> {
        let Some(path) = &self.state.settings.policy else { return Ok(None) };
        let record = LastGood::new(&self.dir(), path);
        let (local, text, problem) = match PolicyFile::read(path) {
            Ok(file) => {
                let (changed_at, _) = record.date(&file, self.state.change_date(&file.policy, clock::now()));
                (LocalFile { policy: file.policy, changed_at }, file.text, None)
            }
            Err(error) => match record.recall() {
                Some((local, text)) => (local, text, Some(error)),
                None => return Err(AdminError::File(error)),
            },
        };
        self.file = Some(Arc::new((text.into_string().map_err(|error| AdminError::File(error.into()))?, problem)));
        Ok(Some(local))
    }

    /// `recoveries` were on record before the events were read.
    fn read_damage(&mut self, recoveries: &[Recovery]) {
        self.damage = Damage::on_record(&self.dir()).map(Arc::new);
        self.is_rebuilding = self.damage.as_ref().is_some_and(|damage| self.state.needs_rebuild(damage, recoveries));
    }

    /// Adds an event that has been verified. It counts from the state's next `refresh`.
    pub fn add(&mut self, json: String) {
        let Ok(event) = Event::parse(&json) else { return };
        if let Some(control) = Control::read(&event, &self.state.settings.urls()) {
            self.state.insert(control);
        }
        if let Some(slot) = Slot::of(&event) {
            Arc::make_mut(&mut self.events).insert((slot, Stamp::of(&event)), json);
        }
    }

    /// The slot's events, newest first.
    pub fn events_of(&self, slot: &Slot) -> impl Iterator<Item = (Stamp, &str)> + use<'_> {
        self.events
            .range((slot.clone(), Stamp::OLDEST)..=(slot.clone(), Stamp::NEWEST))
            .rev()
            .map(|((_, stamp), json)| (*stamp, json.as_str()))
    }

    /// The slot's lists, newest first.
    pub fn lists_of(&self, slot: &Slot) -> Vec<Arc<ListEvent>> {
        let held = |stamp| self.state.ledger.list(slot).filter(|list| list.stamp == stamp).cloned();
        self.events_of(slot).filter_map(|(stamp, json)| held(stamp).or_else(|| ListEvent::parse(json))).collect()
    }

    /// The damage to the store, while its rebuild lasts.
    pub fn unrepaired(&self) -> Option<&Damage> {
        self.damage.as_deref().filter(|_| self.is_rebuilding)
    }

    pub fn require_destination(&self) -> Result<(), AdminError> {
        (self.has_store || !self.state.settings.relays.is_empty()).then_some(()).ok_or(AdminError::NowhereToPublish)
    }

    /// What damage has cost of the events that `state` would go by.
    pub(super) fn lost(&self, state: &PolicyState) -> Vec<AdminWarning> {
        self.damage.iter().flat_map(|damage| state.lost(damage)).map(AdminWarning::Lost).collect()
    }

    /// Why what was found on this machine may not be what governs the relay.
    pub fn warnings(&self) -> Vec<AdminWarning> {
        let mut warnings = Vec::from_iter(self.is_rebuilding.then_some(AdminWarning::Rebuilding));
        warnings.extend(self.frozen_leader.map(|pid| AdminWarning::FrozenLeader { pid }));
        warnings.extend(self.lost(&self.state));
        let disk = self.has_store.then(|| Store::check_disk(&self.dir()).err()).flatten();
        warnings.extend(disk.map(|why| AdminWarning::DiskFull(why.to_string())));
        let broken = self.file.iter().flat_map(|file| &file.1);
        warnings.extend(broken.map(|error| AdminWarning::BrokenFile(error.to_string())));
        let staff = self.state.authority.staff.everyone();
        let scoped = staff.iter().filter(|author| self.is_scoped_elsewhere(*author));
        warnings.extend(scoped.map(AdminWarning::ScopedElsewhere));
        warnings
    }
}
