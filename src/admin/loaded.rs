//! The state of a relay's policy, gathered once for a command from the store, the file and the relays.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::time::timeout;

use crate::authority::{Control, ListEvent, LocalFile, Slot, Stamp, kind, validate};
use crate::cluster::Leadership;
use crate::cluster::protocol::LeaderStatus;
use crate::event::{Event, Key};
use crate::net::target::RelayTarget;
use crate::relays::{Connection, Limits, RelayError, Session, Subscriber, SubscriptionPlan, Undelivered};
use crate::state::{Damage, FileError, LastGood, PolicyFile, PolicyState};
use crate::store::state_dir::StateDir;
use crate::store::{Store, StoreError};
use crate::util::clock;
use crate::{Settings, limits};

/// Nobody waits long at a prompt for a relay that only a relay list named.
const DISCOVERED_TIMEOUT: Duration = Duration::from_secs(4);
const TIMEOUT: Duration = Duration::from_secs(300);
/// Each round of fetching can name more events. Real policies need four or five.
const MAX_ROUNDS: usize = 32;

#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    #[error("cannot read the store: {0}")]
    Store(#[from] StoreError),
    #[error("cannot load the policy file: {0}")]
    File(FileError),
}

/// Verified events as JSON, with each slot's from old to new.
pub type Events = BTreeMap<(Slot, Stamp), String>;

pub struct LoadedState {
    pub state: PolicyState,
    /// Also those that are scoped to other relays, which the state leaves out.
    pub events: Events,
    pub leader: Option<LeaderStatus>,
    /// The process that holds the store, if it does not answer.
    pub frozen_leader: Option<u32>,
    pub has_store: bool,
    damage: Option<Damage>,
    /// Whether that damage has yet to be made good.
    is_rebuilding: bool,
    /// The text of the policy file in force, and why it is not the one on disk, if it is not.
    pub file: Option<(String, Option<FileError>)>,
    /// The relays that were asked, each with its error if it did not answer in full.
    pub fetched: BTreeMap<RelayTarget, Option<String>>,
}

impl LoadedState {
    /// Reads what is on this machine.
    pub fn local(settings: Settings) -> Result<Self, LoadError> {
        let dir = StateDir::new(&settings.state);
        let mut loaded = Self {
            state: PolicyState::new(settings),
            events: Events::new(),
            leader: None,
            frozen_leader: None,
            has_store: dir.is_marked(),
            damage: None,
            is_rebuilding: false,
            file: None,
            fetched: BTreeMap::new(),
        };
        let recoveries = Damage::recoveries(&dir);
        match crate::cluster::read(&dir, |json| loaded.add(json))? {
            Leadership::Running(status) => loaded.leader = Some(status),
            Leadership::Frozen { pid } => loaded.frozen_leader = Some(pid),
            Leadership::None => {}
        }
        if let Some(path) = loaded.state.settings.policy.clone() {
            let record = LastGood::new(&dir, &path);
            let (local, text, problem) = match PolicyFile::read(&path) {
                Ok(file) => {
                    let (changed_at, _) = record.date(&file, loaded.state.change_date(&file.policy, clock::now()));
                    (LocalFile { policy: file.policy, changed_at }, file.text, None)
                }
                Err(error) => match record.recall() {
                    Some((local, text)) => (local, text, Some(error)),
                    None => return Err(LoadError::File(error)),
                },
            };
            loaded.state.set_file(local);
            loaded.file = Some((text, problem));
        }
        loaded.state.settings.sees_reads |= loaded.leader.as_ref().is_some_and(|leader| leader.has_gateway);
        loaded.state.refresh();
        loaded.damage = Damage::read(&dir);
        loaded.is_rebuilding = loaded.damage.as_ref().is_some_and(|damage| damage.holds_up(&loaded.state, &recoveries));
        Ok(loaded)
    }

    /// Adds an event that has been verified.
    pub fn add(&mut self, json: String) {
        let Ok(event) = Event::parse(&json) else { return };
        if let Some(control) = Control::read(&event, self.state.settings.url.as_ref()) {
            self.state.insert(control);
        }
        if let Some(slot) = Slot::of(&event) {
            self.events.insert((slot, Stamp::of(&event)), json);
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
        self.events_of(slot).filter_map(|(_, json)| ListEvent::parse(json)).collect()
    }

    /// Whether the author's newest policy is for other relays than this one.
    pub fn is_scoped_elsewhere(&self, author: Key) -> bool {
        let newest = self.events_of(&Slot::new(kind::POLICY, author)).next().map(|(stamp, _)| stamp);
        newest > self.state.ledger.policies.by(author).first().map(|event| event.stamp)
    }

    /// The damage to the store, while its rebuild lasts.
    pub fn unrepaired(&self) -> Option<&Damage> {
        self.damage.as_ref().filter(|_| self.is_rebuilding)
    }

    /// What damage has cost of the events that `state` would go by.
    pub fn losses(&self, state: &PolicyState) -> Vec<String> {
        self.damage.as_ref().map(|damage| damage.losses(state)).unwrap_or_default()
    }

    /// Why what was found may not be what governs the relay.
    pub fn doubts(&self) -> Vec<String> {
        let staff = self.state.authority.staff.everyone();
        let scoped = staff.iter().filter(|author| self.is_scoped_elsewhere(*author)).map(|author| {
            format!(
                "the newest policy of {} is scoped to another relay, so it does not count (see --url)",
                author.to_npub()
            )
        });
        let damaged =
            self.is_rebuilding.then(|| "the store was damaged, and writes are refused until it is rebuilt".into());
        let dir = StateDir::new(&self.state.settings.state);
        let disk = self.has_store.then(|| Store::check_disk(&dir).err()).flatten();
        let disk = disk.map(|why| format!("{why}, so a running agent takes no updates, and may go by older events"));
        let broken = self.file.iter().flat_map(|(_, error)| error);
        let broken = broken.map(|error| format!("the policy file is broken, so its last good version counts: {error}"));
        let frozen = self.frozen_leader.map(|pid| {
            format!("process {pid} holds the store and does not answer, so no update is taken; resume it or kill it")
        });
        damaged
            .into_iter()
            .chain(frozen)
            .chain(self.losses(&self.state))
            .chain(disk)
            .chain(broken)
            .chain(scoped)
            .collect()
    }

    /// Adds what the relays have of everything that the policy reads, and of `more`.
    pub async fn fetch(&mut self, more: &[Slot]) {
        let inbox = Arc::new(Inbox::default());
        let mut sessions: BTreeMap<RelayTarget, Session> = BTreeMap::new();
        let mut asked = None;
        for _ in 0..MAX_ROUNDS {
            let mut interest = self.state.interest();
            interest.slots.extend(more.iter().cloned());
            if asked.replace(interest.clone()).as_ref() == Some(&interest) {
                break;
            }
            let plan = Arc::new(SubscriptionPlan::for_any_relay(interest));
            let working = plan.targets.iter().filter(|target| !matches!(self.fetched.get(target), Some(Some(_))));
            let rounds = working.map(|target| self.round(target, sessions.remove(target), &plan, &inbox));
            for (target, outcome) in join_all(rounds).await {
                self.fetched.insert(
                    target.clone(),
                    outcome.as_ref().err().map(|error| crate::util::text::safe(&error.to_string()).to_string()),
                );
                sessions.extend(outcome.ok().map(|session| (target, session)));
            }
            std::mem::take(&mut *inbox.0.lock())
                .into_values()
                .flat_map(BTreeMap::into_values)
                .for_each(|json| self.add(json));
            self.state.refresh();
        }
    }

    async fn round(
        &self,
        target: &RelayTarget,
        session: Option<Session>,
        plan: &Arc<SubscriptionPlan>,
        inbox: &Arc<Inbox>,
    ) -> (RelayTarget, Result<Session, RelayError>) {
        // Proving who we are is for the relays that the user named.
        let signer = self.state.settings.signer.clone().filter(|_| !target.is_discovered);
        let fetch = async {
            let mut session = match session {
                Some(session) => session,
                None => Session::new(
                    Connection::open(target, signer).await?,
                    target.clone(),
                    inbox.clone(),
                    Limits::default(),
                ),
            };
            session.fetch(Arc::clone(plan)).await.map(|()| session)
        };
        let limit = if target.is_discovered { DISCOVERED_TIMEOUT } else { TIMEOUT };
        (target.clone(), timeout(limit, fetch).await.unwrap_or_else(|late| Err(late.into())))
    }

    /// The relays from the settings that were asked and failed, with their errors.
    pub fn failures(&self) -> impl Iterator<Item = (&RelayTarget, &str)> {
        self.fetched
            .iter()
            .filter(|(target, _)| !target.is_discovered)
            .filter_map(|(target, error)| Some((target, error.as_deref()?)))
    }

    /// Whether relays were asked and none of those from the settings answered.
    pub fn is_cut_off(&self) -> bool {
        self.failures().next().is_some()
            && self.fetched.iter().all(|(target, error)| target.is_discovered || error.is_some())
    }
}

#[derive(Default)]
struct Inbox(Mutex<BTreeMap<Slot, BTreeMap<Stamp, String>>>);

impl Subscriber for Inbox {
    fn deliver(&self, slot: &Slot, event: &Event<'_>) -> Result<(), Undelivered> {
        validate(event, clock::now()).map_err(Undelivered::Refused)?;
        let mut slots = self.0.lock();
        let history = slots.entry(slot.clone()).or_default();
        history.insert(Stamp::of(event), event.to_json());
        if history.len() > limits::POLICY_HISTORY {
            history.pop_first();
        }
        Ok(())
    }
}
