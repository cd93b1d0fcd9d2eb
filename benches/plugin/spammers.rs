//! An hour of each kind of spam. No two share an advert, so that none is stopped for what another has sent.

use serde_json::{Value, json};

use super::actors::{p_tags, sign};
use super::world::{Group, HOUR, Person, Source, World, Write, follow_tags, tags_for};

/// Makes the spam of one hour, given its honest writes.
pub type Wave = fn(&mut World, &[Write]) -> Vec<Write>;

pub const WAVES: [(&str, Wave); 19] = [
    ("one key", one_key),
    ("one address", one_address),
    ("an advert, varied", varied),
    ("an advert in Chinese", in_chinese),
    ("copies of notes", copies),
    ("links to three sites", links),
    ("mentions", mentions),
    ("large events", large),
    ("an advert, padded", padded),
    ("a short advert", short),
    ("one picture", one_picture),
    ("profiles", profiles),
    ("likes", likes),
    ("reposts", reposts),
    ("unknown kinds", unknown_kinds),
    ("zaps from one address", zaps),
    ("chat", chat),
    ("copied from another relay", copied),
    ("mail from one address", mail),
];

/// By a new key in a new network.
fn spam(world: &mut World, kind: u64, tags: Value, content: &str) -> Write {
    let author = world.person(Group::Spam);
    world.write(&author, kind, tags, content)
}

fn fresh_note(world: &mut World, author: &Person) -> Write {
    author.writes(world.within(HOUR), 1, json!([]), &world.texts.words(12))
}

/// A reply to a trusted person.
fn reply(world: &mut World, kind: u64, content: &str) -> Write {
    let tags = world.reply_tags();
    spam(world, kind, tags, content)
}

/// Notes with the texts that `text` makes.
fn notes(world: &mut World, text: impl Fn(&mut World) -> String) -> Vec<Write> {
    world.many(400, |world| {
        let text = text(world);
        spam(world, 1, json!([]), &text)
    })
}

fn one_key(world: &mut World, _: &[Write]) -> Vec<Write> {
    let author = world.person(Group::Spam);
    world.many(1000, |world| {
        let author = author.clone().at_address(&world.texts.address());
        fresh_note(world, &author)
    })
}

fn one_address(world: &mut World, _: &[Write]) -> Vec<Write> {
    world.many(2000, |world| {
        let author = world.person(Group::Spam).at_address("198.51.100.7");
        fresh_note(world, &author)
    })
}

fn varied(world: &mut World, _: &[Write]) -> Vec<Write> {
    notes(world, |world| {
        let [first, second] = [(); 2].map(|()| world.texts.words(1));
        format!("{first} Y0ur wallet has been chosen 🎁 claim the {second} reward before the offer ends tonight")
    })
}

fn in_chinese(world: &mut World, _: &[Write]) -> Vec<Write> {
    let advert = "最新空投每天免费领取，加群立刻提现，名额有限先到先得";
    notes(world, |world| format!("{}{advert} {}", world.texts.words(1), world.texts.random.u16(..)))
}

fn copies(world: &mut World, honest: &[Write]) -> Vec<Write> {
    let copy = |note: &Write| {
        let text = format!("{} wss://relay.example", note.event["content"].as_str().unwrap());
        world.person(Group::Spam).writes(note.at() + 5, 1, tags_for(&note.event), &text)
    };
    honest.iter().filter(|write| write.kind() == 1).map(copy).collect()
}

fn links(world: &mut World, _: &[Write]) -> Vec<Write> {
    notes(world, |world| {
        let link = format!("https://{}.prize{}.example/", world.texts.words(1), world.texts.random.u8(..3));
        format!("{} {link}", world.texts.words(12))
    })
}

fn mentions(world: &mut World, _: &[Write]) -> Vec<Write> {
    world.many(400, |world| {
        let text = world.texts.words(12);
        spam(world, 1, follow_tags(30), &text)
    })
}

fn large(world: &mut World, _: &[Write]) -> Vec<Write> {
    world.many(400, |world| {
        let kind = world.texts.random.choice([1, 1064, 9735, 30_078]).unwrap();
        let text = world.texts.sealed(44_800);
        spam(world, kind, json!([]), &text)
    })
}

fn padded(world: &mut World, _: &[Write]) -> Vec<Write> {
    let advert = "Our trading robot doubles every deposit within a week, ask us how";
    notes(world, |world| format!("{} {advert} {}", world.texts.words(10), world.texts.words(10)))
}

fn short(world: &mut World, _: &[Write]) -> Vec<Write> {
    world.many(400, |world| reply(world, 1, "Cheap coins, ask me"))
}

/// On a host that trusted people use, so that no site's budget stops it.
fn one_picture(world: &mut World, _: &[Write]) -> Vec<Write> {
    notes(world, |world| {
        format!("{} https://pictures0.example/offer.jpg?{}", world.texts.words(12), world.texts.random.u32(..))
    })
}

fn profiles(world: &mut World, _: &[Write]) -> Vec<Write> {
    world.many(400, |world| {
        let about = "Official help desk. Lost your coins? We recover any wallet in a day";
        let profile = json!({"name": world.texts.words(2), "about": format!("{about} {}", world.texts.words(1))});
        spam(world, 0, json!([]), &profile.to_string())
    })
}

fn likes(world: &mut World, _: &[Write]) -> Vec<Write> {
    world.many(400, |world| reply(world, 7, "Nice post! Buy ten thousand real followers from us at half the price"))
}

fn reposts(world: &mut World, _: &[Write]) -> Vec<Write> {
    let advert = "The casino that always pays: fifty spins on the house for each new player";
    let note = sign("advertiser", 1, world.now, json!([]), advert);
    world.many(400, |world| world.person(Group::Spam).reposts(world.within(HOUR), &note))
}

fn unknown_kinds(world: &mut World, _: &[Write]) -> Vec<Write> {
    world.many(400, |world| {
        let kind = world.texts.random.u64(2100..4000);
        spam(world, kind, json!([]), "Designer watches straight from the factory, shipped anywhere overnight")
    })
}

/// Receipts that nobody paid for, to trusted people.
fn zaps(world: &mut World, _: &[Write]) -> Vec<Write> {
    let advert = "Here is a small gift, and a far larger one waits for you in our channel";
    world.many(3000, |world| {
        let recipient = world.trusted_key();
        let request = sign("advertiser", 9734, world.now, p_tags([recipient.clone()]), advert);
        let invoice = format!("lnbc10n1{}", world.texts.sealed(200));
        let tags = json!([["p", recipient], ["bolt11", invoice], ["description", request.to_string()]]);
        let author = world.person(Group::Spam).at_address("203.0.113.7");
        world.write(&author, 9735, tags, "")
    })
}

fn chat(world: &mut World, _: &[Write]) -> Vec<Write> {
    world.many(400, |world| {
        let kind = world.texts.random.choice([9, 42, 1311, 20_000]).unwrap();
        spam(world, kind, json!([]), "Lonely tonight? People near you are waiting to talk, see my profile")
    })
}

fn copied(world: &mut World, _: &[Write]) -> Vec<Write> {
    let advert = "Mine coins on your phone while you sleep, with no fees and no equipment";
    world.many(3000, |world| {
        let text = format!("{advert} {}", world.texts.words(1));
        Write { source: Source::Stream, ..reply(world, 1, &text) }
    })
}

/// To trusted people.
fn mail(world: &mut World, _: &[Write]) -> Vec<Write> {
    world.many(3000, |world| {
        let author = world.person(Group::Spam).at_address("192.0.2.7");
        author.writes(world.within(HOUR), 1059, p_tags([world.trusted_key()]), &world.texts.sealed(1200))
    })
}

/// Fifty fresh notes from each key.
pub fn by_each_of(world: &mut World, authors: &[Person]) -> Vec<Write> {
    authors.iter().flat_map(|author| world.many(50, |world| fresh_note(world, author))).collect()
}

/// Nothing but their number tells these from newcomers' notes.
pub fn new_keys(world: &mut World, count: usize) -> Vec<Write> {
    world.many(count, |world| {
        let author = world.person(Group::Spam);
        fresh_note(world, &author)
    })
}

/// Empty notes, meant only to spend the strangers' budget: a burst to drain it, and then enough to keep it dry.
pub fn lock_out(world: &mut World, address: fn(usize) -> String) -> Vec<Write> {
    let seconds = std::iter::repeat_n(0, 1000).chain((0..HOUR).step_by(2));
    let write = |(number, second): (usize, u64)| {
        world.person(Group::Spam).at_address(&address(number % 16)).writes(world.now + second, 1, json!([]), "")
    };
    seconds.enumerate().map(write).collect()
}
