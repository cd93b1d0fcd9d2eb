//! The command line: one file to a subcommand in `commands`, and what they share beside it.

mod commands;
mod context;
mod failure;
mod json_array;
mod jsonl;
mod lenient_json;
#[cfg(feature = "manage")]
mod manage;
mod output;
mod publishing;
mod running;
mod serve_settings;
mod settings;
mod signer;
#[cfg(feature = "serve")]
mod systemd;

use std::io::IsTerminal;
use std::process::ExitCode;

use clap::error::{ContextKind, ContextValue};
use clap::{CommandFactory, Parser};

use self::commands::Command;
use self::context::{Context, Outcome};
use self::failure::Failure;
use self::output::Output;
use self::settings::SettingsArgs;

/// A policy agent for Nostr relays that configures itself from signed events
#[derive(Parser)]
#[command(name = "charter", version, max_term_width = 110)]
#[command(after_help = "\
Examples:
  charter init --owner npub1… --relay wss://relay.example   Write the settings and a policy
  charter publish policy.json                               Sign the policy and send it out
  charter explain npub1…                                    Why may this key not write?

Commands that sign take the key from CHARTER_SECRET_KEY, --key-file or --bunker.

Exit codes:
  0  done, or yes    1  refused, invalid, or no    2  wrong usage    3  something could not be reached")]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    /// Print the result as JSON
    #[arg(long, global = true, display_order = 99)]
    json: bool,
    #[command(flatten)]
    settings: SettingsArgs,
}

/// Runs the `charter` binary.
pub fn main() -> ExitCode {
    let mut output = Output { is_json: false };
    run(&mut output).unwrap_or_else(|failure| {
        output.fail(&failure);
        ExitCode::from(failure.code)
    })
}

fn run(output: &mut Output) -> Outcome {
    // Before clap, whose errors repeat what was typed.
    if std::env::args_os().any(|argument| crate::util::text::has_secret(&argument.to_string_lossy())) {
        return Err(Failure::usage(format_args!("an argument holds an nsec: {}", crate::KeyError::Secret)));
    }
    let Cli { command, json, settings } = Cli::try_parse().unwrap_or_else(|mut error| {
        // clap quotes a stray argument, which may be an address with its password.
        for kind in [ContextKind::InvalidArg, ContextKind::InvalidValue, ContextKind::InvalidSubcommand] {
            if let Some(ContextValue::String(typed)) = error.get(kind) {
                error.insert(kind, ContextValue::String(crate::util::text::safe(typed).to_string()));
            }
        }
        error.exit()
    });
    output.is_json = json;
    let command = match command {
        Some(command) => command,
        // strfry is often given only a path.
        None if !std::io::stdin().is_terminal() => Command::Plugin(Parser::parse_from(["charter"])),
        None => return Ok(Cli::command().print_help().map(|()| ExitCode::from(failure::USAGE))?),
    };
    let typed = if command.reads_settings_file() { settings.with_file()? } else { settings };
    let context = Context::new(command.complete(typed), *output);
    command.run(&context)
}

#[test]
fn every_command_has_an_example() {
    Cli::command().debug_assert();
    for command in Cli::command().get_subcommands() {
        assert!(
            command.get_after_help().is_some_and(|help| help.to_string().contains("charter")),
            "{}",
            command.get_name()
        );
    }
}
