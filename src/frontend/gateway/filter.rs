//! Filters, read strictly and written out afresh, so that the upstream reads what we read.

use std::collections::BTreeSet;
use std::fmt;

use serde::de::{Error, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::{Map, Value};

use super::own_events::OwnEvent;
use crate::decide::Visibility;
use crate::event::Key;
use crate::policy::PRIVATE_KINDS;
use crate::util::text::excerpt;

#[derive(Clone, Debug, Serialize)]
pub struct Filter(Map<String, Value>);

impl Filter {
    /// `None` for any kind. Relays differ on an empty list, so that counts as any too.
    pub fn kinds(&self) -> Option<BTreeSet<u16>> {
        let kinds: BTreeSet<u16> = BTreeSet::deserialize(self.0.get("kinds")?).ok()?;
        (!kinds.is_empty()).then_some(kinds)
    }

    pub fn asks_only_for_mail(&self) -> bool {
        self.kinds().is_some_and(|kinds| kinds.iter().all(|kind| PRIVATE_KINDS.contains(kind)))
    }

    /// Whether it names this key and any kind, or private messages and this key or none.
    pub fn asks_for_mail_of(&self, key: Key) -> bool {
        let keys = || ["#p", "authors"].into_iter().filter_map(|name| self.0.get(name)?.as_array()).flatten();
        let names_key = || keys().any(|other| other.as_str().and_then(Key::from_hex) == Some(key));
        match self.kinds() {
            None => names_key(),
            Some(kinds) => {
                PRIVATE_KINDS.iter().any(|kind| kinds.contains(kind)) && (keys().count() == 0 || names_key())
            }
        }
    }

    pub fn has_ids(&self) -> bool {
        self.0.contains_key("ids")
    }

    pub fn limit(&self) -> usize {
        self.0.get("limit").and_then(Value::as_u64).and_then(|limit| limit.try_into().ok()).unwrap_or(usize::MAX)
    }

    /// Whether the list with this name is left out, or has the value.
    pub fn allows(&self, name: &str, value: impl ToString) -> bool {
        self.0.get(name).and_then(Value::as_array).is_none_or(|list| list.contains(&value.to_string().into()))
    }

    /// Only a filter that names the event's kind or its id finds one of the gateway's own.
    pub fn matches(&self, event: &OwnEvent) -> bool {
        let holds = |(name, value): (&String, &Value)| match name.as_str() {
            "kinds" | "limit" => true,
            "ids" => self.allows(name, event.id),
            "authors" => self.allows(name, event.author),
            "#p" => event.tagged.is_some_and(|key| self.allows(name, key)),
            "since" => value.as_u64() <= Some(event.created_at),
            "until" => value.as_u64() >= Some(event.created_at),
            _ => false,
        };
        self.kinds().map_or(self.has_ids(), |kinds| kinds.contains(&event.kind)) && self.0.iter().all(holds)
    }

    pub fn reach(&self, reader: &[Key]) -> Reach {
        // Relays differ on an empty list, and on upper case.
        let list = |name| self.0.get(name).and_then(Value::as_array).filter(|keys| !keys.is_empty());
        let is_reader =
            |key: &Value| key.as_str().and_then(Key::from_lower_hex).is_some_and(|key| reader.contains(&key));
        let names_only_reader = |name| list(name).is_some_and(|keys| keys.iter().all(is_reader));
        Reach {
            kinds: self.kinds().map(Vec::from_iter),
            is_by_reader: names_only_reader("authors"),
            is_for_reader: names_only_reader("#p"),
            names_keys: list("authors").or(list("#p")).is_some(),
        }
    }
}

/// What a filter could match.
#[derive(Clone)]
pub struct Reach {
    /// `None` for any kind.
    pub kinds: Option<Vec<u16>>,
    is_by_reader: bool,
    is_for_reader: bool,
    /// Whether proving those keys could make it the reader's own.
    pub names_keys: bool,
}

impl Reach {
    /// Whether a reader who sees this much of a kind sees all of it that the filter could match.
    pub fn is_within(&self, visibility: Visibility) -> bool {
        match visibility {
            Visibility::All => true,
            Visibility::Own => self.is_by_reader || self.is_for_reader,
            Visibility::Written => self.is_by_reader,
            Visibility::Outsider | Visibility::Barred => false,
        }
    }
}

impl<'de> Deserialize<'de> for Filter {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(FilterVisitor)
    }
}

struct FilterVisitor;

impl<'de> Visitor<'de> for FilterVisitor {
    type Value = Filter;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("a filter")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut fields: A) -> Result<Filter, A::Error> {
        let mut filter = Map::new();
        while let Some(name) = fields.next_key::<String>()? {
            let value = match name.as_str() {
                "kinds" => fields.next_value::<Option<Vec<u16>>>()?.into(),
                "since" | "until" | "limit" => fields.next_value::<Option<u64>>()?.into(),
                "search" => fields.next_value::<Option<String>>()?.into(),
                list if matches!(list, "ids" | "authors") || list.starts_with(['#', '&']) => {
                    fields.next_value::<Option<Vec<String>>>()?.into()
                }
                // Some relays would read "Kinds" as "kinds", and some would ignore it.
                other => return Err(A::Error::custom(format_args!("a filter has no field \"{}\"", excerpt(other)))),
            };
            if filter.insert(name, value).is_some() {
                return Err(A::Error::custom("a filter has a field twice"));
            }
        }
        filter.retain(|_, value| !value.is_null());
        Ok(Filter(filter))
    }
}
