//! What events of each kind are.

use std::ops::RangeInclusive;

/// NIP-09.
pub const DELETION: u16 = 5;
/// The kind of a request to vanish (NIP-62).
pub const VANISH: u16 = 62;
/// NIP-59.
pub const GIFT_WRAP: u16 = 1059;
/// NIP-56.
pub const REPORT: u16 = 1984;
/// NIP-98.
pub const HTTP_AUTH: u16 = 27_235;
/// A request to join a relay, an invite to it, and a request to leave (NIP-43).
pub const JOIN: u16 = 28_934;
pub const INVITE: u16 = 28_935;
pub const LEAVE: u16 = 28_936;

/// The kinds that relays pass on and do not store (NIP-01).
pub const EPHEMERAL: std::ops::Range<u16> = 20_000..30_000;

/// The kinds whose content is text for anyone to read: notes, comments, chat, articles, listings and captions.
pub const TEXT_KINDS: [u16; 16] =
    [1, 9, 11, 20, 21, 22, 42, 1063, 1068, 1111, 1311, 9802, 30_023, 30_402, 34_235, 34_236];

/// The kinds that are removed along with a blocked text or site. Spam also stands in profiles.
pub fn removable_kinds() -> impl Iterator<Item = u16> {
    [0].into_iter().chain(TEXT_KINDS)
}

/// The kinds that say how things stand now, however old the event is.
pub const PRESENT_STATE: [RangeInclusive<u16>; 12] = [
    0..=0,
    3..=3,
    // Without it, what it deleted can be stored again.
    DELETION..=DELETION,
    // Channels, and the keys by which someone is invited to a group.
    40..=41,
    443..=443,
    // A wallet's unspent money, which nutzaps it has claimed, and nutzaps (NIP-60, NIP-61).
    7374..=7376,
    9321..=9321,
    10_000..=19_999,
    // What has an address, but for articles, listings and videos.
    30_000..=30_022,
    30_024..=30_401,
    30_403..=34_234,
    34_237..=39_999,
];

/// Whether such an event belongs to its recipient as much as to its author.
pub fn is_mail_or_money(kind: u16) -> bool {
    matches!(kind, 4 | GIFT_WRAP | 9321 | 9735)
}
