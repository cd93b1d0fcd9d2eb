//! What events of each kind are.

use std::sync::LazyLock;

use crate::util::named::named_enum;

/// NIP-09.
pub const DELETION: u16 = 5;
/// The kind of a request to vanish (NIP-62).
pub const VANISH: u16 = 62;
/// NIP-59.
pub const GIFT_WRAP: u16 = 1059;
pub const EPHEMERAL_GIFT_WRAP: u16 = 21_059;
/// NIP-56.
pub const REPORT: u16 = 1984;
/// NIP-61. It holds money, which may not have been claimed yet.
pub const NUTZAP: u16 = 9321;
/// What a provider says of one person (NIP-85).
pub const RANK: u16 = 30_382;
/// Which providers someone trusts (NIP-85).
pub const TRUST_PROVIDERS: u16 = 10_040;
/// NIP-98.
pub const HTTP_AUTH: u16 = 27_235;
/// A request to join a relay, an invite to it, and a request to leave (NIP-43).
pub const JOIN: u16 = 28_934;
pub const INVITE: u16 = 28_935;
pub const LEAVE: u16 = 28_936;

/// The kinds that relays pass on and do not store (NIP-01).
pub const EPHEMERAL: std::ops::Range<u16> = 20_000..30_000;

named_enum! {
    /// Kinds that cost a relay's readers about the same. Their order is part of the keys in Redis.
    #[derive(Hash)]
    pub enum KindGroup {
        /// With every kind that is in no other group.
        Notes = "notes",
        Articles = "articles",
        Profiles = "profiles",
        Reposts = "reposts",
        Reactions = "reactions",
        Chat = "chat",
        /// What a live event's host keeps up to date, and people's statuses.
        Live = "live",
        Zaps = "zaps",
        Mail = "mail",
        Drafts = "drafts",
        Lists = "lists",
        AppData = "app_data",
        Deletions = "deletions",
        Ephemeral = "ephemeral",
    }
}

/// What an old event still says.
#[derive(PartialEq)]
enum Tense {
    Past,
    /// How things stand now.
    Present,
}

/// The one table of kinds. The first row that has a kind counts.
const fn row_of(kind: u16) -> (KindGroup, Tense) {
    use KindGroup::*;
    use Tense::{Past, Present};
    match kind {
        0 => (Profiles, Present),
        3 | 10_000..=19_999 => (Lists, Present),
        4 | 13..=15 | 444 | 445 | GIFT_WRAP | EPHEMERAL_GIFT_WRAP => (Mail, Past),
        // Without it, what it deleted can be stored again.
        DELETION => (Deletions, Present),
        VANISH => (Deletions, Past),
        // With highlights, which also repeat what someone else has written.
        6 | 16 | 9802 => (Reposts, Past),
        // With votes, reports and labels.
        7 | 17 | 43 | 44 | 1018 | REPORT | 1985 => (Reactions, Past),
        9 | 42 | 1311 | 20_000 | 23_333 => (Chat, Past),
        // Channels.
        40 | 41 => (Notes, Present),
        // The keys for joining a group, and a wallet's money (NIP-60).
        443 | 7374..=7376 => (AppData, Present),
        NUTZAP => (Zaps, Present),
        9734 | 9735 => (Zaps, Past),
        20_001..=29_999 => (Ephemeral, Past),
        30_000..=30_016 | 30_030 | 30_063 | 30_267 | 39_000..=39_009 | 39_089 | 39_092 => (Lists, Present),
        // With listings.
        30_023 | 30_402 => (Articles, Past),
        // Books and wikis.
        30_040 | 30_041 | 30_818 => (Articles, Present),
        30_024 | 30_403 | 31_234 => (Drafts, Present),
        30_078 | 30_382..=30_385 => (AppData, Present),
        30_311..=30_313 | 30_315 => (Live, Present),
        // Videos.
        34_235 | 34_236 => (Notes, Past),
        30_017..=39_999 => (Notes, Present),
        _ => (Notes, Past),
    }
}

impl KindGroup {
    #[inline]
    pub const fn of(kind: u16) -> Self {
        row_of(kind).0
    }

    /// Whether clients show such an event to anyone who comes by.
    #[inline]
    pub const fn is_shown(self) -> bool {
        !matches!(self, Self::Mail | Self::Drafts | Self::Lists | Self::AppData | Self::Deletions)
    }
}

/// Whether an event of this kind says how things stand now, however old it is.
pub fn is_present_state(kind: u16) -> bool {
    row_of(kind).1 == Tense::Present
}

/// Whether such an event belongs to its recipient as much as to its author.
pub fn is_mail_or_money(kind: u16) -> bool {
    matches!(KindGroup::of(kind), KindGroup::Mail | KindGroup::Zaps)
}

/// Each kind of which the table says something else than of the kind before it, and kind 0.
pub fn first_kinds_of_rows() -> impl Iterator<Item = u16> {
    static FIRSTS: LazyLock<Vec<u16>> =
        LazyLock::new(|| (0..=u16::MAX).filter(|kind| *kind == 0 || row_of(*kind) != row_of(kind - 1)).collect());
    FIRSTS.iter().copied()
}
