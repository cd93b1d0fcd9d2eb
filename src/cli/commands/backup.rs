//! `charter backup`.

use std::fmt;
use std::io::{self, BufWriter, IsTerminal};
use std::path::PathBuf;
use std::process::ExitCode;

use crate::admin::backup::{self, BackedUp};
use crate::cli::context::{Context, Outcome};
use crate::cli::failure::Failure;
use crate::cli::output::Render;
use crate::store::state_dir::StateDir;
use crate::util::format::{self, count};

/// Save the settings, the relay key and the whole state in one file
#[derive(clap::Args)]
#[command(after_help = "\
The file holds the relay key and the invite codes, so keep it as a secret. It does not hold strfry's own database.

Examples:
  charter backup charter.tar
  sudo -u charter charter backup - > charter.tar")]
pub struct Args {
    /// Where to write it, or - for standard output
    file: PathBuf,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let settings = context.typed.resolve_partly()?;
    if !StateDir::new(&settings.state).is_marked() {
        return Err(Failure::unavailable(format_args!("there is no store in {}", format::path(&settings.state))));
    }
    let is_piped = args.file.as_os_str() == "-";
    if is_piped && io::stdout().is_terminal() {
        return Err(Failure::usage("a backup is not for a terminal; name a file, or redirect the output"));
    }
    let backed_up = match is_piped {
        true => backup::write(&settings, &mut BufWriter::new(io::stdout().lock()))?,
        false => backup::write_to_file(&settings, &args.file)?,
    };
    for warning in &backed_up.warnings {
        context.output.warn(warning);
    }
    match is_piped {
        true => context.output.note(backed_up.rendered()),
        false => context.output.report(&backed_up)?,
    }
    Ok(ExitCode::SUCCESS)
}

impl Render for BackedUp {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "Backed up {} and {}.", count(self.events, "event"), count(self.files, "file"))?;
        match self.has_relay_key {
            true => writeln!(out, "The relay key is in it, so keep it as a secret."),
            false => writeln!(out, "It has no relay key, as these settings lead to none."),
        }
    }
}
