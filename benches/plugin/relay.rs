//! The `public` preset at work on a made-up world, and a count of what it refuses.

use std::collections::BTreeMap;
use std::fmt;
use std::process::Command;

use serde_json::{Value, json};

use super::Site;
use super::actors::{hex, p_tags, sign, tick};
use super::driver::{Driven, line_from};
use super::world::{DAY, Group, Person, Source, World, Write};

pub struct Relay {
    pub plugin: Driven,
    _site: Site,
}

pub struct Outcome {
    pub group: Group,
    pub kind: u64,
    pub is_refused: bool,
}

impl Relay {
    /// Its admin follows the trusted people.
    pub fn new(world: &World) -> Self {
        let site = Site::new(&policy_from_init());
        let mut plugin = site.spawn();
        plugin.apply(&sign("adam", 3, tick(), p_tags(world.trusted.iter().map(|person| hex(&person.name))), ""));
        Self { plugin, _site: site }
    }

    /// Plays the days that make regulars. On each, a regular sends one note and each of `likers` one like.
    pub fn pass_days(&mut self, world: &mut World, likers: &[Person]) {
        for _ in 0..6 {
            let mut writes = Vec::new();
            for regular in world.regulars.clone() {
                writes.push(regular.writes(world.within(DAY), 1, json!([]), &world.texts.words(12)));
            }
            for liker in likers {
                let at = world.within(DAY);
                writes.push(world.like(liker, at));
            }
            self.play(writes);
            world.now += DAY;
        }
    }

    /// Each write arrives at its own date, so hours pass in seconds.
    pub fn play(&mut self, mut writes: Vec<Write>) -> Vec<Outcome> {
        writes.sort_by_cached_key(Write::at);
        let outcome = |write: &Write| Outcome {
            group: write.group,
            kind: write.kind(),
            is_refused: !self.plugin.accepts(&request(write)),
        };
        writes.iter().map(outcome).collect()
    }
}

fn policy_from_init() -> Value {
    let folder = tempfile::tempdir().unwrap();
    let mut init = Command::new(env!("CARGO_BIN_EXE_charter"));
    init.args(["init", "--preset", "public", "--owner", &hex("olga"), "--admin", &hex("adam")]);
    let output = init.env_clear().current_dir(&folder).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&std::fs::read(folder.path().join("policy.json")).unwrap()).unwrap()
}

pub fn request(write: &Write) -> String {
    match &write.source {
        Source::Address(address) => line_from(&write.event, address, write.at()),
        Source::Stream => line_from(&write.event, "wss://upstream.example", write.at())
            .replace(r#""sourceType":"IP6""#, r#""sourceType":"Stream""#),
    }
}

#[derive(Default)]
pub struct Tally {
    pub all: usize,
    refused_by_kind: BTreeMap<u64, usize>,
}

impl Tally {
    pub fn of(outcomes: &[Outcome], counts: impl Fn(&Outcome) -> bool) -> Self {
        let mut tally = Self::default();
        for outcome in outcomes.iter().filter(|outcome| counts(outcome)) {
            tally.all += 1;
            if outcome.is_refused {
                *tally.refused_by_kind.entry(outcome.kind).or_default() += 1;
            }
        }
        tally
    }

    pub fn of_group(outcomes: &[Outcome], group: Group) -> Self {
        Self::of(outcomes, |outcome| outcome.group == group)
    }

    pub fn percent(&self) -> f64 {
        100.0 * self.refused_by_kind.values().sum::<usize>() as f64 / self.all as f64
    }
}

/// With the kinds refused, since a small share of all writes may be most of the notes.
impl fmt::Display for Tally {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:.1}% of {} refused", self.percent(), self.all)?;
        let kinds = Vec::from_iter(self.refused_by_kind.iter().map(|(kind, count)| format!("{count} of kind {kind}")));
        if kinds.is_empty() { Ok(()) } else { write!(out, " ({})", kinds.join(", ")) }
    }
}

pub fn report_people(outcomes: &[Outcome]) {
    println!("    trusted people: {}", Tally::of_group(outcomes, Group::Trusted));
    println!("    regulars: {}", Tally::of_group(outcomes, Group::Regulars));
    println!("    strangers: {}", Tally::of_group(outcomes, Group::Strangers));
}
