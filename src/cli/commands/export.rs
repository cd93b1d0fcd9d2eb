//! `charter export`.

use std::io::{self, BufWriter, Write};
use std::process::ExitCode;

use crate::admin::{LoadedState, MembersLists};
use crate::cli::context::{Context, Outcome};
use crate::cli::failure::Failure;
use crate::cli::output::TerminalSafe;

/// Print the store's signed events, one to a line; without a store, the relays'
#[derive(clap::Args)]
#[command(after_help = "Example:\n  charter export > backup.jsonl")]
pub struct Args {}

pub fn run(context: &Context) -> Outcome {
    // A store can be exported without knowing whose it is, and whatever has become of the file.
    let stored =
        LoadedState::local(crate::Settings { policy: None, ..context.typed.resolve_partly()? }, MembersLists::All)?;
    if !stored.has_store && stored.state.settings.relays.is_empty() {
        return Err(Failure::no_store(&stored.state.settings.state));
    }
    let loaded = if stored.has_store { stored } else { context.load(MembersLists::All)? };
    let mut out = BufWriter::new(io::stdout().lock());
    loaded.events.values().try_for_each(|json| writeln!(out, "{}", TerminalSafe(json)))?;
    out.flush()?;
    Ok(ExitCode::SUCCESS)
}
