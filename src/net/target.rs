//! How a relay may be reached.

use std::net::{IpAddr, SocketAddr};

use nostr_sdk::types::url::Host;
use serde::{Deserialize, Serialize};

use super::url::RelayUrl;

/// A relay with the settings that bear on it, so that any leader connects as the asking copy would.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct RelayTarget {
    pub url: RelayUrl,
    /// Whether it comes from a relay list rather than from the local settings.
    pub is_discovered: bool,
    pub public_only: bool,
    pub proxy: Option<SocketAddr>,
}

pub fn literal_address(url: &RelayUrl) -> Option<IpAddr> {
    match url.as_url().host()? {
        Host::Ipv4(address) => Some(address.into()),
        Host::Ipv6(address) => Some(address.into()),
        Host::Domain(_) => None,
    }
}
