//! What a NIP-86 call costs with 10,000 delegated entries, and what those cost a write.

use std::time::Instant;

use serde_json::json;

use super::actors::{filler, hex};
use super::driver::{Driven, pinned, ratio};
use super::load::Load;
use super::nip86::{Api, URL};
use super::{RELAY_KEY, Site, millis, report_times as report};

const ENTRIES: usize = 10_000;

pub fn measure(load: &Load) {
    let policy =
        json!({"default_policy": "deny", "relay_keys": ["@rex"], "global": {"write_allow": load.members(1000)}});
    let [site, plain] = [Site::new(&policy), Site::new(&policy)];
    let owner = hex("olga");
    let settings = [&["--owner", &owner, "--url", URL], &RELAY_KEY[..]].concat();
    let (plugin, address) = site.with_relay_key().managed(&settings);
    let api = Api(address);
    let time = |method, params| {
        let began = Instant::now();
        api.call("olga", method, params).unwrap();
        millis(began)
    };
    let ban = |number: usize| {
        time(
            if number.is_multiple_of(2) { "banpubkey" } else { "banevent" },
            json!([filler(usize::MAX - number), "Sends unwanted advertising"]),
        )
    };
    report("the first 10,000 bans, half of keys and half of events", (0..ENTRIES).map(ban).collect());
    report("100 more", (ENTRIES..ENTRIES + 100).map(ban).collect());
    report("lifting 100", (0..100).map(|step| time("unbanpubkey", json!([filler(usize::MAX - step * 100)]))).collect());
    report("listing the keys", (0..10).map(|_| time("listbannedpubkeys", json!([]))).collect());
    let exported = site.command(&["export"]).output().unwrap().stdout;
    println!("  the largest event has {} bytes", exported.split(|byte| *byte == b'\n').map(<[u8]>::len).max().unwrap());
    drop(plugin);
    pinned(|| {
        let mut with = Driven::start(&mut site.command(&[&["plugin"], &settings[..]].concat()));
        println!("  round trip with them, over none: {}", ratio(&mut with, &mut plain.start(), &load.requests));
    });
}
