//! What kinds of event are called, and reading a list of kinds by name or number.

use crate::authority::kind::{MUTES, POLICY, RELAYS};
use crate::event::{INVITE, JOIN, KindGroup, LEAVE, REPORT};

const NAMES: &[(u16, &str)] = &[
    (0, "profiles"),
    (1, "notes"),
    (3, "follow lists"),
    (4, "old-style messages"),
    (5, "deletions"),
    (6, "reposts"),
    (7, "reactions"),
    (9, "chat messages"),
    (11, "threads"),
    (16, "other reposts"),
    (20, "pictures"),
    (21, "videos"),
    (22, "short videos"),
    (42, "channel messages"),
    (62, "requests to vanish"),
    (1059, "private messages"),
    (1063, "files"),
    (1068, "polls"),
    (1111, "comments"),
    (REPORT, "reports"),
    (9735, "zaps"),
    (9802, "highlights"),
    (MUTES, "mute lists"),
    (RELAYS, "relay lists"),
    (10_003, "bookmarks"),
    (10_050, "inbox lists"),
    (POLICY, "policies"),
    (24_133, "signers' calls"),
    (JOIN, "requests to join"),
    (INVITE, "invites"),
    (LEAVE, "requests to leave"),
    (30_000, "follow sets"),
    (30_023, "articles"),
    (30_078, "app data"),
];

pub fn name(kind: u16) -> Option<&'static str> {
    NAMES.iter().find(|(own, _)| *own == kind).map(|(_, name)| *name)
}

pub fn group_name(group: KindGroup) -> &'static str {
    match group {
        KindGroup::Live => "live events",
        KindGroup::AppData => "app data",
        KindGroup::Ephemeral => "ephemeral events",
        _ => group.name(),
    }
}

pub fn names() -> impl Iterator<Item = &'static str> {
    NAMES.iter().map(|(_, name)| *name)
}

/// A number, or a name with or without its last "s".
pub fn parse(typed: &str) -> Option<u16> {
    let typed = typed.trim().to_lowercase();
    let named = NAMES.iter().find(|(_, name)| *name == typed || name.strip_suffix('s') == Some(&typed));
    named.map(|(kind, _)| *kind).or_else(|| typed.parse().ok())
}

/// Names need commas between them. Between numbers, a space will do.
pub fn parse_list(typed: &str) -> Option<Vec<u16>> {
    let mut kinds = Vec::new();
    for entry in typed.split([',', ';', '\n']) {
        match parse(entry) {
            Some(kind) => kinds.push(kind),
            None => kinds.extend(entry.split_whitespace().map(parse).collect::<Option<Vec<_>>>()?),
        }
    }
    Some(kinds)
}

#[test]
fn kinds_are_read_by_name_or_number() {
    assert_eq!(parse_list("Notes, follow list,30078  7,"), Some(vec![1, 3, 30_078, 7]));
    assert_eq!([parse_list("nots"), parse_list("65536")], [None, None]);
    assert!(NAMES.iter().all(|(kind, name)| parse(name) == Some(*kind)));
}
