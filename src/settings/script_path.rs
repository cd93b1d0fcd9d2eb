//! Where a script's path leads, and whether what is there can be run.

use std::ffi::OsStr;
use std::fs::File;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use rustix::fs::Access;

use crate::Settings;
use crate::util::text::excerpt;

/// The kernel reads no more of a `#!` line.
const FIRST_LINE_BYTES: u64 = 256;

/// The file that `path` names. Only the local policy file may name one anywhere.
pub fn resolve_script(settings: &Settings, path: &str, is_local: bool) -> Result<PathBuf, String> {
    let folder = settings.scripts_dir.as_deref();
    match folder.or(settings.policy.as_deref().and_then(Path::parent)) {
        Some(folder) if is_local => std::path::absolute(folder.join(path)).map_err(|error| error.to_string()),
        _ => locate_script(folder, path),
    }
}

/// Fails with the reason if this user could not start the file.
pub fn check_runnable(file: &Path) -> Result<(), String> {
    let can_run = |file: &Path| file.is_file() && rustix::fs::access(file, Access::EXEC_OK).is_ok();
    let shown = |file: &Path| format!("\"{}\"", crate::util::text::safe(&file.to_string_lossy()));
    if !can_run(file) {
        let problem = if file.is_file() { "is not executable; run chmod +x on it" } else { "is missing" };
        return Err(format!("{} {problem}", shown(file)));
    }
    let mut start = Vec::new();
    // A binary can be run without being readable.
    let Ok(_) = File::open(file).and_then(|file| file.take(FIRST_LINE_BYTES).read_to_end(&mut start)) else {
        return Ok(());
    };
    let Some(rest) = start.strip_prefix(b"#!") else {
        let is_text = !start.contains(&0);
        return if is_text { Err(format!("{} does not start with a #! line", shown(file))) } else { Ok(()) };
    };
    let line = rest.split(|byte| *byte == b'\n').next().unwrap_or_default();
    if line.ends_with(b"\r") {
        return Err(format!("{} has Windows line endings; save it with Unix ones", shown(file)));
    }
    let mut words = line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
    let mut next = || Path::new(OsStr::from_bytes(words.next().unwrap_or_default()));
    let interpreter = next();
    let argument = next();
    let is_on_path = |name: &Path| {
        std::env::var_os("PATH").is_none_or(|folders| std::env::split_paths(&folders).any(|at| can_run(&at.join(name))))
    };
    let missing = match interpreter {
        _ if !can_run(interpreter) => interpreter,
        env if env.ends_with("env") && !argument.to_string_lossy().starts_with('-') && !is_on_path(argument) => {
            argument
        }
        _ => return Ok(()),
    };
    Err(format!("{} needs {}, which is missing", shown(file), shown(missing)))
}

/// Where a path from a signed event leads, with links followed, if that is inside `folder`.
///
/// The file need not exist, since one policy may govern machines that differ.
pub fn locate_script(folder: Option<&Path>, path: &str) -> Result<PathBuf, String> {
    let name = excerpt(path);
    let folder = folder
        .ok_or_else(|| format!("an event cannot name the script \"{name}\", as this relay has no --scripts-dir"))?;
    let follow = |path: &Path| {
        let (real, rest) =
            path.ancestors().find_map(|start| Some((start.canonicalize().ok()?, path.strip_prefix(start).ok()?)))?;
        rest.components().try_fold(real, |real, part| matches!(part, Component::Normal(_)).then(|| real.join(part)))
    };
    let inside = || {
        let folder = follow(&std::path::absolute(folder).ok()?)?;
        // A link that leads nowhere may lead anywhere tomorrow.
        follow(&folder.join(path)).filter(|real| real.starts_with(&folder) && *real != folder && !real.is_symlink())
    };
    inside().ok_or_else(|| format!("the script \"{name}\" is not inside this relay's scripts directory"))
}
