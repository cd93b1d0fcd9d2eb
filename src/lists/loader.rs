//! Keeps the outside lists of one process current.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::copy::{self, FetchProgress};
use super::file::ListFile;
use crate::authority::outside::{ListSource, OutsideList, OutsideLists};
use crate::settings::{LocalList, Settings};
use crate::store::state_dir::{self, FileVersion, StateDir};
use crate::util::text::safe;

pub struct ListLoader {
    dir: StateDir,
    /// Each with the path of its copy.
    files: Vec<(ListSource, ListFile, PathBuf)>,
    urls: Vec<(ListSource, PathBuf)>,
    /// Of each copy, when it was last read.
    versions: BTreeMap<PathBuf, Option<FileVersion>>,
    lists: OutsideLists,
}

impl ListLoader {
    pub fn new(settings: &Settings) -> Self {
        let dir = StateDir::new(&settings.state);
        let (mut files, mut urls, mut lists) = (Vec::new(), Vec::new(), OutsideLists::default());
        for (name, list) in &settings.lists {
            let source = ListSource::Local(name.clone());
            let copy_path = copy::path_of_local(list, &dir);
            match list {
                LocalList::File(path) => {
                    lists.0.extend(copy::read(&copy_path).map(|copy| (source.clone(), copy.list.into())));
                    files.push((source, ListFile::new(path), copy_path));
                }
                LocalList::Url { .. } => urls.push((source, copy_path)),
            }
        }
        Self { dir, files, urls, versions: BTreeMap::new(), lists }
    }

    /// For a command, which writes nothing.
    pub fn load_once(settings: &Settings) -> OutsideLists {
        let mut loader = Self::new(settings);
        loader.read_files(|_, _, _, _| {});
        loader.read_copies();
        loader.lists
    }

    /// For an agent. `None` unless a list has changed since the last call.
    pub fn poll(&mut self) -> Option<OutsideLists> {
        let dir = self.dir.clone();
        let have_files_changed =
            self.read_files(|source, path, before, after| keep_copy(source, path, before, after, &dir));
        (self.read_copies() || have_files_changed).then(|| self.lists.clone())
    }

    /// `changed` is given the list, the path of its copy, and the list before and after.
    fn read_files(&mut self, changed: impl Fn(&ListSource, &Path, &OutsideList, &OutsideList)) -> bool {
        let mut has_changed = false;
        for (source, file, copy_path) in &mut self.files {
            let current = self.lists.0.entry(source.clone()).or_default();
            if let Some(list) = file.poll(current) {
                changed(source, copy_path, current, &list);
                *current = Arc::new(list);
                has_changed = true;
            }
        }
        has_changed
    }

    /// A copy that has gone or is damaged changes nothing.
    fn read_copies(&mut self) -> bool {
        let of_urls = self.urls.iter().map(|(source, path)| (Some(source.clone()), path.clone()));
        let others = copy::paths_beside_local(&self.dir).into_iter().map(|path| (None, path));
        let mut versions = BTreeMap::new();
        let mut has_changed = false;
        for (source, path) in of_urls.chain(others) {
            let version = state_dir::version_of(&path);
            if self.versions.get(&path) != Some(&version)
                && let Some(copy) = copy::read(&path)
            {
                self.lists.0.insert(source.unwrap_or(copy.source), Arc::new(copy.list));
                has_changed = true;
            }
            versions.insert(path, version);
        }
        self.versions = versions;
        has_changed
    }
}

/// The copy is the file's last good content, for a start at which the file is missing.
fn keep_copy(source: &ListSource, path: &Path, before: &OutsideList, after: &OutsideList, dir: &StateDir) {
    let ListSource::Local(name) = source else { return };
    let (old, new) = (&before.health, &after.health);
    for (before, after) in [(&old.problem, &new.problem), (&old.skipped, &new.skipped)] {
        if let Some(news) = after.as_ref().filter(|_| before != after) {
            tracing::warn!("the local list \"{name}\": {}", safe(news));
        }
    }
    if before.keys != after.keys
        && let Err(error) = copy::write(path, source, after, &FetchProgress::default(), dir)
    {
        tracing::warn!("cannot keep a copy of the local list \"{name}\": {error}");
    }
}
