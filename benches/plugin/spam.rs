//! What the spam checks cost in time: with their limits in the process and in Redis, and for a long text.

use std::net::{TcpListener, TcpStream};
use std::process::Command;
use std::time::Instant;

use serde_json::json;

use super::Site;
use super::actors::filler;
use super::driver::{Driven, pinned, quantile, ratio};
use super::load::Load;
use super::relay::{Relay, request};
use super::world::World;

/// The limits are so wide that every write is charged.
pub fn public_relay() -> Site {
    let mut random = fastrand::Rng::with_seed(1);
    let global = json!({
        "size_limit": 200_000,
        "write_deny": Vec::from_iter((0..5000).map(filler)),
        "ip_deny": Vec::from_iter((0..200).map(|number| format!("198.51.{number}.0/24"))),
        "deny_words": Vec::from_iter((0..1000).map(|_| String::from_iter((0..9).map(|_| random.lowercase())))),
        "rate_limits": (["ip", "pubkey"].map(|per| json!({"per": per, "events": 1_000_000, "seconds": 60}))),
    });
    Site::new(&json!({"global": global, "rules": {"1": {"max_mentions": 50, "duplicate_window": 60}}}))
}

pub fn measure(load: &Load) {
    let site = public_relay();
    pinned(|| println!("  over the floor: {}", ratio(&mut site.start(), &mut Driven::floor(), &load.requests)));
}

/// Under the `public` preset. Only a trusted author may send so long a note.
pub fn measure_long_texts(_: &Load) {
    let mut world = World::new(200, 0);
    pinned(|| {
        let mut relay = Relay::new(&world);
        let mut nanos_a_byte = |bytes| {
            let note = world.someone_trusted().writes(world.now, 1, json!([]), &world.texts.of_length(bytes));
            let line = request(&note);
            let began = Instant::now();
            assert!(relay.plugin.accepts(&line), "a refusal would skip the checks");
            began.elapsed().as_secs_f64() * 1e9 / bytes as f64
        };
        let (short, long): (Vec<_>, Vec<_>) = (0..101).map(|_| (nanos_a_byte(1000), nanos_a_byte(100_000))).unzip();
        let [short, long] = [short, long].map(|times| quantile(times, 0.5));
        let ratio = long / short;
        println!("  time for each byte of a fresh 100 KB, over that of 1 KB: {ratio:.2} ({long:.1} ns, {short:.1} ns)");
    });
}

/// Redis has a CPU of its own, as it would have a machine.
pub fn measure_with_redis(load: &Load) {
    let site = public_relay();
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let settings = ["--bind", "127.0.0.1", "--port", &address.port().to_string(), "--save", "", "--logfile", "log"];
    let redis = Driven::start(Command::new("redis-server").args(settings).current_dir(&site.0));
    while TcpStream::connect(address).is_err() {}
    pinned(|| {
        let mut plugin = Driven::start(&mut site.command(&["plugin", "--redis", &format!("redis://{address}")]));
        println!("  over the floor: {}", ratio(&mut plugin, &mut Driven::floor(), &load.requests));
        let before = redis.cpu_time();
        for request in (0..10).flat_map(|_| &load.requests) {
            plugin.time(request);
        }
        let each = (redis.cpu_time() - before).as_secs_f64() / (10 * load.requests.len()) as f64;
        println!("  Redis's CPU time for a write: {:.0} µs, or {:.0} writes a second", each * 1e6, 1.0 / each);
    });
}
