//! What outside lists cost: a large file, and a provider's ranks on a real strfry.

use std::io::{BufWriter, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use nostr_sdk::{EventBuilder, JsonUtil, Tag};
use serde_json::json;

use super::actors::{filler, hex, keys, note, now};
use super::driver::{Driven, line, pinned, ratio};
use super::load::Load;
use super::{Site, millis, report_times};

const RANKS: usize = 250_000;
const RANKS_IN_A_SECOND: usize = 100;

pub fn measure(load: &Load) {
    measure_file(load);
    match std::env::var("STRFRY_BIN") {
        Ok(strfry) => measure_ranks(load, &strfry),
        Err(_) => println!("  ranks need STRFRY_BIN"),
    }
}

fn site_for(list: &str, settings: &str) -> Site {
    let site = Site::new(&json!({"default_policy": "deny", "global": {"write_allow_lists": [list]}}));
    std::fs::write(site.0.path().join("charter.toml"), settings).unwrap();
    site
}

fn wait_until_admitted(plugin: &mut Driven, name: &str) {
    let probe = line(&note(name, 1));
    while !plugin.accepts(&probe) {
        std::thread::sleep(Duration::from_millis(5));
    }
}

fn report_round_trip(what: &str, site: &Site, load: &Load) {
    pinned(|| {
        let plain = Site::with_file(load, 1000);
        println!(
            "  round trip with {what}, over a plain list's: {}",
            ratio(&mut site.start(), &mut plain.start(), &load.requests)
        );
    });
}

fn measure_file(load: &Load) {
    let site = site_for("local:members", "[lists.members]\nfile = \"members.txt\"");
    let write = |keys: &[String]| std::fs::write(site.0.path().join("members.txt"), keys.join("\n")).unwrap();
    write(&load.members(1_000_000));
    report_round_trip("a file of a million keys", &site, load);

    std::fs::remove_dir_all(site.0.path().join("state")).unwrap();
    let mut members = load.members(100_000);
    members[0] = hex("member 0");
    write(&members);
    let mut plugin = site.start();
    let times = (1..=11).map(|round| {
        let gone = line(&note(&format!("member {}", round - 1), 1));
        members[0] = hex(&format!("member {round}"));
        write(&members);
        let began = Instant::now();
        wait_until_admitted(&mut plugin, &format!("member {round}"));
        while plugin.accepts(&gone) {
            std::thread::sleep(Duration::from_millis(5));
        }
        millis(began)
    });
    report_times("a rewritten file of 100,000 keys has added one and dropped one", times.collect());
}

fn measure_ranks(load: &Load, strfry: &str) {
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let site = site_for("30382:@rita:rank>=50", &format!("relay = \"ws://127.0.0.1:{port}\""));
    let settings = format!("db = \"db/\"\nrelay {{\nbind = \"127.0.0.1\"\nport = {port}\nnofiles = 0\n}}");
    std::fs::write(site.0.path().join("strfry.conf"), settings).unwrap();
    std::fs::create_dir(site.0.path().join("db")).unwrap();
    let run = |arguments: &[&str]| {
        let mut command = Command::new(strfry);
        command.args(["--config", "strfry.conf"]).args(arguments).current_dir(&site.0);
        command.stdin(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap()
    };
    let mut import = run(&["import", "--no-verify"]);
    let mut input = BufWriter::new(import.stdin.take().unwrap());
    let provider = keys("rita");
    let first_date = now() - (RANKS / RANKS_IN_A_SECOND) as u64;
    let others = (2_000_000..).map(filler);
    for (number, key) in [hex("oldest")].into_iter().chain(load.members(1000)).chain(others).take(RANKS).enumerate() {
        let tags = [Tag::identifier(key), Tag::parse(["rank", "60"]).unwrap()];
        let date = first_date + (number / RANKS_IN_A_SECOND) as u64;
        let rank = EventBuilder::new(30_382.into(), "").tags(tags).custom_created_at(date.into());
        writeln!(input, "{}", rank.sign_with_keys(&provider).unwrap().as_json()).unwrap();
    }
    drop(input);
    assert!(import.wait().unwrap().success());
    let mut relay = run(&["relay"]);
    while TcpStream::connect(("127.0.0.1", port)).is_err() {}

    let began = Instant::now();
    let mut plugin = site.start();
    let probe = line(&note("oldest", 1));
    let mut slowest = Duration::ZERO;
    while !plugin.accepts(&probe) {
        slowest = slowest.max(plugin.time(&probe));
        std::thread::sleep(Duration::from_millis(5));
    }
    let seconds = began.elapsed().as_secs();
    println!("  {RANKS} ranks fetched in {seconds} s, peak {:.0} MiB, slowest write {slowest:.0?}", plugin.peak_mib());
    drop(plugin);
    relay.kill().and_then(|()| relay.wait()).unwrap();

    let restart = |_| {
        let began = Instant::now();
        wait_until_admitted(&mut site.spawn(), "oldest");
        millis(began)
    };
    report_times("in force after a restart", (0..5).map(restart).collect());
    report_round_trip("those ranks", &site, load);
}
