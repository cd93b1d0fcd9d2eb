//! The copy of an outside list in the state directory.
//!
//! It is one line of JSON, the keys, a number for each if it has numbers, a date for each if it has dates, and a checksum.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use crc32fast::Hasher;
use serde::{Deserialize, Serialize};

use crate::authority::outside::{ListHealth, ListSource, OutsideList};
use crate::event::{Key, fingerprint};
use crate::limits;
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
    dates: usize,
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

/// `None` if it is missing or damaged. Like [`write()`], it never holds the whole file, which may be large.
pub fn read(path: &Path) -> Option<ListCopy> {
    let file = File::open(path).ok()?;
    let file_bytes = usize::try_from(file.metadata().ok()?.len()).ok()?;
    let mut input = BufReader::new(file);
    let mut line = Vec::new();
    input.by_ref().take(limits::LINE_BYTES as u64).read_until(b'\n', &mut line).ok()?;
    let CopyHeader { source, health, keys, numbers, dates, relays } = serde_json::from_slice(&line).ok()?;
    if keys.max(numbers).max(dates) > file_bytes / size_of::<u64>() {
        return None;
    }
    let mut checksum = Hasher::new();
    checksum.update(&line);
    let keys = read_values(&mut input, keys, &mut checksum, Key)?;
    let numbers = read_values(&mut input, numbers, &mut checksum, u64::from_le_bytes)?;
    let dates = read_values(&mut input, dates, &mut checksum, u64::from_le_bytes)?;
    let mut recorded = [0; 4];
    input.read_exact(&mut recorded).ok().filter(|()| u32::from_le_bytes(recorded) == checksum.finalize())?;
    let mut list = OutsideList::new(keys.into_iter().collect(), health);
    list.numbers = numbers;
    Some(ListCopy { source, list, progress: FetchProgress { dates, relays } })
}

fn read_values<T, const BYTES: usize>(
    input: &mut impl Read,
    count: usize,
    checksum: &mut Hasher,
    value: fn([u8; BYTES]) -> T,
) -> Option<Vec<T>> {
    let mut values = Vec::with_capacity(count);
    let mut chunk = [[0; BYTES]; 512];
    while values.len() < count {
        let chunk = chunk.get_mut(..(count - values.len()).min(512))?;
        input.read_exact(chunk.as_flattened_mut()).ok()?;
        checksum.update(chunk.as_flattened());
        values.extend(chunk.iter().copied().map(value));
    }
    Some(values)
}

pub fn write(
    path: &Path,
    source: &ListSource,
    list: &OutsideList,
    progress: &FetchProgress,
    dir: &StateDir,
) -> io::Result<()> {
    let header = serde_json::to_string(&CopyHeader {
        source: source.clone(),
        health: list.health.clone(),
        keys: list.keys.len(),
        numbers: list.numbers.len(),
        dates: progress.dates.len(),
        relays: progress.relays.clone(),
    })?;
    dir.create_private(&FOLDER.path(dir))?;
    let _lock = FOLDER.lock(dir)?;
    state_dir::replace_with(path, |file| {
        let mut out = BufWriter::new(file);
        let mut checksum = Hasher::new();
        let mut put = |bytes: &[u8]| {
            checksum.update(bytes);
            out.write_all(bytes)
        };
        put((header + "\n").as_bytes())?;
        list.keys.iter().try_for_each(|key| put(&key.0))?;
        list.numbers.iter().chain(&progress.dates).try_for_each(|number| put(&number.to_le_bytes()))?;
        out.write_all(&checksum.finalize().to_le_bytes())?;
        out.flush()
    })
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
