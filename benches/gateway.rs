//! Measures the gateway beside a direct connection. `docs/performance.md` has the results.
//!
//! The upstream is strfry if `STRFRY_BIN` is set, and otherwise a relay in this process.

#[allow(dead_code, unused_imports, reason = "shared with the tests")]
#[path = "../tests/it/support/mod.rs"]
mod support;

use std::net::TcpStream;
use std::time::Instant;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::tungstenite::{self, WebSocket};

use self::support::*;

const STORED: usize = 500;
const IDLE: usize = 5000;

fn connect(url: &str, buffer: usize) -> WebSocket<TcpStream> {
    let stream = TcpStream::connect(url.trim_start_matches("ws://")).unwrap();
    stream.set_nodelay(true).unwrap();
    tungstenite::client::client_with_config(url, stream, Some(WebSocketConfig::default().read_buffer_size(buffer)))
        .unwrap()
        .0
}

/// Seconds to fetch every stored event ten times, parsing each as a client would.
fn fetch_all(socket: &mut WebSocket<TcpStream>) -> f64 {
    let began = Instant::now();
    for _ in 0..10 {
        socket.send(json!(["REQ", "all", {"kinds": [1], "limit": STORED}]).to_string().into()).unwrap();
        let messages = std::iter::repeat_with(|| {
            serde_json::from_slice::<Value>(&socket.read().unwrap().into_data()).unwrap_or_default()
        });
        assert_eq!(
            messages.take_while(|message| message[0] != "EOSE").filter(|message| message[0] == "EVENT").count(),
            STORED
        );
    }
    began.elapsed().as_secs_f64()
}

fn main() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }).unwrap();
    let (site, in_process, port) = (Site::new(), Relay::start(), peers::free_port());
    let strfry = std::env::var_os("STRFRY_BIN").map(|_| peers::strfry(&site, port, ""));
    let upstream = if strfry.is_some() { format!("ws://127.0.0.1:{port}") } else { in_process.back_door.clone() };
    let mut random = fastrand::Rng::with_seed(1);
    for number in 0..STORED {
        let event = sign(
            &number.to_string(),
            1,
            now(),
            p_tags((0..random.usize(..6)).map(filler)),
            &"word ".repeat(random.usize(..100)),
        );
        publish_to(&upstream, &event).unwrap();
    }

    site.write("policy.json", json!({"global": {"read_deny": ["@bo"]}, "rules": {"4": {"privileged": true}}}));
    let gateway = site.serve(&format!(
        "--policy policy.json --listen 127.0.0.1:0 --upstream {upstream} --url wss://relay.example --connections-per-address 0 --ping-seconds 600"
    ));
    let url = format!("ws://{}", gateway.address_of("the gateway"));
    let (mut direct, mut proxied) = (connect(&upstream, 1 << 16), connect(&url, 1 << 16));
    let mut rounds: Vec<(f64, f64)> = (0..41).map(|_| (fetch_all(&mut direct), fetch_all(&mut proxied))).collect();
    rounds.sort_by(|a, b| (a.0 / a.1).total_cmp(&(b.0 / b.1)));
    let (direct, proxied) = rounds[rounds.len() / 2];
    println!(
        "stored reads, over a direct connection's throughput: {:.2} ({:.0} events a second)",
        direct / proxied,
        (10 * STORED) as f64 / proxied
    );

    let _idle: Vec<_> = (0..IDLE)
        .map(|_| connect(&url, 1024))
        .map(|mut socket| socket.read().map(|_challenge| socket).unwrap())
        .collect();
    println!("peak memory with {IDLE} idle connections: {} MiB", gateway.peak_memory() / 1024);
}
