use super::*;
use crate::event::EventId;
use crate::testing::key;

fn open(folder: &Path) -> Store {
    let dir = StateDir::new(folder);
    Store::open(&dir, dir.try_lock().unwrap().unwrap()).unwrap()
}

fn put(store: &mut Store, kind: u16, created_at: u64, json: &str) -> bool {
    let slot = &Slot::new(kind, key("adam"));
    let stamp = Stamp { created_at, id: EventId([7; 32]) };
    !store.insert(&[NewEvent { slot, stamp, json, keeps_losses: true }]).unwrap().is_empty()
}

fn contents(folder: &Path) -> Vec<String> {
    let mut found = Vec::new();
    ReadOnlyStore::open(&StateDir::new(folder)).unwrap().for_each(|_| true, |json| found.insert(0, json)).unwrap();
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

fn files(folder: &Path) -> Vec<std::path::PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let mut files: Vec<_> = paths.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect();
    files.sort();
    files
}

#[test]
fn replaced_lists_do_not_grow_the_store() {
    for (len, replacements) in [(400_000, 50), (large::ABOVE_BYTES, 3000)] {
        let folder = tempfile::tempdir().unwrap();
        let mut store = open(folder.path());
        for at in 0..replacements {
            assert!(put(&mut store, kind::FOLLOWS, at, &"x".repeat(len)));
        }
        let bytes: u64 = files(folder.path()).iter().map(|file| file.metadata().unwrap().len()).sum();
        assert!(bytes < 8 << 20, "{bytes}");
    }
}

#[test]
fn sled_never_needs_a_file_of_its_own_for_a_page() {
    let folder = tempfile::tempdir().unwrap();
    let mut store = open(folder.path());
    for at in 0..200 {
        assert!(put(&mut store, kind::POLICY, at, &"x".repeat(large::ABOVE_BYTES)));
    }
    store.remove(Vec::from_iter(store.keys().enumerate().filter(|(at, _)| at % 40 < 25).map(|(_, key)| key))).unwrap();
    assert_eq!(files(&folder.path().join("store/blobs")), [] as [&Path; 0]);
}

#[test]
fn a_file_that_a_crash_left_without_its_stub_is_cleared_away() {
    let folder = tempfile::tempdir().unwrap();
    put(&mut open(folder.path()), kind::POLICY, 1, &"x".repeat(9000));
    let before = files(&folder.path().join("store/large"));
    fs::write(folder.path().join("store/large/half"), "{").unwrap();
    assert_eq!(open(folder.path()).keys().len(), 1);
    assert_eq!(files(&folder.path().join("store/large")), before);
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

        let file = random.choice(files(&folder.path().join("store"))).unwrap();
        let mut bytes = fs::read(&file).unwrap();
        let at = random.usize(..bytes.len().min(8000));
        if random.bool() {
            bytes.truncate(at)
        } else {
            bytes[at] ^= 0x55
        }
        fs::write(&file, bytes).unwrap();

        let store = open(folder.path());
        for key in store.keys() {
            drop(store.get(&key));
        }
        drop(store);
        drop(open(folder.path()));
        if Damage::on_record(&StateDir::new(folder.path())).is_some() {
            noticed += 1;
        } else {
            assert!(contents(folder.path()) == events, "{file:?} at {at}");
        }
    }
    assert!(noticed > 0);
}
