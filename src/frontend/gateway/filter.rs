//! Filters, read strictly and written out afresh, so that the upstream reads what we read.

use std::collections::BTreeSet;
use std::fmt;

use serde::de::{Error, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::{Map, Value};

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

    /// Whether it names the kind, and would match a new event of it that has no tag to search by.
    pub fn would_match(&self, kind: u16, author: Key, now: u64) -> bool {
        let allows = |(name, value): (&String, &Value)| match name.as_str() {
            "kinds" => true,
            "authors" => value.as_array().is_some_and(|keys| keys.contains(&author.to_string().into())),
            "since" => value.as_u64() <= Some(now),
            "until" => value.as_u64() >= Some(now),
            "limit" => *value != 0,
            _ => false,
        };
        self.kinds().is_some_and(|kinds| kinds.contains(&kind)) && self.0.iter().all(allows)
    }
}

impl<'de> Deserialize<'de> for Filter {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Fields)
    }
}

struct Fields;

impl<'de> Visitor<'de> for Fields {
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
