//! Every job that moves events is interrupted at each of its steps, and at some moments that a seed picks.
//!
//! A step is the start or the end of a run of strfry. Afterwards each event must be in strfry or the trash, unless it was
//! meant to go for good. Once all bans are lifted, it must be in strfry.

use std::time::Instant;

use super::faults::{comes_to_rest, held_run_ends, hold_at, is_held, release, watch_for_rest};
use super::*;

const SEED: u64 = 1;
/// A job's steps are shared among this many threads, since they mostly wait. Each ends with one random moment.
const LANES: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Job {
    Ban,
    Purge,
    PutBack,
    Expiry,
    Vanish,
    Retention,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    Kill,
    KillThatStrfryOutlives,
    FullDisk,
    ClockJump,
}

#[derive(Clone, Copy, Debug)]
enum Moment {
    Step(usize),
    After(Duration),
}

/// A server that is down, with a job waiting for its next start.
struct Scene {
    job: Job,
    site: Site,
    /// What the job is about.
    moved: [Value; 2],
    /// Two in strfry, and one that an earlier ban has put in the trash.
    bystanders: [Value; 3],
}

impl Scene {
    fn of(job: Job) -> Self {
        let kind = if job == Job::Retention { 7 } else { 1 };
        let moved = [40, 41].map(|days| aged("bo", kind, days, json!([])));
        let bystanders = [aged("mia", 1, 40, json!([])), aged("mia", 7, 1, json!([])), post("max", "rude")];
        let site = Site::new();
        set_up(&site, json!({"rules": {"7": {"keep_for": "P30D"}}}), &Vec::from_iter(moved.iter().chain(&bystanders)));
        let delete = |admin, events: &[&Value]| {
            let plugin = agent(&site, STAND_IN);
            plugin.accepts(&banning(admin, events));
            comes_to_be_trashed(&site, events[0]);
            plugin.finish();
        };
        delete("ada", &[&bystanders[2]]);
        match job {
            Job::Ban => tell(&site, &banning("adam", &moved.each_ref())),
            Job::Purge => {
                tell(&site, &bans("adam", &["bo"]));
                ask_for_purge(&site, "bo");
            }
            Job::PutBack => {
                delete("adam", &moved.each_ref());
                tell(&site, &banning("adam", &[]));
            }
            Job::Expiry => drop(on_server(&site, "purge @bo --yes --trash-for 1s").succeeds()),
            Job::Vanish => {
                // One goes from the trash, and one from strfry.
                delete("adam", &[&moved[0]]);
                tell(&site, &vanish("bo", URL));
            }
            Job::Retention => {}
        }
        Self { job, site, moved, bystanders }
    }

    fn flags(&self) -> String {
        let more = match self.job {
            Job::Expiry => "--trash-for 1s",
            Job::Retention => "--min-retention 7d",
            _ => "",
        };
        format!("{UNRELIABLE} {more}")
    }

    fn deletes_for_good(&self) -> bool {
        matches!(self.job, Job::Expiry | Job::Vanish | Job::Retention)
    }

    fn is_done(&self, site: &Site) -> bool {
        let place = (self.job == Job::PutBack, matches!(self.job, Job::Ban | Job::Purge));
        self.moved.iter().all(|event| (in_strfry(site, event), in_trash(site, event)) == place)
    }

    fn to_keep(&self) -> impl Iterator<Item = &Value> {
        self.bystanders.iter().chain(self.moved.iter().filter(|_| !self.deletes_for_good()))
    }

    /// Plays it on a copy of the server. If the job ends before the moment comes, returns how long it took.
    fn play(&self, fault: Fault, moment: Moment) -> Option<Duration> {
        let case = format!("{:?} with {fault:?} at {moment:?}", self.job);
        let site = &Site::new();
        let disk = (fault == Fault::FullDisk).then(|| Disk::mount(site).unwrap());
        site.shell(&format!("cp -a {}/. .", self.site.path("").display()), &[]).succeeds();
        if fault == Fault::KillThatStrfryOutlives {
            site.write("outlive", "");
        }
        hold_at(site, &if let Moment::Step(step) = moment { format!("^{step} ") } else { "^never".into() });
        let clock = (fault == Fault::ClockJump).then(|| Clock::off_by(site, 0));
        let start = || agent(site, &self.flags());
        let mut plugin = clock.as_ref().map_or_else(start, |clock| clock.agent(&self.flags()));

        match moment {
            Moment::After(time) => std::thread::sleep(time),
            Moment::Step(_) => {
                let began = Instant::now();
                eventually(&format!("{case}: it gets there"), || is_held(site) || self.is_done(site));
                // A job may run strfry again after its events have moved.
                let mut rests = watch_for_rest(site);
                eventually(&format!("{case}: it rests"), || is_held(site) || rests());
                if !is_held(site) {
                    return Some(began.elapsed());
                }
            }
        }

        if let Some(disk) = &disk {
            disk.fill(0);
            release(site);
            comes_to_rest(site);
            disk.make_room();
        } else if let Some(clock) = &clock {
            // Every third, so that it is now before a run and now after one.
            let days = if matches!(moment, Moment::Step(step) if step % 3 == 0) { -400 } else { 400 };
            // An agent that has never seen the right time cannot tell that it has jumped.
            assert!(plugin.admits("mia"));
            clock.set(days);
            release(site);
            comes_to_rest(site);
            clock.is_wrong_for(1, days);
        } else {
            drop(plugin);
            plugin = start();
        }

        // A job may rightly distrust the clock for longer than a test waits.
        if fault != Fault::ClockJump {
            eventually(&format!("{case}: the job is done"), || self.is_done(site));
        }
        eventually(&format!("{case}: no event is lost"), || {
            self.to_keep().all(|event| in_strfry(site, event) || in_trash(site, event))
        });
        for admin in ["adam", "ada"] {
            let lifting = banning(admin, &[]);
            eventually(&format!("{case}: the bans are lifted"), || plugin.ask(&lifting).action == "accept");
        }
        let all_are_back = || self.to_keep().all(|event| in_strfry(site, event));
        eventually(&format!("{case}: all are back"), all_are_back);

        // The worst time for the old run to go on is when the new agent takes the matter for settled.
        if fault == Fault::KillThatStrfryOutlives && is_held(site) {
            comes_to_rest(site);
            release(site);
            held_run_ends(site);
            eventually(&format!("{case}: all are back after the old run has ended"), all_are_back);
        }
        None
    }
}

fn interrupt_every_job(fault: Fault) {
    let scenes = [Job::Ban, Job::Purge, Job::PutBack, Job::Expiry, Job::Vanish, Job::Retention].map(Scene::of);
    let interrupt = |scene: &Scene, first_step, random: f64| {
        let mut steps = (first_step..).step_by(LANES);
        let whole = steps.find_map(|step| scene.play(fault, Moment::Step(step))).unwrap();
        scene.play(fault, Moment::After(whole.mul_f64(random)));
    };
    let mut random = fastrand::Rng::with_seed(SEED);
    std::thread::scope(|scope| {
        for scene in &scenes {
            for first_step in 1..=LANES {
                let random = random.f64();
                scope.spawn(move || interrupt(scene, first_step, random));
            }
        }
    });
}

#[test]
fn a_kill_at_any_step_loses_nothing() {
    interrupt_every_job(Fault::Kill);
}

#[test]
fn a_kill_that_strfry_outlives_at_any_step_loses_nothing() {
    interrupt_every_job(Fault::KillThatStrfryOutlives);
}

#[test]
#[ignore = "needs root; .ci/run runs it"]
fn as_root_a_full_disk_at_any_step_loses_nothing() {
    if Disk::mount(&Site::new()).is_some() {
        interrupt_every_job(Fault::FullDisk);
    }
}

#[test]
#[ignore = "needs faketime; .ci/run runs it"]
fn a_jump_of_the_clock_at_any_step_loses_nothing() {
    interrupt_every_job(Fault::ClockJump);
}
