//! Adding what the relays have.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::time::timeout;

use super::{LoadedState, MembersLists};
use crate::admin::AdminError;
use crate::authority::{Slot, Stamp, validate};
use crate::event::Event;
use crate::limits;
use crate::net::target::RelayTarget;
use crate::net::url::RelayUrl;
use crate::relays::{
    Connection, Identity, Limits, RelayError, RelaySession, Subscriber, SubscriptionPlan, Undelivered,
};
use crate::util::clock;
use crate::util::text::safe;

/// Nobody waits long at a prompt for a relay that only a relay list named.
const DISCOVERED_TIMEOUT: Duration = Duration::from_secs(4);
const TIMEOUT: Duration = Duration::from_secs(300);
/// Each round of fetching can name more events. Real policies need four or five.
const MAX_ROUNDS: usize = 32;

impl LoadedState {
    /// Adds what the relays have of everything that the policy reads, and of `more`.
    pub async fn fetch(&mut self, more: &[Slot]) {
        let inbox = Arc::new(Inbox::default());
        let mut sessions: BTreeMap<RelayTarget, RelaySession> = BTreeMap::new();
        let mut asked = None;
        for _ in 0..MAX_ROUNDS {
            let mut interest = self.state.interest();
            interest.slots.extend(more.iter().cloned());
            interest.members.retain(|_| self.members_lists != MembersLists::None);
            if asked.replace(interest.clone()).as_ref() == Some(&interest) {
                break;
            }
            let plan = Arc::new(SubscriptionPlan::for_any_relay(interest));
            let working = plan.targets.iter().filter(|target| !matches!(self.fetched.get(target), Some(Some(_))));
            let rounds = working.map(|target| self.round(target, sessions.remove(target), &plan, &inbox));
            for (target, outcome) in join_all(rounds).await {
                let error = outcome.map(|session| sessions.insert(target.clone(), session)).err();
                self.fetched.insert(target, error.map(Arc::new));
            }
            for json in std::mem::take(&mut *inbox.0.lock()).into_values().flat_map(BTreeMap::into_values) {
                self.add(json);
            }
            self.state.refresh();
        }
    }

    async fn round(
        &self,
        target: &RelayTarget,
        session: Option<RelaySession>,
        plan: &Arc<SubscriptionPlan>,
        inbox: &Arc<Inbox>,
    ) -> (RelayTarget, Result<RelaySession, RelayError>) {
        let identity = Identity::of(&self.state.settings);
        let fetch = async {
            let mut session = match session {
                Some(session) => session,
                None => RelaySession::new(
                    Connection::open(target, &identity).await?,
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
    pub fn failures(&self) -> impl Iterator<Item = (RelayUrl, String)> {
        self.errors().map(|(target, error)| (target.url.clone(), safe(&error.to_string()).to_string()))
    }

    fn errors(&self) -> impl Iterator<Item = (&RelayTarget, &RelayError)> {
        let configured = self.fetched.iter().filter(|(target, _)| !target.is_discovered);
        configured.filter_map(|(target, error)| Some((target, error.as_deref()?)))
    }

    /// Whether one of those relays wants to know who is reading.
    pub fn is_asked_for_auth(&self) -> bool {
        self.errors().any(|(_, error)| error.asks_for_auth())
    }

    /// Whether relays were asked and none of those from the settings answered.
    pub fn is_cut_off(&self) -> bool {
        self.errors().next().is_some()
            && self.fetched.iter().all(|(target, error)| target.is_discovered || error.is_some())
    }

    /// Nothing is published by someone who cannot see what it would replace.
    pub fn require_answer(&self) -> Result<(), AdminError> {
        if self.is_cut_off() { Err(self.unfetched()) } else { Ok(()) }
    }

    pub fn unfetched(&self) -> AdminError {
        let needs_key = self.is_asked_for_auth() && self.state.settings.signer.is_none();
        AdminError::Unfetched { failures: self.failures().collect(), needs_key }
    }
}

#[derive(Default)]
struct Inbox(Mutex<BTreeMap<Slot, BTreeMap<Stamp, String>>>);

impl Subscriber for Inbox {
    fn deliver(&self, _: &RelayTarget, slot: &Slot, event: &Event<'_>) -> Result<(), Undelivered> {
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
