//! The copy of an outside list in the state directory.
//!
//! It is one line of JSON, the keys, a number for each if it has numbers, a date for each if it has dates, and a checksum.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::authority::outside::{ListHealth, ListSource, OutsideList};
use crate::event::{Key, fingerprint};
use crate::settings::LocalList;
use crate::store::Record;
use crate::store::state_dir::{self, StateDir};

pub const FOLDER: Record = Record::cache("lists");
const LOCAL: &str = "local-";

#[derive(Serialize, Deserialize)]
struct CopyHeader {
    source: ListSource,
    health: ListHealth,
    keys: usize,
    numbers: usize,
    relays: BTreeMap<String, u64>,
}

/// What only the job that follows a provider's ranks needs.
#[derive(Default)]
pub struct FetchProgress {
    /// The date of each key's event, in the keys' order.
    pub dates: Vec<u64>,
    /// Each relay that is asked, and until when it is known to have given all its ranks. 0 if it never has.
    pub relays: BTreeMap<String, u64>,
}

pub struct ListCopy {
    pub source: ListSource,
    pub list: OutsideList,
    pub progress: FetchProgress,
}

/// For a list that the policy defines.
pub fn path_of(source: &ListSource, dir: &StateDir) -> PathBuf {
    FOLDER.path(dir).join(format!("list-{:016x}", fingerprint(serde_json::json!(source).to_string())))
}

/// It goes by the file or the URL, since another process may use the list's name for another.
pub fn path_of_local(list: &LocalList, dir: &StateDir) -> PathBuf {
    let place = match list {
        LocalList::File(path) => std::path::absolute(path).unwrap_or_else(|_| path.clone()).into_os_string(),
        LocalList::Url { url, .. } => url.as_str().into(),
    };
    FOLDER.path(dir).join(format!("{LOCAL}{:016x}", fingerprint(place.as_encoded_bytes())))
}

/// The copies of all lists but the local ones.
pub fn paths_beside_local(dir: &StateDir) -> Vec<PathBuf> {
    let mut paths = state_dir::files_in(&FOLDER.path(dir)).unwrap_or_default();
    let is_local =
        |path: &Path| path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(LOCAL.as_bytes()));
    paths.retain(|path| !is_local(path) && !state_dir::is_draft(path));
    paths
}

/// `None` if it is missing or damaged.
pub fn read(path: &Path) -> Option<ListCopy> {
    let bytes = std::fs::read(path).ok()?;
    let (content, checksum) = bytes.split_last_chunk()?;
    if crc32fast::hash(content) != u32::from_le_bytes(*checksum) {
        return None;
    }
    let (header, rest) = content.split_at(memchr::memchr(b'\n', content)? + 1);
    let CopyHeader { source, health, keys, numbers, relays } = serde_json::from_slice(header).ok()?;
    let (keys, rest) = rest.split_at_checked(keys.checked_mul(size_of::<Key>())?)?;
    let (numbers, dates) = rest.as_chunks().0.split_at_checked(numbers)?;
    let [numbers, dates] = [numbers, dates].map(|words| words.iter().copied().map(u64::from_le_bytes).collect());
    let mut list = OutsideList::new(keys.as_chunks().0.iter().copied().map(Key).collect(), health);
    list.numbers = numbers;
    Some(ListCopy { source, list, progress: FetchProgress { dates, relays } })
}

pub fn write(
    path: &Path,
    source: &ListSource,
    list: &OutsideList,
    progress: &FetchProgress,
    dir: &StateDir,
) -> io::Result<()> {
    let mut content = serde_json::to_vec(&CopyHeader {
        source: source.clone(),
        health: list.health.clone(),
        keys: list.keys.len(),
        numbers: list.numbers.len(),
        relays: progress.relays.clone(),
    })?;
    content.push(b'\n');
    content.reserve_exact(
        list.keys.len() * size_of::<Key>() + (list.numbers.len() + progress.dates.len()) * size_of::<u64>(),
    );
    for key in list.keys.iter() {
        content.extend_from_slice(&key.0);
    }
    for number in list.numbers.iter().chain(&progress.dates) {
        content.extend_from_slice(&number.to_le_bytes());
    }
    dir.create_private(&FOLDER.path(dir))?;
    let _lock = FOLDER.lock(dir)?;
    state_dir::replace(path, &[&content, &crc32fast::hash(&content).to_le_bytes()])
}

#[test]
fn a_copy_comes_back_whole_or_not_at_all() {
    let folder = tempfile::tempdir().unwrap();
    let dir = StateDir::new(folder.path());
    let entries = vec![(Key([1; 32]), 7), (Key([2; 32]), 9)];
    let source = ListSource::MembersMutes;
    let path = path_of(&source, &dir);
    let progress = FetchProgress { dates: vec![5, 6], ..FetchProgress::default() };
    write(&path, &source, &OutsideList::with_numbers(entries.clone(), ListHealth::default()), &progress, &dir).unwrap();
    let copy = read(&path).unwrap();
    assert_eq!((Vec::from_iter(copy.list.entries()), copy.progress.dates), (entries, progress.dates));

    let whole = std::fs::read(&path).unwrap();
    for at in 0..whole.len() {
        let mut flipped = whole.clone();
        flipped[at] ^= 1;
        for damaged in [&flipped, &whole[..at]] {
            std::fs::write(&path, damaged).unwrap();
            assert!(read(&path).is_none(), "at {at}");
        }
    }
}
