//! What a budget or another entry is called. It is the same on every machine and in every release, for Redis's sake.

use std::net::IpAddr;

use crate::net::address::network;
use crate::policy::Scope;

#[derive(Clone, Copy)]
pub enum Purpose {
    EventsByAddress = 1,
    EventsByAuthor = 2,
    BytesByAuthor = 3,
    /// An event that has been paid for.
    Paid = 4,
    Content = 5,
    Penalty = 6,
}

#[derive(Clone, Copy, Hash)]
pub struct Name(pub [u8; 52]);

impl Name {
    /// `numbers` are those of the limit, so that a changed one starts afresh.
    pub fn new(purpose: Purpose, scope: Scope, numbers: [u64; 2], subject: &[u8; 32]) -> Self {
        let mut bytes = [0; 52];
        bytes[0] = purpose as u8;
        bytes[1] = u8::from(scope == Scope::Global);
        bytes[2..4].copy_from_slice(&scope.kind().unwrap_or(0).to_le_bytes());
        bytes[4..20].copy_from_slice(numbers.map(u64::to_le_bytes).as_flattened());
        bytes[20..].copy_from_slice(subject);
        Self(bytes)
    }
}

/// Clients whose address is unknown count as one.
pub fn address_subject(address: Option<IpAddr>) -> [u8; 32] {
    let mut subject = [0; 32];
    match address.map(network) {
        Some(IpAddr::V4(address)) => subject[..16].copy_from_slice(&address.to_ipv6_mapped().octets()),
        Some(IpAddr::V6(address)) => subject[..16].copy_from_slice(&address.octets()),
        None => subject[16] = 1,
    }
    subject
}
