//! Starting and ending the commands that run until they are stopped.

use std::sync::Arc;
use std::time::Duration;

use tracing::Level;

use super::context::Context;
use super::failure::Failure;
use super::settings::LogFormat;
use super::signer;
use crate::checks::program;
use crate::{Agent, Settings};

/// How long an exit waits for the last counts and log lines to be handed over.
const FLUSH_TIMEOUT: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
pub struct RunArgs {
    /// Accept every ordinary event, and log those that the policy would refuse
    #[arg(long, env = "CHARTER_OBSERVE", value_parser = clap::builder::BoolishValueParser::new())]
    observe: bool,
}

pub fn start(args: &RunArgs, context: &Context, settings: Settings) -> Result<Arc<Agent>, Failure> {
    let is_json = matches!(context.typed.log_format, Some(LogFormat::Json));
    crate::telemetry::log::start(context.typed.log.unwrap_or(Level::INFO), is_json)?;
    // A limit on file size should fail a write, not kill the process.
    signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Arc::default())?;
    let only_observe = args.observe || context.typed.observe == Some(true);
    if only_observe {
        tracing::warn!("only observing: every ordinary event is accepted");
    }
    // Only the variable: charter.toml is shared with commands, whose key may need a person present.
    let signer = signer::from_variable()?;
    let has_console = context.typed.manage.is_some() && cfg!(feature = "manage");
    let console_url = console_address(context, &settings);
    let settings = Settings { only_observe, has_console, console_url, signer, ..settings };
    let agent = Arc::new(Agent::start(settings.clone())?);
    match context.typed.manage {
        #[cfg(feature = "manage")]
        Some(super::settings::ManageAddress::Own(address)) => {
            super::manage::serve(&agent, super::manage::config(context, &settings)?, address)?;
        }
        // Neither is an error, since the settings file may be shared with a process that can.
        Some(_) if cfg!(not(feature = "manage")) => tracing::warn!("this build has no console"),
        Some(_) if !settings.sees_reads => {
            tracing::warn!("no gateway runs here to serve the console; give --manage an address")
        }
        _ => {}
    }
    if let Some(address) = context.typed.metrics {
        serve_metrics(&agent, address)?;
    }
    Ok(agent)
}

/// Where the staff open the console, as far as the settings tell. Another process may be the one that serves it.
fn console_address(context: &Context, settings: &Settings) -> Option<String> {
    let named = context.typed.manage_host.first().map(|host| match host.contains("://") {
        true => host.trim_end_matches('/').to_owned(),
        false => format!("https://{host}"),
    });
    let bound = match context.typed.manage {
        Some(super::settings::ManageAddress::Own(address)) => Some(format!("http://{address}")),
        _ => None,
    };
    let origin = named.or_else(|| settings.url.as_ref().map(crate::RelayUrl::http_origin)).or(bound)?;
    Some(format!("{origin}/console/"))
}

/// On a thread of its own, so that it answers however busy the front ends are.
#[cfg(feature = "serve")]
pub fn serve_on_thread<F: Future<Output = ()>>(
    name: &'static str,
    serve: impl Fn() -> F + Send + 'static,
) -> Result<(), Failure> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    crate::util::threads::supervise(name, move || runtime.block_on(serve()))?;
    Ok(())
}

#[cfg(feature = "serve")]
fn serve_metrics(agent: &Arc<Agent>, address: std::net::SocketAddr) -> Result<(), Failure> {
    let agent = Arc::clone(agent);
    serve_on_thread("metrics", move || crate::frontend::metrics::serve(Arc::clone(&agent), address))
}

/// Not an error, since the settings file may be shared with a build that can.
#[cfg(not(feature = "serve"))]
fn serve_metrics(_: &Arc<Agent>, _: std::net::SocketAddr) -> Result<(), Failure> {
    tracing::warn!(
        "this build serves no metrics; `charter serve` on the same state directory reports this process's too"
    );
    Ok(())
}

/// Whatever was acknowledged is on disk already, so nothing here is worth waiting long for.
pub fn shut_down(agent: &Arc<Agent>) {
    program::kill_all();
    let agent = Arc::clone(agent);
    let (done, finished) = crossbeam_channel::bounded::<()>(0);
    let flush = move || {
        agent.flush(FLUSH_TIMEOUT);
        drop(done);
    };
    drop(std::thread::Builder::new().spawn(flush));
    let _ = finished.recv_timeout(FLUSH_TIMEOUT);
    crate::telemetry::log::flush(FLUSH_TIMEOUT);
}
