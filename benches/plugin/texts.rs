//! Made-up notes in a made-up language, in which a few words are common and most are rare.

use fastrand::Rng;
use serde_json::{Value, json};

pub struct Texts {
    pub random: Rng,
    words: Vec<String>,
}

impl Texts {
    pub fn new() -> Self {
        let mut random = Rng::with_seed(1);
        let word = |rank: usize| String::from_iter((0..2 + rank.ilog(4)).map(|_| random.lowercase()));
        let words = (1..=20_000).map(word).collect();
        Self { random, words }
    }

    pub fn words(&mut self, count: usize) -> String {
        let word = |_| &*self.words[(self.words.len() as f64).powf(self.random.f64()) as usize - 1];
        Vec::from_iter((0..count).map(word)).join(" ")
    }

    /// Greetings, notes with a picture, notes that link a site of their own, and plain ones.
    pub fn honest(&mut self) -> String {
        let length = self.random.usize(3..50);
        match self.random.u8(..100) {
            0..25 => self.random.choice(["gm", "Good morning! ☀️", "🤙", "thank you", "大家早上好"]).unwrap().into(),
            25..35 => format!("{} {}", self.words(length), self.picture()),
            35..38 => format!("{} https://blog{}.example/", self.words(length), self.random.u16(..500)),
            _ => self.words(length),
        }
    }

    /// On one of a few hosts that everybody uses.
    pub fn picture(&mut self) -> String {
        format!("https://pictures{}.example/{}.jpg", self.random.u8(..4), self.hex())
    }

    pub fn profile(&mut self) -> String {
        json!({"name": self.words(2), "about": self.words(10), "picture": self.picture()}).to_string()
    }

    /// Looks like an encrypted text.
    pub fn sealed(&mut self, bytes: usize) -> String {
        (0..bytes).map(|_| self.random.alphanumeric()).collect()
    }

    pub fn of_length(&mut self, bytes: usize) -> String {
        // A word and its space take three bytes or more.
        self.words(bytes / 3 + 1)[..bytes].into()
    }

    /// An index, as when a few people write most, or a few notes get most likes.
    pub fn mostly_low(&mut self, count: usize) -> usize {
        (self.random.f64().powi(2) * count as f64) as usize
    }

    pub fn hex(&mut self) -> String {
        format!("{:032x}{:032x}", self.random.u128(..), self.random.u128(..))
    }

    pub fn address(&mut self) -> String {
        format!("2001:db8:{:x}:{:x}::1", self.random.u16(..), self.random.u16(..))
    }

    /// The relay checks signatures before it asks, so none is needed.
    pub fn event(&mut self, author: &str, kind: u16, at: u64, tags: Value, content: &str) -> Value {
        let sig = "0".repeat(128);
        json!({"id": self.hex(), "pubkey": author, "created_at": at, "kind": kind, "tags": tags, "content": content, "sig": sig})
    }
}
