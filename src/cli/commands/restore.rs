//! `charter restore`.

use std::fmt;
use std::os::unix::fs::{MetadataExt, chown};
use std::path::{Path, PathBuf};

use crate::admin::backup::{Backup, Restored};
use crate::cli::context::{Context, Outcome, exit_code};
use crate::cli::failure::Failure;
use crate::cli::output::Render;
use crate::cli::settings::CONFIG_NAME;
use crate::util::format::{self, count};

/// Put back what `charter backup` saved, overwriting nothing
#[derive(clap::Args)]
#[command(after_help = "\
Where there is no settings file yet, the backup's is written to --config, or else to ./charter.toml.

Examples:
  sudo charter restore charter.tar --config /etc/charter/charter.toml
  charter restore charter.tar --owner npub1… --state /var/lib/charter")]
pub struct Args {
    file: PathBuf,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let backup = Backup::open(&args.file)?;
    let mut written = Vec::new();
    let typed = context.typed.clone();
    let has_no_settings = typed.is_bare() && typed.settings_file().is_none();
    let settings_file = typed.config.clone().or_else(|| has_no_settings.then(|| CONFIG_NAME.into()));
    if let Some(path) = settings_file
        && backup.restore_settings_file(&path)?
    {
        written.push(path);
    }
    let warn_of_damage = |_: &Failure| backup.damage().iter().for_each(|warning| context.output.warn(warning));
    let settings = typed.with_file().and_then(|typed| typed.resolve()).inspect_err(warn_of_damage)?;
    written.extend(backup.restore_named_files(&settings)?);
    become_owner_of(&settings.state, &written)?;
    let restored = Restored { written, ..context.block_on(backup.restore_state(&settings))?? };
    for warning in &restored.warnings {
        context.output.warn(warning);
    }
    context.output.report(&restored)?;
    Ok(exit_code(restored.is_whole()))
}

/// Only root can write the settings, but files that root left in the state directory would lock the relay out.
fn become_owner_of(state: &Path, written: &[PathBuf]) -> Result<(), Failure> {
    let is_root = rustix::process::geteuid().is_root();
    let Some(folder) = state.metadata().ok().filter(|folder| is_root && folder.uid() != 0) else { return Ok(()) };
    for path in written {
        let is_secret = path.metadata()?.mode() & 0o004 == 0;
        if is_secret {
            chown(path, Some(folder.uid()), Some(folder.gid()))?;
        }
    }
    // There is no other thread yet, and later ones inherit this.
    #[cfg(target_os = "linux")]
    {
        use rustix::thread::{Gid, Uid, set_thread_gid, set_thread_groups, set_thread_uid};
        set_thread_groups(&[])
            .and_then(|()| set_thread_gid(Gid::from_raw(folder.gid())))
            .and_then(|()| set_thread_uid(Uid::from_raw(folder.uid())))
            .map_err(std::io::Error::from)?;
    }
    Ok(())
}

impl Render for Restored {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for path in &self.written {
            writeln!(out, "Wrote {}.", format::path(path))?;
        }
        writeln!(out, "Restored {} of the state directory.", count(self.files, "file"))?;
        self.events.render(out)
    }
}
