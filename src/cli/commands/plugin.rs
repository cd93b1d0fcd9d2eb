//! `charter plugin`.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::process::ExitCode;
use std::sync::Arc;

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use crate::cli::context::{Context, Outcome};
use crate::cli::running::{self, RunArgs};
use crate::cli::serve_settings::ServeArgs;
use crate::cli::settings::either;
use crate::{Settings, strfry};

/// Answer strfry's write-policy requests on standard input
#[derive(clap::Parser)]
#[command(after_help = "\
Example, in strfry.conf:
  plugin = \"charter plugin --owner npub1… --relay wss://relay.example --state /var/lib/charter\"")]
pub struct Args {
    #[command(flatten)]
    run: RunArgs,
    /// Accept clients' writes unchecked, as the gateway has decided them, and judge only copied events
    #[arg(long, env = "CHARTER_BEHIND_GATEWAY", value_parser = clap::builder::BoolishValueParser::new())]
    behind_gateway: bool,
    /// For --manage: a proxy, or range of them, that may give a visitor's address [default: any on a private address]
    #[arg(long, env = "CHARTER_TRUSTED_PROXY", value_name = "CIDR", value_delimiter = ',')]
    trusted_proxy: Vec<String>,
    /// For --manage: the one header in which the proxy gives that address [default: x-real-ip]
    #[arg(long, env = "CHARTER_REAL_IP_HEADER", value_name = "NAME")]
    real_ip_header: Option<String>,
}

impl Args {
    /// Puts its flags in place of those under `[serve]` in the settings file.
    pub fn or(&self, filed: ServeArgs) -> ServeArgs {
        ServeArgs {
            trusted_proxy: either(self.trusted_proxy.clone(), filed.trusted_proxy),
            real_ip_header: self.real_ip_header.clone().or(filed.real_ip_header),
            ..filed
        }
    }
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let mut signals = Signals::new([SIGTERM, SIGINT])?;
    let settings = Settings {
        is_behind_gateway: args.behind_gateway,
        sees_reads: args.behind_gateway,
        ..context.typed.resolve()?
    };
    let agent = running::start(&args.run, context, settings)?;
    // This handle is never dropped, which also spares the exit from waiting on the agent's threads.
    let for_signals = Arc::clone(&agent);
    std::thread::Builder::new().name("signals".into()).spawn(move || {
        signals.forever().next();
        running::shut_down(&for_signals);
        signal_hook::low_level::exit(0);
    })?;

    let served = strfry::serve(&agent, Unbuffered(io::stdin().as_fd()), Unbuffered(io::stdout().as_fd()));
    running::shut_down(&agent);
    Ok(served.map(|()| ExitCode::SUCCESS)?)
}

/// Bare system calls, without the standard streams' locks and buffers or libc's cancellation points.
struct Unbuffered<'a>(BorrowedFd<'a>);

impl io::Read for Unbuffered<'_> {
    #[inline]
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        Ok(rustix::io::read(self.0, buffer)?)
    }
}

impl io::Write for Unbuffered<'_> {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(rustix::io::write(self.0, bytes)?)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
