//! Named actors. An actor's secret key is the SHA-256 of its name.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};

use nostr_sdk::hashes::{Hash, sha256};
use nostr_sdk::secp256k1::Message;
use nostr_sdk::{Keys, SecretKey, Timestamp, ToBech32};
use serde_json::{Value, json};

pub fn now() -> u64 {
    Timestamp::now().as_secs()
}

/// A date in the past that is later than any it gave before.
pub fn tick() -> u64 {
    static CLOCK: LazyLock<AtomicU64> = LazyLock::new(|| AtomicU64::new(now() - 1_000_000));
    CLOCK.fetch_add(1, Ordering::Relaxed)
}

pub fn keys(name: &str) -> Keys {
    Keys::new(SecretKey::from_slice(sha256::Hash::hash(name.as_bytes()).as_ref()).unwrap())
}

pub fn hex(name: &str) -> String {
    keys(name).public_key().to_hex()
}

pub fn npub(name: &str) -> String {
    keys(name).public_key().to_bech32().unwrap()
}

pub fn nsec(name: &str) -> String {
    keys(name).secret_key().to_bech32().unwrap()
}

/// A key that nobody signs with, for filling lists quickly.
pub fn filler(number: usize) -> String {
    sha256::Hash::hash(&number.to_be_bytes()).to_string()
}

/// Replaces `@name` with that actor's hex key, `@npub:name` with its npub, and `@now+N` with a time.
pub fn expand_at(text: &str, now: u64) -> String {
    let mut parts = text.split('@');
    let mut expanded = parts.next().unwrap().to_owned();
    for part in parts {
        let prefix = ["npub:", "now+"].into_iter().find(|prefix| part.starts_with(prefix)).unwrap_or("");
        let part = &part[prefix.len()..];
        let (word, rest) = part.split_at(part.bytes().take_while(u8::is_ascii_alphanumeric).count());
        expanded += &match prefix {
            "npub:" => npub(word),
            "now+" => (now + word.parse::<u64>().unwrap()).to_string(),
            _ => hex(word),
        };
        expanded += rest;
    }
    expanded
}

pub fn expand(text: &str) -> String {
    expand_at(text, now())
}

/// A signed event, with actors expanded in its tags and content.
pub fn sign(name: &str, kind: u64, created_at: u64, tags: Value, content: &str) -> Value {
    let tags: Value = serde_json::from_str(&expand(&tags.to_string())).unwrap();
    let pubkey = hex(name);
    let content = expand(content);
    let id = sha256::Hash::hash(json!([0, pubkey, created_at, kind, tags, content]).to_string().as_bytes());
    let sig = keys(name).sign_schnorr(&Message::from_digest(id.to_byte_array())).to_string();
    json!({"content": content, "created_at": created_at, "id": id.to_string(), "kind": kind, "pubkey": pubkey, "sig": sig, "tags": tags})
}

pub fn note(name: &str, kind: u64) -> Value {
    sign(name, kind, now(), json!([]), "")
}

pub fn policy(name: &str, document: Value) -> Value {
    sign(name, 12_345, tick(), json!([]), &document.to_string())
}

/// An admin's extension that bans `names` from the whole relay.
pub fn bans(admin: &str, names: &[&str]) -> Value {
    policy(
        admin,
        json!({"extend": true, "global": {"write_deny": names.iter().map(|name| hex(name)).collect::<Value>()}}),
    )
}

pub fn p_tags(keys: impl IntoIterator<Item = String>) -> Value {
    keys.into_iter().map(|key| json!(["p", key])).collect()
}

pub fn follows(name: &str, followed: &[&str]) -> Value {
    sign(name, 3, tick(), p_tags(followed.iter().map(|name| hex(name))), "")
}

/// Olga owns it, and whoever Adam or Ada follows may write.
pub fn community() -> Value {
    json!({"default_policy": "deny", "owners": ["@olga"], "policy_admins": ["@adam", "@ada"], "policy_follow_whitelist_enabled": true})
}

/// The event with another's signature.
pub fn forged(mut event: Value) -> Value {
    event["sig"] = note("forger", 1)["sig"].clone();
    event
}

pub fn id(event: &Value) -> &str {
    event["id"].as_str().unwrap()
}
