//! What one replica needs from the relays.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::authority::Slot;
use crate::event::{EventId, Key};
use crate::net::target::RelayTarget;
use crate::net::url::RelayUrl;
use crate::settings::SettingsSummary;

/// The leader serves the union, and each replica ignores the rest.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Interest {
    pub slots: BTreeSet<Slot>,
    /// The members whose follow lists feed the web of trust.
    pub members: BTreeSet<Key>,
    #[serde(rename = "routes")]
    pub targets: BTreeSet<RelayTarget>,
    pub url: Option<RelayUrl>,
    pub other_urls: Vec<RelayUrl>,
    /// The policy events that must be kept, however old.
    pub in_force: BTreeSet<EventId>,
    /// Whether the replica is a gateway, and so enforces the read fields.
    pub sees_reads: bool,
    /// `None` from an older release.
    pub settings: Option<SettingsSummary>,
}
