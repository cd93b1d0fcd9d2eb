//! Whether the relay can be reached, describes itself, and has this charter judge its writes.

use hyper::{HeaderMap, Method};
use serde_json::Value;

use super::client::{self, Client, header};
use super::lines::{self, Proxy, Server};
use super::release::StrfryRelease;
use super::{Finding, Topic};
use crate::agent::probe::{ProbeAnswer, state_token};
use crate::net::target::RelayTarget;
use crate::relays::information::MEDIA_TYPE;
use crate::settings::Settings;
use crate::store::state_dir::StateDir;
use crate::telemetry::activity::FrontEnd;
use crate::util::format;

pub struct Reached {
    pub(super) findings: Vec<Finding>,
    /// `None` if it cannot be reached.
    pub(super) relay: Option<ReachedRelay>,
}

pub struct ReachedRelay {
    pub target: RelayTarget,
    pub proxy: Option<Proxy>,
    pub server: Server,
    /// The program that stores the events, if it says.
    pub software: Option<Server>,
    pub strfry_release: Option<StrfryRelease>,
    /// `None` unless a charter judges its writes.
    pub answer: Option<ProbeAnswer>,
    pub own_address: Option<std::net::IpAddr>,
}

impl Reached {
    /// `is_away` if the state directory is known not to be the server's.
    pub async fn try_with(settings: &Settings, is_away: bool) -> Self {
        let Some(url) = &settings.url else {
            let finding =
                Topic::Socket.advice("The relay's own address is not set, so the relay itself was not tried.");
            return Self {
                findings: vec![finding.fix([lines::setting(settings, "url = \"wss://relay.example\"")])],
                relay: None,
            };
        };
        let target = settings.configured(url);
        let Described { finding: information, proxy, software, strfry_release } = information(&target).await;
        let mut client = match Client::connect(&target, HeaderMap::new()).await {
            Ok(client) => client,
            Err(error) => {
                let finding = Topic::Socket.failed(format!("No WebSocket opens at {url}: {error}."));
                let finding = match software {
                    // The relay answers plain requests, so only the upgrade is lost.
                    Some(_) => finding.fix(lines::websocket(proxy)),
                    None => finding.fix([lines::setting(
                        settings,
                        "url = \"wss://…\"   # if it is wrong; otherwise start the relay and its proxy",
                    )]),
                };
                return Self { findings: vec![finding], relay: None };
            }
        };
        let expected = match software {
            _ if settings.upstream.is_some() => Server::Gateway,
            _ if settings.serves_grpc => Server::NostrRsRelay,
            software => software.unwrap_or(Server::Strfry),
        };
        let (writes, answer) = writes(&mut client, settings, expected, is_away).await;
        let server = answer.as_ref().map_or(expected, server_of);
        Self {
            findings: vec![Topic::Socket.ok(format!("A WebSocket opens at {url}.")), information, writes],
            relay: Some(ReachedRelay {
                target,
                proxy,
                server,
                software,
                strfry_release,
                answer,
                own_address: client.own_address,
            }),
        }
    }
}

fn server_of(answer: &ProbeAnswer) -> Server {
    match &*answer.front_end {
        name if name == FrontEnd::Gateway.name() => Server::Gateway,
        name if name == FrontEnd::Grpc.name() => Server::NostrRsRelay,
        _ => Server::Strfry,
    }
}

/// What a request for the relay's description shows.
struct Described {
    finding: Finding,
    proxy: Option<Proxy>,
    software: Option<Server>,
    strfry_release: Option<StrfryRelease>,
}

async fn information(target: &RelayTarget) -> Described {
    let response = match client::http(target, Method::GET, None, &[("accept", MEDIA_TYPE)]).await {
        Ok(response) => response,
        Err(error) => {
            let finding = Topic::Information
                .failed(format!("The relay's description cannot be fetched: {error}."))
                .fix([lines::ask_relay_itself()]);
            return Described { finding, proxy: None, software: None, strfry_release: None };
        }
    };
    let named = format!("{} {}", header(&response, "server"), header(&response, "via")).to_lowercase();
    let proxy = [("nginx", Proxy::Nginx), ("caddy", Proxy::Caddy)].into_iter().find(|(name, _)| named.contains(name));
    let proxy = proxy.map(|(_, proxy)| proxy);
    let document: Value = serde_json::from_slice(response.body()).unwrap_or_default();
    let software = [("strfry", Server::Strfry), ("nostr-rs-relay", Server::NostrRsRelay)]
        .into_iter()
        .find(|(name, _)| document["software"].as_str().is_some_and(|software| software.contains(name)));
    let finding = if response.status().is_server_error() {
        let message = format!("A request for the relay's description (NIP-11) gets {}.", response.status());
        Topic::Information.failed(message).fix([lines::ask_relay_itself()])
    } else if !response.status().is_success() || !document.is_object() {
        let message =
            format!("A request for the relay's description (NIP-11) gets {}, and no description.", response.status());
        let nginx = "proxy_pass http://127.0.0.1:PORT_OF_THE_RELAY;   # for plain requests too";
        Topic::Information.failed(message).fix(lines::for_proxy(
            proxy,
            lines::RELAYS_LOCATION,
            nginx,
            "reverse_proxy 127.0.0.1:PORT_OF_THE_RELAY",
        ))
    } else if response.headers().get_all("access-control-allow-origin").iter().count() != 1 {
        let message = "Web clients cannot read the relay's description, which needs exactly one Access-Control-Allow-Origin header.";
        let nginx = "proxy_hide_header Access-Control-Allow-Origin;\nadd_header Access-Control-Allow-Origin * always;";
        Topic::Information.advice(message).fix(lines::for_proxy(
            proxy,
            lines::RELAYS_LOCATION,
            nginx,
            "header >Access-Control-Allow-Origin *",
        ))
    } else {
        Topic::Information.ok("The relay describes itself (NIP-11).")
    };
    let software = software.map(|(_, server)| server);
    let version = document["version"].as_str().filter(|_| software == Some(Server::Strfry));
    Described { finding, proxy, software, strfry_release: version.and_then(StrfryRelease::named) }
}

async fn writes(
    client: &mut Client,
    settings: &Settings,
    expected: Server,
    is_away: bool,
) -> (Finding, Option<ProbeAnswer>) {
    let failed = |message: String| Topic::Writes.failed(message).fix([expected.asks_charter(settings)]);
    let reply = match client.probe().await {
        Ok(reply) => reply,
        Err(error) => return (failed(format!("A write got no verdict: {error}.")), None),
    };
    let Some(answer) = reply.answer() else {
        let message = match reply.is_accepted {
            true => "charter does not judge the relay's writes: the relay took one that charter always refuses.".into(),
            false => format!(
                "A write was refused, but not by this version of charter: \"{}\". If charter is set up, the relay's log says why it does not run.",
                reply.message
            ),
        };
        return (failed(message), None);
    };
    let is_on_server = !is_away && StateDir::new(&settings.state).is_marked();
    let finding = if answer.expects_gateway || (expected == Server::Gateway && server_of(&answer) != expected) {
        Topic::Writes
            .failed("Clients reach the relay without passing the gateway.")
            .fix([Server::Gateway.asks_charter(settings)])
    } else if answer.state.is_some() && answer.state == state_token(&settings.state, client.key()) {
        Topic::Writes.ok("This charter judges the relay's writes.")
    } else if is_on_server {
        let state = format::path(&settings.state);
        Topic::Writes
            .failed(format!("A charter judges the relay's writes, but its state directory is not {state}."))
            .fix([server_of(&answer).asks_charter(settings)])
    } else {
        Topic::Writes.advice("A charter judges the relay's writes. To see whether it has these settings, run this on the server, with its --state.")
    };
    (finding, Some(answer))
}
