//! Finds the client's address behind the operator's own proxies, by one rule for the gateway and the console.

use std::net::IpAddr;

use axum::http::{HeaderMap, HeaderName};

use crate::net::address::{is_public, parse_address};
use crate::policy::Cidr;

pub const FORWARDED_FOR: &str = "x-forwarded-for";
pub const REAL_IP: &str = "x-real-ip";

/// An extension of each request: who sent it, going by the proxies that are trusted.
#[derive(Clone, Copy)]
pub struct ClientAddress(pub IpAddr);

#[derive(Clone, Default)]
pub struct Proxies {
    trusted: Vec<Cidr>,
    /// The one header in which they give a client's address.
    pub header: Option<HeaderName>,
    trusts_own_network: bool,
}

impl Proxies {
    pub fn new(trusted: Vec<Cidr>, header: Option<HeaderName>) -> Self {
        Self { trusted, header, trusts_own_network: false }
    }

    /// For `--manage` on an address of its own, which is meant to stand behind a proxy even if none is named.
    pub fn or_own_network(self) -> Self {
        Self { trusts_own_network: self.trusted.is_empty(), ..self }
    }

    /// A proxy passes on any header that it does not set itself. So unless one is named, a client may choose its address.
    pub fn can_be_fooled(&self) -> bool {
        !self.trusted.is_empty() && self.header.is_none()
    }

    pub fn trusts(&self, address: IpAddr) -> bool {
        let address = address.to_canonical();
        self.trusted.iter().any(|proxy| proxy.0.contains(&address)) || (self.trusts_own_network && !is_public(address))
    }

    fn header_among<'s>(&'s self, headers: &HeaderMap) -> &'s str {
        match &self.header {
            Some(named) => named.as_str(),
            // The manual's lines for the console set this one.
            None if self.trusts_own_network && headers.contains_key(REAL_IP) => REAL_IP,
            None if headers.contains_key(FORWARDED_FOR) => FORWARDED_FOR,
            None => REAL_IP,
        }
    }

    /// Each proxy appends whom it heard from, so only the right-hand end of the list can be believed.
    pub fn client(&self, peer: IpAddr, headers: &HeaderMap) -> ClientAddress {
        let lists = headers.get_all(self.header_among(headers)).into_iter().rev();
        let hops = lists.flat_map(|list| list.as_bytes().rsplit(|byte| *byte == b','));
        let mut hops = hops.map(|hop| parse_address(str::from_utf8(hop).ok()?));
        // Where no proxy is named, there is taken to be one, and a client on the same network is no other.
        let mut proxies_left = if self.trusts_own_network { 1 } else { usize::MAX };
        let mut address = peer.to_canonical();
        while proxies_left > 0
            && self.trusts(address)
            && let Some(Some(hop)) = hops.next()
        {
            address = hop;
            proxies_left -= 1;
        }
        ClientAddress(address)
    }
}

#[test]
fn only_what_a_trusted_proxy_added_is_believed() {
    let proxies = Proxies::new(vec!["10.0.0.0/8".parse().unwrap()], None);
    let cases: [(_, &[_], _); 6] = [
        ("192.0.2.1", &[(FORWARDED_FOR, "192.0.2.9")], "192.0.2.1"),
        ("10.0.0.1", &[(FORWARDED_FOR, "192.0.2.9, 192.0.2.2, 10.0.0.2")], "192.0.2.2"),
        ("::ffff:10.0.0.1", &[(FORWARDED_FOR, "192.0.2.9"), (FORWARDED_FOR, "[2001:db8::1]:80")], "2001:db8::1"),
        ("10.0.0.1", &[(FORWARDED_FOR, "192.0.2.9, unknown")], "10.0.0.1"),
        ("10.0.0.1", &[(REAL_IP, "192.0.2.3")], "192.0.2.3"),
        ("10.0.0.1", &[(REAL_IP, "192.0.2.9"), (FORWARDED_FOR, "192.0.2.4")], "192.0.2.4"),
    ];
    for (peer, headers, expected) in cases {
        let headers = headers.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())).collect();
        assert_eq!(proxies.client(peer.parse().unwrap(), &headers).0.to_string(), expected);
    }
}

#[test]
fn with_no_proxy_named_the_console_believes_one_on_its_own_network() {
    let proxies = Proxies::default().or_own_network();
    let cases: [(_, &[_], _); 4] = [
        ("::ffff:192.0.2.1", &[(REAL_IP, "192.0.2.9")], "192.0.2.1"),
        ("127.0.0.1", &[(REAL_IP, "192.0.2.3"), (FORWARDED_FOR, "192.0.2.9")], "192.0.2.3"),
        ("172.17.0.1", &[(FORWARDED_FOR, "192.0.2.9, 10.0.0.2")], "10.0.0.2"),
        ("::ffff:127.0.0.1", &[], "127.0.0.1"),
    ];
    for (peer, headers, expected) in cases {
        let headers = headers.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())).collect();
        assert_eq!(proxies.client(peer.parse().unwrap(), &headers).0.to_string(), expected);
    }
}
