//! How much ordinary traffic the `public` preset refuses, at three sizes of relay and with no spam.

use serde_json::{Value, json};

use super::load::Load;
use super::relay::{Relay, report_people};
use super::world::{Group, HOUR, Person, World, Write, follow_tags, tags_for};

const EVENTS_AN_HOUR: [usize; 3] = [500, 5000, 16_000];

struct Traffic {
    world: World,
    strangers: Vec<Person>,
    /// What there is to like, answer and repost, oldest first.
    notes: Vec<Value>,
}

impl Traffic {
    fn new(events_an_hour: usize) -> Self {
        let people = events_an_hour / 10;
        let mut world = World::new(people, people);
        let strangers = world.people(Group::Strangers, 2 * people);
        let author = world.someone_trusted();
        let notes = vec![world.note(&author, world.now).event];
        Self { world, strangers, notes }
    }

    /// The shared budgets grow with the trusted people's share, so the figures depend on it.
    fn author(&mut self) -> Person {
        let people = match self.world.texts.random.u8(..100) {
            0..30 => &self.world.trusted,
            30..60 => &self.world.regulars,
            _ => &self.strangers,
        };
        people[self.world.texts.mostly_low(people.len())].clone()
    }

    fn recent_note(&mut self) -> Value {
        let age = self.world.texts.mostly_low(self.notes.len().min(500));
        self.notes[self.notes.len() - 1 - age].clone()
    }

    fn write(&mut self, at: u64) -> Write {
        let author = self.author();
        let note = self.recent_note();
        let texts = &mut self.world.texts;
        let write = match texts.random.u8(..100) {
            0..40 => author.writes(at, 7, tags_for(&note), texts.random.choice(["+", "+", "🤙", "❤️"]).unwrap()),
            40..58 => author.writes(at, 1, json!([]), &texts.honest()),
            58..70 => author.writes(at, 1, tags_for(&note), &texts.honest()),
            70..82 => author.reposts(at, &note),
            82..86 => author.writes(at, 3, follow_tags(20 + texts.mostly_low(600)), ""),
            86..90 => author.writes(at, 10_002, json!([["r", "wss://relay.example"]]), ""),
            90..95 => author.writes(at, 0, json!([]), &texts.profile()),
            95..99 => author.writes(at, 30_078, json!([["d", "settings"]]), &texts.sealed(400)),
            _ => author.writes(at, 20, json!([["imeta", format!("url {}", texts.picture())]]), &texts.words(6)),
        };
        if write.kind() == 1 {
            self.notes.push(write.event.clone());
        }
        write
    }

    fn hour(&mut self, events: usize) -> Vec<Write> {
        let began = self.world.now;
        self.world.now += HOUR;
        (0..events as u64).map(|number| self.write(began + number * HOUR / events as u64)).collect()
    }
}

pub fn measure(_: &Load) {
    for events in EVENTS_AN_HOUR {
        let mut traffic = Traffic::new(events);
        let mut relay = Relay::new(&traffic.world);
        relay.pass_days(&mut traffic.world, &[]);
        // Budgets start full, which would hide one that is too small.
        for _ in 0..2 {
            relay.play(traffic.hour(events));
        }
        println!("  the third hour at {events} events an hour:");
        report_people(&relay.play(traffic.hour(events)));
    }
}
