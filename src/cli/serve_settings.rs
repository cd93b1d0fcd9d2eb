//! The settings of `charter serve`: its flags, their variables, and `[serve]` in `charter.toml`.

use std::net::SocketAddr;
use std::path::PathBuf;

use serde::Deserialize;

use super::failure::Failure;
use crate::settings::lenient_toml;

#[derive(Clone, Debug, Default, clap::Args, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[command(next_help_heading = "Front ends (also under [serve] in charter.toml)")]
pub struct ServeArgs {
    /// Answer nostr-rs-relay's gRPC calls on this address
    #[arg(long, env = "CHARTER_GRPC", value_name = "ADDR")]
    pub grpc: Option<SocketAddr>,

    /// Let --grpc listen beyond loopback, though it has no authentication
    #[arg(long, env = "CHARTER_ALLOW_REMOTE_GRPC", value_parser = clap::builder::BoolishValueParser::new())]
    pub allow_remote_grpc: bool,

    /// Be a gateway for clients on this address; needs --upstream and --url
    #[arg(long, env = "CHARTER_LISTEN", value_name = "ADDR")]
    pub listen: Option<SocketAddr>,

    /// The relay behind the gateway
    #[arg(long, env = "CHARTER_UPSTREAM", value_name = "URL")]
    pub upstream: Option<String>,

    /// A proxy, or range of them, that may give a client's address; repeat for several
    #[arg(long, env = "CHARTER_TRUSTED_PROXY", value_name = "CIDR", value_delimiter = ',')]
    #[serde(alias = "trusted_proxies", deserialize_with = "lenient_toml::list")]
    pub trusted_proxy: Vec<String>,

    /// The one header in which the proxy gives that address, such as x-real-ip
    #[arg(long, env = "CHARTER_REAL_IP_HEADER", value_name = "NAME")]
    pub real_ip_header: Option<String>,

    /// Challenge a client (NIP-42) only when a key could get it more, and not as it connects
    #[arg(long, env = "CHARTER_CHALLENGE_WHEN_NEEDED", value_parser = clap::builder::BoolishValueParser::new())]
    pub challenge_when_needed: bool,

    /// Do not offer compression (permessage-deflate) to clients
    #[arg(long, env = "CHARTER_NO_COMPRESSION", value_parser = clap::builder::BoolishValueParser::new())]
    pub no_compression: bool,

    /// A page of the relay's that is not passed through, with all below it; repeat for several
    #[arg(long, env = "CHARTER_CLOSED_PATH", value_name = "PATH", value_delimiter = ',')]
    #[serde(alias = "closed_paths", deserialize_with = "lenient_toml::list")]
    pub closed_path: Vec<String>,

    /// Pass the relay's /metrics through to anyone
    #[arg(long, env = "CHARTER_OPEN_METRICS", value_parser = clap::builder::BoolishValueParser::new())]
    pub open_metrics: bool,

    /// A hook program or booger plug; repeat for several
    #[arg(long, env = "CHARTER_HOOK", value_name = "FILE")]
    #[serde(alias = "hooks", deserialize_with = "lenient_toml::list")]
    pub hook: Vec<PathBuf>,

    /// A folder in which every program and plug is a hook
    #[arg(long, env = "CHARTER_PLUGS_DIR", value_name = "DIR")]
    pub plugs_dir: Option<PathBuf>,

    /// Connections from one address; 0 for no limit [default: 20]
    #[arg(long, env = "CHARTER_CONNECTIONS_PER_ADDRESS", value_name = "N")]
    #[serde(deserialize_with = "lenient_toml::value")]
    pub connections_per_address: Option<usize>,

    /// Open subscriptions of one address; 0 for no limit [default: 4000]
    #[arg(long, env = "CHARTER_SUBSCRIPTIONS_PER_ADDRESS", value_name = "N")]
    #[serde(deserialize_with = "lenient_toml::value")]
    pub subscriptions_per_address: Option<usize>,

    /// Open filters of one address; 0 for no limit [default: 40000]
    #[arg(long, env = "CHARTER_FILTERS_PER_ADDRESS", value_name = "N")]
    #[serde(deserialize_with = "lenient_toml::value")]
    pub filters_per_address: Option<usize>,

    /// Connections in all; 0 for no limit [default: 10000]
    #[arg(long, env = "CHARTER_MAX_CONNECTIONS", value_name = "N")]
    #[serde(deserialize_with = "lenient_toml::value")]
    pub max_connections: Option<usize>,

    /// The largest message from a client, up to 16 MiB [default: 524288]
    #[arg(long, env = "CHARTER_MAX_MESSAGE_BYTES", value_name = "N")]
    #[serde(deserialize_with = "lenient_toml::value")]
    pub max_message_bytes: Option<std::num::NonZeroUsize>,

    /// Seconds between pings, and how long a client may go without reading [default: 30]
    #[arg(long, env = "CHARTER_PING_SECONDS", value_name = "N")]
    #[serde(deserialize_with = "lenient_toml::value")]
    pub ping_seconds: Option<std::num::NonZeroU16>,
}

impl ServeArgs {
    /// Makes the paths start from `beside`, as those of a settings file do.
    pub fn rooted(self, beside: impl Fn(PathBuf) -> PathBuf) -> Self {
        Self { hook: self.hook.into_iter().map(&beside).collect(), plugs_dir: self.plugs_dir.map(&beside), ..self }
    }
}

#[cfg(feature = "serve")]
impl ServeArgs {
    pub fn or(self, filed: Self) -> Self {
        use super::settings::either;
        Self {
            grpc: self.grpc.or(filed.grpc),
            allow_remote_grpc: self.allow_remote_grpc || filed.allow_remote_grpc,
            listen: self.listen.or(filed.listen),
            upstream: self.upstream.or(filed.upstream),
            trusted_proxy: either(self.trusted_proxy, filed.trusted_proxy),
            real_ip_header: self.real_ip_header.or(filed.real_ip_header),
            challenge_when_needed: self.challenge_when_needed || filed.challenge_when_needed,
            no_compression: self.no_compression || filed.no_compression,
            closed_path: either(self.closed_path, filed.closed_path),
            open_metrics: self.open_metrics || filed.open_metrics,
            hook: either(self.hook, filed.hook),
            plugs_dir: self.plugs_dir.or(filed.plugs_dir),
            connections_per_address: self.connections_per_address.or(filed.connections_per_address),
            subscriptions_per_address: self.subscriptions_per_address.or(filed.subscriptions_per_address),
            filters_per_address: self.filters_per_address.or(filed.filters_per_address),
            max_connections: self.max_connections.or(filed.max_connections),
            max_message_bytes: self.max_message_bytes.or(filed.max_message_bytes),
            ping_seconds: self.ping_seconds.or(filed.ping_seconds),
        }
    }

    pub fn check(&self) -> Result<(), Failure> {
        let is_remote = self.grpc.is_some_and(|address| !address.ip().to_canonical().is_loopback());
        let problems = [
            (
                is_remote && !self.allow_remote_grpc,
                "gRPC has no authentication, so it stays on loopback unless you pass --allow-remote-grpc",
            ),
            (self.listen.is_some() != self.upstream.is_some(), "the gateway needs both --listen and --upstream"),
            (
                self.listen.is_none() && (self.plugs_dir.is_some() || !self.hook.is_empty()),
                "hooks need the gateway; add --listen and --upstream",
            ),
            (
                self.real_ip_header.is_some() && self.trusted_proxy.is_empty(),
                "--real-ip-header needs --trusted-proxy, the address of the proxy that sets it",
            ),
            (
                self.real_ip_header.as_ref().is_some_and(|name| name.trim().eq_ignore_ascii_case("forwarded")),
                "--real-ip-header needs a header that holds a bare address, such as x-real-ip; Forwarded does not",
            ),
            (
                self.closed_path.iter().any(|path| !path.starts_with('/')),
                "--closed-path takes a path that starts with a slash, such as /admin",
            ),
            (self.grpc.is_some() && cfg!(not(feature = "grpc")), "this build has no gRPC server"),
            (self.listen.is_some() && cfg!(not(feature = "gateway")), "this build has no gateway"),
        ];
        problems.into_iter().find(|(holds, _)| *holds).map_or(Ok(()), |(_, problem)| Err(Failure::usage(problem)))
    }

    pub fn proxies(&self) -> Result<crate::frontend::address::Proxies, Failure> {
        let trusted = super::settings::parse_all("trusted_proxy", &self.trusted_proxy)?;
        let header = super::settings::parse_all("real_ip_header", self.real_ip_header.as_slice())?.pop();
        Ok(crate::frontend::address::Proxies::new(trusted, header))
    }

    #[cfg(feature = "gateway")]
    pub fn gateway(
        &self,
        settings: &crate::Settings,
        is_managed: bool,
    ) -> Result<crate::frontend::gateway::Config, Failure> {
        use crate::frontend::gateway::{Allowance, Config};
        let limit = |typed: Option<usize>, default| {
            Some(typed.unwrap_or(default)).filter(|limit| *limit > 0).unwrap_or(usize::MAX)
        };
        let connections = limit(self.connections_per_address, 20);
        let requests_at_once = connections.saturating_add(20);
        // Relays serve these to anyone, since they expect to be bound to loopback.
        let private = ["/metrics", "/debug/pprof"].into_iter().skip(usize::from(self.open_metrics));
        Ok(Config {
            upstream: settings.upstream.clone().ok_or_else(|| Failure::usage("the gateway needs --upstream"))?,
            challenges_at_once: !self.challenge_when_needed,
            compresses: !self.no_compression,
            closed_paths: private.map(str::to_owned).chain(self.closed_path.clone()).collect(),
            urls: Some(settings.urls())
                .filter(|urls| !urls.is_empty())
                .ok_or_else(|| Failure::usage("the gateway needs --url, the address that clients know it by"))?,
            proxies: self.proxies()?,
            is_managed,
            hooks: self.hook.clone(),
            plugs_dir: self.plugs_dir.clone(),
            per_address: Allowance {
                // A page of pictures may open a socket for each.
                sockets: connections.saturating_add(100),
                connections,
                requests: requests_at_once.saturating_mul(10),
                // strfry's 200 for each of the 20 connections.
                subscriptions: limit(self.subscriptions_per_address, 4000),
                filters: limit(self.filters_per_address, 40_000),
            },
            requests_at_once,
            max_connections: limit(self.max_connections, 10_000),
            max_message_bytes: self.max_message_bytes.map_or(512 * 1024, Into::into).min(crate::limits::LINE_BYTES),
            ping_interval: std::time::Duration::from_secs(self.ping_seconds.map_or(30, |seconds| seconds.get().into())),
        })
    }
}
