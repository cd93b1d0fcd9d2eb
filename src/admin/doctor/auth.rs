//! Whether a client can prove its key (NIP-42), so that charter hears of it.

use std::io;

use hyper::HeaderMap;
use serde_json::json;

use super::client::Client;
use super::connection::ReachedRelay;
use super::lines::Server;
use super::{Finding, Health, Topic};
use crate::admin::LoadedState;
use crate::policy::{Field, PRIVATE_KINDS};

pub async fn check(relay: &ReachedRelay, loaded: &LoadedState) -> Option<Finding> {
    relay.answer.as_ref()?;
    let finding = try_to_authenticate(relay, is_needed(loaded)).await;
    Some(finding.unwrap_or_else(|error| {
        Topic::Auth
            .failed(format!("Logging in (NIP-42) broke off: {error}."))
            .fix(relay.server.authenticates(&relay.target.url, relay.strfry_release))
    }))
}

/// A request to join is a protected event, which a relay takes only from a client that has logged in.
fn is_needed(loaded: &LoadedState) -> bool {
    let policy = &loaded.state.authority.base.policy;
    policy.invites.is_some()
        || policy.rules_with_tiers().any(|(_, rule)| !rule.auth_required.is_off() || !rule.auth_allow.is_off())
}

async fn try_to_authenticate(relay: &ReachedRelay, is_needed: bool) -> io::Result<Finding> {
    let url = &relay.target.url;
    let mut client = Client::connect(&relay.target, HeaderMap::new()).await?;
    // Relays challenge as a client connects, as it asks for mail, or as it sends a protected event.
    client.first_event(json!({"kinds": PRIVATE_KINDS, "#p": [client.key()], "limit": 1})).await?;
    if client.challenge.is_none() {
        client.protected_probe().await?;
    }
    let Some(challenge) = client.challenge.take() else {
        if relay.server == Server::Gateway {
            return Ok(
                Topic::Auth.ok("The gateway asks nobody to log in, as this policy shows everything to everyone.")
            );
        }
        let health = if is_needed { Health::Failed } else { Health::Advice };
        let who = relay.strfry_release.filter(|release| !release.has_logins());
        let who = who.map_or_else(|| "The relay".into(), |release| release.to_string());
        let message = format!("{who} lets nobody log in (NIP-42). Protected events and invites in clients need that.");
        return Ok(Topic::Auth.found(health, message).fix(relay.server.authenticates(url, relay.strfry_release)));
    };
    client.authenticate(url, &challenge).await?;
    let (probe, login) = client.protected_probe().await?;
    let words = login.map(|login| login.message).filter(|words| !words.is_empty());
    if !probe.answer().is_some_and(|answer| answer.is_authenticated) {
        let why = words.or(client.last_notice).unwrap_or(probe.message);
        let message =
            format!("The relay does not take a login for {}, as clients write it: \"{why}\".", url.as_in_logins());
        return Ok(Topic::Auth.failed(message).fix(relay.server.authenticates(url, relay.strfry_release)));
    }
    // The gateway takes a login by itself, and says so if the relay behind it has not.
    Ok(match words.filter(|_| relay.server == Server::Gateway) {
        Some(why) => Topic::Auth
            .failed(format!("The relay behind the gateway does not take a login: \"{why}\"."))
            .fix(relay.software.unwrap_or(Server::Strfry).authenticates(url, relay.strfry_release)),
        None => Topic::Auth.ok("A client can log in (NIP-42)."),
    })
}
