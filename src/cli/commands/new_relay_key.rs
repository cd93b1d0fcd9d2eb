//! `charter new-relay-key`.

use std::fmt;
use std::process::ExitCode;

use serde::Serialize;

use crate::admin::{LoadedState, MembersLists, relay_key};
use crate::cli::context::{Context, Outcome};
use crate::cli::output::Render;
use crate::event::Key;

/// Make a new relay key on the server, for an owner to name in relay_keys
#[derive(clap::Args)]
#[command(after_help = "Example:\n  charter new-relay-key")]
pub struct Args {}

#[derive(Serialize)]
struct Made {
    relay_key: Key,
}

pub fn run(context: &Context) -> Outcome {
    let loaded = LoadedState::local(context.typed.resolve()?, MembersLists::None)?;
    context.output.report(&Made { relay_key: relay_key::make(&loaded)? })?;
    if !context.output.is_json {
        context.output.note("The server uses it as soon as an owner adds it to relay_keys in the policy.\n");
    }
    Ok(ExitCode::SUCCESS)
}

impl Render for Made {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "{}", self.relay_key.to_npub())
    }
}
