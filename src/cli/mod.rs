//! The command line: one file to a subcommand.

mod failure;
mod logging;
mod plugin;
mod settings;

use std::io::IsTerminal;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use self::failure::Failure;
use self::settings::SettingsArgs;

/// A policy agent for Nostr relays that configures itself from signed events.
#[derive(Parser)]
#[command(name = "charter", version, max_term_width = 110)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    settings: SettingsArgs,
}

#[derive(Subcommand)]
enum Command {
    Plugin(plugin::Args),
}

/// Runs the `charter` binary.
pub fn main() -> ExitCode {
    run().unwrap_or_else(Failure::report)
}

fn run() -> Result<ExitCode, Failure> {
    // Before clap, whose errors repeat what was typed.
    if std::env::args_os().any(|argument| crate::text::has_secret(&argument.to_string_lossy())) {
        return Err(Failure::usage(format_args!("an argument holds an nsec: {}", crate::KeyError::Secret)));
    }
    let Cli { command, settings } = Cli::parse();
    let command = match command {
        Some(command) => command,
        // strfry is often given only a path.
        None if !std::io::stdin().is_terminal() => Command::Plugin(plugin::Args::default()),
        None => return Ok(Cli::command().print_help().map(|()| ExitCode::from(2))?),
    };
    match command {
        Command::Plugin(args) => plugin::run(&args, settings),
    }
}
