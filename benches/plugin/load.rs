//! The events to send, and the members to decide them by.

use std::collections::BTreeSet;
use std::path::Path;

use serde_json::{Value, json};

use crate::actors::{filler, now, sign};
use crate::driver::line;

pub struct Load {
    pub requests: Vec<String>,
    /// Every other author, so that about half the events are accepted.
    admitted: Vec<String>,
}

impl Load {
    pub fn new(file: Option<&Path>) -> Self {
        let read = |path| {
            std::fs::read_to_string(path).unwrap().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
        };
        let events: Vec<Value> = file.map_or_else(generated, read);
        let authors: BTreeSet<&str> = events.iter().map(|event| event["pubkey"].as_str().unwrap()).collect();
        Self {
            admitted: authors.into_iter().step_by(2).map(str::to_owned).collect(),
            requests: events.iter().map(line).collect(),
        }
    }

    pub fn members(&self, count: usize) -> Vec<String> {
        let mut members: Vec<String> = self.admitted.iter().cloned().chain((0..).map(filler)).take(count).collect();
        fastrand::Rng::with_seed(1).shuffle(&mut members);
        members
    }
}

/// A public relay's mix: mostly notes and reactions, with a few long follow lists.
fn generated() -> Vec<Value> {
    let mut random = fastrand::Rng::with_seed(1);
    let event = |_| {
        let (kind, tags, words) = match random.u8(..100) {
            0..50 => (1, random.usize(..5), random.usize(2..60)),
            50..82 => (7, 2, 1),
            82..98 => (6, 2, random.usize(..90)),
            _ => (3, random.usize(20..600), 0),
        };
        let tags = (0..tags).map(|_| json!(["p", filler(random.usize(..))])).collect();
        let content: String = (0..words)
            .map(|_| random.choice(["good ", "morning ", "nostr ", "\"zap\" ", "relay\n", "🤙 "]).unwrap())
            .collect();
        sign(&format!("author {}", random.u16(..500)), kind, now(), tags, &content)
    };
    (0..1000).map(event).collect()
}
