//! What a budget or another entry is called. It is the same on every machine and in every release, for Redis's sake.

use std::hash::{Hash, Hasher};
use std::net::IpAddr;

use crate::decide::Placement;
use crate::net::address::as_one_client;
use crate::policy::{Per, RateLimit, RateUnit, Scope};

#[derive(Clone, Copy)]
pub enum Purpose {
    EventsByAddress = 1,
    EventsByAuthor = 2,
    BytesByAuthor = 3,
    /// An event that has been paid for.
    Paid = 4,
    Content = 5,
    Penalty = 6,
    BytesByAddress = 7,
    EventsBySite = 8,
    BytesBySite = 9,
    EventsByRecipient = 10,
    BytesByRecipient = 11,
    EventsByTier = 12,
    BytesByTier = 13,
    /// An event for which the budgets that authors share have been charged.
    PaidShared = 14,
    EventsByNetwork = 15,
    BytesByNetwork = 16,
}

impl Purpose {
    pub fn of(limit: &RateLimit) -> Self {
        let [events, bytes] = match limit.per {
            Per::Ip => [Self::EventsByAddress, Self::BytesByAddress],
            Per::Network => [Self::EventsByNetwork, Self::BytesByNetwork],
            Per::Pubkey => [Self::EventsByAuthor, Self::BytesByAuthor],
            Per::Site => [Self::EventsBySite, Self::BytesBySite],
            Per::Recipient => [Self::EventsByRecipient, Self::BytesByRecipient],
            Per::Tier => [Self::EventsByTier, Self::BytesByTier],
        };
        if limit.unit == RateUnit::Events { events } else { bytes }
    }
}

#[derive(Clone, Copy)]
pub struct Name(pub [u8; 52]);

/// A write hashes dozens of names, and whole words are much quicker to hash than a slice.
impl Hash for Name {
    #[inline(always)]
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        let [a, b, c, d, ..] = self.0;
        for word in self.0[4..].as_chunks().0 {
            hasher.write_u128(u128::from_le_bytes(*word));
        }
        hasher.write_u32(u32::from_le_bytes([a, b, c, d]));
    }
}

impl Name {
    /// `numbers` are those of the limit, so that a changed one starts afresh.
    #[inline]
    pub fn new(purpose: Purpose, scope: Scope, numbers: [u64; 2], subject: &[u8; 32]) -> Self {
        let mut bytes = [0; 52];
        bytes[0] = purpose as u8;
        let (shape, kind) = match scope {
            Scope::Kind(kind) => (0, kind),
            Scope::Global => (1, 0),
            Scope::Range(range) => (2, range.first),
            Scope::Group(group) => (3, group as u16),
        };
        bytes[1] = shape;
        bytes[2..4].copy_from_slice(&kind.to_le_bytes());
        bytes[4..20].copy_from_slice(numbers.map(u64::to_le_bytes).as_flattened());
        bytes[20..].copy_from_slice(subject);
        Self(bytes)
    }

    /// Each tier has its own budgets. They go by its name, so that they stay when the tiers are put in another order.
    #[inline]
    pub fn in_tier(mut self, tier: Option<Placement>) -> Self {
        if let Some(tier) = tier {
            self.0[1] |= 0x80;
            for (byte, letter) in self.0[4..].iter_mut().zip(tier.name.padded()) {
                *byte ^= letter;
            }
        }
        self
    }
}

/// Clients whose address is unknown count as one.
pub fn address_subject(address: Option<IpAddr>) -> [u8; 32] {
    let mut subject = [0; 32];
    match address.map(as_one_client) {
        Some(IpAddr::V4(address)) => subject[..16].copy_from_slice(&address.to_ipv6_mapped().octets()),
        Some(IpAddr::V6(address)) => subject[..16].copy_from_slice(&address.octets()),
        None => subject[16] = 1,
    }
    subject
}
