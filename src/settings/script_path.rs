//! Where a script's path leads, and whether what is there can be run.

use std::ffi::OsStr;
use std::fs::File;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};
use std::process::Command;

use rustix::fs::Access;

use crate::Settings;
use crate::util::text::excerpt;

/// The kernel reads no more of a `#!` line.
const FIRST_LINE_BYTES: u64 = 256;

pub enum ScriptCommand {
    File(PathBuf),
    /// For `sh -c`, as strfry runs a plugin's line.
    Line(String),
}

/// What a policy's `script` names. Only what the local policy file names may be a file anywhere, or a command line.
pub fn resolve_script(settings: &Settings, path: &str, is_local: bool) -> Result<ScriptCommand, String> {
    let folder = settings.scripts_dir.as_deref();
    match folder.or(settings.policy.as_deref().and_then(Path::parent)) {
        Some(folder) if is_local => {
            let file = std::path::absolute(folder.join(path)).map_err(|error| error.to_string())?;
            let is_line = !file.exists() && (path.contains(char::is_whitespace) || is_on_path(path.as_ref()));
            Ok(if is_line { ScriptCommand::Line(path.into()) } else { ScriptCommand::File(file) })
        }
        _ => locate_script(folder, path).map(ScriptCommand::File),
    }
}

impl ScriptCommand {
    pub fn into_command(self) -> Command {
        match self {
            Self::File(file) => Command::new(file),
            Self::Line(line) => {
                let mut shell = Command::new("/bin/sh");
                shell.arg("-c").arg(line);
                shell
            }
        }
    }

    /// Fails with the reason if this user could not start it. Of a line, only a first word that names a program is tried.
    pub fn check_runnable(&self) -> Result<(), String> {
        let line = match self {
            Self::File(file) => return check_runnable(file),
            Self::Line(line) => line,
        };
        let first = shlex::Shlex::new(line).next().ok_or("a quote in it is not closed")?;
        let is_for_the_shell =
            first.contains(['=', '$', '~', '(', '{']) || ["cd", "exec", "export", "."].contains(&&*first);
        match Path::new(&first) {
            _ if is_for_the_shell => Ok(()),
            // A relative one starts from the folder that the relay runs in.
            file if first.contains('/') => {
                if file.is_absolute() {
                    check_runnable(file)
                } else {
                    Ok(())
                }
            }
            name if is_on_path(name) => Ok(()),
            name => Err(format!("{} is missing", shown(name))),
        }
    }
}

fn can_run(file: &Path) -> bool {
    file.is_file() && rustix::fs::access(file, Access::EXEC_OK).is_ok()
}

fn is_on_path(name: &Path) -> bool {
    let folders = std::env::var_os("PATH").unwrap_or_else(|| "/usr/local/bin:/usr/bin:/bin".into());
    std::env::split_paths(&folders).any(|folder| can_run(&folder.join(name)))
}

fn shown(file: &Path) -> String {
    format!("\"{}\"", crate::util::text::safe(&file.to_string_lossy()))
}

fn check_runnable(file: &Path) -> Result<(), String> {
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
