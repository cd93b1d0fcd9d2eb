//! `charter plugin`.

use std::fs::File;
use std::io;
use std::mem::ManuallyDrop;
use std::os::fd::AsFd;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use signal_hook::consts::{SIGTERM, SIGXFSZ};

use super::{Failure, SettingsArgs, logging};
use crate::{Agent, strfry};

/// Answer strfry's write-policy requests on standard input
#[derive(Default, clap::Args)]
#[command(after_help = "\
Example, in strfry.conf:
  plugin = \"charter plugin --owner npub1… --relay wss://relay.example --state /var/lib/charter\"")]
pub struct Args {}

pub fn run(_: &Args, settings: SettingsArgs) -> Result<ExitCode, Failure> {
    let typed = settings.with_file()?;
    logging::start(typed.log.unwrap_or(tracing::Level::INFO));
    // Whatever was acknowledged is on disk, so there is nothing to wind down, here or at the end.
    signal_hook::flag::register_conditional_shutdown(SIGTERM, 0, Arc::new(AtomicBool::new(true)))?;
    // A limit on file size should fail a write, not kill the process.
    signal_hook::flag::register(SIGXFSZ, Arc::default())?;
    let agent = ManuallyDrop::new(Agent::start(typed.resolve()?)?);

    // As plain files, to skip the standard streams' locks and buffers.
    let input = File::from(io::stdin().as_fd().try_clone_to_owned()?);
    let output = File::from(io::stdout().as_fd().try_clone_to_owned()?);
    match strfry::serve(&agent, input, output) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(ExitCode::SUCCESS),
    }
}
