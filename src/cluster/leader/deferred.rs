//! Which follow lists a new replica gets only after it has begun to decide.
//!
//! A large web of trust takes many seconds to read. A follow list only ever grants, so the record
//! of which must come first need not be exact.

use std::collections::BTreeSet;
use std::io;

use crate::authority::{Slot, kind};
use crate::event::Key;
use crate::store::state_dir::StateDir;
use crate::store::{JsonRecord, Record, StoreKey};

/// About two seconds' reading. Up to this, the first decision is made with every list.
const AT_ONCE_BYTES: usize = 200 << 20;

pub type Curators = BTreeSet<Key>;

impl JsonRecord for Curators {
    const RECORD: Record = Record::cache("curators");
}

/// Whose follow lists are never deferred, once a web of trust has been stored.
pub fn curators(dir: &StateDir) -> Option<BTreeSet<Key>> {
    Curators::load(dir)
}

/// Notes whose follow lists a policy with a web of trust reads for their own sake.
pub fn record_curators(dir: &StateDir, slots: &BTreeSet<Slot>) -> io::Result<()> {
    let authors: Curators = slots.iter().filter(|slot| slot.kind == kind::FOLLOWS).map(|slot| slot.author).collect();
    if curators(dir).as_ref() == Some(&authors) {
        return Ok(());
    }
    authors.save(dir)
}

/// Picks them from the stored events, each given with its size.
pub fn lists(dir: &StateDir, stored: impl Iterator<Item = (StoreKey, usize)>) -> BTreeSet<StoreKey> {
    let Some(curators) = curators(dir) else { return BTreeSet::new() };
    let members = stored.filter(|(key, _)| key.kind() == kind::FOLLOWS && !curators.contains(&key.author()));
    let (keys, sizes): (BTreeSet<_>, Vec<_>) = members.unzip();
    if sizes.iter().sum::<usize>() > AT_ONCE_BYTES { keys } else { BTreeSet::new() }
}

#[test]
fn only_members_lists_come_late_and_only_if_they_are_many() {
    use crate::authority::Stamp;
    use crate::testing::key;
    let folder = tempfile::tempdir().unwrap();
    let dir = StateDir::new(folder.path());
    let slots = [(kind::FOLLOWS, "adam"), (kind::FOLLOWS, "mia"), (kind::MUTES, "bo")]
        .map(|(kind, name)| Slot::new(kind, key(name)));
    let stored = slots.each_ref().map(|slot| StoreKey::new(slot, Stamp::OLDEST));
    let deferred = |bytes| Vec::from_iter(lists(&dir, stored.into_iter().map(|key| (key, bytes))));
    assert_eq!(deferred(AT_ONCE_BYTES + 1), []);

    record_curators(&dir, &[slots[0].clone()].into()).unwrap();
    assert_eq!([deferred(AT_ONCE_BYTES), deferred(AT_ONCE_BYTES + 1)], [vec![], vec![stored[1]]]);
}
