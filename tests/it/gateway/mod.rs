//! The gateway, in front of real relays and rogue ones.

mod challenges;
mod clients;
mod compression;
mod hooks;
mod interop;
mod pages;
mod presets;
mod proxying;
mod reads;
mod refusals;
mod same_as_direct;
mod writes;

use tokio_tungstenite::tungstenite::handshake::server::Request;
use tokio_tungstenite::tungstenite::{self, WebSocket};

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
        for name in names.iter() {
            socket.authenticate(name, URL);
        }
        socket
    }
}

/// Opens a connection through a gateway to an upstream that the test plays by hand, and that has no challenge.
fn by_hand(site: &Site, policy: Value, settings: &str) -> (Gateway, Socket, WebSocket<std::net::TcpStream>, String) {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let gateway = Gateway::start(site, &format!("ws://{}", listener.local_addr().unwrap()), policy, settings);
    let accepting = std::thread::spawn(move || {
        let mut address = String::new();
        let upstream = tungstenite::accept_hdr(listener.accept().unwrap().0, |request: &Request, response| {
            address = format!("{:?} {:?}", request.headers()["x-forwarded-for"], request.headers()["x-real-ip"]);
            Ok(response)
        });
        let mut upstream = upstream.unwrap();
        drop(listener);
        for verb in ["REQ", "REQ", "CLOSE", "CLOSE"] {
            let probe: Value = serde_json::from_slice(&upstream.read().unwrap().into_data()).unwrap();
            assert_eq!(probe[0], verb);
            upstream.send(json!(["EOSE", probe[1]]).to_string().into()).unwrap();
        }
        (upstream, address)
    });
    let claims = [("x-forwarded-for", "198.51.100.1, 192.0.2.7"), ("x-real-ip", "198.51.100.2")];
    let client = Socket::open(&gateway.address, &claims).unwrap();
    let (upstream, address) = accepting.join().unwrap();
    (gateway, client, upstream, address)
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(outcome: Result<T, String>, start: &str) {
    assert!(outcome.as_ref().is_err_and(|why| why.starts_with(start)), "{outcome:?} should start with {start:?}");
}
