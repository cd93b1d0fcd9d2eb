//! How much of each kind of spam the `public` preset stops, and how many honest writes it refuses meanwhile.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::Site;
use super::actors::{filler, now, p_tags, sign, tick};
use super::driver::{Driven, line_from};
use super::load::Load;
use super::texts::Texts;

const HOUR: u64 = 3600;
const DAY: u64 = 24 * HOUR;
const MEMBERS: usize = 200;
const REGULARS: usize = 300;

struct Write {
    group: &'static str,
    address: String,
    event: Value,
}

struct World {
    texts: Texts,
    now: u64,
}

/// Makes the spam of one hour, given its honest writes.
type Wave = fn(&mut World, &[Write]) -> Vec<Write>;

const WAVES: [(&str, Wave); 9] = [
    ("one key", |world, _| {
        world.spam(1000, |world| Write { event: world.note_by(&filler(9999)), ..world.plain_spam() })
    }),
    ("one address", |world, _| {
        world.spam(2000, |world| Write { address: "198.51.100.7".into(), ..world.plain_spam() })
    }),
    ("an advert, varied", |world, _| {
        world.spam(400, |world| {
            let [first, second] = [(); 2].map(|()| world.texts.words(1));
            let advert = format!(
                "{first} Y0ur wallet has been chosen 🎁 claim the {second} reward before the offer ends tonight"
            );
            world.spam_saying(1, json!([]), &advert)
        })
    }),
    ("an advert in Chinese", |world, _| {
        world.spam(400, |world| {
            let advert = format!(
                "{}最新空投每天免费领取，加群立刻提现，名额有限先到先得 {}",
                world.texts.words(1),
                world.texts.random.u16(..)
            );
            world.spam_saying(1, json!([]), &advert)
        })
    }),
    ("copies of notes", |world, honest| {
        let notes = honest.iter().map(|write| &write.event).filter(|event| event["kind"] == 1);
        let copy = |note: &Value| {
            let text = format!("{} wss://relay.example", note["content"].as_str().unwrap());
            let mut copy = world.spam_saying(1, json!([["e", note["id"]], ["p", note["pubkey"]]]), &text);
            copy.event["created_at"] = json!(note["created_at"].as_u64().unwrap() + 5);
            copy
        };
        notes.map(copy).collect()
    }),
    ("links to three sites", |world, _| {
        world.spam(400, |world| {
            let link = format!("https://{}.prize{}.example/", world.texts.words(1), world.texts.random.u8(..3));
            let text = format!("{} {link}", world.texts.words(12));
            world.spam_saying(1, json!([]), &text)
        })
    }),
    ("mentions", |world, _| {
        world.spam(400, |world| {
            let text = world.texts.words(12);
            world.spam_saying(1, p_tags((0..30).map(filler)), &text)
        })
    }),
    ("large events", |world, _| {
        world.spam(400, |world| {
            let kind = world.texts.random.choice([1, 1064, 9735, 30_078]).unwrap();
            let text = String::from_iter((0..700).map(|_| world.texts.hex()));
            world.spam_saying(kind, json!([]), &text)
        })
    }),
    (FLOOD_OF_KEYS, |world, _| world.spam(20_000, World::plain_spam)),
];

/// Nothing tells it from newcomers but its size, so their losses in it are counted apart.
const FLOOD_OF_KEYS: &str = "new keys with new texts";

impl World {
    fn event(&mut self, author: &str, kind: u16, tags: Value, content: &str) -> Value {
        let at = self.now + self.texts.random.u64(..HOUR);
        self.texts.event(author, kind, at, tags, content)
    }

    fn note_by(&mut self, author: &str) -> Value {
        let text = self.texts.honest();
        self.event(author, 1, json!([]), &text)
    }

    fn write(&mut self, group: &'static str, event: Value) -> Write {
        Write { group, address: self.texts.address(), event }
    }

    /// By a new key at a new address.
    fn spam_saying(&mut self, kind: u16, tags: Value, text: &str) -> Write {
        let author = self.texts.hex();
        let event = self.event(&author, kind, tags, text);
        self.write("spam", event)
    }

    fn plain_spam(&mut self) -> Write {
        let text = self.texts.words(12);
        self.spam_saying(1, json!([]), &text)
    }

    fn spam(&mut self, count: usize, one: fn(&mut Self) -> Write) -> Vec<Write> {
        (0..count).map(|_| one(self)).collect()
    }

    fn notes(&mut self, group: &'static str, authors: Vec<usize>) -> Vec<Write> {
        let note = |author| {
            let event = self.note_by(&filler(author));
            self.write(group, event)
        };
        authors.into_iter().map(note).collect()
    }

    fn honest_hour(&mut self, newcomers: &'static str) -> Vec<Write> {
        let trusted = Vec::from_iter((0..240).map(|_| self.texts.random.usize(..MEMBERS)));
        let regulars = Vec::from_iter((0..120).map(|_| MEMBERS + self.texts.random.usize(..REGULARS)));
        let mut writes = self.notes("trusted people", trusted);
        writes.extend(self.notes("regulars", regulars));
        for number in 0..20 {
            let key = self.texts.hex();
            let address = self.texts.address();
            let first = [
                self.event(&key, 0, json!([]), r#"{"name":"new here","picture":"https://avatars.example/me.jpg"}"#),
                self.event(&key, 3, p_tags((0..300).map(filler)), ""),
                self.event(&key, 7, json!([["e", filler(number)], ["p", filler(number)]]), "+"),
                self.note_by(&key),
                self.note_by(&key),
            ];
            writes.extend(first.map(|event| Write { group: newcomers, address: address.clone(), event }));
            let one_time_key = self.texts.hex();
            let mail = self.event(&one_time_key, 1059, p_tags([filler(number)]), &key.repeat(20));
            writes.push(self.write("trusted people", mail));
        }
        writes
    }
}

/// For each group, how many writes were refused, and how many there were.
type Tally = BTreeMap<&'static str, (usize, usize)>;

fn play(plugin: &mut Driven, mut writes: Vec<Write>, tally: &mut Tally) {
    writes.sort_by_key(|write| write.event["created_at"].as_u64());
    for Write { group, address, event } in writes {
        let is_accepted = plugin.accepts(&line_from(&event, &address, event["created_at"].as_u64().unwrap()));
        let (refused, all) = tally.entry(group).or_default();
        *refused += usize::from(!is_accepted);
        *all += 1;
    }
}

fn percent((refused, all): (usize, usize)) -> f64 {
    100.0 * refused as f64 / all as f64
}

pub fn measure(_: &Load) {
    let site = Site::new(&super::tiers::preset());
    let mut plugin = site.spawn();
    plugin.apply(&sign("adam", 3, tick(), p_tags((0..MEMBERS).map(filler)), ""));
    let mut world = World { texts: Texts::new(), now: now() - 12 * DAY };
    for _ in 0..7 {
        let notes = world.notes("history", (MEMBERS..MEMBERS + REGULARS).collect());
        play(&mut plugin, notes, &mut Tally::new());
        world.now += DAY;
    }
    let mut tally = Tally::new();
    let mut stopped = Vec::new();
    for (name, wave) in WAVES {
        let mut writes = world.honest_hour(if name == FLOOD_OF_KEYS { "newcomers amid new keys" } else { "newcomers" });
        writes.extend(wave(&mut world, &writes));
        play(&mut plugin, writes, &mut tally);
        stopped.push(percent(tally.remove("spam").unwrap()));
        println!("  {name}: {:.1}% stopped", stopped[stopped.len() - 1]);
        world.now += 3 * HOUR;
    }
    println!("  the mean wave: {:.1}% stopped", stopped.iter().sum::<f64>() / stopped.len() as f64);
    for (group, counts) in tally {
        println!("  {group}: {:.1}% of {} refused", percent(counts), counts.1);
    }
}
