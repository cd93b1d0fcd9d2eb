//! The two steps of publishing: an event is prepared, and once its author has signed it, submitted.

use futures_util::future::join_all;
use nostr_sdk::{JsonUtil, Tag, UnsignedEvent};
use serde::Serialize;

use super::draft::Draft;
use super::{AdminError, AdminWarning, LoadedState};
use crate::authority::{Stamp, kind};
use crate::cluster::StoreClient;
use crate::cluster::protocol::ToLeader;
use crate::event::{EventId, Key};
use crate::net::target::RelayTarget;
use crate::policy::{Change, Policy};
use crate::relays::{Connection, Identity};
use crate::state::{Evidence, PolicyState};
use crate::store::StoreError;
use crate::util::text::safe;

/// An event that is ready to sign, with what its author should see first.
#[derive(Clone, Debug, Serialize)]
pub struct PendingUpdate {
    #[serde(skip)]
    pub purpose: Purpose,
    #[serde(skip)]
    pub event: UnsignedEvent,
    /// Relays to send it to beside those in the settings.
    #[serde(skip)]
    pub(super) also_to: Vec<RelayTarget>,
    pub changes: Vec<Change>,
    pub warnings: Vec<AdminWarning>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Purpose {
    Base,
    Additions,
    /// The numbers of follows before and after, and the lists that the rest come from.
    RestoreFollows {
        before: usize,
        after: usize,
        lists: Vec<Stamp>,
    },
}

#[derive(Serialize)]
pub struct Receipt {
    pub id: EventId,
    pub created_at: u64,
    #[serde(flatten)]
    pub update: PendingUpdate,
    /// Each relay's answer, then the local store's.
    pub deliveries: Vec<Delivery>,
}

#[derive(Serialize)]
pub struct Delivery {
    pub to: String,
    pub accepted: bool,
    pub error: Option<String>,
}

impl Receipt {
    pub fn is_published(&self) -> bool {
        self.deliveries.iter().any(|delivery| delivery.accepted)
    }
}

impl Delivery {
    fn new(to: impl ToString, outcome: Result<(), impl ToString>) -> Self {
        let error = outcome.err().map(|error| safe(&error.to_string()).to_string());
        Self { to: to.to_string(), accepted: error.is_none(), error }
    }
}

impl From<Draft> for PendingUpdate {
    fn from(Draft { author, content, created_at, scope, is_base, changes, warnings, .. }: Draft) -> Self {
        let tags = scope.iter().filter_map(|url| Tag::parse(["relay", &url.to_string()]).ok());
        Self {
            purpose: if is_base { Purpose::Base } else { Purpose::Additions },
            event: UnsignedEvent::new(author.into(), created_at.into(), kind::POLICY.into(), tags, content),
            also_to: Vec::new(),
            changes,
            warnings,
        }
    }
}

impl PendingUpdate {
    /// Fails unless `author` may publish `policy`, and it would take effect whole.
    pub fn of_policy(loaded: &LoadedState, author: Key, policy: &Policy) -> Result<Self, AdminError> {
        loaded.require_answer()?;
        Draft::new(loaded, author, policy).map(Self::from)
    }

    pub fn author(&self) -> Key {
        self.event.pubkey.into()
    }

    pub fn id(&self) -> EventId {
        EventId(self.event.clone().id().to_bytes())
    }

    /// What would be in force once it is published.
    pub fn outcome(&self, loaded: &LoadedState) -> PolicyState {
        let mut event = self.event.clone();
        event.ensure_id();
        loaded.state.with_events(&[event.as_json()])
    }

    /// Fails unless `signed` is this very event, with its author's signature.
    pub fn verify(&self, signed: &nostr_sdk::Event) -> Result<(), AdminError> {
        (signed.id.to_bytes() == self.id().0 && signed.verify().is_ok()).then_some(()).ok_or(AdminError::WronglySigned)
    }

    /// Sends the signed event to the relays, and then to the store, which blocks for a moment.
    pub async fn submit(self, loaded: &LoadedState, signed: &nostr_sdk::Event) -> Result<Receipt, AdminError> {
        self.verify(signed)?;
        loaded.require_destination()?;
        let settings = &loaded.state.settings;
        let targets = settings.relays.iter().map(|url| settings.configured(url)).chain(self.also_to.clone());
        let mut deliveries = join_all(targets.map(|target| async move {
            let publish = async { Connection::open(&target, &Identity::of(settings)).await?.publish(signed).await };
            Delivery::new(&target.url, publish.await)
        }))
        .await;
        // An event that every relay refused must not govern this machine alone.
        if loaded.has_store && (settings.relays.is_empty() || deliveries.iter().any(|delivery| delivery.accepted)) {
            deliveries.push(Delivery::new("the local store", self.store(loaded, signed)));
        }
        let id = EventId(signed.id.to_bytes());
        let created_at = signed.created_at.as_secs();
        Ok(Receipt { id, created_at, update: self, deliveries })
    }

    fn store(&self, loaded: &LoadedState, signed: &nostr_sdk::Event) -> Result<(), StoreError> {
        let damage = loaded.unrepaired().filter(|_| self.purpose == Purpose::Base);
        let recovery =
            damage.and_then(|damage| loaded.state.end_rebuild(damage, Evidence::BaseSigned(self.author())).ok());
        let mut store = StoreClient::begin(&loaded.dir())?;
        store.commit(signed.as_json())?;
        Ok(store.tell(recovery.map(ToLeader::Rebuilt))?)
    }
}
