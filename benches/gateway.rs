//! Measures the gateway beside a direct connection. `docs/reference/performance.md` has the results.
//!
//! The upstream is strfry if `STRFRY_BIN` is set, and otherwise a relay in this process.
//! Name any of `reads`, `writes`, `fan-out` and `idle` to take only those.

#[allow(dead_code, unused_imports, reason = "shared with the tests")]
#[path = "../tests/it/support/mod.rs"]
mod support;

use std::io::Write;
use std::time::Instant;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use self::support::frames::{Frames, masked};
use self::support::*;

const STORED: usize = 500;
const PIPELINED: usize = 1000;
const SUBSCRIBERS: usize = 1000;
/// They are sent together, since strfry looks for new events only every 100 ms.
const LIVE: usize = 200;
const IDLE: usize = 5000;
/// An EOSE is shorter than this, and no event is.
const SHORT_BYTES: usize = 64;

/// A way to the relay.
#[derive(Clone)]
struct Route {
    address: String,
    is_gateway: bool,
    compresses: bool,
}

impl Route {
    fn connect(&self) -> Frames {
        let mut client = Frames::connect(&self.address, self.compresses);
        if self.is_gateway {
            let _challenge = client.next();
        }
        client
    }

    fn compressing(&self) -> Self {
        Self { compresses: true, ..self.clone() }
    }
}

fn text_frame(message: Value) -> Vec<u8> {
    masked(0x81, message.to_string().as_bytes())
}

/// Notes with a few tags and up to 100 words, each different.
fn notes(kind: u64, count: usize) -> Vec<Value> {
    let mut random = fastrand::Rng::with_seed(tick());
    let words = Vec::from_iter(
        include_str!("../docs/reference/policy.md").split_whitespace().filter(|word| !word.contains('@')),
    );
    let note = |number: usize| {
        let tags = p_tags((0..random.usize(..6)).map(|_| hex(&random.u8(..).to_string())));
        let text = words[random.usize(..words.len() - 100)..][..random.usize(..100)].join(" ");
        sign(&(number % 200).to_string(), kind, now(), tags, &format!("{text} {}", random.u64(..)))
    };
    (0..count).map(note).collect()
}

/// Reads to the EOSE, and returns how many events and bytes came.
fn fetch(client: &mut Frames, filter: Value) -> (usize, usize) {
    client.stream.write_all(&text_frame(json!(["REQ", "all", filter]))).unwrap();
    let sizes = std::iter::repeat_with(|| client.next().1.len()).take_while(|bytes| *bytes > SHORT_BYTES);
    sizes.fold((0, 0), |(events, all), bytes| (events + 1, all + bytes))
}

fn stored() -> Value {
    json!({"kinds": [1], "limit": STORED})
}

/// The median ratio of `ours`' speed to `theirs`', from rounds in which they take turns. Each gives its seconds.
fn compare(what: &str, events: usize, rounds: usize, mut ours: impl FnMut() -> f64, mut theirs: impl FnMut() -> f64) {
    let mut pairs = Vec::from_iter((0..rounds).map(|_| (theirs(), ours())));
    pairs.sort_by(|a, b| (a.0 / a.1).total_cmp(&(b.0 / b.1)));
    let (theirs, ours) = pairs[rounds / 2];
    println!("{what}: {:.2} ({:.0} events a second)", theirs / ours, events as f64 / ours);
}

fn seconds(work: impl FnOnce()) -> f64 {
    let began = Instant::now();
    work();
    began.elapsed().as_secs_f64()
}

fn reads(gateway: &Route, direct: &Route) {
    let reading = |route: &Route| {
        let mut client = route.connect();
        move || seconds(|| (0..10).for_each(|_| assert_eq!(fetch(&mut client, stored()).0, STORED)))
    };
    let events = 10 * STORED;
    let ours = gateway.compressing();
    let theirs = direct.compressing();
    compare("stored reads, over a direct connection's speed", events, 41, reading(gateway), reading(direct));
    compare("  compressed, over the gateway's uncompressed", events, 11, reading(&ours), reading(gateway));
    compare("  compressed, over a direct connection's compressed", events, 11, reading(&ours), reading(&theirs));
    let [plain, ours, theirs] = [gateway, &ours, &theirs].map(|route| fetch(&mut route.connect(), stored()).1 as f64);
    println!("  bytes left after compression: {:.2}, and directly {:.2}", ours / plain, theirs / plain);
}

fn frames(events: &[Value]) -> Vec<u8> {
    events.iter().flat_map(|event| text_frame(json!(["EVENT", event]))).collect()
}

/// Sends them all at once, and reads each OK.
fn publish(client: &mut Frames, frames: &[u8], count: usize) {
    let mut stream = client.stream.try_clone().unwrap();
    std::thread::scope(|scope| {
        scope.spawn(move || stream.write_all(frames).unwrap());
        for _ in 0..count {
            assert!(client.next().1.ends_with(b"true,\"\"]"));
        }
    });
}

fn writes(gateway: &Route, direct: &Route) {
    let writing = |route: &Route| {
        let mut client = route.connect();
        move || {
            let frames = frames(&notes(42, PIPELINED));
            seconds(|| publish(&mut client, &frames, PIPELINED))
        }
    };
    compare("pipelined writes, over a direct connection's speed", PIPELINED, 15, writing(gateway), writing(direct));
}

fn fan_out(gateway: &Route, direct: &Route) {
    let delivering = |route: &Route, kind: u64| {
        let mut subscribers = Vec::from_iter((0..SUBSCRIBERS).map(|_| route.connect()));
        for client in subscribers.iter_mut() {
            assert_eq!(fetch(client, json!({"kinds": [kind]})).0, 0);
        }
        let mut author = direct.connect();
        move || {
            let frames = frames(&notes(kind, LIVE));
            seconds(|| {
                publish(&mut author, &frames, LIVE);
                for client in &mut subscribers {
                    for _ in 0..LIVE {
                        assert!(client.next().1.len() > SHORT_BYTES);
                    }
                }
            })
        }
    };
    let what = format!("live events to {SUBSCRIBERS} subscribers, over a direct connection's speed");
    compare(&what, LIVE * SUBSCRIBERS, 5, delivering(gateway, 1111), delivering(direct, 1112));
}

fn idle(gateway: &Route, process: &Process) {
    let used_once = |_| {
        let mut client = gateway.compressing().connect();
        assert_eq!(fetch(&mut client, json!({"kinds": [1], "limit": 25})).0, 25);
        client.stream
    };
    let _idle = Vec::from_iter((0..IDLE).map(used_once));
    println!("peak memory with {IDLE} idle connections: {} MiB", process.peak_memory() / 1024);
}

fn main() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }).unwrap();
    let site = Site::new();
    let in_process = Relay::start();
    let port = peers::free_port();
    let strfry = std::env::var_os("STRFRY_BIN").map(|_| peers::strfry(&site, port, "autoPingSeconds = 0"));
    let upstream = if strfry.is_some() { format!("ws://127.0.0.1:{port}") } else { in_process.back_door.clone() };
    let direct = Route { address: upstream.replace("ws://", ""), is_gateway: false, compresses: false };
    publish(&mut direct.connect(), &frames(&notes(1, STORED)), STORED);

    site.write("policy.json", json!({"global": {"read_deny": ["@bo"]}, "rules": {"4": {"privileged": true}}}));
    let process = site.serve(&format!(
        "--policy policy.json --listen 127.0.0.1:0 --upstream {upstream} --url wss://relay.example \
         --connections-per-address 0 --subscriptions-per-address 0 --ping-seconds 600"
    ));
    let gateway = Route { address: process.address_of("the gateway"), is_gateway: true, compresses: false };
    let named = Vec::from_iter(std::env::args().skip(1).filter(|name| !name.starts_with('-')));
    let measures: [(&str, &dyn Fn()); 4] = [
        ("reads", &|| reads(&gateway, &direct)),
        ("writes", &|| writes(&gateway, &direct)),
        ("fan-out", &|| fan_out(&gateway, &direct)),
        ("idle", &|| idle(&gateway, &process)),
    ];
    for (name, measure) in measures {
        if named.is_empty() || named.iter().any(|other| other == name) {
            measure();
        }
    }
}
