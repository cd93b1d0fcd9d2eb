//! What the upstream is told of a client. Nobody sees the client's own claims about that.

use std::net::IpAddr;

use axum::http::{HeaderMap, HeaderName, HeaderValue, header};

use super::Config;
use crate::frontend::address;
use crate::frontend::http::header_text;
use crate::net::url::RelayUrl;

pub const HOST: &str = "x-forwarded-host";
const PROTO: &str = "x-forwarded-proto";

fn host(url: &RelayUrl) -> &str {
    url.as_url().authority()
}

/// The headers that a proxy sets. The site is always one of our own addresses, which khatru checks an AUTH against.
pub fn headers(config: &Config, address: IpAddr, asked: &HeaderMap) -> HeaderMap {
    let is_asked = |url: &&RelayUrl| host(url).eq_ignore_ascii_case(header_text(asked, header::HOST));
    let address = address.to_string();
    let site =
        config.urls.iter().find(is_asked).or(config.urls.first()).into_iter().flat_map(|url| {
            [(HOST, host(url)), (PROTO, if url.as_url().scheme() == "wss" { "https" } else { "http" })]
        });
    let standard = [address::FORWARDED_FOR, address::REAL_IP].map(|name| (name, address.as_str()));
    let standard = standard.into_iter().chain(site).map(|(name, value)| (HeaderName::from_static(name), value));
    let mut headers = HeaderMap::new();
    for (name, value) in standard.chain(config.proxies.header.clone().map(|name| (name, address.as_str()))) {
        if let Ok(value) = HeaderValue::try_from(value) {
            headers.insert(name, value);
        }
    }
    headers
}
