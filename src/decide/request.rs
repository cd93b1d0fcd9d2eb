//! A write, as every front end presents it.

use std::borrow::Cow;
use std::net::IpAddr;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::event::{Event, Key};
use crate::net::address::parse_address;

/// An event that someone wants the relay to store, with what is known of how it came.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Request<'a> {
    /// The event.
    pub event: Event<'a>,
    /// The time against which the event's date is judged, in Unix seconds.
    pub received_at: u64,
    /// The keys that the connection has proved (NIP-42).
    pub authenticated: Cow<'a, [Key]>,
    /// How the event reached the relay.
    pub source: Source,
    /// The client's IP address, or the URL of the relay that the event was copied from.
    pub peer: Cow<'a, str>,
    /// The client's `Origin` header.
    pub origin: Option<&'a str>,
    /// The client's `User-Agent` header.
    pub user_agent: Option<&'a str>,
    /// The author's NIP-05 identifier, if the relay has verified one.
    pub verified_name: Option<&'a str>,
    /// Set once nobody waits for the verdict.
    pub(crate) abandoned: Option<&'a AtomicBool>,
    /// Set once its kind's rule has refused it, if that rule falls back to the global one.
    pub(crate) has_fallen_back: bool,
}

impl<'a> Request<'a> {
    /// A write by a client of whom nothing else is known.
    pub fn new(event: Event<'a>, received_at: u64) -> Self {
        Self {
            event,
            received_at,
            authenticated: Cow::Borrowed(&[]),
            source: Source::Client,
            peer: Cow::Borrowed(""),
            origin: None,
            user_agent: None,
            verified_name: None,
            abandoned: None,
            has_fallen_back: false,
        }
    }

    /// The client's address, if the event came from a client and that is known.
    pub fn address(&self) -> Option<IpAddr> {
        let peer = (self.source == Source::Client).then_some(&*self.peer)?;
        // A relay may pass a proxy's header on whole, and only its last entry is the proxy's own.
        peer.parse().map(IpAddr::V4).ok().or_else(|| parse_address(peer.rsplit(',').next()?))
    }

    pub(crate) fn is_abandoned(&self) -> bool {
        self.abandoned.is_some_and(|flag| flag.load(Ordering::Relaxed))
    }

    /// Whether the author or an authenticated key passes `test`.
    #[inline]
    pub(crate) fn any_key(&self, test: impl Fn(&Key) -> bool) -> bool {
        test(&self.event.author()) || self.authenticated.iter().any(test)
    }
}

/// How an event reached the relay.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Source {
    /// A client sent it, and the relay has checked its signature.
    Client,
    /// `strfry import`.
    Import,
    /// `strfry stream` or `strfry router`.
    Stream,
    /// `strfry sync`.
    Sync,
    /// The relay's own database.
    Stored,
    /// Something else.
    Other,
}
