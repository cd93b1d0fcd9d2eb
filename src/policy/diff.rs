//! What changes from one document to the next.

use std::collections::HashSet;

use serde::Serialize;
use serde_json::{Value, json};

use super::{KeyList, Policy};

/// A field that is set, changed or unset, or one entry added to or removed from a list.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Change {
    pub path: String,
    pub before: Option<Value>,
    pub after: Option<Value>,
}

impl Change {
    /// The entries that left a list, then those that joined it.
    pub fn of_keys(path: &str, before: &KeyList, after: &KeyList) -> Vec<Self> {
        let change = |before, after| Self { path: path.to_owned(), before, after };
        let only_in = |list: &KeyList, other: &KeyList| {
            let differs = |(key, terms): &(_, _)| !other.contains(key) || other.terms(key) != terms;
            Vec::from_iter(KeyList::from_iter(list.entries().filter(differs)).written().map(|entry| json!(entry)))
        };
        let left = only_in(before, after).into_iter().map(|entry| change(Some(entry), None));
        left.chain(only_in(after, before).into_iter().map(|entry| change(None, Some(entry)))).collect()
    }
}

impl Policy {
    pub(crate) fn changes_to(&self, after: &Self) -> Vec<Change> {
        let mut changes = Vec::new();
        let [before, after] = [self, after].map(|policy| serde_json::to_value(policy).ok().map(with_tiers_by_name));
        compare("", before.as_ref(), after.as_ref(), &mut changes);
        changes
    }
}

/// So that a change in a tier is told as `tiers.regular.global.size_limit`, and not as one whole tier for another.
fn with_tiers_by_name(mut document: Value) -> Value {
    let Some(Value::Array(tiers)) = document.get_mut("tiers").map(Value::take) else { return document };
    let mut names = Vec::new();
    for mut tier in tiers {
        let name = tier.as_object_mut().and_then(|fields| fields.shift_remove("name")).unwrap_or_default();
        let name = name.as_str().unwrap_or_default().to_owned();
        document["tiers"][&name] = tier;
        names.push(name);
    }
    document["order of tiers"] = names.join(", ").into();
    document
}

fn compare(path: &str, before: Option<&Value>, after: Option<&Value>, changes: &mut Vec<Change>) {
    if before == after {
        return;
    }
    let change = |before: Option<&Value>, after: Option<&Value>| Change {
        path: path.to_owned(),
        before: before.cloned(),
        after: after.cloned(),
    };
    let sides = [before, after];
    let count = changes.len();
    if sides.iter().flatten().all(|side| side.is_object()) {
        let mut seen = HashSet::new();
        let names = sides.iter().flatten().filter_map(|side| side.as_object()).flat_map(|fields| fields.keys());
        for name in names.filter(|name| seen.insert(*name)) {
            let inner = if path.is_empty() { name.clone() } else { format!("{path}.{name}") };
            compare(&inner, before.and_then(|side| side.get(name)), after.and_then(|side| side.get(name)), changes);
        }
    } else if sides.iter().flatten().all(|side| side.is_array()) {
        let [old, new] = sides.map(|side| side.and_then(Value::as_array).map_or(&[][..], Vec::as_slice));
        let [in_old, in_new] = [old, new].map(|entries| entries.iter().collect::<HashSet<_>>());
        changes.extend(old.iter().filter(|entry| !in_new.contains(entry)).map(|entry| change(Some(entry), None)));
        changes.extend(new.iter().filter(|entry| !in_old.contains(entry)).map(|entry| change(None, Some(entry))));
    }
    // An empty rule or list means something too.
    if changes.len() == count {
        changes.push(change(before, after));
    }
}
