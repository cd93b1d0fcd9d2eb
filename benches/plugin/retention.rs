//! A pass of retention on a real strfry, beside `strfry scan` and one `strfry delete` of the same events.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant, SystemTime};

use serde_json::json;
use tokio_tungstenite::tungstenite;

use super::Site;
use super::actors::{filler, now, sign};
use super::driver::Driven;
use super::load::Load;
use super::world::DAY;

const AUTHORS: usize = 50_000;
const MEMBERS: usize = 1000;

pub fn measure(_: &Load) {
    let Ok(binary) = std::env::var("STRFRY_BIN") else { return println!("  not taken, as STRFRY_BIN is not set") };
    for events in [100_000, 1_000_000] {
        measure_with(&binary, events);
    }
}

/// The older half is by strangers, and is due. It has the oldest dates, so that one filter can name it.
fn write_events(path: &Path, events: usize) {
    let mut file = BufWriter::new(File::create(path).unwrap());
    let mut random = fastrand::Rng::with_seed(1);
    let began = now() - 100 * DAY;
    for number in 0..events {
        let is_due = number < events / 2;
        let author = if is_due { MEMBERS + random.usize(..AUTHORS) } else { random.usize(..MEMBERS) };
        let tags = if number % 2 == 0 {
            json!([])
        } else {
            json!([["e", filler(usize::MAX - number / 2)], ["p", filler(random.usize(..MEMBERS))]])
        };
        let event = json!({
            "id": filler(usize::MAX - number), "pubkey": filler(author), "kind": if number % 4 == 3 { 7 } else { 1 },
            "created_at": began + number as u64 + if is_due { 0 } else { 20 * DAY }, "tags": tags,
            "content": String::from_iter((0..random.usize(20..400)).map(|_| random.lowercase())), "sig": "0".repeat(128),
        });
        writeln!(file, "{event}").unwrap();
    }
}

fn seconds_of(command: &mut Command) -> f64 {
    let began = Instant::now();
    assert!(command.stdout(Stdio::null()).stderr(Stdio::null()).status().unwrap().success());
    began.elapsed().as_secs_f64()
}

fn measure_with(binary: &str, events: usize) {
    let members = Vec::from_iter((0..MEMBERS).map(filler));
    let tiers =
        json!([{"name": "trusted", "who": {"keys": members}}, {"name": "stranger", "global": {"keep_for": "P30D"}}]);
    let site = Site::new(&json!({"tiers": tiers}));
    let folder = site.0.path();
    let policy = File::options().write(true).open(folder.join("policy.json")).unwrap();
    policy.set_modified(SystemTime::now() - Duration::from_secs(7 * DAY)).unwrap();
    drop(site.start());

    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let strfry = |database: &str, arguments: &[&str]| {
        let settings = format!("db = \"{database}/\"\nrelay {{\nbind = \"127.0.0.1\"\nport = {port}\nnofiles = 0\n}}");
        std::fs::create_dir_all(folder.join(database)).unwrap();
        std::fs::write(folder.join(format!("{database}.conf")), settings).unwrap();
        let mut command = Command::new(binary);
        command.arg(format!("--config={database}.conf")).args(arguments).current_dir(folder);
        command
    };
    write_events(&folder.join("events.jsonl"), events);
    seconds_of(strfry("db", &["import", "--no-verify"]).stdin(File::open(folder.join("events.jsonl")).unwrap()));
    let mut scan = strfry("copy", &["scan", "{}"]);
    std::fs::copy(folder.join("db/data.mdb"), folder.join("copy/data.mdb")).unwrap();
    rustix::fs::sync();
    let due = json!({"until": now() - 85 * DAY}).to_string();
    let baseline = seconds_of(&mut scan) + seconds_of(&mut strfry("copy", &["delete", "--filter", &due]));

    let _relay = Driven::start(&mut strfry("db", &["relay"]));
    while TcpStream::connect(("127.0.0.1", port)).is_err() {}
    let (mut client, _) = tungstenite::connect(format!("ws://127.0.0.1:{port}")).unwrap();
    let command = format!("{binary} --config=db.conf");
    let began = Instant::now();
    let mut pass =
        Driven::start(&mut site.command(&["prune", "--yes", "--min-retention", "7d", "--strfry-command", &command]));
    let mut longest_wait = Duration::ZERO;
    let mut writes = 0;
    let mut peak_mib = 0.0;
    while pass.child.try_wait().unwrap().is_none() {
        peak_mib = pass.peak_mib_if_running().unwrap_or(peak_mib);
        writes += 1;
        let event = sign("una", 1, now(), json!([]), &writes.to_string());
        let sent = Instant::now();
        client.send(json!(["EVENT", event]).to_string().into()).unwrap();
        let reply = std::iter::repeat_with(|| client.read().unwrap()).find(|message| message.is_text()).unwrap();
        assert!(reply.to_string().contains("true"), "{reply}");
        longest_wait = longest_wait.max(sent.elapsed());
        std::thread::sleep(Duration::from_millis(50));
    }
    let took = began.elapsed().as_secs_f64();
    let left = strfry("db", &["scan", "--count", "{}"]).output().unwrap().stdout;
    assert_eq!(String::from_utf8_lossy(&left).trim().parse(), Ok(events / 2 + writes));
    println!(
        "  {events} events, half of them due: a pass takes {:.2} times a scan and one delete ({took:.1} s), peak {peak_mib:.0} MiB; \
         the slowest of {writes} writes took {} ms",
        took / baseline,
        longest_wait.as_millis()
    );
}
