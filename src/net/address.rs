//! IP addresses: reading them, and telling which are on the open internet.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

/// Reads an IP address, with or without a port.
pub fn parse_address(text: &str) -> Option<IpAddr> {
    let text = text.trim();
    text.parse().or_else(|_| text.parse().map(|socket: SocketAddr| socket.ip())).ok().as_ref().map(IpAddr::to_canonical)
}

/// A home or a server is given a whole /64, so that counts as one address.
pub fn as_one_client(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        address @ IpAddr::V4(_) => address,
        IpAddr::V6(address) => IpAddr::V6((address.to_bits() >> 64 << 64).into()),
    }
}

/// The /24 or the /48 around an address. One person can easily have all of that.
pub fn network(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V4(address) => IpAddr::V4((address.to_bits() >> 8 << 8).into()),
        IpAddr::V6(address) => IpAddr::V6((address.to_bits() >> 80 << 80).into()),
    }
}

/// Whether the address is on the open internet, rather than on this machine or its networks.
pub fn is_public(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(address) => is_public_v4(address),
        IpAddr::V6(address) => is_public_v6(address),
    }
}

fn is_public_v4(address: Ipv4Addr) -> bool {
    // "This network", carrier-grade NAT, protocol assignments, benchmarking, multicast and reserved.
    let is_special =
        matches!(address.octets(), [0, ..] | [100, 64..128, ..] | [192, 0, 0, _] | [198, 18..20, ..] | [224..=255, ..]);
    !(is_special || address.is_loopback() || address.is_private() || address.is_link_local())
}

fn is_public_v6(address: Ipv6Addr) -> bool {
    let embedded = |high: u16, low: u16| is_public_v4((u32::from(high) << 16 | u32::from(low)).into());
    match address.segments() {
        // NAT64 and 6to4 lead to an IPv4 address.
        [0x64, 0xff9b, 0, 0, 0, 0, high, low] | [0x2002, high, low, ..] => embedded(high, low),
        // Teredo hides one.
        [0x2001, 0, ..] => false,
        [first, ..] => first & 0xe000 == 0x2000,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::net::target::literal_address;

    fn is_allowed(host: &str) -> bool {
        is_public(literal_address(&format!("wss://{host}").parse().unwrap()).unwrap())
    }

    #[test]
    fn no_spelling_of_a_local_address_is_public() {
        let hosts = [
            "127.0.0.1",
            "127.1",
            "2130706433",
            "0x7f.1",
            "0177.0.0.1",
            "0.0.0.0",
            "10.1.2.3",
            "172.31.0.1",
            "192.168.0.1",
            "169.254.1.1",
            "100.64.0.1",
            "224.0.0.1",
            "255.255.255.255",
            "[::]",
            "[::1]",
            "[::ffff:127.0.0.1]",
            "[::127.0.0.1]",
            "[fe80::1]",
            "[fd00::1]",
            "[ff02::1]",
            "[64:ff9b::10.0.0.1]",
            "[2002:c0a8:1::]",
        ];
        assert_eq!(hosts.into_iter().filter(|host| is_allowed(host)).collect::<Vec<_>>(), [""; 0]);
    }

    #[test]
    fn their_neighbours_are_public() {
        let hosts = [
            "172.32.0.1",
            "100.128.0.1",
            "203.0.113.7",
            "[2001:db8::1]",
            "[::ffff:203.0.113.7]",
            "[64:ff9b::203.0.113.7]",
        ];
        assert!(hosts.into_iter().all(is_allowed));
    }
}
