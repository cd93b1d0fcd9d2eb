//! Notices when a proxy makes every client look like one, so that they share each per-address limit.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

use super::activity::FrontEnd;
use super::counters::Counters;
use super::metric::Metric;
use super::series::{Counts, Series};
use crate::decide::Request;
use crate::net::address::is_public;

/// How often the author must change, with no other address in between. A local bot is one author.
const AUTHORS: u32 = 8;

/// For each front end, the run of writes from one private address.
#[derive(Default)]
pub struct SharedAddress([Run; FrontEnd::ALL.len()]);

/// Races between threads only blur the count.
#[derive(Default)]
struct Run {
    address: AtomicU64,
    author: AtomicU64,
    authors: AtomicU32,
}

impl SharedAddress {
    #[inline]
    pub fn observe(&self, front_end: FrontEnd, request: &Request<'_>, counters: &Counters) {
        let (Some(address), run) = (request.address(), &self.0[front_end as usize]) else { return };
        let number = match address {
            _ if is_public(address) => 0,
            // A proxy may take turns between 127.0.0.1 and ::1.
            _ if address.is_loopback() => 1,
            std::net::IpAddr::V4(address) => address.to_bits().into(),
            std::net::IpAddr::V6(address) => address.to_bits() as u64,
        };
        if run.address.load(Relaxed) != number {
            run.address.store(number, Relaxed);
            if run.authors.swap(0, Relaxed) >= AUTHORS {
                counters.adjust(gauge(front_end), -1);
            }
        }
        let [a, b, c, d, e, f, g, h, ..] = request.event.author().0;
        let author = u64::from_le_bytes([a, b, c, d, e, f, g, h]);
        if number != 0
            && run.authors.load(Relaxed) < AUTHORS
            && run.author.swap(author, Relaxed) != author
            && run.authors.fetch_add(1, Relaxed) + 1 == AUTHORS
        {
            raise(front_end, counters);
        }
    }

    /// Once a limit refuses the address, one author is enough.
    pub fn hit_limit(&self, front_end: FrontEnd, counters: &Counters) {
        let run = &self.0[front_end as usize];
        if run.address.load(Relaxed) != 0 && run.authors.fetch_max(AUTHORS, Relaxed) < AUTHORS {
            raise(front_end, counters);
        }
    }
}

fn raise(front_end: FrontEnd, counters: &Counters) {
    counters.adjust(gauge(front_end), 1);
    tracing::warn!("{}", warning(front_end));
}

fn gauge(front_end: FrontEnd) -> Series {
    Metric::SharedAddress.with(&[("front_end", front_end.name())])
}

fn warning(front_end: FrontEnd) -> String {
    let remedy = match front_end {
        FrontEnd::Strfry => "set relay.realIpHeader = \"x-real-ip\" in strfry.conf",
        FrontEnd::Grpc => "set network.remote_ip_header = \"x-real-ip\" in nostr-rs-relay's config.toml",
        FrontEnd::Gateway => "give the gateway --trusted-proxy and --real-ip-header x-real-ip",
        FrontEnd::Library => "put each client's own address in its request",
        FrontEnd::JoinPage => "look at the lines for /join",
    };
    format!(
        "every client seems to have the same private address, so one of them can use up everyone's rate limit; \
         behind a proxy, {remedy}, and have the proxy send X-Real-IP"
    )
}

/// What the running agents have noticed, given their gauges.
pub fn shared_address_warnings(gauges: &Counts) -> impl Iterator<Item = String> {
    FrontEnd::ALL.into_iter().filter(|front_end| gauges.get(&gauge(*front_end)) > Some(&0)).map(warning)
}
