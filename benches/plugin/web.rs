//! A large web of trust. Each member follows 500 keys, drawn from a hundred times as many keys as there are members.

use std::time::{Duration, Instant};

use serde_json::json;

use super::actors::{community, hex, note, p_tags, policy, sign, tick};
use super::driver::{Driven, line, pinned, ratio};
use super::load::Load;
use super::{Site, millis, report_times};

const REPLACED: usize = 21;

pub fn measure(load: &Load) {
    for size in [2000, 20_000] {
        println!("  {size} members:");
        measure_with(size, load);
    }
}

/// Starts a plugin, and says how long it takes until all of `probes` pass.
fn start(site: &Site, probes: &[String]) -> (Driven, f64) {
    let began = Instant::now();
    let mut plugin = site.spawn();
    for probe in probes {
        while !plugin.accepts(probe) {
            // The plugin needs the CPU.
            std::thread::sleep(Duration::from_millis(10));
        }
    }
    (plugin, millis(began))
}

fn measure_with(size: usize, load: &Load) {
    let mut random = fastrand::Rng::with_seed(1);
    let population = load.members(size * 100);
    let mut list_by = |member: &str, friend: &str| {
        let followed = (1..500).map(|_| population[random.usize(..population.len())].clone());
        sign(member, 3, tick(), p_tags(followed.chain([hex(friend)])), "")
    };
    let members: Vec<String> = (0..size).map(|number| format!("member {number}")).collect();
    let mut trusting = community();
    trusting["web_of_trust"] = json!({"min_followers": 1});
    let site = Site::new(&trusting);
    let plain = Site::new(&community());
    let staffs =
        [policy("olga", trusting), sign("adam", 3, tick(), p_tags(members.iter().map(|member| hex(member))), "")];
    let lists = members.iter().map(|member| list_by(member, &format!("friend of {member}")));
    let lines = staffs.into_iter().chain(lists).map(|event| format!("{event}\n"));
    std::fs::write(site.0.path().join("lists"), String::from_iter(lines)).unwrap();
    println!("    importing their lists: {:.1} s", site.millis_of(&["import", "lists"]) / 1e3);

    // Their keys are in no order, so these are spread over the whole store.
    let friends = members[REPLACED..].iter().step_by(size / 200).map(|member| format!("friend of {member}"));
    let probes = Vec::from_iter(friends.map(|friend| line(&note(&friend, 1))));
    let (first, building) = start(&site, &probes);
    while !site.0.path().join("state/web-index").exists() {
        std::thread::sleep(Duration::from_millis(10));
    }
    println!("    the first start, to the whole web: {building:.0} ms, peak {:.0} MiB", first.peak_mib());
    drop(first);
    let (mut plugins, starts): (Vec<_>, Vec<_>) = (0..4).map(|_| start(&site, &probes)).unzip();
    report_times("  later starts", starts);
    let memory: f64 = plugins.iter().map(|plugin| plugin.figure("smaps_rollup", "Pss:")).sum();
    println!("    four processes together: {:.0} MiB", memory / 1024.0);

    let delays = (0..REPLACED).map(|number| {
        let friend = format!("friend {number}");
        let list = line(&list_by(&members[number], &friend));
        let probe = line(&note(&friend, 1));
        let began = Instant::now();
        plugins[0].time(&list);
        for plugin in plugins.iter_mut() {
            while !plugin.accepts(&probe) {}
        }
        millis(began)
    });
    report_times("  one list replaced, in all four", delays.collect());
    let [member, stranger] = [&members[0], "a stranger"].map(|name| site.millis_of(&["explain", &hex(name)]));
    let whole = site.millis_of(&["status"]);
    println!("    explain a member in {member:.0} ms and a stranger in {stranger:.0} ms; status in {whole:.0} ms");
    drop(plugins);
    pinned(|| {
        let (mut plugin, _) = start(&site, &probes);
        let mut baseline = plain.start();
        baseline.apply(&sign("adam", 3, tick(), p_tags(load.members(size)), ""));
        println!("    over a plain list: {}", ratio(&mut plugin, &mut baseline, &load.requests));
    });
}
