//! `charter plugin`.

use std::fs::File;
use std::io;
use std::mem::ManuallyDrop;
use std::os::fd::AsFd;
use std::process::ExitCode;
use std::sync::Arc;

use signal_hook::consts::{SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;

use crate::checks::program;
use crate::cli::kit::{Context, Failure, Outcome, logging, signer};
use crate::{Agent, Settings, strfry};

/// Answer strfry's write-policy requests on standard input
#[derive(Default, clap::Args)]
#[command(after_help = "\
Example, in strfry.conf:
  plugin = \"charter plugin --owner npub1… --relay wss://relay.example --state /var/lib/charter\"")]
pub struct Args {
    /// Accept every ordinary event, and log those that the policy would refuse
    #[arg(long, env = "CHARTER_OBSERVE", value_parser = clap::builder::BoolishValueParser::new())]
    pub(super) observe: bool,
}

/// Starts the agent of a command that runs until it is stopped.
pub fn start_agent(args: &Args, context: &Context) -> Result<Agent, Failure> {
    logging::start(context.typed.log.unwrap_or(tracing::Level::INFO));
    // A limit on file size should fail a write, not kill the process.
    signal_hook::flag::register(SIGXFSZ, Arc::default())?;
    if args.observe {
        tracing::warn!("only observing: every ordinary event is accepted");
    }
    // Only the variable: charter.toml may be shared with commands, whose key needs a person present.
    let signer = signer::from_variable()?;
    Ok(Agent::start(Settings { only_observe: args.observe, signer, ..context.typed.resolve()? })?)
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    // Whatever was acknowledged is on disk, so only children need seeing to, here or at the end.
    let mut signals = Signals::new([SIGTERM, SIGINT])?;
    std::thread::Builder::new().name("signals".into()).spawn(move || {
        signals.forever().next();
        program::kill_all();
        signal_hook::low_level::exit(0);
    })?;
    let agent = ManuallyDrop::new(start_agent(args, context)?);

    // As plain files, to skip the standard streams' locks and buffers.
    let input = File::from(io::stdin().as_fd().try_clone_to_owned()?);
    let output = File::from(io::stdout().as_fd().try_clone_to_owned()?);
    let served = strfry::serve(&agent, input, output);
    program::kill_all();
    Ok(served.map(|()| ExitCode::SUCCESS)?)
}
