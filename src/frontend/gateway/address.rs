//! Finds the client's address behind the operator's own proxies.

use std::net::IpAddr;

use axum::http::{HeaderMap, HeaderName};

use crate::net::address::parse_address;
use crate::policy::Cidr;

pub const FORWARDED_FOR: &str = "x-forwarded-for";
pub const REAL_IP: &str = "x-real-ip";

pub fn is_proxy(address: IpAddr, trusted: &[Cidr]) -> bool {
    trusted.iter().any(|proxy| proxy.0.contains(&address))
}

/// Each proxy appends whom it heard from, so only the right-hand end of the list can be believed.
///
/// A proxy passes on any header that it does not set itself. So unless one is `named`, a client may choose its address.
pub fn real(peer: IpAddr, headers: &HeaderMap, trusted: &[Cidr], named: Option<&HeaderName>) -> IpAddr {
    let guessed = if headers.contains_key(FORWARDED_FOR) { FORWARDED_FOR } else { REAL_IP };
    let header = named.map_or(guessed, HeaderName::as_str);
    let lists = headers.get_all(header).into_iter().rev().map(|list| list.as_bytes());
    let mut hops =
        lists.flat_map(|list| list.rsplit(|byte| *byte == b',')).map(|hop| parse_address(str::from_utf8(hop).ok()?));
    let mut address = peer.to_canonical();
    while is_proxy(address, trusted)
        && let Some(Some(hop)) = hops.next()
    {
        address = hop;
    }
    address
}

#[test]
fn only_what_a_trusted_proxy_added_is_believed() {
    let trusted = ["10.0.0.0/8".parse().unwrap()];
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
        assert_eq!(real(peer.parse().unwrap(), &headers, &trusted, None).to_string(), expected);
    }
}
