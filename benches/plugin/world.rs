//! Made-up people, and the signed events that they send.

use serde_json::{Value, json};

use super::actors::{filler, hex, now, p_tags, sign};
use super::texts::Texts;

pub const MINUTE: u64 = 60;
pub const HOUR: u64 = 60 * MINUTE;
pub const DAY: u64 = 24 * HOUR;

#[derive(Clone, Copy, PartialEq)]
pub enum Group {
    Trusted,
    Regulars,
    Strangers,
    Spam,
}

#[derive(Clone)]
pub enum Source {
    Address(String),
    /// Copied from another relay.
    Stream,
}

#[derive(Clone)]
pub struct Person {
    pub name: String,
    pub group: Group,
    pub source: Source,
}

pub struct Write {
    pub group: Group,
    pub source: Source,
    pub event: Value,
}

impl Person {
    pub fn at_address(self, address: &str) -> Self {
        Self { source: Source::Address(address.into()), ..self }
    }

    pub fn writes(&self, at: u64, kind: u64, tags: Value, content: &str) -> Write {
        Write { group: self.group, source: self.source.clone(), event: sign(&self.name, kind, at, tags, content) }
    }

    pub fn reposts(&self, at: u64, note: &Value) -> Write {
        self.writes(at, 6, tags_for(note), &note.to_string())
    }
}

impl Write {
    pub fn at(&self) -> u64 {
        self.event["created_at"].as_u64().unwrap()
    }

    pub fn kind(&self) -> u64 {
        self.event["kind"].as_u64().unwrap()
    }
}

/// The tags of a reply, a like or a repost.
pub fn tags_for(note: &Value) -> Value {
    json!([["e", note["id"]], ["p", note["pubkey"]]])
}

/// The tags of a follow list.
pub fn follow_tags(count: usize) -> Value {
    p_tags((0..count).map(filler))
}

pub struct World {
    pub texts: Texts,
    /// The start of the hour that is being made up.
    pub now: u64,
    pub trusted: Vec<Person>,
    pub regulars: Vec<Person>,
}

impl World {
    pub fn new(trusted: usize, regulars: usize) -> Self {
        // From a midnight, so that a run's figures do not depend on the time of day.
        let now = now() / DAY * DAY - 11 * DAY;
        let mut world = Self { texts: Texts::new(), now, trusted: Vec::new(), regulars: Vec::new() };
        world.trusted = world.people(Group::Trusted, trusted);
        world.regulars = world.people(Group::Regulars, regulars);
        world
    }

    /// A new key in a network of its own.
    pub fn person(&mut self, group: Group) -> Person {
        Person { name: self.texts.hex(), group, source: Source::Address(self.texts.address()) }
    }

    pub fn people(&mut self, group: Group, count: usize) -> Vec<Person> {
        (0..count).map(|_| self.person(group)).collect()
    }

    pub fn someone_trusted(&mut self) -> Person {
        self.texts.random.choice(&self.trusted).unwrap().clone()
    }

    pub fn trusted_key(&mut self) -> String {
        hex(&self.someone_trusted().name)
    }

    pub fn within(&mut self, span: u64) -> u64 {
        self.now + self.texts.random.u64(..span)
    }

    /// At some time in this hour.
    pub fn write(&mut self, author: &Person, kind: u64, tags: Value, content: &str) -> Write {
        author.writes(self.within(HOUR), kind, tags, content)
    }

    pub fn note(&mut self, author: &Person, at: u64) -> Write {
        author.writes(at, 1, json!([]), &self.texts.honest())
    }

    pub fn like(&mut self, author: &Person, at: u64) -> Write {
        author.writes(at, 7, self.reply_tags(), "+")
    }

    /// For a trusted person's note that this relay has not seen.
    pub fn reply_tags(&mut self) -> Value {
        json!([["e", self.texts.hex()], ["p", self.trusted_key()]])
    }

    pub fn many(&mut self, count: usize, mut one: impl FnMut(&mut Self) -> Write) -> Vec<Write> {
        (0..count).map(|_| one(self)).collect()
    }
}
