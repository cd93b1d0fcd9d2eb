//! What the machine's operator decides, as opposed to what the staff sign.

use std::net::SocketAddr;
use std::path::PathBuf;

use crate::{Key, RelayUrl};

/// The local settings of an [`Agent`](crate::Agent). It needs an owner or a policy file.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// The directory that keeps the store. Any number of agents may share it.
    pub state: PathBuf,
    /// A policy file, which governs until an owner publishes a policy.
    pub policy: Option<PathBuf>,
    /// The root owners, whom no event removes.
    pub owners: Vec<Key>,
    /// The relays that carry the staff's events.
    pub relays: Vec<RelayUrl>,
    /// This relay's own address, which policies with `relay` tags must name.
    pub url: Option<RelayUrl>,
    /// The most relays to add from the staff's and curators' relay lists. 0 switches that off.
    pub discovered_relays: usize,
    /// Whether a discovered relay may be on a loopback, private or link-local address.
    pub allow_private_relays: bool,
    /// A SOCKS5 proxy for every relay but those of [`relays`](Self::relays) that are on this machine.
    pub proxy: Option<SocketAddr>,
    /// Accept every ordinary event, and log those that the policy refuses.
    pub only_observe: bool,
    /// Answers relays that demand NIP-42.
    pub(crate) signer: Option<crate::agent::Signer>,
}

impl Settings {
    pub(crate) const DISCOVERED_RELAYS: usize = 16;

    /// The defaults, with the store in `state`.
    pub fn new(state: impl Into<PathBuf>) -> Self {
        Self {
            state: state.into(),
            policy: None,
            owners: Vec::new(),
            relays: Vec::new(),
            url: None,
            discovered_relays: Self::DISCOVERED_RELAYS,
            allow_private_relays: false,
            proxy: None,
            only_observe: false,
            signer: None,
        }
    }
}
