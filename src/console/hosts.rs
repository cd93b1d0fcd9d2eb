//! Keeps other sites from acting through the console, or reading it.

use std::net::IpAddr;
use std::str::FromStr;

use axum::http::{HeaderMap, StatusCode, header};
use nostr_sdk::Url;

use super::http::{HttpError, header_text};
use crate::settings::Settings;

/// The names under which the console may be opened, beside loopback's.
///
/// Any other name could be an attacker's that resolves to us, or a site that passes a sign-in on.
#[derive(Default)]
pub struct Hosts(Vec<HostName>);

#[derive(PartialEq, Eq)]
pub struct HostName(String);

impl FromStr for HostName {
    type Err = &'static str;

    /// A name or an address, with or without a scheme and a port.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim();
        let url = Url::parse(&format!("http://{}", text.split_once("://").map_or(text, |(_, rest)| rest))).ok();
        url.as_ref()
            .and_then(Url::host_str)
            .map(|host| Self(host.into()))
            .ok_or("expected a name such as relay.example")
    }
}

impl HostName {
    fn address(&self) -> Option<IpAddr> {
        self.0.trim_matches(['[', ']']).parse().ok()
    }

    fn is_loopback(&self) -> bool {
        self.0 == "localhost" || self.address().is_some_and(|address| address.is_loopback())
    }
}

impl Hosts {
    pub fn new(mut names: Vec<HostName>, settings: &Settings, bound: Option<IpAddr>) -> Self {
        if names.is_empty() {
            let urls = if settings.url.is_some() { &settings.urls() } else { &settings.relays };
            names.extend(urls.iter().filter_map(|url| url.to_string().parse().ok()));
        }
        let bound = bound.filter(|address| !address.is_unspecified());
        names.extend(bound.and_then(|address| std::net::SocketAddr::new(address, 0).to_string().parse().ok()));
        Self(names)
    }

    fn known(&self, text: &str) -> Result<HostName, HttpError> {
        text.parse().ok().filter(|name: &HostName| name.is_loopback() || self.0.contains(name)).ok_or_else(|| {
            let message = "The console is not set up for this host name. The operator can add it with --manage-host.";
            HttpError::new(StatusCode::FORBIDDEN, message)
        })
    }

    pub fn check_host(&self, headers: &HeaderMap) -> Result<(), HttpError> {
        self.known(header_text(headers, header::HOST)).map(drop)
    }

    /// The origin of a request that changes something, which must be one of our own pages.
    pub fn check_origin(&self, headers: &HeaderMap) -> Result<String, HttpError> {
        let origin = header_text(headers, header::ORIGIN);
        let foreign =
            || HttpError::new(StatusCode::FORBIDDEN, "This request came from another site, so nothing was done.");
        let (_, authority) = origin.split_once("://").ok_or_else(foreign)?;
        if !matches!(header_text(headers, "sec-fetch-site"), "" | "same-origin") {
            return Err(foreign());
        }
        // A proxy may rewrite Host, but on loopback only the port tells us from other programs.
        let is_ours = !self.known(authority)?.is_loopback()
            || authority == header_text(headers, header::HOST)
            || header_text(headers, "sec-fetch-site") == "same-origin";
        is_ours.then(|| origin.to_owned()).ok_or_else(foreign)
    }
}
