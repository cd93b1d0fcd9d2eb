//! One version of a part, as a set of entries that can be merged with any other version.
//!
//! Each entry has the date of its last change in a `changed` tag, which stays when the entry is removed. In a merge the
//! later change wins. A change is always dated after the one that it follows, whatever the clock says.

use std::collections::BTreeMap;

use indexmap::IndexMap;
use nostr_sdk::{EventBuilder, JsonUtil, Keys, Tag};
use serde_json::{Map, Value, json};

use crate::authority::{Invited, Slot, Stamp, kind};
use crate::event::{Event, fingerprint};
use crate::limits;
use crate::moderation::ModerationError;

const CHANGED: &str = "changed";
const SINCE: &str = "since";

/// The fingerprint of what an entry is about.
type Name = u64;

#[derive(Clone, Debug, PartialEq)]
enum PartEntry {
    Tag(Vec<String>),
    /// A single value in the extension, by its path.
    Value(Vec<String>, Value),
    /// One item of a list in it.
    Item(Vec<String>, Value),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Entries(IndexMap<Name, PartEntry>);

impl Entries {
    pub fn add_tag(&mut self, tag: Vec<String>) {
        // A member's tag is about its key, whoever invited them.
        let is_member = tag.first().is_some_and(|name| name == Invited::TAG);
        let about = json!(Vec::from_iter(tag.iter().take(if is_member { 2 } else { usize::MAX })));
        self.0.insert(fingerprint(about.to_string()), PartEntry::Tag(tag));
    }

    pub fn remove_member(&mut self, key: crate::Key) {
        self.0.shift_remove(&fingerprint(json!([Invited::TAG, key]).to_string()));
    }

    /// Its tags stay.
    pub fn set_extension(&mut self, extension: Value) {
        self.0.retain(|_, entry| matches!(entry, PartEntry::Tag(_)));
        self.add_field(Vec::new(), extension);
    }

    fn add_field(&mut self, path: Vec<String>, value: Value) {
        let field = path.join(".");
        match value {
            Value::Object(fields) => {
                for (name, value) in fields {
                    self.add_field([path.as_slice(), &[name]].concat(), value);
                }
            }
            Value::Array(items) => {
                for item in items {
                    let about = item.get("key").or(item.get("id")).unwrap_or(&item);
                    self.0.insert(fingerprint(format!("{field} {about}")), PartEntry::Item(path.clone(), item));
                }
            }
            value => _ = self.0.insert(fingerprint(field), PartEntry::Value(path, value)),
        }
    }

    pub fn extension(&self) -> Value {
        let mut extension = Value::Null;
        for entry in self.0.values() {
            match entry {
                PartEntry::Tag(_) => {}
                PartEntry::Value(path, value) => *field_at(&mut extension, path) = value.clone(),
                PartEntry::Item(path, item) => match field_at(&mut extension, path) {
                    Value::Array(items) => items.push(item.clone()),
                    field => *field = json!([item]),
                },
            }
        }
        extension
    }

    fn tags(&self) -> impl Iterator<Item = Vec<String>> {
        self.0.values().filter_map(|entry| if let PartEntry::Tag(tag) = entry { Some(tag.clone()) } else { None })
    }
}

fn field_at<'v>(document: &'v mut Value, path: &[String]) -> &'v mut Value {
    path.iter().fold(document, |value, name| {
        if !value.is_object() {
            *value = Map::new().into();
        }
        &mut value[name]
    })
}

#[derive(Clone, Debug)]
pub struct Version {
    pub slot: Slot,
    pub stamp: Stamp,
    pub entries: Entries,
    /// When each entry was last added, changed or removed.
    changes: BTreeMap<Name, u64>,
    /// Versions up to this date are not merged into it. An older charter wrote no such dates, so one of its versions
    /// replaces all before it.
    since: u64,
}

impl Version {
    pub fn empty(slot: Slot) -> Self {
        Self { slot, stamp: Stamp::OLDEST, entries: Entries::default(), changes: BTreeMap::new(), since: 0 }
    }

    /// `None` if the event is no part.
    pub fn read(json: &str) -> Option<Self> {
        let event = Event::parse(json).ok()?;
        let slot = Slot::of(&event).filter(Slot::has_parts)?;
        let mut version = Self { stamp: Stamp::of(&event), since: event.created_at(), ..Self::empty(slot) };
        if event.kind() == kind::DELEGATED {
            version.entries.set_extension(serde_json::from_str(&event.content()).ok().filter(Value::is_object)?);
        }
        for tag in event.tags() {
            let tag = Vec::from_iter(tag.fields().map(String::from));
            match tag.as_slice() {
                [name, ..] if name == "d" => {}
                [name, date] if name == SINCE => version.since = date.parse().ok()?,
                [name, entry, date] if name == CHANGED => {
                    version.changes.insert(Name::from_str_radix(entry, 16).ok()?, date.parse().ok()?);
                }
                _ => version.entries.add_tag(tag),
            }
        }
        Some(version)
    }

    /// Of two versions, the one with the higher rank decides the entry. Within one second, having it wins.
    fn rank(&self, name: &Name) -> (u64, bool) {
        (self.changes.get(name).copied().unwrap_or(0), self.entries.0.contains_key(name))
    }

    /// Some come twice.
    fn names(&self) -> impl Iterator<Item = &Name> {
        self.entries.0.keys().chain(self.changes.keys())
    }

    pub fn says_the_same_as(&self, other: &Self) -> bool {
        self.entries == other.entries && self.changes == other.changes
    }

    /// The version that has these entries in place of its own.
    pub fn followed_by(&self, entries: Entries, now: u64) -> Self {
        let mut next = self.clone();
        for name in self.entries.0.keys().chain(entries.0.keys()) {
            if self.entries.0.get(name) != entries.0.get(name) {
                let (last_change, _) = self.rank(name);
                next.changes.insert(*name, now.max(last_change.saturating_add(1)));
            }
        }
        Self { entries, ..next }
    }

    /// What both say. It has the stamp of the newer, unless that is dated too far ahead to count.
    pub fn merged_with(&self, other: &Self, now: u64) -> Self {
        let is_other_newer = other.stamp > self.stamp && !other.stamp.is_too_far_ahead(now);
        let (newer, older) = if is_other_newer { (other, self) } else { (self, other) };
        if older.stamp.created_at <= newer.since.min(now) { newer.clone() } else { newer.with_changes_of(older) }
    }

    /// The same with each change that `other` has made later, whatever their own dates and slots.
    pub fn with_changes_of(&self, other: &Self) -> Self {
        let mut merged = self.clone();
        for name in other.names().filter(|name| other.rank(name) > self.rank(name)) {
            merged.changes.extend(other.changes.get_key_value(name));
            match other.entries.0.get(name) {
                Some(entry) => merged.entries.0.insert(*name, entry.clone()),
                None => merged.entries.0.shift_remove(name),
            };
        }
        merged
    }

    /// Whether replacing `other` with this would lose nothing.
    pub fn includes(&self, other: &Self, now: u64) -> bool {
        self.merged_with(other, now).says_the_same_as(self)
    }

    /// The JSON of an event that says this, and takes the place of the one with its stamp.
    pub fn sign(&self, keys: &Keys, now: u64) -> Result<String, ModerationError> {
        // The store drops a version that was signed while the clock was ahead.
        let created_at = if self.stamp.is_too_far_ahead(now) { now } else { now.max(self.stamp.created_at + 1) };
        if created_at > now + limits::FUTURE_SECONDS {
            return Err(ModerationError::TooFast);
        }
        let content =
            if self.slot.kind == kind::DELEGATED { self.entries.extension().to_string() } else { String::new() };
        let since = vec![SINCE.to_owned(), self.since.min(created_at - 1).to_string()];
        let changes =
            self.changes.iter().map(|(name, date)| vec![CHANGED.into(), format!("{name:016x}"), date.to_string()]);
        let tags = self.entries.tags().chain(changes).chain([since]).filter_map(|tag| Tag::parse(tag).ok());
        let event = EventBuilder::new(self.slot.kind.into(), content)
            .tag(Tag::identifier(self.slot.identifier()))
            .tags(tags)
            .custom_created_at(created_at.into());
        let json = event.sign_with_keys(keys).map_err(std::io::Error::other)?.as_json();
        if json.len() > limits::PART_BYTES { Err(ModerationError::Full) } else { Ok(json) }
    }
}
