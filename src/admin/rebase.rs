//! Carrying an edit over to a policy that has changed since the edit began.

use std::collections::HashSet;

use serde_json::{Value, json};

use crate::policy::{Policy, PolicyError};

/// `current`, changed as `from` was changed into `to`. Where both changed one value, the edit's counts.
pub fn rebase(from: &Policy, to: &Policy, current: &Policy) -> Result<Policy, PolicyError> {
    if from == current {
        return Ok(to.clone());
    }
    let [from, to, current] = [from, to, current].map(|policy| json!(policy));
    Policy::parse(&merge(&from, &to, &current).to_string())
}

/// `null` stands for a field that is left out.
fn merge(from: &Value, to: &Value, current: &Value) -> Value {
    let sides = [from, to, current];
    if from == to {
        current.clone()
    } else if from == current {
        to.clone()
    } else if sides.iter().all(|side| side.is_object() || side.is_null()) {
        let names = [current, to].into_iter().filter_map(Value::as_object).flat_map(|fields| fields.keys());
        let merged = names.map(|name| (name, merge(&from[name], &to[name], &current[name])));
        let merged: Vec<_> = merged.filter(|(_, value)| !value.is_null()).collect();
        // An empty rule means something, so one that either side has removed does not come back as that.
        if merged.is_empty() && (to.is_null() || current.is_null()) {
            Value::Null
        } else {
            merged.into_iter().collect()
        }
    } else if sides.iter().all(|side| side.is_array() || side.is_null()) {
        let [from, to, current] = sides.map(|side| side.as_array().map_or(&[][..], Vec::as_slice));
        let [in_from, in_to, in_current] = [from, to, current].map(HashSet::<&Value>::from_iter);
        let kept = current.iter().filter(|entry| in_to.contains(entry) || !in_from.contains(entry));
        let added = to.iter().filter(|entry| !in_from.contains(entry) && !in_current.contains(entry));
        kept.chain(added).cloned().collect()
    } else {
        to.clone()
    }
}

#[test]
fn both_sides_changes_survive() {
    let parse = |text: &str| Policy::parse(&crate::testing::expand(text)).unwrap();
    let from = parse(
        r#"{"global": {"write_deny": ["@al", "@bo"], "size_limit": 1, "max_tags": 1}, "rules": {"7": {"min_pow": 1}}}"#,
    );
    let mine = parse(r#"{"global": {"write_deny": ["@bo", "@cy"], "size_limit": 2, "max_tags": 1}}"#);
    let theirs = parse(
        r#"{"global": {"write_deny": ["@al", "@di"], "size_limit": 3, "min_pow": 4}, "rules": {"7": {"min_pow": 1}, "9": {}}}"#,
    );
    let both =
        parse(r#"{"global": {"write_deny": ["@cy", "@di"], "size_limit": 2, "min_pow": 4}, "rules": {"9": {}}}"#);
    assert_eq!(rebase(&from, &mine, &theirs), Ok(both));
    assert_eq!(rebase(&from, &from, &theirs), Ok(theirs));
}
