use super::*;
use crate::event::EventId;
use crate::testing::key;

fn open(folder: &Path) -> Store {
    let dir = StateDir::new(folder);
    Store::open(&dir, dir.try_lock().unwrap().unwrap()).unwrap()
}

fn put(store: &mut Store, kind: u16, created_at: u64, json: &str) -> bool {
    store.insert(&Slot::new(kind, key("adam")), Stamp { created_at, id: EventId([7; 32]) }, json).unwrap().is_some()
}

fn contents(folder: &Path) -> Vec<String> {
    let mut found = Vec::new();
    Store::peek(&StateDir::new(folder), |json| found.push(json)).unwrap();
    found
}

#[test]
fn the_newest_two_lists_are_kept_in_any_order() {
    let folder = tempfile::tempdir().unwrap();
    let mut store = open(folder.path());
    let stored = [2, 5, 5, 1, 4, 3].map(|at| put(&mut store, kind::FOLLOWS, at, &at.to_string()));
    assert_eq!(stored, [true, true, false, false, true, false]);
    assert_eq!(contents(folder.path()), ["4", "5"]);
}

#[test]
fn replaced_lists_do_not_grow_the_store() {
    let folder = tempfile::tempdir().unwrap();
    let mut store = open(folder.path());
    put(&mut store, kind::POLICY, 1, "policy");
    let list = "x".repeat(400_000);
    for at in 0..150 {
        put(&mut store, kind::FOLLOWS, at, &list);
        store.compact_if_bloated().unwrap();
        assert!(store.db.bytes_on_disk() < 2 * GARBAGE_BYTES);
    }
    drop(store);
    assert_eq!(open(folder.path()).keys().len(), 3);
}

#[test]
fn a_crash_at_any_point_of_compaction_loses_nothing() {
    for renames in 0..=2 {
        let folder = tempfile::tempdir().unwrap();
        let at = |name| folder.path().join(name);
        let mut store = open(folder.path());
        put(&mut store, kind::POLICY, 1, "policy");
        store.db.copy_to(&at("store.new")).unwrap();
        drop(store);
        for (from, to) in [("store", "store.old"), ("store.new", "store")].into_iter().take(renames) {
            fs::rename(at(from), at(to)).unwrap();
        }
        assert_eq!(open(folder.path()).keys().len(), 1);
        assert!(!at("store.new").exists() && !at("store.old").exists() && !at("rebuilding").exists());
    }
}

#[test]
fn damage_either_changes_nothing_or_is_noticed() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut noticed = 0;
    for _ in 0..25 {
        let folder = tempfile::tempdir().unwrap();
        let events: Vec<String> = [10, 900, 200_000, 30, 5000].map(|len| "e".repeat(len)).into();
        let mut store = open(folder.path());
        for (at, json) in (1..).zip(&events) {
            put(&mut store, kind::POLICY, at, json);
        }
        drop(store);

        let files =
            ["store", "store/blobs"].into_iter().flat_map(|name| fs::read_dir(folder.path().join(name)).unwrap());
        let mut files: Vec<_> = files.map(|entry| entry.unwrap().path()).filter(|path| path.is_file()).collect();
        files.sort();
        let file = random.choice(files).unwrap();
        let mut bytes = fs::read(&file).unwrap();
        let at = random.usize(..bytes.len().min(8000));
        if random.bool() {
            bytes.truncate(at)
        } else {
            bytes[at] ^= 0x55
        }
        fs::write(&file, bytes).unwrap();

        drop(open(folder.path()));
        if folder.path().join("rebuilding").exists() {
            noticed += 1;
        } else {
            assert!(contents(folder.path()) == events, "{file:?} at {at}");
        }
    }
    assert!(noticed > 0);
}
