//! Which slots get a live subscription, when a relay allows too few for all.

use super::backfill::groups;
use crate::authority::{Slot, kind};

/// Lower comes first: policies, then the lists that can ban, then those that only grant.
pub fn rank(slot: &Slot) -> u8 {
    match slot.kind {
        kind::POLICY => 0,
        kind::DELEGATED | kind::MUTES => 1,
        kind::FOLLOWS | kind::INVITED => 3,
        kind::RELAYS => 4,
        _named => 2,
    }
}

/// The slots of at most `room` subscriptions, the most needed first. Both lists must be sorted.
pub fn choose(staff: &[Slot], members: &[Slot], room: usize, authors_per_filter: usize) -> Vec<Vec<Slot>> {
    // A filter for each kind asks for nothing more than is read, and a relay may refuse one kind alone.
    let mut chosen: Vec<Vec<Slot>> = groups(staff, authors_per_filter).map(<[Slot]>::to_vec).collect();
    chosen.sort_by_key(|group| group.first().map(rank));
    if chosen.len() > room {
        chosen = chosen.concat().chunks(authors_per_filter).map(<[Slot]>::to_vec).collect();
    }
    let of_members = groups(members, authors_per_filter).map(<[Slot]>::to_vec);
    chosen.into_iter().chain(of_members).take(room).collect()
}

#[test]
fn the_staff_share_a_subscription_before_any_of_them_goes_without() {
    use crate::testing::key;
    let staff = [kind::FOLLOWS, kind::MUTES, kind::POLICY].map(|kind| Slot::new(kind, key("adam")));
    let kinds = |room| -> Vec<Vec<u16>> {
        let chosen = choose(&staff, &[Slot::new(kind::FOLLOWS, key("mia"))], room, 900);
        chosen.iter().map(|group| group.iter().map(|slot| slot.kind).collect()).collect()
    };
    assert_eq!(kinds(9), [[12_345], [10_000], [3], [3]]);
    assert_eq!(kinds(3), [[12_345], [10_000], [3]]);
    assert_eq!(kinds(1), [[12_345, 10_000, 3]]);
    assert!(kinds(0).is_empty());
}
