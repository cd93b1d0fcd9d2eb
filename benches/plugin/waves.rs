//! How much of each kind of spam the `public` preset stops, and how many honest writes it refuses meanwhile.

use serde_json::json;

use super::actors::p_tags;
use super::load::Load;
use super::relay::{Outcome, Relay, Tally, report_people};
use super::spammers::{WAVES, by_each_of, lock_out, new_keys};
use super::world::{Group, HOUR, Person, World, Write, follow_tags};

fn note(world: &mut World, author: &Person) -> Write {
    let at = world.within(HOUR);
    world.note(author, at)
}

fn newcomer(world: &mut World) -> [Write; 5] {
    let author = world.person(Group::Strangers);
    let at = world.within(HOUR);
    [
        author.writes(at, 0, json!([]), &world.texts.profile()),
        author.writes(at, 3, follow_tags(300), ""),
        world.like(&author, at),
        note(world, &author),
        note(world, &author),
    ]
}

fn honest_hour(world: &mut World) -> Vec<Write> {
    let mut writes = world.many(240, |world| {
        let author = world.someone_trusted();
        note(world, &author)
    });
    writes.extend(world.many(120, |world| {
        let author = world.texts.random.choice(&world.regulars).unwrap().clone();
        note(world, &author)
    }));
    // Mail has one-time authors, so it counts as its recipient's.
    writes.extend(world.many(20, |world| {
        let author = world.person(Group::Trusted);
        author.writes(world.within(HOUR), 1059, p_tags([world.trusted_key()]), &world.texts.sealed(1280))
    }));
    writes.extend((0..20).flat_map(|_| newcomer(world)));
    writes
}

struct Stage {
    world: World,
    relay: Relay,
}

impl Stage {
    /// Plays an hour of spam among honest writes, and prints how much of it was stopped.
    fn play(&mut self, name: &str, wave: impl FnOnce(&mut World, &[Write]) -> Vec<Write>) -> Vec<Outcome> {
        let mut writes = honest_hour(&mut self.world);
        writes.extend(wave(&mut self.world, &writes));
        let outcomes = self.relay.play(writes);
        let spam = Tally::of_group(&outcomes, Group::Spam);
        println!("  {name}: {:.1}% of {} stopped", spam.percent(), spam.all);
        // Time for the hourly budgets to fill again.
        self.world.now += 3 * HOUR;
        outcomes
    }
}

fn report_newcomers(outcomes: &[Outcome]) {
    let notes = Tally::of(outcomes, |outcome| outcome.group == Group::Strangers && outcome.kind == 1);
    println!("    newcomers: {}", Tally::of_group(outcomes, Group::Strangers));
    println!("    their notes alone: {notes}");
}

pub fn measure(_: &Load) {
    let mut world = World::new(200, 300);
    let mut relay = Relay::new(&world);
    let likers = Vec::from_iter((0..200).map(|_| world.person(Group::Spam).at_address("2001:db8:0:1::1")));
    relay.pass_days(&mut world, &likers);
    let mut stage = Stage { world, relay };

    let mut waves = Vec::from(WAVES.map(|(name, wave)| stage.play(name, wave)));
    waves.push(stage.play("keys at one address that earned days with likes", |world, _| by_each_of(world, &likers)));
    let stopped = waves.iter().map(|outcomes| Tally::of_group(outcomes, Group::Spam).percent());
    println!("  the mean of these waves: {:.1}% stopped", stopped.sum::<f64>() / waves.len() as f64);
    report_people(&Vec::from_iter(waves.into_iter().flatten()));

    let in_one_48 = |number| format!("2001:db8:bad:{number:x}::1");
    let in_own_48 = |number| format!("2001:db8:bad{number:x}::1");
    report_newcomers(&stage.play("a lock-out from 16 networks in one /48", |world, _| lock_out(world, in_one_48)));
    report_newcomers(&stage.play("a lock-out from 16 separate /48s", |world, _| lock_out(world, in_own_48)));
    report_newcomers(&stage.play("a flood of new keys with fresh texts", |world, _| new_keys(world, 20_000)));
    stage.play("a slow trickle of fresh texts", |world, _| new_keys(world, 60));
}
