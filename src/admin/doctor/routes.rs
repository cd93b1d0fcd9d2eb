//! Whether the proxy sends the console, `/join` and the calls of NIP-86 to `--manage`.

use std::io;

use hyper::body::Bytes;
use hyper::{Method, Response, StatusCode};

use super::client::{header, http};
use super::connection::ReachedRelay;
use super::{Finding, Fix, Topic, lines};
use crate::admin::LoadedState;
use crate::net::target::RelayTarget;
use crate::net::url::RelayUrl;
use crate::settings::{Settings, SettingsSummary};

const CALL: [(&str, &str); 2] = [("content-type", "application/nostr+json+rpc"), ("content-length", "0")];
const PREFLIGHT: [(&str, &str); 2] = [("origin", "https://client.example"), ("access-control-request-method", "POST")];

pub async fn check(relay: &ReachedRelay, loaded: &LoadedState) -> Vec<Finding> {
    let settings = &loaded.state.settings;
    if relay.answer.is_none() && loaded.leader.is_none() {
        // No charter runs that could serve them, whatever the proxy does.
        return Vec::new();
    }
    // strfry's line may have --manage though this command was not given it.
    let running = loaded.leader.iter().flat_map(|leader| leader.settings.clone());
    let Some(SettingsSummary { manage: Some(address), manage_hosts, .. }) =
        running.chain([settings.summary()]).find(|own| own.manage.is_some())
    else {
        return Vec::new();
    };
    let site = console_site(relay, settings, &manage_hosts, &address);
    let mut findings = vec![page(Topic::Console, "/console/", &site, relay, settings, &address).await];
    if loaded.state.authority.base.policy.invites.is_some() {
        findings.push(page(Topic::Join, "/join", &relay.target, relay, settings, &address).await);
    }
    findings.push(management(relay, &address).await);
    findings
}

/// The relay's own, unless `--manage-host` names only others.
fn console_site(relay: &ReachedRelay, settings: &Settings, hosts: &[String], address: &str) -> RelayTarget {
    let as_url = |host: &String| match host.split_once("://") {
        Some(_) => host.replacen("http", "ws", 1).parse::<RelayUrl>().ok(),
        None if matches!(host.as_str(), "localhost" | "127.0.0.1") => format!("ws://{address}").parse().ok(),
        None => format!("wss://{host}").parse().ok(),
    };
    let named = Vec::from_iter(hosts.iter().filter_map(as_url));
    let has_own = named.iter().any(|url| url.as_url().host_str() == relay.target.url.as_url().host_str());
    named.first().filter(|_| !has_own).map_or_else(|| relay.target.clone(), |url| settings.configured(url))
}

fn what_came(response: &io::Result<Response<Bytes>>, address: &str) -> String {
    match response {
        Ok(response) if response.status() == StatusCode::BAD_GATEWAY => {
            format!(
                "gets {}, so the proxy finds nothing at the address that it has. --manage is {address}",
                response.status()
            )
        }
        Ok(response) => format!("does not reach charter: something else answers {}", response.status()),
        Err(error) => format!("fails: {error}"),
    }
}

/// The gateway serves these itself, so all that a proxy needs is to pass everything on.
fn unless_gateway(address: &str, fixes: Vec<Fix>) -> Vec<Fix> {
    if address != "gateway" {
        return fixes;
    }
    vec![lines::fix("In your proxy", "# Send every path and method to the gateway's --listen address.")]
}

async fn page(
    topic: Topic,
    path: &str,
    site: &RelayTarget,
    relay: &ReachedRelay,
    settings: &Settings,
    address: &str,
) -> Finding {
    let link = format!("{}{path}", site.url.http_origin());
    match http(site, Method::GET, Some(path), &[]).await {
        Ok(response) if header(&response, "x-charter") == "console" && response.status() == StatusCode::FORBIDDEN => {
            let host = site.url.as_url().host_str().unwrap_or_default();
            topic
                .failed(format!("{link} reaches charter under a host name that it does not know."))
                .fix([lines::setting(settings, format!("manage_host = \"{host}\""))])
                .fix(lines::for_proxy(
                    Some(lines::Proxy::Nginx),
                    "beside the proxy_pass",
                    "proxy_set_header Host $host;",
                    "",
                ))
        }
        Ok(response) if header(&response, "x-charter") == "console" => topic.ok(format!("{link} is served.")),
        other => {
            let nginx = format!(
                "location ~ ^/(console/|join$) {{\n    proxy_pass http://{address};\n    proxy_set_header Host $host;\n    \
                 proxy_set_header X-Real-IP $remote_addr;\n    proxy_read_timeout 120s;\n    client_max_body_size 24m;\n}}"
            );
            let caddy = format!(
                "@pages path /console/* /join\nreverse_proxy @pages {address} {{\n    header_up X-Real-IP {{remote_host}}\n}}"
            );
            topic
                .failed(format!("{link} {}.", what_came(&other, address)))
                .fix(unless_gateway(address, lines::for_proxy(relay.proxy, "in the relay's `server`", &nginx, &caddy)))
        }
    }
}

async fn management(relay: &ReachedRelay, address: &str) -> Finding {
    let is_ours = |response: &io::Result<Response<Bytes>>| {
        response
            .as_ref()
            .is_ok_and(|response| header(response, "access-control-allow-headers").starts_with("authorization"))
    };
    for (what, method, headers) in
        [("A call", Method::POST, CALL), ("A browser's check before a call", Method::OPTIONS, PREFLIGHT)]
    {
        let response = http(&relay.target, method, None, &headers).await;
        if !is_ours(&response) {
            let nginx = format!("if ($request ~ \"^(POST|OPTIONS) / \") {{\n    proxy_pass http://{address};\n}}");
            let caddy =
                format!("@calls expression path('/') && method('POST', 'OPTIONS')\nreverse_proxy @calls {address}");
            return Topic::Management
                .failed(format!(
                    "{what} of NIP-86, by which clients manage the relay, {}.",
                    what_came(&response, address)
                ))
                .fix(unless_gateway(address, lines::for_proxy(relay.proxy, lines::RELAYS_LOCATION, &nginx, &caddy)));
        }
    }
    Topic::Management.ok("Clients can manage the relay (NIP-86).")
}
