//! What events, lists and staff are called in messages.

use std::fmt::Display;

use serde_json::Value;

use super::draft::UNSIGNED;
use crate::authority::{Origin, Slot, Staff, Stamp};
use crate::event::Address;
use crate::event::{EventId, Key};
use crate::moderation::reports::Subject;
use crate::util::format::date;
use crate::util::text::excerpt;

/// Enough of an id to tell it from the rest, and to give to `--from`.
pub fn short(id: EventId) -> String {
    format!("{id:.12}")
}

pub fn origin(origin: Origin) -> String {
    match origin {
        Origin::Default => "the default for a relay that has no policy yet".into(),
        Origin::File => "the local file".into(),
        Origin::Event { id: UNSIGNED, .. } => "this update".into(),
        Origin::Event { id, author } => format!("event {} by {}", short(id), author.to_npub()),
        Origin::Delegated { id, author } => {
            format!("event {} by {}, through the relay key", short(id), author.to_npub())
        }
    }
}

pub fn list(slot: &Slot) -> String {
    let quoted = if slot.is_named() { format!(" \"{}\"", excerpt(&slot.name)) } else { String::new() };
    format!("{}{quoted} of {}", slot.noun(), slot.author.to_npub())
}

pub fn list_version(stamp: Stamp) -> String {
    format!("list {} ({})", short(stamp.id), date(stamp.created_at))
}

/// A refusal, which names staff in hex for relays' replies, with their npubs too.
pub fn with_staff(refusal: &impl Display, staff: &Staff) -> String {
    let with_npub = |text: String, key: Key| text.replace(&key.to_string(), &format!("{key} ({})", key.to_npub()));
    staff.everyone().iter().fold(refusal.to_string(), with_npub)
}

/// Rewrites the hex keys in a policy's JSON as npubs. `field` is the name that `value` stands under.
pub fn with_npubs(field: &str, value: &Value) -> Value {
    match value {
        Value::Object(fields) => fields.iter().map(|(name, value)| (name, with_npubs(name, value))).collect(),
        Value::Array(entries) => entries.iter().map(|entry| entry_with_npub(field, entry)).collect(),
        other => other.clone(),
    }
}

pub fn entry_with_npub(field: &str, entry: &Value) -> Value {
    let mut entry = entry.clone();
    if let Some(Subject::Key(key)) = entry_subject(field, &entry) {
        *(if entry.is_object() { &mut entry["key"] } else { &mut entry }) = key.to_npub().into();
    }
    entry
}

/// The address that an entry of `event_deny` names, if it names one.
pub fn entry_address(path: &str, entry: &Value) -> Option<Address> {
    entry.get("id").unwrap_or(entry).as_str().filter(|_| path.ends_with("event_deny"))?.parse().ok()
}

/// The key or the event that an entry names, with or without terms. `path` ends with the name of its list.
pub fn entry_subject(path: &str, entry: &Value) -> Option<Subject> {
    let hex = entry.get("key").or(entry.get("id")).unwrap_or(entry).as_str()?;
    match path.rsplit('.').next()? {
        "event_deny" => EventId::from_hex(hex).map(Subject::Event),
        field => Key::from_hex(hex).filter(|_| crate::policy::holds_keys(field)).map(Subject::Key),
    }
}
