//! What goes wrong: a strfry that hangs, a small disk, and a clock that jumps.

use std::time::Instant;

use super::*;

/// `tests/programs/unreliable-strfry.sh` says what it can do.
pub const UNRELIABLE: &str = "--strfry-command ./unreliable-strfry.sh";

/// Makes strfry hang at the first step that matches.
pub fn hold_at(site: &Site, pattern: &str) {
    site.write("hold", pattern);
}

pub fn is_held(site: &Site) -> bool {
    site.path("held").exists()
}

pub fn release(site: &Site) {
    std::fs::remove_file(site.path("hold")).unwrap();
}

#[track_caller]
pub fn held_run_ends(site: &Site) {
    eventually("the run that hung has ended", || site.path("held/ended").exists());
}

/// Whether the agent has left strfry alone for a while. Being wrong makes a test milder, and never makes it fail.
pub fn watch_for_rest(site: &Site) -> impl FnMut() -> bool {
    let mut last = (site.read("steps"), Instant::now());
    move || {
        let steps = site.read("steps");
        if steps != last.0 {
            last = (steps, Instant::now());
        }
        last.1.elapsed() > Duration::from_millis(400)
    }
}

#[track_caller]
pub fn comes_to_rest(site: &Site) {
    eventually("the agent rests", watch_for_rest(site));
}

/// A disk of its own for the state directory, so that strfry's still has room.
pub struct Disk<'s>(&'s Site);

impl<'s> Disk<'s> {
    /// `None` where mounting is not permitted.
    pub fn mount(site: &'s Site) -> Option<Self> {
        let ran = site.shell("mkdir -p state && mount -t tmpfs -o size=32m,mode=700 tmpfs state", &[]);
        if ran.code != 0 {
            eprintln!("skipped, since no disk can be mounted: {}", ran.stderr);
        }
        (ran.code == 0).then(|| Self(site))
    }

    pub fn fill(&self, bytes_left: u64) {
        self.0.shell(&format!("cat /dev/zero > state/filler; truncate -s -{bytes_left} state/filler"), &[]).succeeds();
    }

    pub fn make_room(&self) {
        std::fs::remove_file(self.0.path("state/filler")).unwrap();
    }

    pub fn make_read_only(&self) {
        eventually("nothing is open for writing", || self.0.shell("mount -o remount,ro state", &[]).code == 0);
    }
}

impl Drop for Disk<'_> {
    fn drop(&mut self) {
        self.0.shell("umount -l state", &[]);
    }
}

/// The wall clock of the agents that it starts. Their monotonic clock stays right, as it does when a real one is set.
pub struct Clock<'s>(&'s Site);

impl<'s> Clock<'s> {
    pub fn off_by(site: &'s Site, days: i64) -> Self {
        let clock = Self(site);
        clock.set(days);
        clock
    }

    pub fn set(&self, days: i64) {
        self.0.write("clock", format!("{days:+}d"));
    }

    /// Sets it right again once every job has had time to look at it.
    pub fn is_wrong_for(&self, seconds: u64, days: i64) {
        self.set(days);
        std::thread::sleep(Duration::from_secs(seconds));
        self.set(0);
    }

    pub fn agent(&self, more: &str) -> Plugin {
        // The `faketime` program would stay as its parent, and take the signals that are meant for it.
        let library = self.0.shell("faketime -m -f +0 printenv LD_PRELOAD", &[]).succeeds().stdout;
        let mut command = self.0.command(&format!("plugin --state state {SETTINGS} {more}"));
        command.env("LD_PRELOAD", library.trim()).env("FAKETIME_TIMESTAMP_FILE", self.0.path("clock"));
        command.env("FAKETIME_NO_CACHE", "1").env("FAKETIME_DONT_FAKE_MONOTONIC", "1");
        Plugin::start(command)
    }
}
