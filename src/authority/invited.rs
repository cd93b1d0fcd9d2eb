//! Who came in by an invite, through whom, and whose chain of inviters still holds.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::{Authority, Ledger, ListEvent, Slot};
use crate::event::{Event, Key, KeySet};

/// A `member` tag: the key, its inviter, and the date. A `p` tag would notify them at every change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Invited {
    pub key: Key,
    pub by: Key,
    pub joined_at: u64,
}

#[derive(Debug)]
pub struct InvitedPart {
    pub members: Vec<Invited>,
    /// The fingerprint of an invite, for each time that it was used.
    pub used: Vec<u64>,
    /// Those of the invites that were deleted.
    pub deleted: Vec<u64>,
    /// The signed event, which whoever holds the relay key sends on to the relays.
    pub json: Arc<str>,
}

impl Invited {
    pub const TAG: &str = "member";

    pub fn to_tag(self) -> [String; 4] {
        [Self::TAG.into(), self.key.to_string(), self.by.to_string(), self.joined_at.to_string()]
    }
}

impl InvitedPart {
    pub const USED: &str = "used";
    pub const DELETED: &str = "deleted";

    pub(super) fn read(event: &Event<'_>) -> Self {
        let members = event.tags().filter(|tag| tag.name() == Invited::TAG).filter_map(|tag| {
            let mut fields = tag.fields().skip(1);
            let key = Key::from_hex(&fields.next()?)?;
            let by = Key::from_hex(&fields.next()?)?;
            Some(Invited { key, by, joined_at: fields.next()?.parse().ok()? })
        });
        let fingerprints = |name| event.tag_values(name).filter_map(|hex| u64::from_str_radix(&hex, 16).ok()).collect();
        Self {
            members: members.collect(),
            used: fingerprints(Self::USED),
            deleted: fingerprints(Self::DELETED),
            json: event.to_json().into(),
        }
    }
}

impl Authority {
    /// The slots of the records, each with all its parts.
    pub(super) fn invited_slots(&self) -> impl Iterator<Item = Slot> {
        let base = &self.base.policy;
        base.relay_keys.iter().filter(|_| base.invites.is_some()).map(Slot::invited)
    }

    pub fn invited_parts<'l>(&self, ledger: &'l Ledger) -> impl Iterator<Item = (&'l ListEvent, &'l InvitedPart)> {
        let lists = self.invited_slots().flat_map(|slot| ledger.lists_in(&slot));
        lists.filter_map(|list| Some((&**list, list.invited.as_ref()?)))
    }

    /// Everyone on record, whether or not their chain holds.
    pub fn invited<'l>(&self, ledger: &'l Ledger) -> impl Iterator<Item = &'l Invited> {
        self.invited_parts(ledger).flat_map(|(_, part)| &part.members)
    }
}

/// Those whose chain of inviters leads, past nobody who is banned, to someone who is a member without an invite.
pub fn with_whole_chain<'i>(
    invited: impl Iterator<Item = &'i Invited>,
    is_member: impl Fn(&Key) -> bool,
    is_banned: impl Fn(&Key) -> bool,
) -> KeySet {
    let mut by_inviter = HashMap::<Key, Vec<Key>>::default();
    for invited in invited {
        by_inviter.entry(invited.by).or_default().push(invited.key);
    }
    let mut inviters = Vec::from_iter(by_inviter.keys().copied().filter(is_member));
    let mut reached = HashSet::default();
    while let Some(inviter) = inviters.pop() {
        // Each inviter is taken once, so a loop ends.
        if let Some(keys) = by_inviter.remove(&inviter).filter(|_| !is_banned(&inviter)) {
            reached.extend(&keys);
            inviters.extend(keys);
        }
    }
    reached.into_iter().collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(300))]

        #[test]
        fn a_chain_holds_exactly_when_each_link_can_be_followed(
            links in prop::collection::vec((0..9u8, 0..9u8), 0..14),
            members in prop::collection::btree_set(0..9u8, 0..3),
            banned in prop::collection::btree_set(0..9u8, 0..3),
        ) {
            let invited = Vec::from_iter(links.iter().map(|(key, by)| Invited { key: Key([*key; 32]), by: Key([*by; 32]), joined_at: 0 }));
            let found = with_whole_chain(invited.iter(), |key| members.contains(&key.0[0]), |key| banned.contains(&key.0[0]));
            let mut expected = std::collections::BTreeSet::new();
            for (key, by) in links.iter().cycle().take(links.len() * links.len()) {
                if !banned.contains(by) && (members.contains(by) || expected.contains(by)) {
                    expected.insert(*key);
                }
            }
            prop_assert!(found.iter().map(|key| key.0[0]).eq(expected));
        }
    }
}
