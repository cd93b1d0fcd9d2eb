//! How much the `public` preset refuses of honest behaviour that looks like spam, each scene on a quiet relay.

use serde_json::json;

use super::actors::hex;
use super::load::Load;
use super::relay::{Relay, Tally};
use super::world::{Group, HOUR, MINUTE, Person, World, Write, follow_tags};

type Scene = fn(&mut World) -> Vec<Write>;

const SCENES: [(&str, Scene); 7] = [
    ("first visits with likes and drafts", first_visits),
    ("20 newcomers at one address", one_address),
    ("a live chat and its host", live_chat),
    ("long articles", long_articles),
    ("mending a typo", mended_typos),
    ("greetings", greetings),
    ("reposts of a trusted note", reposts),
];

const VISIT: u64 = 30 * MINUTE;

/// A new key sets itself up, and then likes and writes.
fn visit(world: &mut World, visitor: &Person, likes: usize, notes: usize, drafts_a_note: u64) -> Vec<Write> {
    let began = world.within(VISIT);
    let mut writes = vec![
        visitor.writes(began, 0, json!([]), &world.texts.profile()),
        visitor.writes(began, 10_002, json!([["r", "wss://relay.example"]]), ""),
        visitor.writes(began, 30_078, json!([["d", "settings"]]), &world.texts.sealed(200)),
    ];
    // Each follow sends the whole list again.
    writes.extend((0..10).map(|added| visitor.writes(began + added * MINUTE, 3, follow_tags(50 + added as usize), "")));
    for _ in 0..likes {
        let at = began + world.texts.random.u64(..VISIT);
        writes.push(world.like(visitor, at));
    }
    for _ in 0..notes {
        let at = began + world.texts.random.u64(MINUTE..VISIT);
        let draft = json!([["d", world.texts.hex()], ["k", "1"]]);
        for pause in 1..=drafts_a_note {
            writes.push(visitor.writes(at - 5 * pause, 31_234, draft.clone(), &world.texts.sealed(600)));
        }
        writes.push(world.note(visitor, at));
    }
    writes
}

fn first_visits(world: &mut World) -> Vec<Write> {
    let mut writes = Vec::new();
    for visitor in world.people(Group::Strangers, 20) {
        writes.extend(visit(world, &visitor, 25, 4, 6));
        world.now += HOUR;
    }
    writes
}

fn one_address(world: &mut World) -> Vec<Write> {
    let visitors = world.people(Group::Strangers, 20);
    visitors.into_iter().flat_map(|visitor| visit(world, &visitor.at_address("192.0.2.9"), 5, 2, 0)).collect()
}

/// Two hours, in which the host's client updates the count of viewers every minute.
fn live_chat(world: &mut World) -> Vec<Write> {
    let host = world.person(Group::Strangers);
    let update = |minute: u64| {
        let tags = json!([["d", "show"], ["title", "Songs on request"], ["current_participants", minute.to_string()]]);
        host.writes(world.now + minute * MINUTE, 30_311, tags, "")
    };
    let mut writes = Vec::from_iter((0..120).map(update));
    let show = json!([["a", format!("30311:{}:show", hex(&host.name))]]);
    let viewers = world.people(Group::Strangers, 100);
    writes.extend(world.many(2000, |world| {
        let viewer = &viewers[world.texts.mostly_low(viewers.len())];
        let words = world.texts.random.usize(1..10);
        viewer.writes(world.within(2 * HOUR), 1311, show.clone(), &world.texts.words(words))
    }));
    writes
}

fn long_articles(world: &mut World) -> Vec<Write> {
    let article = |words| {
        let author = world.person(Group::Strangers);
        let tags = json!([["d", "article"], ["title", world.texts.words(6)]]);
        author.writes(world.within(HOUR), 30_023, tags, &world.texts.words(words))
    };
    [1000, 2000, 3000, 5000].map(article).into()
}

/// The note is deleted, and sent again with one letter more.
fn mended_typos(world: &mut World) -> Vec<Write> {
    let authors = [world.people(Group::Strangers, 10), world.regulars.clone()].concat();
    let mend = |author: &Person| {
        let at = world.within(HOUR);
        let [before, after] = [(); 2].map(|()| world.texts.words(10));
        let note = author.writes(at, 1, json!([]), &format!("{before} tomorow {after}"));
        let deletion = author.writes(at + 20, 5, json!([["e", note.event["id"]]]), "");
        [note, deletion, author.writes(at + 40, 1, json!([]), &format!("{before} tomorrow {after}"))]
    };
    authors.iter().flat_map(mend).collect()
}

/// Trusted people send a fifth of them.
fn greetings(world: &mut World) -> Vec<Write> {
    const GREETINGS: [&str; 4] = ["GM", "Good morning!", "Good morning, everyone ☀️", "Have a lovely weekend"];
    world.many(150, |world| {
        let is_trusted = world.texts.random.u8(..5) == 0;
        let author = if is_trusted { world.someone_trusted() } else { world.person(Group::Strangers) };
        author.writes(world.within(2 * HOUR), 1, json!([]), world.texts.random.choice(GREETINGS).unwrap())
    })
}

fn reposts(world: &mut World) -> Vec<Write> {
    let note = world.someone_trusted().writes(world.now, 1, json!([]), &world.texts.words(30));
    let mut writes = world.many(100, |world| world.person(Group::Strangers).reposts(world.within(HOUR), &note.event));
    writes.insert(0, note);
    writes
}

pub fn measure(_: &Load) {
    for (name, scene) in SCENES {
        let mut world = World::new(200, 10);
        let mut relay = Relay::new(&world);
        relay.pass_days(&mut world, &[]);
        let outcomes = relay.play(scene(&mut world));
        println!("  {name}: {}", Tally::of(&outcomes, |outcome| outcome.group != Group::Trusted));
    }
}
