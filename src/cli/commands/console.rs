//! `charter console`.

use std::fmt;
use std::net::Ipv4Addr;
use std::process::ExitCode;
use std::sync::Arc;

use serde::Serialize;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tracing::Level;

use crate::Agent;
use crate::cli::context::{Context, Outcome};
use crate::cli::failure::Failure;
use crate::cli::output::{BOLD, Render};
use crate::cli::{manage, signer};
use crate::console::manage::Manage;
use crate::console::{Config, Hosts, LocalKey};
use crate::store::state_dir::StateDir;

/// The same each time if it is free, so that a browser's signer remembers the site.
const USUAL_PORT: u16 = 7448;

/// Open the console on this machine, for a relay that runs here or elsewhere
#[derive(clap::Args)]
#[command(after_help = "\
Give --url if the server has it. Without a key, you sign with a browser extension.

Examples:
  charter console --owner npub1… --relay wss://relay.example --url wss://relay.example
  charter console --owner npub1… --relay wss://relay.example --url wss://relay.example --key-file ~/owner.key")]
pub struct Args {
    /// The port on 127.0.0.1 [default: 7448, or else a free one]
    #[arg(long)]
    port: Option<u16>,
}

#[derive(Serialize)]
struct Address {
    url: String,
    #[serde(skip)]
    has_token: bool,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let mut settings = context.settings()?;
    let is_away = !StateDir::new(&settings.state).is_marked();
    if is_away && settings.relays.is_empty() {
        return Err(Failure::no_store(&settings.state));
    }
    // A store that this left behind could later be taken for the relay's.
    let scratch = is_away.then(tempfile::tempdir).transpose()?;
    if let Some(folder) = &scratch {
        settings.state = folder.path().into();
    }
    settings.decision_log = None;
    settings.has_console = true;
    // Those are the business of the agent that runs the relay.
    if is_away {
        settings.relay_key = None;
        settings.strfry_command = None;
    }
    let local_key = match settings.signer.clone() {
        Some(signer) => Some(LocalKey::new(signer::public_key(context, &signer)?, signer)),
        None => None,
    };
    let fragment = local_key.as_ref().map(|key| format!("#{}", key.token())).unwrap_or_default();
    let config = Config { hosts: Hosts::default(), local_key, is_away, ..manage::config(context, &settings)? };
    crate::telemetry::log::start(context.typed.log.unwrap_or(Level::WARN), false)?;
    context.block_on(async {
        let mut terminate = signal(SignalKind::terminate())?;
        let mut interrupt = signal(SignalKind::interrupt())?;
        let bind = |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port));
        let listener = match (bind(args.port.unwrap_or(USUAL_PORT)).await, args.port) {
            (Ok(listener), _) => listener,
            (Err(_), None) => bind(0).await?,
            (Err(error), Some(port)) => {
                return Err(Failure::unavailable(format_args!("cannot listen on port {port}: {error}")));
            }
        };
        let console = Manage::new(Arc::new(Agent::start(settings)?), config);
        let url = format!("http://{}/console/{fragment}", listener.local_addr()?);
        context.output.report(&Address { url, has_token: !fragment.is_empty() })?;
        tokio::select! {
            () = console.serve(listener) => {}
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        Ok(ExitCode::SUCCESS)
    })?
}

impl Render for Address {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "Open {BOLD}{}{BOLD:#}", self.url)?;
        let once = if self.has_token { "That address signs you in once, with your key. " } else { "" };
        writeln!(out, "{once}Press Ctrl-C to stop.")
    }
}
