//! The gateway, in front of real relays and rogue ones.

mod hooks;
mod interop;
mod presets;
mod proxying;
mod reads;
mod writes;

use crate::support::*;

const URL: &str = "wss://relay.example";

struct Gateway {
    process: Process,
    address: String,
}

impl Gateway {
    fn start(site: &Site, upstream: &str, policy: Value, settings: &str) -> Self {
        site.write("policy.json", policy);
        Self::under_its_file(site, upstream, settings)
    }

    fn under_its_file(site: &Site, upstream: &str, settings: &str) -> Self {
        let process = site
            .serve(&format!("--policy policy.json --listen 127.0.0.1:0 --upstream {upstream} --url {URL} {settings}"));
        Self { address: process.address_of("the gateway"), process }
    }

    /// A connection that has proved these actors' keys.
    #[track_caller]
    fn client(&self, names: &[&str]) -> Socket {
        let mut socket = Socket::open(&self.address, &[]).unwrap();
        names.iter().for_each(|name| socket.authenticate(name, URL));
        socket
    }
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(outcome: Result<T, String>, start: &str) {
    assert!(outcome.as_ref().is_err_and(|why| why.starts_with(start)), "{outcome:?} should start with {start:?}");
}
