//! Finds the hook programs, and says how each is started.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

const ADAPTER: &str = include_str!("booger-adapter.mjs");

/// The plugs and programs in a folder, in order of name, less those that a `.plugsignore` names.
pub fn find(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut walk = ignore::WalkBuilder::new(folder);
    walk.standard_filters(false).hidden(true).follow_links(true).add_custom_ignore_filename(".plugsignore");
    let walk = walk.filter_entry(|entry| entry.file_name() != "node_modules").sort_by_file_name(Ord::cmp).build();
    let paths = walk.map(|entry| entry.map(ignore::DirEntry::into_path).map_err(io::Error::other));
    let is_program = |path: &PathBuf| {
        path.metadata().is_ok_and(|file| file.is_file() && (file.permissions().mode() & 0o111 != 0 || is_worker(path)))
    };
    paths.filter(|path| path.as_ref().map_or(true, is_program)).collect()
}

/// A booger plug is a module for a Web Worker, where a program of its own would start with `#!`.
fn is_worker(path: &Path) -> bool {
    let mut start = [0; 2];
    let is_script = File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok() && start == *b"#!";
    !is_script && path.extension().is_some_and(|extension| ["js", "mjs", "ts"].iter().any(|known| extension == *known))
}

pub fn command(path: &Path) -> io::Result<Command> {
    let path = path.canonicalize()?;
    if !is_worker(&path) {
        return Ok(Command::new(path));
    }
    let mut node = Command::new("node");
    node.args(["--input-type=module", "--eval", ADAPTER, "--"]).arg(path);
    Ok(node)
}
