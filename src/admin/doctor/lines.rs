//! The lines that the doctor tells an operator to add. docs/reference/proxies.md has the same ones.

use super::Fix;
use super::release::StrfryRelease;
use crate::net::url::RelayUrl;
use crate::settings::Settings;
use crate::util::format;

/// The program that hands writes to charter.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Server {
    Strfry,
    NostrRsRelay,
    Gateway,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Proxy {
    Nginx,
    Caddy,
}

pub fn fix(place: impl ToString, line: impl ToString) -> Fix {
    Fix { place: place.to_string(), line: line.to_string() }
}

/// `line` is written as in `charter.toml`.
pub fn setting(settings: &Settings, line: impl ToString) -> Fix {
    let file = settings.file.as_deref().map_or_else(|| "charter.toml, or as a flag".into(), format::path);
    fix(format!("In {file}"), line)
}

/// The lines for the proxy that was seen, or else for both.
pub fn for_proxy(proxy: Option<Proxy>, nginx_place: &str, nginx: &str, caddy: &str) -> Vec<Fix> {
    let nginx = (proxy != Some(Proxy::Caddy)).then(|| fix(format!("In nginx, {nginx_place}"), nginx));
    let caddy = (proxy != Some(Proxy::Nginx)).then(|| fix("In the Caddyfile, in the relay's site", caddy));
    nginx.into_iter().chain(caddy).collect()
}

pub const RELAYS_LOCATION: &str = "in the relay's `location /`";

pub fn websocket(proxy: Option<Proxy>) -> Vec<Fix> {
    let nginx =
        "proxy_http_version 1.1;\nproxy_set_header Upgrade $http_upgrade;\nproxy_set_header Connection \"upgrade\";";
    for_proxy(proxy, RELAYS_LOCATION, nginx, "reverse_proxy 127.0.0.1:PORT_OF_THE_RELAY")
}

pub fn ask_relay_itself() -> Fix {
    fix(
        "To see whether the relay itself gives one, run",
        "curl -H 'Accept: application/nostr+json' http://127.0.0.1:PORT_OF_THE_RELAY",
    )
}

pub fn run_gateway() -> Fix {
    fix(
        "To put the gateway between your proxy and the relay (docs/reference/gateway.md), run",
        "charter serve --listen 127.0.0.1:7447 --upstream ws://127.0.0.1:PORT_OF_THE_RELAY",
    )
}

pub fn proxy_sets_address(proxy: Option<Proxy>) -> Vec<Fix> {
    let caddy = "header_up X-Real-IP {remote_host}   # inside the relay's reverse_proxy";
    for_proxy(proxy, RELAYS_LOCATION, "proxy_set_header X-Real-IP $remote_addr;", caddy)
}

impl Server {
    pub fn reads_address(self) -> Fix {
        match self {
            Self::Strfry => fix("In strfry.conf, under relay", "realIpHeader = \"x-real-ip\""),
            Self::NostrRsRelay => fix("In config.toml, under [network]", "remote_ip_header = \"x-real-ip\""),
            Self::Gateway => {
                fix("On the line of `charter serve`", "--trusted-proxy 127.0.0.1 --real-ip-header x-real-ip")
            }
        }
    }

    pub fn authenticates(self, url: &RelayUrl, release: Option<StrfryRelease>) -> Vec<Fix> {
        match self {
            Self::Strfry if release.is_some_and(|release| !release.has_logins()) => {
                vec![fix("Upgrade strfry to 1.1.1 or later, and then run again", "charter doctor")]
            }
            Self::Strfry => {
                let since = if release.is_some() { "" } else { " (strfry 1.1.0 or later)" };
                let lines = format!("enabled = true\nserviceUrl = \"{}\"", url.as_in_logins());
                vec![fix(format!("In strfry.conf, under relay.auth{since}"), lines)]
            }
            Self::NostrRsRelay => vec![
                fix("In config.toml, under [authorization]", "nip42_auth = true"),
                fix("In config.toml, under [info]", format!("relay_url = \"{url}\"")),
            ],
            Self::Gateway => vec![fix("On the line of `charter serve`", format!("--url {url}"))],
        }
    }

    pub fn asks_charter(self, settings: &Settings) -> Fix {
        match self {
            Self::Strfry => {
                fix("In strfry.conf, under relay.writePolicy", format!("plugin = {:?}", plugin_command(settings)))
            }
            Self::NostrRsRelay => fix(
                "In config.toml, under [grpc], with the address of a running `charter serve --grpc`",
                "event_admission_server = \"http://127.0.0.1:50051\"",
            ),
            Self::Gateway => fix(
                "In your proxy, with the gateway's --listen address",
                "proxy_pass http://127.0.0.1:7447;   # Caddy: reverse_proxy 127.0.0.1:7447",
            ),
        }
    }
}

fn plugin_command(settings: &Settings) -> String {
    let absolute = |path: &std::path::Path| format::path(&std::path::absolute(path).unwrap_or_else(|_| path.into()));
    let mut words = vec!["charter".to_owned(), "plugin".to_owned()];
    let mut flag = |name: &str, value: String| words.extend([format!("--{name}"), value]);
    if let Some(file) = &settings.file {
        flag("config", absolute(file));
    } else {
        let summary = settings.summary();
        for name in ["owner", "policy", "relay", "url"] {
            for value in summary.values.get(name).into_iter().flatten() {
                flag(name, value.clone());
            }
        }
        flag("state", absolute(&settings.state));
        if let Some(address) = summary.manage {
            flag("manage", address);
        }
    }
    shlex::try_join(words.iter().map(String::as_str)).unwrap_or_default()
}
