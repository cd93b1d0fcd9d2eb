//! Named actors and signed events for unit tests.

use nostr_sdk::secp256k1::Message;
use nostr_sdk::{Keys, SecretKey};
use proptest::test_runner::{Config, RngSeed};
use serde_json::{Value, json};

use crate::event::{EventId, Key, digest};

/// An actor's secret key is the SHA-256 of its name.
pub fn keys(name: &str) -> Keys {
    Keys::new(SecretKey::from_slice(&digest(name.as_bytes())).unwrap())
}

pub fn key(name: &str) -> Key {
    keys(name).public_key().into()
}

pub fn signed(name: &str, kind: u16, created_at: u64, tags: Value, content: &str) -> String {
    let pubkey = key(name);
    let id = digest(json!([0, pubkey, created_at, kind, tags, content]).to_string().as_bytes());
    let sig = keys(name).sign_schnorr(&Message::from_digest(id)).to_string();
    json!({"id": EventId(id), "pubkey": pubkey, "created_at": created_at, "kind": kind, "tags": tags, "content": content, "sig": sig})
        .to_string()
}

/// Replaces each `@name` with that actor's hex key.
pub fn expand(text: &str) -> String {
    let mut parts = text.split('@');
    let start = parts.next().unwrap_or_default().to_owned();
    parts.fold(start, |done, part| {
        let (name, rest) = part.split_at(part.bytes().take_while(u8::is_ascii_lowercase).count());
        format!("{done}{}{rest}", key(name))
    })
}

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(12345), failure_persistence: None, ..Config::default() }
}
