//! Measures a write-policy plugin as strfry sees it. `docs/reference/performance.md` has the results.

#[allow(dead_code, reason = "shared with the tests")]
#[path = "../../tests/it/support/actors.rs"]
mod actors;
#[allow(dead_code, reason = "shared with the tests")]
#[path = "../../tests/it/support/console.rs"]
mod client;
mod console;
mod driver;
mod invites;
mod lists;
mod load;
mod moderation;
#[allow(dead_code, reason = "shared with the tests")]
#[path = "../../tests/it/support/nip86.rs"]
mod nip86;
mod relay;
mod retention;
mod scenes;
mod spam;
mod spammers;
mod texts;
mod tiers;
mod traffic;
mod waves;
mod web;
mod world;

use std::net::{TcpListener, TcpStream};
use std::path::PathBuf;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use clap::Parser;
use serde_json::{Value, json};
use tempfile::TempDir;

use self::actors::{community, expand, filler, follows, hex, note, p_tags, sign, tick};
use self::driver::{Driven, line, pinned, quantile, ratio};
use self::load::Load;

#[derive(Parser)]
struct Args {
    /// The measures to take [default: all]
    measures: Vec<String>,
    /// Signed events, one to a line [default: generated]
    #[arg(long)]
    events: Option<PathBuf>,
    /// Measure this shell command instead. It starts in a folder whose file `members` lists the keys to admit
    #[arg(long)]
    command: Option<String>,
    #[arg(long, hide = true)]
    floor: bool,
    #[arg(long, hide = true)]
    bench: bool,
}

const RELAY_KEY: [&str; 2] = ["--relay-key", "rex.key"];

type Measure = fn(&Load);

fn main() {
    let args = Args::parse();
    if args.floor {
        return driver::be_the_floor().unwrap();
    }
    let load = Load::new(args.events.as_deref());
    if let Some(command) = &args.command {
        return other_plugin(command, &load);
    }
    let measures: [(&str, Measure); 19] = [
        ("speed", speed),
        ("churn", churn),
        ("start", start),
        ("rest", rest),
        ("replicas", replicas),
        ("store", store),
        ("web", web::measure),
        ("lists", lists::measure),
        ("spam", spam::measure),
        ("tiers", tiers::measure),
        ("length", spam::measure_long_texts),
        ("traffic", traffic::measure),
        ("scenes", scenes::measure),
        ("waves", waves::measure),
        ("redis", spam::measure_with_redis),
        ("console", console::measure),
        ("moderation", moderation::measure),
        ("invites", invites::measure),
        ("retention", retention::measure),
    ];
    for (name, measure) in measures {
        if args.measures.is_empty() || args.measures.iter().any(|wanted| wanted == name) {
            println!("{name}:");
            measure(&load);
        }
    }
}

/// A folder with a policy file, in which replicas of charter can start.
struct Site(TempDir);

impl Site {
    fn new(policy: &Value) -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("policy.json"), expand(&policy.to_string())).unwrap();
        Self(folder)
    }

    fn with_file(load: &Load, members: usize) -> Self {
        Self::new(&json!({"default_policy": "deny", "global": {"write_allow": load.members(members)}}))
    }

    /// Five admins, each following a fifth of the members. Adam is a sixth.
    fn with_lists(load: &Load, members: usize) -> Self {
        let mut policy = community();
        policy["policy_admins"] = ["adam", "a", "b", "c", "d", "e"].map(hex).into();
        let site = Self::new(&policy);
        let mut plugin = site.start();
        for (admin, followed) in ["a", "b", "c", "d", "e"].into_iter().zip(load.members(members).chunks(members / 5)) {
            plugin.apply(&sign(admin, 3, tick(), p_tags(followed.to_vec()), ""));
        }
        site
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_charter"));
        command.args(arguments).args(["--policy", "policy.json", "--state", "state"]).env_clear().current_dir(&self.0);
        command
    }

    fn spawn(&self) -> Driven {
        Driven::start(&mut self.command(&["plugin"]))
    }

    /// Rex's, in the file that [`RELAY_KEY`] names.
    fn with_relay_key(&self) -> &Self {
        std::fs::write(self.0.path().join(RELAY_KEY[1]), actors::nsec("rex")).unwrap();
        self
    }

    /// A replica with `--manage`, and the address of that.
    fn managed(&self, settings: &[&str]) -> (Driven, String) {
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
        let plugin = Driven::start(&mut self.command(&[&["plugin", "--manage", &address], settings].concat()));
        while TcpStream::connect(&address).is_err() {}
        (plugin, address)
    }

    /// How long a command takes to print its answer.
    fn millis_of(&self, arguments: &[&str]) -> f64 {
        let began = Instant::now();
        assert!(!self.command(arguments).output().unwrap().stdout.is_empty());
        millis(began)
    }

    /// A replica that has given its first answer.
    fn start(&self) -> Driven {
        let mut plugin = self.spawn();
        // From an address of its own, since the load is dated earlier and would find this one's budget spent.
        plugin.time(&driver::line_from(&note("una", 1), "203.0.113.1", actors::now()));
        plugin
    }

    fn store_mib(&self) -> f64 {
        let du = Command::new("du").args(["-sk", "state"]).current_dir(&self.0).output().unwrap();
        String::from_utf8_lossy(&du.stdout).split_whitespace().next().unwrap().parse::<f64>().unwrap() / 1024.0
    }
}

fn report_times(what: &str, times: Vec<f64>) {
    println!("  {what}: median {:.0} ms, slowest {:.0} ms", quantile(times.clone(), 0.5), quantile(times, 1.0));
}

fn millis(began: Instant) -> f64 {
    began.elapsed().as_secs_f64() * 1e3
}

fn other_plugin(command: &str, load: &Load) {
    for members in [300, 100_000] {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("members"), load.members(members).join("\n")).unwrap();
        pinned(|| {
            let mut plugin = Driven::start(Command::new("sh").args(["-c", command]).current_dir(&folder));
            let ratio = ratio(&mut plugin, &mut Driven::floor(), &load.requests);
            println!("{members} members, over the floor: {ratio}, peak {:.0} MiB", plugin.peak_mib());
        });
    }
}

fn speed(load: &Load) {
    pinned(|| {
        for (form, site) in
            [("a file", Site::with_file(load, 100_000)), ("five lists", Site::with_lists(load, 100_000))]
        {
            let mut plugin = site.start();
            let ratio = ratio(&mut plugin, &mut Driven::floor(), &load.requests);
            println!("  100,000 members in {form}, over the floor: {ratio}, peak {:.0} MiB", plugin.peak_mib());
        }
        let [many, few] = [1_000_000, 1000].map(|members| Site::with_file(load, members));
        let mut plugin = many.start();
        let ratio = ratio(&mut plugin, &mut few.start(), &load.requests);
        println!("  1,000,000 members over 1,000: {ratio}, peak {:.0} MiB", plugin.peak_mib());
    });
}

/// The lists come through a second replica, so the one measured verifies, stores and applies each.
fn churn(load: &Load) {
    let site = Site::with_lists(load, 100_000);
    let mut plugin = site.start();
    let mut feeder = site.start();
    let mut p99 = || {
        let began = Instant::now();
        let lines = load.requests.iter().cycle().take_while(|_| began.elapsed() < Duration::from_secs(1));
        quantile(lines.map(|line| plugin.time(line).as_secs_f64()).collect(), 0.99)
    };
    let ratios = (0..11).map(|_| {
        let lists: Vec<String> = (0..20)
            .map(|first| line(&sign("adam", 3, tick(), p_tags((first..first + 5000).map(filler)), "")))
            .collect();
        let at_rest = p99();
        let is_done = AtomicBool::new(false);
        std::thread::scope(|scope| {
            scope.spawn(|| {
                for list in lists.iter().take_while(|_| !is_done.load(Ordering::Relaxed)) {
                    std::thread::sleep(Duration::from_millis(100).saturating_sub(feeder.time(list)));
                }
            });
            let in_churn = p99();
            is_done.store(true, Ordering::Relaxed);
            in_churn / at_rest
        })
    });
    println!(
        "  p99 while a 5,000-key list is replaced ten times a second, over p99 at rest: {:.2}",
        quantile(ratios.collect(), 0.5)
    );
}

fn start(load: &Load) {
    for (form, site) in [("a file", Site::with_file(load, 100_000)), ("five lists", Site::with_lists(load, 100_000))] {
        let time = |_| {
            let began = Instant::now();
            let _running = site.start();
            millis(began)
        };
        println!(
            "  to the first answer, 100,000 members in {form}: {:.0} ms",
            pinned(|| quantile((0..11).map(time).collect(), 0.5))
        );
    }
}

fn rest(load: &Load) {
    let site = Site::with_lists(load, 100_000);
    let plugin = site.start();
    std::thread::sleep(Duration::from_secs(1));
    let cpu = plugin.cpu_time();
    let written = plugin.figure("io", "wchar:");
    let span = Duration::from_secs(10);
    std::thread::sleep(span);
    let share = (plugin.cpu_time() - cpu).as_secs_f64() / span.as_secs_f64() * 100.0;
    println!("  over {span:?}: {share:.3}% of a CPU, {} bytes written", plugin.figure("io", "wchar:") - written);
}

fn replicas(_: &Load) {
    let site = Site::new(&community());
    let mut replicas: Vec<Driven> = (0..30).map(|_| site.start()).collect();
    let delays = (0..30).map(|number| {
        let name = format!("member {number}");
        let probe = line(&note(&name, 1));
        replicas[number].apply(&follows("adam", &[&name]));
        let began = Instant::now();
        for replica in replicas.iter_mut() {
            while !replica.accepts(&probe) {}
        }
        millis(began)
    });
    println!("  from one replica's acknowledgement to all 30, worst of 30: {:.1} ms", quantile(delays.collect(), 1.0));
    let exits = replicas.iter_mut().enumerate().map(|(number, replica)| {
        let began = Instant::now();
        let pid = rustix::process::Pid::from_child(&replica.child);
        if number % 2 == 0 {
            replica.end_input()
        } else {
            rustix::process::kill_process(pid, rustix::process::Signal::TERM).unwrap()
        }
        replica.child.wait().unwrap();
        millis(began)
    });
    println!("  exit on SIGTERM or end of input, worst of 30: {:.1} ms", quantile(exits.collect(), 1.0));
}

fn store(_: &Load) {
    let site = Site::new(&community());
    let mut plugin = site.start();
    let tags = p_tags((0..1000).map(filler));
    let mut largest = 0.0f64;
    for number in 1..=10_000 {
        plugin.apply(&sign("adam", 3, tick(), tags.clone(), ""));
        if number % 37 == 0 {
            largest = largest.max(site.store_mib());
        }
    }
    println!(
        "  10,000 replacements of a 1,000-key list: at most {largest:.0} MiB on disk, peak memory {:.0} MiB",
        plugin.peak_mib()
    );
}
