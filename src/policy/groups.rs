//! A tier's rules for groups of kinds.

use std::collections::BTreeMap;

use serde_json::Value;

use super::Rule;
use super::field::{Field, record_schema};
use super::reader::{self, Node, Reader};
use crate::event::KindGroup;

pub type Groups = BTreeMap<KindGroup, Rule>;

impl Field for Groups {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        let mut groups = Self::new();
        reader.entries(node, |entry, reader| {
            let name = entry.name.as_str();
            if reader::is_comment(name) || entry.value.as_null_keyword().is_some() {
                return;
            }
            let unknown = || format!("the groups are {}", KindGroup::ALL.map(KindGroup::name).join(", "));
            let group = reader.accept(entry, KindGroup::named(name).ok_or_else(unknown));
            groups.extend(group.zip(Rule::read(&entry.value, reader)));
        })?;
        Some(groups)
    }

    fn schema() -> Value {
        record_schema(KindGroup::ALL.map(|group| (group.name(), "The rule for this group of kinds.", Rule::schema())))
    }

    fn is_off(&self) -> bool {
        self.is_empty()
    }
}
