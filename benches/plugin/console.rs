//! How long the console's pages take with 100,000 members, and what an open console costs a write.

use std::time::{Duration, Instant};

use super::actors::{follows, hex};
use super::client::Client;
use super::driver::{Driven, pinned, quantile};
use super::load::Load;
use super::{Site, millis};

/// As often as the page of refusals asks.
const WINDOW: Duration = Duration::from_secs(2);

fn open(site: &Site) -> (Driven, Client) {
    let (plugin, address) = site.managed(&["--owner", &hex("olga")]);
    (plugin, Client::new(&address).signed_in("olga"))
}

/// The mean round trip over one window, which takes in the work that is done in the background.
fn mean(plugin: &mut Driven, load: &Load) -> f64 {
    let began = Instant::now();
    let mut count = 0_u32;
    while began.elapsed() < WINDOW {
        for line in &load.requests {
            plugin.time(line);
            count += 1;
        }
    }
    began.elapsed().as_secs_f64() / f64::from(count)
}

/// Each has a state directory of its own, since one console has every process on its directory count.
fn counting(load: &Load) {
    let [managed, other] = [(); 2].map(|()| Site::with_file(load, 1000));
    pinned(|| {
        let (mut counting, _) = managed.managed(&[]);
        let mut plain = other.start();
        let ratios = (0..11).map(|_| mean(&mut counting, load) / mean(&mut plain, load));
        println!("  round trip with --manage, over that without: {:.3}", quantile(ratios.collect(), 0.5));
    });
}

pub fn measure(load: &Load) {
    let sites = [("a file", Site::with_file(load, 100_000)), ("five lists", Site::with_lists(load, 100_000))];
    for (form, site) in &sites {
        let (_plugin, owner) = open(site);
        let time = |path: &str| {
            let began = Instant::now();
            assert_eq!(owner.get(path).status, 200, "{path}");
            millis(began)
        };
        println!("  100,000 members in {form}: the first page, which loads the state, in {:.0} ms", time("session"));
        let member = load.members(1).remove(0);
        let review = owner.propose("edit", &[("edit", "ban"), ("keys", &member)]);
        let report = |name: &str, path: &str| {
            let first = time(path);
            let again = quantile((0..5).map(|_| time(path)).collect(), 0.5);
            println!("    {name}: {first:.0} ms, then {again:.0} ms");
        };
        for path in [
            "",
            "activity",
            "refusals",
            "people",
            "people?q=name",
            "people?q=npub1qq",
            "policy",
            "policy/json",
            "history",
        ] {
            report(&format!("/{path}"), path);
        }
        report("a person", &format!("people/{member}"));
        report("a review", &review);
        report("its gains and losses", &format!("{review}/impact?id={}", owner.get(&review).field("id")));
    }
    counting(load);
    // On one CPU, so that all of the console's work counts against the writes.
    pinned(|| {
        let (mut watched, owner) = open(&sites[1].1);
        let other = Site::with_lists(load, 100_000);
        let mut plain = other.start();
        watched.apply(&follows("adam", &[]));
        let look = || ["activity", "refusals"].map(|path| owner.get(path));
        look();
        let ratios = (0..7).map(|_| {
            let open = std::thread::scope(|scope| {
                scope.spawn(look);
                mean(&mut watched, load)
            });
            open / mean(&mut plain, load)
        });
        println!(
            "  round trip with the activity and the refusals open, over none: {:.3}",
            quantile(ratios.collect(), 0.5)
        );
    });
}
