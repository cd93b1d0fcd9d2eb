//! The gRPC front end. Calls are encoded by hand here, so that the wire format is what is tested.

use futures_util::future::poll_fn;
use rustix::process::Signal;
use tokio::runtime::Runtime;
use tonic::codegen::{Service, http};
use tonic::transport::Channel;

use crate::scenarios;
use crate::support::http::{Server, response};
use crate::support::*;

fn varint(value: u64) -> Vec<u8> {
    if value < 0x80 { vec![value as u8] } else { [vec![value as u8 | 0x80], varint(value >> 7)].concat() }
}

fn field(number: u8, bytes: impl AsRef<[u8]>) -> Vec<u8> {
    [&[number << 3 | 2][..], &varint(bytes.as_ref().len() as u64), bytes.as_ref()].concat()
}

fn unhex(text: &str) -> Vec<u8> {
    (0..text.len()).step_by(2).map(|at| u8::from_str_radix(&text[at..at + 2], 16).unwrap()).collect()
}

fn encode(event: &Value) -> Vec<u8> {
    let text = |name: &str| event[name].as_str().unwrap();
    let number = |name: &str| event[name].as_u64().unwrap();
    let tags: Vec<Vec<String>> = serde_json::from_value(event["tags"].clone()).unwrap();
    let tags = tags
        .iter()
        .flat_map(|tag| field(6, tag.iter().flat_map(|value| field(1, value)).collect::<Vec<u8>>()))
        .collect();
    let created_at = [&[3 << 3 | 1][..], &number("created_at").to_le_bytes()].concat();
    let kind = [vec![4 << 3], varint(number("kind"))].concat();
    field(
        1,
        [
            field(1, unhex(text("id"))),
            field(2, unhex(text("pubkey"))),
            created_at,
            kind,
            field(5, text("content")),
            tags,
            field(7, unhex(text("sig"))),
        ]
        .concat(),
    )
}

fn framed(message: &[u8]) -> Vec<u8> {
    [&[0][..], &(message.len() as u32).to_be_bytes(), message].concat()
}

struct Served {
    process: Process,
    channel: Channel,
    runtime: Runtime,
}

impl Served {
    fn start(site: &Site, settings: &str) -> Self {
        let process = site.serve(&format!("--grpc 127.0.0.1:0 {settings}"));
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let channel = runtime
            .block_on(Channel::from_shared(format!("http://{}", process.address_of("gRPC"))).unwrap().connect())
            .unwrap();
        Self { process, channel, runtime }
    }

    /// Returns the reply's message, and fails on any gRPC error.
    fn call(&self, method: &str, body: Vec<u8>) -> Vec<u8> {
        let request = http::Request::post(method).header("content-type", "application/grpc").header("te", "trailers");
        let request = request.body(tonic::body::Body::new(axum::body::Body::from(body))).unwrap();
        let mut channel = self.channel.clone();
        self.runtime.block_on(async {
            poll_fn(|context| channel.poll_ready(context)).await.unwrap();
            let response = channel.call(request).await.unwrap();
            assert_eq!(response.headers().get("grpc-status"), None);
            axum::body::to_bytes(axum::body::Body::new(response.into_body()), 9999).await.unwrap()[5..].to_vec()
        })
    }

    /// `None` for a permit, or the denial's message.
    fn denial(&self, body: Vec<u8>) -> Option<String> {
        match &self.call("/nauthz.Authorization/EventAdmit", body)[..] {
            [8, 1] => None,
            [8, 2, 18, 0..0x80, text @ ..] | [8, 2, 18, _, _, text @ ..] => {
                Some(String::from_utf8(text.to_vec()).unwrap())
            }
            other => panic!("not a reply: {other:?}"),
        }
    }

    fn admit(&self, event: &Value, more: &[Vec<u8>]) -> Option<String> {
        self.denial(framed(&[encode(event), more.concat()].concat()))
    }
}

#[test]
fn every_scenario_gives_the_same_verdicts() {
    let now = now();
    for scenario in
        ["rules", "lists", "authority", "reported", "tiers"].into_iter().flat_map(|file| scenarios::load(file, now))
    {
        scenario.play(now, Served::start, |served, event, write| {
            // strfry only ever asks about a protected event that its author sent.
            let author = event["pubkey"].as_str().filter(|_| event["tags"].as_array().unwrap().contains(&json!(["-"])));
            let key = write.authed.as_deref().map(hex).or(author.map(str::to_owned));
            let authed: Vec<_> = key.iter().map(|key| field(5, unhex(key))).collect();
            let denial = served.admit(event, &authed).inspect(|message| assert!(!message.starts_with("blocked:")));
            denial.map_or(("accept".into(), String::new()), |message| ("reject".into(), format!("blocked: {message}")))
        });
    }
}

#[test]
fn sizes_are_measured_as_over_stdio() {
    let site = Site::new();
    let event = sign("una", 1, now(), json!([["t", "é\"\u{1}"]]), "🙂\n/\u{7f}");
    let plugin = site.governed_by(json!({"global": {"size_limit": event.to_string().len() - 1}}));
    let over_grpc = Served::start(&site, "--policy policy.json").admit(&event, &[]);
    assert_eq!(over_grpc, Some(plugin.ask(&event).msg));
    assert!(over_grpc.unwrap().contains(&format!("has {} bytes", event.to_string().len())));
}

#[test]
fn whatever_is_wrong_with_a_call_it_is_denied_and_never_an_error() {
    let site = Site::new();
    site.write("policy.json", json!({"kind": {"blacklist": [4]}, "global": {"shadow": ["kind"]}}));
    let served = Served::start(&site, "--policy policy.json");
    let good = note("una", 1);
    let mut compressed = framed(&encode(&good));
    compressed[0] = 1;
    let bodies = [
        Vec::new(),
        compressed,
        framed(&[]),
        framed(b"\xff\xff\xff"),
        framed(&encode(&good))[..40].to_vec(),
        framed(&field(1, field(5, b"\xff"))),
        framed(&encode(&note("una", 70_000))),
        framed(&encode(&with(good.clone(), json!({"pubkey": "abcd"})))),
        framed(&[encode(&good), field(5, "short")].concat()),
        framed(&encode(&with(good.clone(), json!({"content": "x".repeat(20 << 20)})))),
    ];
    for body in bodies {
        assert!(served.denial(body).unwrap().starts_with("invalid: "));
    }
    assert_eq!(served.admit(&note("una", 4), &[]).unwrap(), "the event was not stored");
    assert_eq!(served.admit(&good, &[]), None);
}

#[test]
fn a_protected_event_needs_its_author() {
    let site = Site::new();
    site.write("policy.json", json!({"rules": {"1059": {"privileged": true}}}));
    let served = Served::start(&site, "--policy policy.json");
    let event = sign("mia", 1, now(), json!([["-"]]), "");
    let from = |name| served.admit(&event, &[field(5, unhex(&hex(name)))]);
    assert!(served.admit(&event, &[]).unwrap().starts_with("auth-required:"));
    assert!(from("una").unwrap().starts_with("restricted:"));
    assert_eq!(from("mia"), None);
    served.process.logs(&["rules.1059.privileged", "nip42_dms"]);
}

#[test]
fn what_the_relay_knows_of_the_client_is_used() {
    let site = Site::new();
    site.install("judge.sh", "judge.sh");
    site.write(
        "policy.json",
        json!({"global": {"ip_deny": ["192.0.2.7"], "nip05_domains": ["names.example"], "script": "judge.sh"}}),
    );
    let served = Served::start(&site, "--policy policy.json");
    let named = |domain| field(6, [field(1, "una"), field(2, domain)].concat());
    let event = note("una", 1);
    assert!(served.admit(&event, &[field(2, "192.0.2.7"), named("names.example")]).unwrap().contains("your address"));
    assert!(served.admit(&event, &[named("other.example")]).is_some());
    assert_eq!(
        served.admit(
            &event,
            &[field(2, "192.0.2.8"), field(3, "https://app.example"), field(4, "App/1"), named("names.example")]
        ),
        None
    );
    let seen: Value = serde_json::from_slice(&std::fs::read(site.path("judge.sh.seen")).unwrap()).unwrap();
    assert_eq!(
        [&seen["ip_address"], &seen["origin"], &seen["user_agent"]],
        ["192.0.2.8", "https://app.example", "App/1"]
    );
}

#[test]
fn a_slow_gate_holds_up_no_other_call_and_sigterm_lets_it_finish() {
    let (release, released) = std::sync::mpsc::channel::<()>();
    let released = std::sync::Mutex::new(released);
    let gate = Server::start(move |path| {
        _ = path.ends_with(&hex("slow")).then(|| released.lock().unwrap().recv());
        response("200 OK", "")
    });
    let site = Site::new();
    site.write("charter.toml", format!("[gates.paid]\nurl = \"{}/{{pubkey}}\"\ntimeout = 5", gate.url));
    site.write("policy.json", json!({"global": {"gates": ["paid"]}}));
    let mut served = Served::start(&site, "--policy policy.json");
    let address = served.process.address_of("gRPC");
    std::thread::scope(|scope| {
        let slow = scope.spawn(|| served.admit(&note("slow", 1), &[]));
        eventually("the gate is asked", || !gate.requests().is_empty());
        assert_eq!(served.admit(&note("quick", 1), &[]), None);
        served.process.signal(Signal::TERM);
        served.process.logs(&["stopping"]);
        eventually("new calls are denied", || {
            served.admit(&note("late", 1), &[]).is_some_and(|why| why.contains("restarting"))
        });
        drop(release);
        assert_eq!(slow.join().unwrap(), None);
    });
    assert!(served.process.exit_status().success());
    assert!(std::net::TcpStream::connect(address).is_err());
}

#[test]
fn calls_that_queue_for_a_sound_script_are_never_permitted_unjudged() {
    let site = Site::new();
    site.install("judge.sh", "judge.sh");
    site.write("policy.json", json!({"global": {"script": "judge.sh"}}));
    let served = Served::start(&site, "--policy policy.json");
    let say = |content| served.admit(&sign("una", 1, tick(), json!([]), content), &[]);
    std::thread::scope(|scope| {
        let calls = [(); 6].map(|()| scope.spawn(|| say("slow")));
        let denials = calls.map(|call| call.join().unwrap().expect("it was permitted"));
        assert!(denials.iter().any(|why| why == "slowly") && denials.iter().any(|why| why.starts_with("error: ")));
    });
    assert_eq!([say("spam"), say("fine")], [Some("no spam".into()), None]);
    served.process.logs(&["started as"]);
    assert_eq!(served.process.log().matches("started as").count(), 1);
}

#[test]
fn many_calls_at_once_make_one_lookup_for_each_key() {
    let is_open = std::sync::Arc::new(std::sync::atomic::AtomicBool::new(false));
    let opened = std::sync::Arc::clone(&is_open);
    let gate = Server::start(move |_| {
        eventually("the gate is opened", || opened.load(std::sync::atomic::Ordering::SeqCst));
        response("200 OK", "")
    });
    let site = Site::new();
    site.write("charter.toml", format!("[gates.paid]\nurl = \"{}/{{pubkey}}\"\ntimeout = 5", gate.url));
    site.write("policy.json", json!({"global": {"gates": ["paid"]}}));
    let served = Served::start(&site, "--policy policy.json");
    let events: Vec<Value> = (0..40).map(|number| note(&(number / 2).to_string(), 1)).collect();
    std::thread::scope(|scope| {
        let calls: Vec<_> = events.iter().map(|event| scope.spawn(|| served.admit(event, &[]))).collect();
        eventually("every turn is taken", || gate.requests().len() == 16);
        is_open.store(true, std::sync::atomic::Ordering::SeqCst);
        for call in calls {
            assert_eq!(call.join().unwrap(), None);
        }
    });
    assert_eq!(gate.requests().len(), 20);
}

#[test]
fn many_calls_under_many_patterns_are_all_judged() {
    let site = Site::new();
    let patterns: Vec<String> = (0..40).map(|number| format!("(?i)buy.{{0,200}}coin{number}")).collect();
    site.write("policy.json", json!({"global": {"deny_patterns": patterns}}));
    let served = Served::start(&site, "--policy policy.json");
    let event = sign("una", 1, now(), json!([]), &"plain words ".repeat(30));
    assert_eq!(served.admit(&event, &[]), None);
    std::thread::scope(|scope| {
        let calls = [(); 24].map(|()| scope.spawn(|| served.admit(&event, &[])));
        for call in calls {
            assert_eq!(call.join().unwrap(), None);
        }
    });
}

#[test]
fn of_a_forwarded_list_only_the_last_address_counts() {
    let site = Site::new();
    site.write("policy.json", json!({"global": {"ip_deny": ["192.0.2.0/24"]}}));
    let served = Served::start(&site, "--policy policy.json");
    let is_denied = |list| served.admit(&note("una", 1), &[field(2, list)]).is_some();
    assert_eq!(["198.51.100.7, 192.0.2.1", "192.0.2.1, 198.51.100.7"].map(is_denied), [true, false]);
}

#[test]
fn health_follows_the_policy_and_the_address_stays_on_loopback() {
    let site = Site::new();
    let served = Served::start(&site, "--policy policy.json");
    let status = || served.call("/grpc.health.v1.Health/Check", framed(&field(1, "nauthz.Authorization")));
    assert_eq!(status(), [8, 2]);
    assert!(served.admit(&note("una", 1), &[]).unwrap().starts_with("error: "));
    site.write("policy.json", "{}");
    eventually("it is serving", || status() == [8, 1]);
    site.run("serve --owner @olga --grpc 0.0.0.0:0").exits(2, "--allow-remote-grpc");
}

#[test]
#[ignore = "needs NOSTR_RS_RELAY_BIN; .ci/run runs it"]
fn nostr_rs_relay_is_governed_by_signed_events() {
    let site = Site::new();
    let port = peers::free_port();
    let home = format!("ws://127.0.0.1:{port}");
    let served = site.serve("--owner @olga --grpc 127.0.0.1:0");
    let _relay = peers::nostr_rs_relay(
        &site,
        port,
        &format!("[grpc]\nevent_admission_server = \"http://{}\"", served.address_of("gRPC")),
    );
    let write = |name| publish_to(&home, &sign(name, 1, tick(), json!([["t", "é"]]), "hello"));
    assert!(write("mia").unwrap_err().starts_with("blocked: restricted:"));
    assert_eq!(publish_to(&home, &policy("olga", community())), Ok(()));
    assert_eq!(publish_to(&home, &follows("adam", &["mia", "bo"])), Ok(()));
    assert_eq!(publish_to(&home, &bans("adam", &["bo"])), Ok(()));
    assert_eq!(write("mia"), Ok(()));
    assert!(write("bo").unwrap_err().starts_with("blocked: you are banned"));
    site.run(&format!("explain @bo --owner @olga --relay {home}")).exits(1, "global.write_deny");
}
