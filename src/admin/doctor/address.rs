//! Whether charter learns a client's real address, and whether a client can choose another.

use std::net::{IpAddr, Ipv4Addr};

use hyper::HeaderMap;
use hyper::header::HeaderName;

use super::client::Client;
use super::connection::ReachedRelay;
use super::{Finding, Health, Topic, lines};
use crate::admin::LoadedState;
use crate::net::address::is_public;

/// Set aside for documentation, so no real client has it.
const FORGED: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 77));
const HEADERS: [&str; 5] = ["x-real-ip", "x-forwarded-for", "cf-connecting-ip", "true-client-ip", "x-client-ip"];

pub async fn check(relay: &ReachedRelay, loaded: &LoadedState) -> Vec<Finding> {
    // An onion service has no addresses to pass on.
    let is_onion = relay.target.url.as_url().host_str().is_some_and(|host| host.ends_with(".onion"));
    let Some(answer) = relay.answer.as_ref().filter(|_| !is_onion) else { return Vec::new() };
    let mut findings = vec![arrival(relay, answer.address), forgery(relay).await];
    let snapshot = loaded.state.snapshot();
    let is_unused =
        !snapshot.uses_addresses() && snapshot.invites_per_member().is_none() && relay.server != lines::Server::Gateway;
    for finding in findings.iter_mut().filter(|finding| is_unused && finding.health == Health::Failed) {
        finding.health = Health::Advice;
        finding.message += " The policy in force does not go by addresses yet.";
    }
    findings
}

fn arrival(relay: &ReachedRelay, seen: Option<IpAddr>) -> Finding {
    let fixes = || [relay.server.reads_address()].into_iter().chain(lines::proxy_sets_address(relay.proxy));
    let Some(seen) = seen.map(|address| address.to_canonical()) else {
        return Topic::Address.failed("charter is not told clients' addresses.").fix(fixes());
    };
    let shared = format!("charter sees this client as {seen}, so all clients share the limits of that address.");
    match relay.own_address {
        Some(own) if own == seen && (own == Ipv4Addr::LOCALHOST || own == std::net::Ipv6Addr::LOCALHOST) => {
            Topic::Address.advice("This client cannot be told from a proxy on this machine. Run the doctor from another one.")
        }
        Some(own) if own == seen => Topic::Address.ok("charter sees clients' real addresses."),
        _ if seen.is_loopback() => Topic::Address.failed(shared).fix(fixes()),
        Some(own) if is_public(own) || own.is_loopback() => Topic::Address.failed(shared).fix(fixes()),
        // From behind a router or a SOCKS proxy, our own public address is unknown.
        _ if is_public(seen) => Topic::Address.ok(format!("charter sees this client as {seen}, which should be your public address.")),
        _ => Topic::Address
            .advice(format!("charter sees this client as {seen}. If that is a proxy or a container's host, all clients share its limits."))
            .fix(fixes()),
    }
}

async fn forgery(relay: &ReachedRelay) -> Finding {
    for name in HEADERS {
        if is_believed(relay, name).await {
            let message = format!(
                "A client can choose its own address by sending {name}. Have a proxy set the header that is read. With no proxy, read none."
            );
            let fixes = lines::proxy_sets_address(relay.proxy).into_iter().chain([relay.server.reads_address()]);
            return Topic::Forgery.failed(message).fix(fixes);
        }
    }
    Topic::Forgery.ok("A client cannot forge its address with any of the usual headers.")
}

async fn is_believed(relay: &ReachedRelay, name: &'static str) -> bool {
    let headers = HeaderMap::from_iter(FORGED.to_string().parse().map(|value| (HeaderName::from_static(name), value)));
    // Some proxies refuse a request with their own header in it.
    let Ok(mut client) = Client::connect(&relay.target, headers).await else { return false };
    client.probe().await.ok().and_then(|reply| reply.answer()?.address).map(|seen| seen.to_canonical()) == Some(FORGED)
}
