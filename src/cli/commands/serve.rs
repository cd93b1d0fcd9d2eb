//! `charter serve`.

use std::io;
use std::net::SocketAddr;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use crate::cli::context::{Context, Outcome};
use crate::cli::failure::Failure;
use crate::cli::running::{self, RunArgs};
use crate::cli::serve_settings::ServeArgs;
use crate::cli::systemd::{self, NotifyState, Sockets};
use crate::{Agent, Settings};

/// Calls in flight end within 8 s. This is for a peer that never lets go.
const GRACE: Duration = Duration::from_secs(9);

/// Run as a service: for nostr-rs-relay, as a gateway, or only to keep the store fresh
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  charter serve --grpc 127.0.0.1:50051 --metrics 127.0.0.1:9464
  charter serve --listen 127.0.0.1:7447 --upstream ws://127.0.0.1:7777 --url wss://relay.example")]
pub struct Args {
    #[command(flatten)]
    run: RunArgs,
    #[command(flatten)]
    pub serve: ServeArgs,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let serve = &context.typed.serve;
    serve.check()?;
    let sockets = Sockets::take(&Vec::from_iter(serve.grpc.into_iter().chain(serve.listen)))?;
    let settings = context.typed.resolve()?;
    let runtime = tokio::runtime::Builder::new_multi_thread().enable_all().build()?;
    let served = runtime.block_on(async {
        let mut terminate = signal(SignalKind::terminate())?;
        let mut interrupt = signal(SignalKind::interrupt())?;
        let agent = running::start(&args.run, context, settings.clone())?;
        let stop = CancellationToken::new();
        let served = async {
            let mut front_ends = front_ends(context, serve, sockets, &settings, &agent, &stop).await?;
            let starting = Arc::clone(&agent);
            tokio::task::spawn_blocking(move || {
                starting.wait_until_started();
                systemd::notify(NotifyState::Ready);
            });
            let failed = tokio::select! {
                _ = terminate.recv() => None,
                _ = interrupt.recv() => None,
                Some(ended) = front_ends.join_next() => Some(ended.map_err(io::Error::other).flatten()),
            };
            tracing::info!("stopping, once the calls in flight are answered");
            systemd::notify(NotifyState::Stopping);
            stop.cancel();
            drop(tokio::time::timeout(GRACE, front_ends.join_all()).await);
            failed.unwrap_or(Ok(())).map_err(Failure::unavailable)
        };
        let served = served.await;
        running::shut_down(&agent);
        std::mem::forget(agent);
        served
    });
    runtime.shutdown_background();
    served.map(|()| ExitCode::SUCCESS)
}

#[cfg_attr(not(feature = "gateway"), allow(unused_variables, unused_mut, reason = "a build may leave front ends out"))]
async fn front_ends(
    context: &Context,
    serve: &ServeArgs,
    mut sockets: Sockets,
    settings: &Settings,
    agent: &Arc<Agent>,
    stop: &CancellationToken,
) -> Result<JoinSet<io::Result<()>>, Failure> {
    let mut tasks = JoinSet::new();
    let mut bind = async |address: SocketAddr, what: &str| -> Result<TcpListener, Failure> {
        let listener = sockets
            .listen(address)
            .await
            .map_err(|error| Failure::unavailable(format_args!("cannot listen on {address}: {error}")))?;
        tracing::info!("serving {what} on {}", listener.local_addr()?);
        Ok(listener)
    };
    #[cfg(feature = "grpc")]
    if let Some(address) = serve.grpc {
        tasks.spawn(crate::frontend::grpc::serve(Arc::clone(agent), bind(address, "gRPC").await?, stop.clone()));
    }
    #[cfg(feature = "gateway")]
    if let Some(address) = serve.listen {
        use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
        // Each client takes two descriptors, and the usual soft limit is 1,024.
        let maximum = getrlimit(Resource::Nofile).maximum;
        let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
        let is_managed = context.typed.manage.is_some() && cfg!(feature = "manage");
        let config = serve.gateway(settings, is_managed)?;
        let gateway = crate::frontend::gateway::Gateway::new(Arc::clone(agent), config, stop.clone())?;
        let routes = match context.typed.manage {
            #[cfg(feature = "manage")]
            Some(crate::cli::settings::ManageAddress::Gateway) => {
                let config = crate::cli::manage::config(context, settings)?;
                crate::console::manage::Manage::new(Arc::clone(agent), config).before(gateway.routes())
            }
            _ => gateway.routes(),
        };
        tasks.spawn(gateway.serve(bind(address, "the gateway").await?, routes));
    }
    Ok(tasks)
}
