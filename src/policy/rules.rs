//! The rules for single kinds and for ranges of kinds. A kind's own rule takes the place of its range's.

use std::collections::BTreeMap;

use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::field::Field;
use super::reader::{self, Node, Reader};
use super::values::whole_number;
use super::{KindRange, Rule, Scope};
use crate::limits;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rules {
    pub single: BTreeMap<u16, Rule>,
    /// They do not overlap.
    pub ranges: BTreeMap<KindRange, Rule>,
}

impl Rules {
    /// The rule for a kind or a range, and the name under which it stands.
    pub fn find(&self, scope: Scope) -> Option<(Scope, &Rule)> {
        match scope {
            Scope::Global | Scope::Group(_) => None,
            Scope::Kind(kind) => self.single.get(&kind).map(|rule| (scope, rule)).or_else(|| self.of_range_with(kind)),
            Scope::Range(range) => Some((scope, self.ranges.get(&range)?)),
        }
    }

    pub fn of_range_with(&self, kind: u16) -> Option<(Scope, &Rule)> {
        let (range, rule) = self.ranges.range(..=KindRange { first: kind, last: u16::MAX }).next_back()?;
        range.contains(kind).then_some((Scope::Range(*range), rule))
    }

    pub fn for_kind(&self, kind: u16) -> Option<&Rule> {
        self.find(Scope::Kind(kind)).map(|(_, rule)| rule)
    }

    /// The kind's own rule. A new one begins as a copy of its range's, so that the kind loses nothing.
    pub fn own_mut(&mut self, kind: u16) -> &mut Rule {
        let rule = self.for_kind(kind).cloned().unwrap_or_default();
        self.single.entry(kind).or_insert(rule)
    }

    pub fn iter(&self) -> impl Iterator<Item = (Scope, &Rule)> {
        let single = self.single.iter().map(|(kind, rule)| (Scope::Kind(*kind), rule));
        single.chain(self.ranges.iter().map(|(range, rule)| (Scope::Range(*range), rule)))
    }

    pub fn len(&self) -> usize {
        self.single.len() + self.ranges.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The kinds that a new rule with this name would be for.
    fn free_range(&self, name: &str) -> Result<KindRange, String> {
        let (first, last) = name.split_once(['-', '–']).unwrap_or((name, name));
        let Some((first, last)) = whole_number(first).zip(whole_number(last)) else {
            return Err("a rule's name must be a kind from 0 to 65535, or a range such as 20000-29999".into());
        };
        let range = KindRange { first, last };
        if first > last {
            Err(format!("a range begins with its lower kind, as in {last}-{first}"))
        } else if first == last && self.single.contains_key(&first) {
            Err(format!("kind {first} has two rules"))
        } else if let Some(other) = self.ranges.keys().find(|other| first < last && other.overlaps(range)) {
            Err(format!("ranges may not overlap, and this one overlaps {other}"))
        } else if self.len() == limits::RULES {
            Err(format!("a policy may have {} rules", limits::RULES))
        } else {
            Ok(range)
        }
    }
}

impl Field for Rules {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        let mut rules = Self::default();
        reader.entries(node, |entry, reader| {
            let name = entry.name.as_str();
            let is_left_out = entry.value.as_null_keyword().is_some()
                && name.split('-').all(|kind| whole_number::<u16>(kind).is_some());
            if reader::is_comment(name) || is_left_out {
                return;
            }
            let Some(range) = reader.accept(entry, rules.free_range(name)) else { return };
            let Some(rule) = Rule::read(&entry.value, reader) else { return };
            if range.first == range.last {
                rules.single.insert(range.first, rule);
            } else {
                rules.ranges.insert(range, rule);
            }
        })?;
        Some(rules)
    }

    fn schema() -> Value {
        let rule = json!({"anyOf": [Rule::schema(), {"type": "null"}]});
        let names = json!({"^[0-9]{1,5}(-[0-9]{1,5})?$": rule, "^[_$]": true});
        json!({"type": "object", "patternProperties": names, "additionalProperties": false})
    }
}

impl Serialize for Rules {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(Some(self.len()))?;
        for (kind, rule) in &self.single {
            map.serialize_entry(kind, rule)?;
        }
        for (range, rule) in &self.ranges {
            map.serialize_entry(&range.to_string(), rule)?;
        }
        map.end()
    }
}
